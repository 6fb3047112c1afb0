"""Refuse data that make a statement impossible whatever the unknowns are, and tell which statements are always safe."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from virdsl.data.checks.inspection import Inspector, free_loops, line_of
from virdsl.data.checks.reach import Reach
from virdsl.data.checks.support import WORDING, DrawCheck, not_positive_definite
from virdsl.data.tables.table import Array
from virdsl.errors import DataError
from virdsl.language.distributions import DISTRIBUTIONS
from virdsl.language.distributions.base import Parameter
from virdsl.language.graph.nodes import Apply, Draw, Element, Loop, Node, Number
from virdsl.language.graph.walk import descendants, statements_behind, support_of

# The argument that is 0 only if the count is.
_CHANCES = {"Bernoulli": "p", "Binomial": "p", "Categorical": "p", "Multinomial": "p"}
_CHANCES |= {"Poisson": "rate", "NegBinomial": "mean"}
_LEAVE_OUT = " Correct the data, or leave such rows out."


@dataclass
class PossibleCheck(DrawCheck):
    """The checks of a `~` statement, with those of the arguments in which data meet an unknown."""

    def __post_init__(self) -> None:
        self.reach = Reach(self.inspector)

    def run(self, observed: bool) -> None:
        super().run(observed)
        chance = _CHANCES.get(self.draw.distribution)
        for name, parameter, node in _arguments(self.draw):
            if not self.inspector.inputs(node).isdisjoint(self.inspector.dataset.values):
                what = f"The {name} of {self.draw.distribution} on {line_of(self.draw)}"
                if parameter.rank == 2:
                    self._check_matrix(node, what)
                elif parameter.domain in WORDING:
                    may_be_zero = name == chance and parameter.domain == "positive"
                    self._check_reach(node, "nonnegative" if may_be_zero else parameter.domain, parameter.rank, what)
                if observed and name == chance:
                    self._check_count(node, name, parameter.rank)
        if observed and not (self.draw.left_censored or self.draw.right_censored):
            self._check_ends()

    def _check_ends(self) -> None:
        """Bounds that hold an unknown."""
        draw, inspector = self.draw, self.inspector
        own: list[Any] = [draw.arguments[name] for name in DISTRIBUTIONS[draw.distribution].bounds or ()] or [None] * 2
        for bound, upper in ((draw.lower, False), (own[0], False), (draw.upper, True), (own[1], True)):
            if bound is not None and not inspector.known(bound):
                values, end = inspector.evaluate(draw.target, draw.loops), self.reach.of(bound, draw.loops)[upper]
                reason = "its upper bound is always below that" if upper else "its lower bound is always above that"
                self._impossible(values > end if upper else values < end, bound, draw.loops, reason)

    def _counted(self, bad: Array, loops: Sequence[Loop]) -> tuple[int, ...] | None:
        """The first such cell that has any weight."""
        if bad.any() and (weight := self.draw.weight) is not None and self.inspector.known(weight):
            bad = bad & (self.inspector.evaluate(weight, loops) != 0)
        return self._first(bad, loops)

    def _check_reach(self, node: Node, domain: str, rank: int, what: str) -> None:
        loops = [*self.draw.loops, *self.draw.event[:rank]]
        low, high = self.reach.of(node, loops)
        bad = high <= 0 if domain == "positive" else (high < 0) | ((domain == "unit") & (low > 1))
        if (at := self._counted(bad, loops)) is not None:
            first = (*at, *[0] * (len(self.draw.event) - rank))
            cell = self.inspector.place(self.draw.target, [*self.draw.loops, *self.draw.event], first)
            raise DataError(
                f"{what} must be {WORDING[domain]}, but for {cell} it is not, whatever the unknowns are."
                f"{self.inspector.blame(node, loops, at)}{_LEAVE_OUT}"
            )

    def _check_matrix(self, node: Node, what: str) -> None:
        """A matrix times scalars, such as a weight and an unknown precision."""
        event, factors = self.draw.event[:2], list(_factors(node))
        scalars = [factor for factor in factors if free_loops(factor).isdisjoint(event)]
        matrices = [factor for factor in factors if factor not in scalars]
        if not scalars or not matrices:
            return
        matrix, loops = _product(matrices), self._loops(node)
        if self.inspector.known(matrix) and (self.reach.of(_product(scalars), loops)[0] >= 0).all():
            batch = self._loops(matrix)
            if self._first(not_positive_definite(self.inspector.evaluate(matrix, [*batch, *event])), batch) is not None:
                made = ", ".join(sorted(self.inspector.inputs(matrix)))
                raise DataError(f"{what} must be symmetric and positive definite." + f" Check {made}." * bool(made))
        self._check_reach(_product(scalars), "positive", 0, f"{what} is a matrix times a number that")

    def _check_count(self, node: Node, name: str, rank: int) -> None:
        draw, inspector = self.draw, self.inspector
        loops = [*draw.loops, *draw.event[:rank]]
        (low, high), values = self.reach.of(node, loops), inspector.evaluate(draw.target, loops)
        if DISTRIBUTIONS[draw.distribution].support == "category":
            values = values == inspector.evaluate(draw.event[0], loops)
        self._impossible((high <= 0) & (values > 0), node, loops, f"its {name} is always 0")
        if name == "p" and rank == 0 and inspector.known(trials := draw.arguments.get("n", Number(1))):
            fails = values < inspector.evaluate(trials, loops)
            self._impossible((low >= 1) & fails, node, loops, "its p is always 1")

    def _impossible(self, bad: Array, node: Node, loops: Sequence[Loop], reason: str) -> None:
        if (at := self._counted(bad, loops)) is not None:
            raise DataError(
                f"{self.inspector.describe(self.draw.target, loops, at)}, which is impossible under "
                f"{line_of(self.draw)}: {reason}.{self.inspector.blame(node, loops, at)}{_LEAVE_OUT}"
            )


def is_always_possible(inspector: Inspector, reach: Reach, draw: Draw) -> bool:
    """Whether its density is surely positive, for all values that the unknowns can take. The data are checked."""

    def inside(node: Node, upper: float = np.inf) -> bool:
        low, high = reach.of(node, list(free_loops(node)))
        return bool(((low > 0) & (high < upper)).all())

    def valid(parameter: Parameter, node: Node) -> bool:
        if parameter.domain in ("positive", "nonnegative", "unit"):
            return inside(node, 1 if parameter.domain == "unit" else np.inf)
        whole = isinstance(node, Element) and support_of(inspector.graph, node.name) == parameter.domain
        return parameter.domain == "real" or inspector.known(node) or (whole and parameter.rank == 2)

    def defined(node: Node) -> bool:
        match node:
            case Apply("log" | "log10" | "sqrt", (x,)) | Apply("/", (_, x)):
                return inspector.known(x) or inside(x)
            case Apply("**", (x, power)) if not (isinstance(power, Number) and power.value in (1, 2, 3, 4)):
                return inspector.known(node) or inside(x)
            case Apply("logit" | "cloglog", (x,)):
                return inspector.known(x) or inside(x, 1)
        return True

    limits = [draw.lower, draw.upper, *map(draw.arguments.get, DISTRIBUTIONS[draw.distribution].bounds or ())]
    return (
        inspector.known(*filter(None, limits))
        and all(valid(parameter, node) for _, parameter, node in _arguments(draw))
        and all(defined(node) for each in statements_behind(inspector.graph, [draw]) for node in descendants(each))
    )


def _arguments(draw: Draw) -> Iterator[tuple[str, Parameter, Node]]:
    for parameter in DISTRIBUTIONS[draw.distribution].parameters:
        yield from ((name, parameter, draw.arguments[name]) for name in parameter.names if name in draw.arguments)


def _factors(node: Node) -> Iterator[Node]:
    match node:
        case Apply("*", operands):
            yield from (factor for operand in operands for factor in _factors(operand))
        case Apply("/", (top, bottom)):
            yield from (*_factors(top), Apply("/", (Number(1), bottom)))
        case _:
            yield node


def _product(factors: Sequence[Node]) -> Node:
    return functools.reduce(lambda a, b: Apply("*", (a, b)), factors)
