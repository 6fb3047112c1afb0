"""numpy's expressions, as arrays of text."""

from __future__ import annotations

import ast
import string
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from virdsl.compiler.backends.loops.arrays import COSTLY, Array, NoLoops, common_shape, in_memory, number, plain, sum_of
from virdsl.compiler.backends.loops.records import Records
from virdsl.compiler.backends.loops.writer import Writer, flat, regrouped

OPERATORS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/"}
_COMPARISONS: dict[type, str] = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_OWN = """safe_log log_exposure log_step log_1m_exp log_diff_exp log_rising log_multigamma trigamma or_impossible
renewed_logs log_gamma_capped"""
FUNCTIONS = {
    **{f"np.{name}": f"math.{name}" for name in ("sqrt", "tanh", "sin", "cos")},
    **{f"np.{name}": f"fn.{name}" for name in ("exp", "expm1", "floor", "log", "log1p", "logaddexp")},
    **{f"special.{name}": f"fn.{name}" for name in ("expit", "logit", "log_expit", "gammaln", "digamma")},
    **{name: f"fn.{name}" for name in (*_OWN.split(), "count_window")},
    **{f"special.{name}": f"tails.{name}" for name in ("ndtr", "log_ndtr")},
    **{name: f"tails.{name}" for name in ("log_Phi_diff", "log_gamma_tail", "log_beta_tail", "log_t_tail")},
}
_CHEAP_FUNCTIONS = {"abs": "abs", **{f"np.{name}": f"fn.{name}" for name in ("minimum", "maximum", "clip")}}
Special = Callable[[Any, ast.Call, str], Any]


class Expressions:
    """`known` has the local names. A value is an array, or a tuple of values. `specials` take the other calls."""

    def __init__(self, records: Records, out: Writer, specials: dict[str, Special]) -> None:
        self.records, self.out, self.specials = records, out, specials
        self.known: dict[str, Any] = {}

    def array(self, node: ast.expr, name: str = "part") -> Array:
        value = self.value(node, name)
        assert isinstance(value, Array), ast.unparse(node)
        return value

    def value(self, node: ast.expr, name: str = "part") -> Any:
        """`name` is for the result, should that have to be stored."""
        out = self.out
        match node:
            case ast.Constant(constant):
                return number(repr(constant), exact=isinstance(constant, int))
            case ast.Name(local):
                value = self.known.get(local) or number(local)
                return value() if callable(value) else value
            case ast.Attribute(ast.Name("d"), attribute):
                return self.records.datum(attribute)
            case ast.Attribute(ast.Name("s"), attribute):
                return self.records.value(attribute)
            case ast.Attribute(ast.Name("np"), "pi" | "inf" as constant):
                return number(f"math.{constant}")
            case ast.Attribute(base, "T"):
                array = self.array(base)
                return array.transposed(range(array.rank)[::-1])
            case ast.Tuple(items):
                return tuple(map(self.value, items))
            case ast.UnaryOp(ast.USub(), operand):
                array = self.array(operand)
                return replace(out.elementwise("-{0}", [array], 0), exact=array.exact)
            case ast.BinOp(left, ast.MatMult(), right):
                return self._matrix_product(self.array(left), self.array(right), name)
            case ast.BinOp(left, ast.Pow(), right):
                return self._power(left, right)
            case ast.BinOp(left, operator, right):
                sign, sides = OPERATORS[type(operator)], [self.array(left), self.array(right)]
                result = out.elementwise(f"{{0}} {sign} {{1}}", sides, COSTLY if sign == "/" else 1)
                return replace(result, exact=sign != "/" and all(side.exact for side in sides))
            case ast.Compare(left, [operator], [right]):
                sides = [self.array(left), self.array(right)]
                return replace(out.elementwise(f"{{0}} {_COMPARISONS[type(operator)]} {{1}}", sides), truth=True)
            case ast.Subscript(base, index):
                whole = self.value(base)
                if isinstance(whole, tuple):
                    picked = whole[ast.literal_eval(index)]
                    return picked() if callable(picked) else picked
                return self._subscript(whole, index.elts if isinstance(index, ast.Tuple) else [index])
            case ast.Call():
                return self._call(node, name)
        raise NoLoops(f"`{ast.unparse(node)[:40]}`")

    def length(self, node: ast.expr) -> str:
        array = self.array(node)
        return plain(self.records.as_whole(array.text) if array.exact else f"int({array.text})")

    def shape(self, node: ast.expr) -> tuple[str, ...]:
        assert isinstance(node, ast.Tuple)
        return tuple(map(self.length, node.elts))

    def position(self, index: Array, length: str | None) -> Array:
        """Data were checked when they were read. A subscript that an unknown decides is checked each time."""
        if index.exact:
            self.records.as_whole(index.text)
            return index
        checked = self.out.elementwise(f"position(w, {{0}}, {length})", [index], 2)
        return checked if checked.rank else self.out.kept(checked, "place")

    def condition(self, array: Array) -> Array:
        return array if array.truth else replace(self.out.elementwise("{0} != 0", [array]), truth=True)

    def choice(self, condition: Array, yes: Array, no: Array) -> Array:
        draws = any(f"{kernels}." in each.text for each in (yes, no) for kernels in ("draws", "mixing"))
        template = "{1} if {0} else {2}" if draws else "choose({0}, {1}, {2})"
        return self.out.elementwise(template, [self.condition(condition), yes, no])

    def gather(self, base: Array, axis: int, indices: Sequence[Array]) -> Array:
        """Arrays of positions along the axes from `axis`, whose own axes take the place of those."""
        base, stop = self.out.kept(base, "table") if base.cost >= COSTLY else base, axis + len(indices)
        common = common_shape(indices)
        places = [self.position(index, base.shape[axis + k]).spread(common) for k, index in enumerate(indices)]
        end = axis + len(common)
        result = base.viewed(
            (*base.shape[:axis], *common, *base.shape[stop:]),
            lambda i: [*i[:axis], *(place.at(i[axis:end]) for place in places), *i[end:]],
        )
        cost = base.cost + 2 * bool(common) + sum(place.cost for place in places)
        return replace(result, cost=cost, exact=base.exact and all(index.exact for index in indices))

    def _subscript(self, base: Array, items: Sequence[ast.expr]) -> Array:
        """From the last subscript to the first, so that each leaves the axes before it as they are."""
        texts = [ast.unparse(item) for item in items]
        axis = base.rank if "..." in texts else len(texts) - texts.count("None")
        arrays: list[Array] = []
        for item, text in zip(reversed(items), reversed(texts), strict=True):
            if not isinstance(item, ast.Slice) and text not in ("None", "..."):
                arrays, axis = [self.array(item), *arrays], axis - 1
                continue
            base, arrays = self.gather(base, axis, arrays) if arrays else base, []
            if isinstance(item, ast.Slice):
                axis -= 1
                base = self._sliced(base, axis, item)
            elif text == "None":
                base = _with_new_axis(base, axis)
        return self.gather(base, axis, arrays) if arrays else base

    def _sliced(self, base: Array, axis: int, span: ast.Slice) -> Array:
        if not (span.lower or span.upper):
            return base
        start = self.length(span.lower) if span.lower else "0"
        stop = self.length(span.upper) if span.upper else str(base.shape[axis])
        length = plain(sum_of(stop, f"-{start}") if start.isdigit() else f"{stop} - ({start})")
        shape = (*base.shape[:axis], length, *base.shape[axis + 1 :])
        return base.viewed(shape, lambda i: [*i[:axis], sum_of(i[axis], start), *i[axis + 1 :]])

    def _power(self, base: ast.expr, exponent: ast.expr) -> Array:
        if (power := ast.unparse(exponent)) == "0.5":
            return self.out.elementwise("math.sqrt({0})", [self.array(base)], COSTLY)
        if power.isdigit():
            return self.out.elementwise(f"{{0}} ** {power}", [self.array(base)])
        return self.out.elementwise("math.pow({0}, {1})", [self.array(base), self.array(exponent)], 3 * COSTLY)

    def _matrix_product(self, left: Array, right: Array, name: str) -> Array:
        batch = "abcdefgh"[: max(left.rank - 2, right.rank - 2, 0)]
        ours, theirs = (batch + "ik")[-left.rank :], (batch + "kj")[-right.rank :] if right.rank > 1 else "k"
        result = "".join(c for c in batch + "ij" if c in ours + theirs)
        return self.out.contract([(left, ours), (right, theirs)], result, name)

    def _call(self, node: ast.Call, name: str) -> Any:
        function, out = ast.unparse(node.func), self.out
        if function in self.specials:
            return self.specials[function](self, node, name)
        if target := FUNCTIONS.get(function) or _CHEAP_FUNCTIONS.get(function):
            slots = [f"{{{place}}}" for place in range(len(node.args))]
            if function.endswith(("_tail", "multigamma")):
                slots[-1] = f"int({slots[-1]})"
            cost = 3 * COSTLY if function in FUNCTIONS else 1
            return out.elementwise(f"{target}({', '.join(slots)})", list(map(self.array, node.args)), cost)
        match function, node.args:
            case "float", [value]:
                return self.array(value, name)
            case "int", [value]:
                return replace(self.array(value), exact=False)
            case "np.array", [value, _]:
                return self.array(value, name)
            case "np.zeros", [shape]:
                return out.scratch(name, self.shape(shape), "zeros")
            case "np.full", [shape, value, _]:
                lengths = self.shape(shape)
                return out.ready_for(self.array(value), lengths).spread(lengths)
            case "np.power" | "np.float_power", [base, exponent]:
                return self._power(base, exponent)
            case "np.where", [condition, yes, no]:
                return self.choice(self.array(condition), self.array(yes), self.array(no))
            case "np.not_equal", [value, _]:
                return self.condition(self.array(value))
            case "np.reshape", [value, shape]:
                return self._reshaped(self.array(value), self.shape(shape), name)
            case "np.transpose", [value, order]:
                return self.array(value).transposed(ast.literal_eval(order))
            case "np.concatenate", [parts]:
                return self._joined(self.value(parts), name)
            case "np.vdot", [left, right]:
                return self._inner(left, right, name)
            case "np.einsum" | "blas_einsum", [ast.Constant(str(spelling)), *operands]:
                given, result = spelling.split("->")
                return out.contract(list(zip(map(self.array, operands), given.split(","), strict=True)), result, name)
            case "row_quadratic", [rows, matrix]:
                design = out.whole(self.array(rows), "rows")
                product = self._matrix_product(design, self.array(matrix), "product")
                return out.contract([(design, "ij"), (product, "ij")], "i", name)
            case "diagonal_of", [value, *axes]:
                return _diagonal(self.array(value), [ast.literal_eval(axis) for axis in axes] or [-2, -1])
            case "scatter_add", [shape, positions, value]:
                return self._scattered(self.shape(shape), self.value(positions), self.array(value), name)
        if isinstance(node.func, ast.Attribute) and ast.unparse(node.func.value) not in ("np", "np.linalg", "special"):
            return self._method(node, node.func.value, node.func.attr, name)
        raise NoLoops(function)

    def _method(self, node: ast.Call, base: ast.expr, method: str, name: str) -> Array:
        axis = next((ast.literal_eval(each.value) for each in node.keywords if each.arg == "axis"), None)
        match ast.unparse(base), method:
            case "d", _:
                squares = self.records.special(f"d.{method}", "gaussian.Squares")
                theta = flat(self.out.whole(self.array(node.args[0]), "coefficients"))
                return number(self.out.named(name, f"gaussian.sum_of_squares(w, {squares}, {theta})"))
            case _, "dot":
                return self._inner(base, node.args[0], name)
            case _, "sum":
                array = self.array(base)
                axes = range(array.rank) if axis is None else axis if isinstance(axis, tuple) else [axis]
                letters = string.ascii_lowercase[: array.rank]
                left = "".join(c for place, c in enumerate(letters) if place not in axes)
                return self.out.contract([(array, letters)], left, name)
            case _, "astype":
                return replace(self.array(base, name), exact=False)
            case _, "transpose":
                return self.array(base).transposed([ast.literal_eval(each) for each in node.args])
            case _, "reshape":
                return self._reshaped(self.array(base), tuple(map(self.length, node.args)), name)
            case _, "take" if axis is not None:
                return self.gather(self.array(base), axis, [self.array(node.args[0])])
        raise NoLoops(ast.unparse(node.func))

    def _inner(self, left: ast.expr, right: ast.expr, name: str) -> Array:
        first = self.array(left)
        second = first if ast.dump(left) == ast.dump(right) else self.array(right)
        letters = string.ascii_lowercase[: first.rank]
        return self.out.contract([(first, letters), (second, letters)], "", name)

    def _reshaped(self, array: Array, shape: tuple[str, ...], name: str) -> Array:
        old, new = ([axis for axis, length in enumerate(own) if length != "1"] for own in (array.shape, shape))
        if [array.shape[axis] for axis in old] == [shape[axis] for axis in new]:
            return array.viewed(shape, lambda i: [i[new[old.index(k)]] if k in old else "0" for k in range(array.rank)])
        stored = self.out.own(array, "part")
        return in_memory(self.out.named(name, regrouped(stored, *shape)), shape, fresh=True)

    def _joined(self, parts: Sequence[Array], name: str) -> Array:
        widths = [str(part.shape[-1]) for part in parts]
        whole = self.out.scratch(name, (*map(str, parts[0].shape[:-1]), plain(sum_of(*widths))))
        for place, part in enumerate(parts):
            self.out.assign(shifted(whole, part.shape, sum_of(*widths[:place])), part)
        return whole

    def _scattered(self, shape: tuple[str, ...], positions: Sequence[Array], value: Array, name: str) -> Array:
        whole = self.out.scratch(name, shape, "zeros")
        self.out.assign(self.gather(whole, 0, positions), value, "+=")
        return whole


def shifted(whole: Array, shape: Sequence[str | None], start: str) -> Array:
    """A stretch of the last axis."""
    return whole.viewed(shape, lambda i: [*i[:-1], sum_of(i[-1], start)])


def _with_new_axis(base: Array, axis: int) -> Array:
    return base.viewed((*base.shape[:axis], None, *base.shape[axis:]), lambda i: [*i[:axis], *i[axis + 1 :]])


def _diagonal(array: Array, pair: Sequence[int]) -> Array:
    pair = [axis % array.rank for axis in pair]
    others = [axis for axis in range(array.rank) if axis not in pair]
    shape = [array.shape[axis] for axis in (*others, pair[0])]
    return array.viewed(shape, lambda i: [i[others.index(k) if k in others else -1] for k in range(array.rank)])
