"""Turn the steps of a recursion into one expression: a linear filter if they allow, and else a loop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

from virdsl.errors import ModelError, Span
from virdsl.language.algebra.build import add, call
from virdsl.language.algebra.expand import degree, expand, holds
from virdsl.language.algebra.expr import ONE, Call, Expr, Index, Num, Range, Recursion, Ref, unique
from virdsl.language.algebra.indexed import at, refs_of, scatter, total, transform


def own_name(state: str) -> str:
    """A state as its own steps read it. It is an unknown to them, so that they can be expanded in it."""
    return f"own({state})"


@dataclass(frozen=True)
class Steps:
    """`values` has each state at `indices`, of which that at `place` is the time."""

    states: tuple[str, ...]
    values: Sequence[Expr]
    indices: tuple[Expr, ...]
    place: int
    span: Span

    @property
    def names(self) -> list[str]:
        return [own_name(state) for state in self.states]

    def element(self, state: str, position: Expr) -> Expr:
        time = self.indices[self.place]
        assert isinstance(time, Index)
        values = [transform(value, self._written_out) for value in self.values]
        lag, parts = self._linear([transform(value, self._as_arithmetic) for value in values]) or (None, None)
        body = Call("steps", tuple(parts or (transform(value, self._in_loop) for value in values)))
        indices = (*self.indices[: self.place], position, *self.indices[self.place + 1 :])
        return Recursion(self.states, self.states.index(state), self.place, time, lag, body, indices)

    def _lag(self, ref: Ref) -> Expr:
        """An index is clipped only where its value is not used."""
        plain = [transform(index, _unclipped) for index in (*ref.indices, *self.indices)]
        gaps = [wanted - given for given, wanted in zip(plain, plain[len(self.indices) :], strict=False)]
        lag = gaps.pop(self.place)
        if len(ref.indices) != len(self.indices) or any(gap != Num(0) for gap in gaps):
            raise self._refusal("may read the past of the same series only, with its other indices as on the left")
        if lag.latents or set(lag.free) & {index for each in self.indices for index in each.free}:
            raise self._refusal("may read only elements that are a fixed distance back")
        return lag

    def _refusal(self, reason: str) -> ModelError:
        advice = "Give each series a name of its own, write the past as a sum, or give the variable a distribution."
        return ModelError(f"`{self.states[0]}` is defined by recursion, which {reason}", self.span, advice)

    def _written_out(self, node: Expr) -> Expr:
        """A state that another reads at the same time."""
        if isinstance(node, Ref) and node.name in self.names and self._lag(node) == Num(0):
            return transform(self.values[self.names.index(node.name)], self._written_out)
        return node

    def _as_arithmetic(self, node: Expr) -> Expr:
        if isinstance(node, Call) and node.function == "where" and holds(node, self.names):
            condition, chosen, other = node.arguments
            return condition * chosen + (1 - condition) * other
        return node

    def _linear(self, values: Sequence[Expr]) -> tuple[Index, list[Expr]] | None:
        if any(degree(value, self.names) > 1 for value in values):
            return None
        constants, reads = [], []
        for member, value in enumerate(values):
            monomials = expand(value, self.names)
            constants.append(add(*(total(m.summed, m.coefficient) for m in monomials if m.statistic == ONE)))
            for monomial in monomials:
                for ref in refs_of(monomial.statistic, self.names):
                    reads.append((member, monomial, self._lag(ref) * len(values) + member - self.names.index(ref.name)))
        ends = [end for _, _, back in reads for end in _at_ends(back)]
        lag = Range(ONE, longest_of(ends)).index("l")
        coefficients = [
            add(*(scatter(m.summed, m.coefficient, [back], [lag]) for owner, m, back in reads if owner == member))
            for member in range(len(values))
        ]
        return lag, constants + coefficients

    def _in_loop(self, node: Expr) -> Expr:
        if isinstance(node, Ref) and node.name in self.names:
            return Call("earlier", (Num(float(self.names.index(node.name))), self._lag(node)))
        if isinstance(node, Ref) and reads_earlier(node):
            raise self._refusal("cannot use its own past as an index")
        if node.bound and reads_earlier(node):
            raise self._refusal("may sum over its own past only if it is linear")
        if isinstance(node, Call) and node.function == "where" and reads_earlier(node):
            return replace(node, function="choice")  # which is never made arithmetic, since a branch may be undefined
        return node


def longest_of(lags: Sequence[Expr]) -> Expr:
    return reduce(lambda a, b: call("max", a, b), unique(lags or [ONE]))


def reads_earlier(expr: Expr) -> bool:
    """Whether it reads the past of the loop that it is in, and not merely of one inside it."""
    if isinstance(expr, Call) and expr.function == "earlier":
        return True
    return not isinstance(expr, Recursion) and any(map(reads_earlier, expr.children))


def _unclipped(node: Expr) -> Expr:
    return node.arguments[0] if isinstance(node, Call) and node.function == "clip" else node


def _at_ends(position: Expr) -> list[Expr]:
    """Its values at the corners of its indices' ranges."""
    if not position.free:
        return [position]
    index = position.free[0]
    return [end for edge in (index.range.first, index.range.last) for end in _at_ends(at(position, [index], [edge]))]
