"""Check observed values, and arguments that the data alone decides, against what their distribution allows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from virdsl.data.checks.inspection import Inspector, free_loops, line_of
from virdsl.data.checks.memory import require_room
from virdsl.data.tables.cells import first_true
from virdsl.data.tables.table import Array
from virdsl.data.tables.wording import number_text
from virdsl.errors import DataError
from virdsl.language.distributions import DISTRIBUTIONS
from virdsl.language.graph.nodes import Draw, Loop, Node

SUM_TOLERANCE = 1e-6
SYMMETRY_TOLERANCE = 1e-8
WORDING = {
    "positive": "positive",
    "nonnegative": "zero or more",
    "unit": "between 0 and 1",
    "binary": "0 or 1",
    "count": "a whole number, zero or more",
    "counts": "a whole number, zero or more",
    "simplex": "between 0 and 1",
}


def _outside(values: Array, domain: str, strict: bool) -> Array:
    """Never true of a missing cell. `strict` leaves out 0 and 1, where a density on proportions is not defined."""
    match domain:
        case "positive":
            return values <= 0
        case "nonnegative":
            return values < 0
        case "unit" | "simplex":
            return (values <= 0) | (values >= 1) if strict else (values < 0) | (values > 1)
        case "binary":
            return np.asarray(np.abs(values * (1 - values)) > 0)
    return np.asarray((values < 0) | (values % 1 > 0))


def not_positive_definite(matrices: Array) -> Array:
    complete = np.asarray(~np.isnan(matrices).any(axis=(-2, -1)))
    matrices = np.where(complete[..., None, None], matrices, np.eye(matrices.shape[-1]))
    scale = np.sqrt(np.abs(np.diagonal(matrices, axis1=-2, axis2=-1)))
    scale = np.where(scale > 0, scale, 1)
    scaled = np.nan_to_num(matrices / scale[..., :, None] / scale[..., None, :])
    if np.count_nonzero(scaled) == np.count_nonzero(diagonal := np.diagonal(scaled, axis1=-2, axis2=-1)):
        return np.asarray((diagonal <= 0).any(axis=-1))
    lopsided = np.abs(scaled - np.swapaxes(scaled, -2, -1)).max(axis=(-2, -1)) > SYMMETRY_TOLERANCE
    return np.asarray(lopsided | (np.linalg.eigvalsh(scaled)[..., 0] <= matrices.shape[-1] * np.finfo(float).eps))


@dataclass
class DrawCheck:
    inspector: Inspector
    draw: Draw

    def run(self, observed: bool) -> None:
        draw, distribution = self.draw, DISTRIBUTIONS[self.draw.distribution]
        if draw.guard and not self.inspector.known(draw.guard):
            return
        for parameter in distribution.parameters:
            for name in parameter.names:
                if name in draw.arguments and self.inspector.known(draw.arguments[name]):
                    self._check_argument(name, parameter.domain, parameter.rank)
        lower, upper = (draw.arguments[name] for name in distribution.bounds) if distribution.bounds else (None, None)
        lowers, uppers = (
            [node for node in nodes if node is not None and self.inspector.known(node)]
            for nodes in ((lower, draw.lower), (upper, draw.upper))
        )
        for low in lowers:
            for high in uppers:
                self._check_bounds(low, high)
        if draw.weight is not None and self.inspector.known(draw.weight):
            self._check_weight(draw.weight)
        if observed and draw.censored_from and draw.censored_to:
            self._check_interval(draw.censored_from, draw.censored_to, lowers, uppers)
        if observed:
            self._check_values(distribution.support, distribution.rank)
            for bound in lowers:
                self._check_limit(bound, -1, "below its lower bound")
            for bound in uppers:
                self._check_limit(bound, 1, "above its upper bound")
            if (trials := draw.arguments.get("n")) is not None and self.inspector.known(trials):
                self._check_trials(trials, distribution.rank)

    def _loops(self, *nodes: Node) -> list[Loop]:
        used = free_loops(*nodes, *filter(None, [self.draw.guard]))
        return [loop for loop in self.draw.loops if loop in used]

    def _first(self, bad: Array, loops: Sequence[Loop]) -> tuple[int, ...] | None:
        if self.draw.guard is not None:
            bad = bad & (self.inspector.evaluate(self.draw.guard, loops) != 0)
        return first_true(bad) if bad.any() else None

    def _check_argument(self, name: str, domain: str, rank: int) -> None:
        if domain == "real":
            return
        node, inspector = self.draw.arguments[name], self.inspector
        batch = self._loops(node)
        loops = [*batch, *self.draw.event[:rank]]
        if rank == 2:
            order = len(inspector.evaluate(self.draw.event[0], self.draw.event[:1]))
            advice = "Use a shorter axis, or scalar distributions for elements that are independent."
            require_room(f"the {order:,} x {order:,} {name} on {line_of(self.draw)}", order**2, advice)
        values = inspector.evaluate(node, loops)
        what = f"The {name} of {self.draw.distribution} on {line_of(self.draw)}"
        if domain == "positive_definite":
            if self._first(not_positive_definite(values), batch) is not None:
                made = ", ".join(sorted(inspector.inputs(node)))
                raise DataError(f"{what} must be symmetric and positive definite." + f" Check {made}." * bool(made))
            return
        if domain == "increasing":
            if (at := self._first(np.diff(values, prepend=-np.inf) <= 0, loops)) is not None:
                raise DataError(f"{what} must increase from each to the next.{inspector.blame(node, loops, at)}")
            return
        strict = name == "quantile"
        needs = "strictly " * strict + WORDING[domain]
        if (at := self._first(_outside(values, domain, strict), loops)) is not None:
            blame = inspector.blame(node, loops, at)
            raise DataError(f"{what} must be {needs}, but is {number_text(values[at])}.{blame}")
        if rank == 1 and domain != "positive" and self._first(values.sum(axis=-1) == 0, batch) is not None:
            raise DataError(f"{what} is all zero.")
        if name == "df" and DISTRIBUTIONS[self.draw.distribution].rank == 2:
            order = len(inspector.evaluate(self.draw.event[0], self.draw.event[:1]))
            if (at := self._first(values <= order - 1, loops)) is not None:
                raise DataError(f"{what} must exceed {order - 1} for {order} rows, but is {number_text(values[at])}.")

    def _check_interval(self, start: Node, end: Node, lowers: list[Node], uppers: list[Node]) -> None:
        draw, inspector, loops = self.draw, self.inspector, self.draw.loops
        if not inspector.known(start, end):
            return
        support = DISTRIBUTIONS[draw.distribution].support
        low, high = (inspector.evaluate(node, loops) for node in (start, end))
        least = reduce(np.maximum, (inspector.evaluate(node, loops) for node in lowers), low)
        most = reduce(np.minimum, (inspector.evaluate(node, loops) for node in uppers), high)
        room = np.maximum(least, -np.inf if support == "real" else 0) < np.minimum(
            most, 1 if support == "unit" else np.inf
        )
        if (at := self._first(np.isnan(inspector.evaluate(draw.target, loops)) & ~room, loops)) is not None:
            raise DataError(
                f"{inspector.describe(draw.target, loops, at)}, and its interval from {number_text(low[at])} to "
                f"{number_text(high[at])} holds no value that it can take; see {line_of(draw)}. "
                f"Give an open end as -inf or inf, and an exact value in {draw.target.name} itself."
            )

    def _check_weight(self, weight: Node) -> None:
        loops = self._loops(weight)
        values = self.inspector.evaluate(weight, loops)
        if (at := self._first(~(np.isfinite(values) & (values >= 0)), loops)) is not None:
            raise DataError(
                f"The weight on {line_of(self.draw)} must be zero or more, but is {number_text(values[at])}."
                + self.inspector.blame(weight, loops, at)
            )

    def _check_bounds(self, lower: Node, upper: Node) -> None:
        loops = self._loops(lower, upper)
        low, high = (self.inspector.evaluate(node, loops) for node in (lower, upper))
        if (at := self._first(low >= high, loops)) is not None:
            blame = "".join(self.inspector.blame(node, loops, at) for node in (lower, upper))
            raise DataError(
                f"The lower bound on {line_of(self.draw)} must be below the upper, "
                f"but they are {number_text(low[at])} and {number_text(high[at])}.{blame}"
            )

    def _refuse(self, bad: Array, loops: Sequence[Loop], reason: str, limit: Array | None = None) -> None:
        if (at := self._first(bad, loops)) is not None:
            figure = "" if limit is None else f" of {number_text(limit[at])}"
            cell = self.inspector.describe(self.draw.target, loops, at)
            raise DataError(f"{cell}, {reason}{figure}; see {line_of(self.draw)}.")

    def _check_values(self, domain: str, rank: int) -> None:
        if domain in ("real", "category", "binary"):  # the last two are checked as they are encoded
            return
        draw, loops = self.draw, [*self.draw.loops, *self.draw.event[:rank]]
        values = self.inspector.evaluate(draw.target, loops)
        if domain == "correlation":
            off = np.eye(values.shape[-1]) * np.abs(values - 1) > SYMMETRY_TOLERANCE
            self._refuse(off, loops, "but a correlation matrix has 1 on its diagonal")
        if domain in ("positive_definite", "correlation"):
            bad = np.broadcast_to(not_positive_definite(values)[..., None, None], values.shape)
            self._refuse(bad, loops, "in a matrix that is not symmetric and positive definite")
            return
        bad = _outside(values, domain, strict=values.shape[-1:] != (1,) or rank == 0)
        if draw.right_censored is not None and self.inspector.known(draw.right_censored):
            bad = bad & ~((values == 0) & (self.inspector.evaluate(draw.right_censored, loops) != 0))
        strictly = "strictly " * (domain in ("unit", "simplex"))
        self._refuse(bad, loops, f"but a value of {draw.distribution} must be {strictly}{WORDING[domain]}")
        if domain == "simplex":
            self._check_sums(values, np.ones(values.shape), loops, SUM_TOLERANCE)

    def _check_limit(self, bound: Node, side: int, reason: str) -> None:
        values, limit = (self.inspector.evaluate(node, self.draw.loops) for node in (self.draw.target, bound))
        self._refuse(side * (values - limit) > 0, self.draw.loops, reason, limit)

    def _check_trials(self, trials: Node, rank: int) -> None:
        if rank == 0:
            self._check_limit(trials, 1, "above its n")
            return
        loops = [*self.draw.loops, self.draw.event[0]]
        values, totals = (self.inspector.evaluate(node, loops) for node in (self.draw.target, trials))
        self._check_sums(values, totals, loops, 0)

    def _check_sums(self, values: Array, totals: Array, loops: Sequence[Loop], tolerance: float) -> None:
        sums = np.nansum(values, axis=-1, keepdims=True)
        complete = ~np.isnan(values).any(axis=-1, keepdims=True)
        bad = (sums > totals + tolerance) | (complete & (sums < totals - tolerance))
        if (at := self._first(bad, loops)) is not None:
            reason = f"in a row that sums to {sums[at[:-1]].item():.10g} instead of {number_text(totals[at])}"
            self._refuse(bad, loops, reason)
