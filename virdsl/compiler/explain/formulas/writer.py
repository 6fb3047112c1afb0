"""Turn an indexed expression into a display tree: in matrix notation where there is one, and else with indices."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import partial

from virdsl.compiler.explain.display import tree
from virdsl.compiler.explain.display.tree import Node, Number, Symbol, apply, times
from virdsl.compiler.explain.formulas.grouping import as_ratio, grouped
from virdsl.compiler.explain.formulas.matrix_chains import Network, NoMatrixForm
from virdsl.compiler.explain.formulas.notation import Notation, Scope, unbatched
from virdsl.compiler.explain.formulas.tidy import Tidier, relation_of, with_bases
from virdsl.language.algebra.build import factors_of, split_number, split_power
from virdsl.language.algebra.expr import (
    ONE,
    ZERO,
    Add,
    Call,
    Expr,
    Index,
    Label,
    Matrix,
    Num,
    Pow,
    Range,
    Recursion,
    Ref,
    Size,
    Sum,
)
from virdsl.language.algebra.indexed import open_sums, rebuild, uses

Axes = tuple[Index, ...]

# With more summed indices than this, no matrix form is looked for.
_MOST_CONTRACTED = 5
_LINEAR = ("E", "blend")
_ELEMENTWISE = ("exp", "log", "log_exposure", "abs", "expit", "logit", "Phi")


class Writer:
    """`axes` are the none, one or two indices along which the result is an array. `scope` names the other free ones."""

    def __init__(self, notation: Notation) -> None:
        self.notation, self.tidy = notation, Tidier(notation)

    def write(self, expr: Expr, scope: Scope, axes: Axes = (), listing: bool = False) -> Node:
        """An array with no matrix form raises NoMatrixForm, unless `listing` lets its elements be listed."""
        ready = _blended(self.notation.with_names(self.tidy(with_bases(expr, self.notation))))
        return self._listed(scope, ready, axes) if listing else self._form(scope, ready, axes)

    def whole(self, ref: Ref, scope: Scope, axes: Axes) -> Node:
        """A variable with any number of `axes` left whole."""
        positions = [tree.WHOLE if index in axes else self._form(scope, index) for index in ref.indices]
        return tree.element(Symbol(ref.name), positions)

    def loops(self, indices: Sequence[Index], scope: Scope) -> tuple[tree.Loop, ...]:
        def loop(index: Index) -> tree.Loop:
            positions, symbol = index.range, scope[index]
            evident = not positions.batched and symbol.name.rstrip("′") == self.notation.usual_name(positions)
            first, last = (self._form(scope, end) for end in (positions.first, positions.last))
            return tree.Loop(symbol, first, last, positions.batched, evident)

        return tuple(map(loop, indices))

    def relation(self, expr: Expr, scope: Scope) -> Node:
        operator, left, right = relation_of(expr) or ("!=", expr, ZERO)
        return apply(operator, self._form(scope, left), self._form(scope, right))

    def _listed(self, scope: Scope, expr: Expr, axes: Axes) -> Node:
        try:
            return self._form(scope, expr, axes)
        except NoMatrixForm:
            inner = self.notation.extend(scope, axes)
            return tree.Over("each", self.loops(axes, inner), (), self._form(inner, expr))

    def _form(self, scope: Scope, expr: Expr, axes: Axes = ()) -> Node:
        if expr == ZERO:
            return Number(0)
        if isinstance(expr, Add):
            # A scalar is added to each element of a vector. Beside a matrix it could be taken for a multiple of I.
            spread = len(axes) == 1 and uses(expr, axes)
            terms = grouped(expr.terms, axes)
            return tree.plus(
                [self._form(scope, term, () if spread and not uses(term, axes) else axes) for term in terms]
            )
        coefficient, rest = split_number(expr)
        summed, factors = open_sums(rest, lambda factor: uses(factor, axes))
        held = [factor for factor in factors if uses(factor, (*axes, *summed))]
        core = self._contract(scope, held, summed, axes) if axes else None
        return self._scaled(scope, coefficient, [factor for factor in factors if factor not in held], core)

    def _scaled(self, scope: Scope, coefficient: float, scalars: Sequence[Expr], core: Node | None) -> Node:
        over: list[Node] = []
        under: list[Node] = []
        for base, exponent in map(split_power, sorted(scalars, key=_reading_order)):
            (under if exponent < 0 else over).append(self._raised(self._scalar(scope, base), abs(exponent)))
        numerator, denominator = as_ratio(abs(coefficient))
        over[:0] = [Number(numerator)] if numerator != 1 else []
        under[:0] = [Number(denominator)] if denominator != 1 else []
        # An inner product keeps its brackets unless it comes last.
        tail = times(core) if core else times(*over[-1:])
        front = over if core else over[:-1]
        node = tree.Product((*front, *(tail.factors if isinstance(tail, tree.Product) else (tail,)))) if front else tail
        if under:
            node = tree.Fraction(node, tree.Product(tuple(under)) if len(under) > 1 else under[0])
        return apply("negative", node) if coefficient < 0 else node

    def _raised(self, base: Node, exponent: float) -> Node:
        if exponent in (1, 0.5):
            return base if exponent == 1 else apply("sqrt", base)
        return tree.Power(base, self._form({}, Num(exponent)))

    def _contract(self, scope: Scope, factors: Sequence[Expr], summed: Sequence[Index], axes: Axes) -> Node:
        """Keep as few summation signs as possible."""
        relations = [factor for factor in factors if relation_of(factor)]
        hidden = [
            index
            for index in summed[: _MOST_CONTRACTED if len(summed) <= _MOST_CONTRACTED else 0]
            if not any(index in relation.free for relation in relations) and (axes or index.range.first == ONE)
        ]
        for count in range(len(hidden), -1, -1):
            for implicit in reversed(list(itertools.combinations(hidden, count))):
                try:
                    return self._summation(scope, factors, [i for i in summed if i not in implicit], implicit, axes)
                except NoMatrixForm:
                    continue
        raise NoMatrixForm

    def _summation(
        self, scope: Scope, factors: Sequence[Expr], shown: Sequence[Index], implicit: Axes, axes: Axes
    ) -> Node:
        inner, active = self.notation.extend(scope, shown), (*axes, *implicit)
        held = [factor for factor in factors if uses(factor, active)]
        network = Network(held, implicit, axes, partial(self._array, inner), partial(self._listed, inner))
        core = network.written() if active else None
        conditions = [factor for factor in factors if factor not in held and relation_of(factor)]
        scalars = [factor for factor in factors if factor not in held and factor not in conditions]
        body = self._scaled(inner, 1, scalars, core)
        if not shown:
            return body
        if isinstance(core, tree.Apply) and core.function == "hadamard":
            raise NoMatrixForm  # it reads better with indices
        kind = "count" if conditions and body == Number(1) else "sum"
        return tree.Over(kind, self.loops(shown, inner), tuple(self.relation(c, inner) for c in conditions), body)

    def _scalar(self, scope: Scope, expr: Expr) -> Node:
        if relation_of(expr):
            return apply("indicator", self.relation(expr, scope))
        match expr:
            case Size(name):
                return Symbol(name)
            case Label(_, label):
                return tree.Words(f'"{label}"')
            case Index():
                return scope[expr]
            case Ref():
                return self._array(scope, expr, ())
            case Recursion(states, member):
                return tree.element(Symbol(states[member]), [self._form(scope, index) for index in expr.indices])
            case Sum(indices, body):
                return self._contract(scope, factors_of(body), indices, ())
            case Pow(base, exponent):
                return tree.Power(self._form(scope, base), self._form(scope, exponent))
            case Matrix(function, row, column, body, at):
                matrix = apply(function, self._listed(scope, body, (row, column)))
                return tree.element(matrix, [self._form(scope, position) for position in at])
            case Call("E", (event,)) if relation_of(event):
                return apply("probability", self.relation(event, scope))
            case Call("where", (condition, *branches)):
                return apply("where", self.relation(condition, scope), *(self._form(scope, b) for b in branches))
            case Call(function, arguments):
                return apply(function, *(self._form(scope, argument) for argument in arguments))
        assert isinstance(expr, Add | Num) or len(factors_of(expr)) > 1, expr
        return self._form(scope, expr)

    def _array(self, scope: Scope, expr: Expr, axes: Axes) -> Node:
        """One factor, which depends on each of `axes`: (Y - XB)' rather than Y' - B'X'."""
        node = self._factor(scope, expr, axes)
        if len(axes) == 2 and isinstance(expr, Add | Call) and _transposes(node):
            turned = apply("transpose", self._factor(scope, expr, axes[::-1]))
            return turned if _transposes(turned) <= _transposes(node) else node
        return node

    def _factor(self, scope: Scope, expr: Expr, axes: Axes) -> Node:
        match expr:
            case Ref():
                return self._slice(scope, expr, axes)
            case Call(function, (argument,)) if function in _LINEAR or (function in _ELEMENTWISE and len(axes) == 1):
                return apply(function, self._form(scope, argument, axes))
            case Call("Cov", sides):
                return self._covariance(scope, sides, axes)
            case Pow(base, Num(exponent)) if len(axes) == 1:
                raised = self._raised(self._form(scope, base, axes), abs(exponent))
                return raised if exponent > 0 else tree.Fraction(Number(1), raised)
            case Matrix("inverse", row, column, body, at, symmetric) if at in (axes, axes[::-1]):
                whole = all(index.range == row.range for index in axes)
                if whole and not any(index in body.free and index not in expr.bound for index in axes):
                    matrix = apply("inverse", self._listed(scope, body, (row, column)))
                    return matrix if symmetric or at == axes else apply("transpose", matrix)
        if isinstance(expr, Add | Sum) or len(factors_of(expr)) > 1:
            return self._form(scope, expr, axes)
        raise NoMatrixForm

    def _covariance(self, scope: Scope, sides: tuple[Expr, ...], axes: Axes) -> Node:
        sides = sides if axes[0] in sides[0].free else sides[::-1]
        along = [tuple(index for index in axes if index in side.free) for side in sides]
        if along != [axes[:1], axes[1:]]:
            raise NoMatrixForm
        return apply("Cov", *dict.fromkeys(self._form(scope, *pair) for pair in zip(sides, along, strict=True)))

    def _slice(self, scope: Scope, ref: Ref, axes: Axes) -> Node:
        positions, order = list[Node](), list[Index]()
        for position, whole in zip(ref.indices, self.notation.ranges[ref.name] if ref.indices else (), strict=True):
            along = tuple(index for index in axes if index in position.free)
            order += along
            positions.append(self._along(scope, position, along, whole) if along else self._form(scope, position))
        if len(order) != len(axes) or set(order) != set(axes):
            raise NoMatrixForm
        node = tree.element(Symbol(ref.name), positions)
        if tuple(order) == axes:
            return node
        symmetric = ref.domain == "positive_definite" and positions[-2:] == [tree.WHOLE, tree.WHOLE]
        return node if symmetric else apply("transpose", node)

    def _along(self, scope: Scope, position: Expr, along: Axes, whole: Range) -> Node:
        index = along[0]
        if position == index and (index.range.batched or unbatched(index.range) == whole):
            return tree.BATCH if index.range.batched else tree.WHOLE
        if len(along) == 1 and isinstance(position, Ref):
            return self._slice(scope, position, along)
        if len(along) > 1 or index in (shift := position - index).free or index.range.batched:
            raise NoMatrixForm
        return apply("range", *(self._form(scope, end + shift) for end in (index.range.first, index.range.last)))


def _transposes(node: Node) -> int:
    return sum(isinstance(part, tree.Apply) and part.function == "transpose" for part in node.walk())


def _reading_order(factor: Expr) -> int:
    base = split_power(factor)[0]
    if isinstance(base, Sum | Add | Size):
        return 0 if isinstance(base, Size) else 3 if isinstance(base, Add) else 5
    if relation_of(base) or (isinstance(base, Call) and base.function not in ("E", "Var", "Cov", "pi")):
        return 4 + (isinstance(base, Call) and base.function == "blend")
    return 2 if base.free else 1


def _blended(expr: Expr) -> Expr:
    """Mark each outermost sum over a batch, of which SVI keeps a running average."""
    inner = expr.arguments[0] if isinstance(expr, Call) and expr.function == "E" else expr
    if isinstance(inner, Sum) and any(index.range.batched for index in inner.indices):
        return Call("blend", (expr,))
    return rebuild(expr, [_blended(child) for child in expr.children])
