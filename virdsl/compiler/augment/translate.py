"""Turn graph nodes into algebra. Derived variables are written out in place."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

from virdsl.compiler.augment.recursions import Steps, own_name
from virdsl.errors import ModelError
from virdsl.language.algebra.build import (
    add,
    call,
    complement_of,
    delta,
    exp,
    is_indicator,
    is_positive,
    log,
    mul,
    power,
    wrap,
)
from virdsl.language.algebra.expr import (
    ONE,
    PI,
    ZERO,
    Add,
    Call,
    Expr,
    Index,
    Label,
    Mul,
    Named,
    Num,
    Pow,
    Range,
    Recursion,
    Ref,
    Size,
    Sum,
)
from virdsl.language.algebra.indexed import at, inverse, logdet, refs_of, substitute, total
from virdsl.language.distributions import DISTRIBUTIONS
from virdsl.language.graph import nodes
from virdsl.language.graph.checks.cycles import Recurrence, recurrences
from virdsl.language.graph.walk import loops_in

Scope = dict[nodes.Loop, Expr]


def as_indicator(condition: Expr) -> Expr:
    return condition if is_indicator(condition) else call("!=", condition, 0)


def axis_size(graph: nodes.Graph, axis: str) -> Expr:
    length = graph.axes.get(axis)
    return Size(axis) if length is None else wrap(length)


class Translator:
    """`imputed` names the observed variables whose missing cells are unknowns."""

    def __init__(self, graph: nodes.Graph, imputed: Collection[str]) -> None:
        self.graph, self.imputed = graph, imputed
        self._derived: dict[tuple[str, tuple[Expr, ...]], Expr] = {}
        self._domains: dict[str, tuple[str, int | None]] = {}
        self._stepping: Recurrence | None = None  # the recursion whose steps are being written

    @cached_property
    def _recurrences(self) -> dict[str, Recurrence]:
        return recurrences(self.graph)

    def size(self, axis: str) -> Expr:
        return axis_size(self.graph, axis)

    def axis(self, axis: str) -> Range:
        return Range(ONE, self.size(axis))

    def axis_indices(self, name: str) -> tuple[Index, ...]:
        """A new index for each axis of a variable, named after the axis."""
        axes = self.graph.variables[name].axes
        return tuple(self.axis(axis).index(axis.lower() if axis.isidentifier() else "i") for axis in axes)

    def index(self, loop: nodes.Loop) -> Index:
        return Range(self(loop.first, {}), self(loop.last, {})).index(loop.name)

    def scope(self, loops: tuple[nodes.Loop, ...]) -> tuple[tuple[Index, ...], Scope]:
        indices = tuple(map(self.index, loops))
        return indices, dict(zip(loops, indices, strict=True))

    def __call__(self, node: nodes.Node, scope: Scope) -> Expr:
        match node:
            case nodes.Number(value):
                return wrap(value)
            case nodes.SizeOf(axis):
                return self.size(axis)
            case nodes.Loop():
                return scope[node]
            case nodes.LabelPosition(axis, label):
                return Label(axis, label)
            case nodes.Element(name, indices):
                return self.element(name, tuple(self(index, scope) for index in indices))
            case nodes.Total(loop, body):
                index = self.index(loop)
                return total([index], self(body, scope | {loop: index}))
            case nodes.LogDet(row, column, body):
                (i, j), inner = self.scope((row, column))
                return logdet(i, j, self(body, scope | inner), definite=False)
            case nodes.Inverse(row, column, body, at):
                (i, j), inner = self.scope((row, column))
                return inverse(i, j, self(body, scope | inner), tuple(self(index, scope) for index in at))
            case nodes.Basis(knots, x, position):
                return call("spline_basis", Ref(knots), self(x, scope), self(position, scope))
        return _apply(node.function, [self(argument, scope) for argument in node.arguments])

    def element(self, name: str, indices: tuple[Expr, ...]) -> Expr:
        if self.graph.variables[name].role != "derived":
            return self.ref(name, indices)
        variable, recurrence = self.graph.variables[name], self._recurrences.get(name)
        is_state = recurrence is not None and name in recurrence.states
        if recurrence and recurrence is self._stepping:
            return Ref(own_name(name), indices, True) if is_state else self._write_out(variable, indices)
        if (name, indices) not in self._derived:
            self._derived[name, indices] = (self._recursion if is_state else self._write_out)(variable, indices)
        return self._derived[name, indices]

    def _recursion(self, variable: nodes.Variable, indices: tuple[Expr, ...]) -> Expr:
        recurrence, span = self._recurrences[variable.name], variable.statements[-1].span
        if any(self.graph.variables[name].axes != variable.axes for name in recurrence.members):
            advice = "Give them the same axes, or write one into the other."
            raise ModelError(f"the recursion of {', '.join(recurrence.members)} mixes different axes", span, advice)
        place = variable.axes.index(recurrence.axis)
        own = self.axis_indices(variable.name)
        outer, self._stepping = self._stepping, recurrence
        values = [self._write_out(self.graph.variables[name], own) for name in recurrence.states]
        self._stepping = outer
        element = Steps(recurrence.states, values, own, place, span).element(variable.name, indices[place])
        return at(element, own[:place] + own[place + 1 :], indices[:place] + indices[place + 1 :])

    def _seen_from(self, value: Expr, piece: nodes.Define, indices: tuple[Expr, ...]) -> Expr:
        """A piece for one position reads `v[1]`, say. As a step it reads so far back from `indices`."""
        if self._stepping is None or piece.target.name not in self._stepping.members:
            return value
        pairs = zip(piece.target.indices, indices, strict=True)
        shifts = [ZERO if loops_in(written) else wanted - self(written, {}) for written, wanted in pairs]
        own = refs_of(value, [own_name(state) for state in self._stepping.states])
        return substitute(value, {ref: replace(ref, indices=tuple(map(add, ref.indices, shifts))) for ref in own})

    def ref(self, name: str, indices: tuple[Expr, ...]) -> Ref:
        latent = self.graph.variables[name].role == "latent" or name in self.imputed
        if not latent:
            return Ref(name, indices)
        if name not in self._domains:
            self._domains[name] = ("real", None)  # what a variable's own bounds may assume of it
            self._domains[name] = self._domain(self.graph.variables[name])
        return Ref(name, indices, True, *self._domains[name])

    def _domain(self, variable: nodes.Variable) -> tuple[str, int | None]:
        draws = [statement for statement in variable.statements if isinstance(statement, nodes.Draw)]
        domains = {self._drawn_domain(draw) for draw in draws}
        if domains == {"simplex"}:
            return "simplex", draws[0].target.indices.index(draws[0].event[0])
        if domains & {"binary", "category", "count", "counts", "positive_definite"}:
            return (domains.pop() if len(domains) == 1 else "count"), None
        for piece in variable.statements:
            if isinstance(piece, nodes.Define):
                domains.add("positive" if is_positive(self(piece.value, self.scope(piece.loops)[1])) else "real")
        return "real" if "real" in domains else "unit" if domains == {"unit"} else "positive", None

    def _drawn_domain(self, draw: nodes.Draw) -> str:
        distribution = DISTRIBUTIONS[draw.distribution]
        bounds = [draw.arguments.get(key) for key in distribution.bounds or ()] or [draw.lower, draw.upper]
        if distribution.support == "correlation":
            return "positive_definite"
        if distribution.support != "real" or bounds[0] is None:
            return distribution.support
        scope = self.scope(draw.loops)[1]
        lower, upper = (None if bound is None else self(bound, scope) for bound in bounds)
        if lower != ZERO and not (lower and is_positive(lower)):
            return "real"
        return "unit" if isinstance(upper, Num) and upper.value <= 1 else "positive"

    def _write_out(self, variable: nodes.Variable, indices: tuple[Expr, ...]) -> Expr:
        cases = []
        for piece in variable.statements:
            assert isinstance(piece, nodes.Define)
            covered, scope = self.match(piece, indices)
            if covered != ZERO:
                cases.append((covered, self._seen_from(self(piece.value, scope), piece, indices)))
        value = cases[-1][1]
        for covered, earlier in reversed(cases[:-1]):
            value = call("where", covered, earlier, value)
        worth_naming = isinstance(value, Add | Mul | Pow | Sum) or len(value.children) > len(indices)
        if (
            value.latents
            or isinstance(value, Recursion)
            or not worth_naming
            or len(cases) > 1
            or any(index.latents for index in indices)
        ):
            return value
        return Named(variable.name, indices, value)

    def match(self, piece: nodes.Define | nodes.Draw, indices: tuple[Expr, ...]) -> tuple[Expr, Scope]:
        """Whether a piece covers an element, and the values of its loops there."""
        own, scope = self.scope(piece.loops)
        loops = dict(zip(own, piece.loops, strict=True))
        axes = self.graph.variables[piece.target.name].axes
        conditions, values = [], {}
        for written, wanted, axis in zip(piece.target.indices, indices, axes, strict=True):
            position = self(written, scope)
            if not position.free:
                conditions.append(call("==", wanted, position))
                continue
            (index,) = position.free
            shift, first, last = position - index, index.range.first, index.range.last
            value = wanted - shift
            inside = [] if first + shift == ONE else [call(">=", value, first)]
            inside += [] if last + shift == self.size(axis) else [call("<=", value, last)]
            conditions += inside
            values[loops[index]] = call("clip", value, first, last) if inside and not _within(value, index) else value
        return mul(*conditions), values


def _within(value: Expr, index: Index) -> bool:
    return isinstance(value, Index) and value.range == index.range


def _is_never_negative(x: Expr) -> bool:
    match complement_of(x):
        case Ref(domain="unit" | "simplex" | "binary") | Call("expit" | "Phi"):
            return True
    return is_positive(x) or is_indicator(x)


def _apply(function: str, arguments: list[Expr]) -> Expr:
    match function, arguments:
        case "+", _:
            return add(*arguments)
        case "*", _:
            return mul(*arguments)
        case "-", [left, right]:
            return left - right
        case "/", [left, right]:
            return left / right
        case "**", [left, right]:
            return power(left, right)
        case "neg", [operand]:
            return -operand
        case "index", [position, size]:
            return call("clip", position, 1, size)  # it may be out of range where it is not used
        case "range_end", [position]:
            return position
        case "icloglog", [x]:
            return 1 - exp(-exp(x))
        case "cloglog", [p]:
            return log(-call("log1p", -p))
        case "log10", [x]:
            return log(x) / log(10)
        case "log_abs", [x]:
            return log(x if _is_never_negative(x) else call("abs", x))
        case "is_negative", [x]:
            return ZERO if _is_never_negative(x) else call("<", x, 0)
        case "parity", [count]:
            return ONE if count == ZERO else call("cos", PI * count)
        case "where", [condition, chosen, other]:
            return call("where", as_indicator(condition), chosen, other)
        case "same", [left, right]:
            # Only a plain index shows the axis; without one the comparison is left as it is.
            if isinstance(left, Index) and isinstance(right, Index) and left.range == right.range:
                return delta(left, right, left.range)
            return ONE if left == right else call("==", left, right)
    return call(function, *arguments)
