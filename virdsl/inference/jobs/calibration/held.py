"""A fit with some variables held at a point. Its ELBO then stands in for the log of their marginal posterior."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from virdsl.inference.jobs.failures import NUMERICAL
from virdsl.runtime.families.integrated import MATRICES, in_support
from virdsl.runtime.joint.layout import Layout
from virdsl.runtime.state import Pinned, State

MOST_HELD = 12  # coordinates; importance sampling needs too many points beyond this
MOST_SWEEPS = 50
SETTLED = 0.02  # what the ELBO has left to rise
ASTRAY = 30.0  # a fit this far below the best has no weight, and may have broken down, so none starts from it
EXACT_RUNS = 3  # after so many points in a row at which a second sweep changed nothing, it is left out


@dataclass(frozen=True)
class Refit:
    """A full sweep over all the rows, the ELBO, and what renews any products of factors that the state keeps."""

    sweep: Callable[[State], None]
    elbo: Callable[[State], float]
    renew: Callable[[State], None] | None = None

    def wound_back(self, latest: State, earlier: State, pins: Mapping[str, Any]) -> Pinned:
        """An earlier fit with new pins. It keeps the latest sites, as a fit in parts must, so that the two agree."""
        sites = {attribute: factor for attribute, factor in vars(latest).items() if hasattr(factor, "counted")}
        q = Pinned(State(**vars(earlier) | sites), pins)
        if self.renew:
            self.renew(q)
        return q


def choose_held(coordinates: Mapping[str, Any]) -> dict[str, Any]:
    """As many variables as there is room for, the smallest first. Linear response can serve those with no bounds."""
    chosen, room = {}, MOST_HELD
    for attribute, own in sorted(coordinates.items(), key=lambda x: (x[1].kind == "plain", math.prod(x[1].shape))):
        if 0 < math.prod(own.shape) <= room:
            chosen[attribute], room = own, room - math.prod(own.shape)
    return chosen


class HeldFit:
    """Each point starts from the fit at the one before, or at the best so far if that is nearer."""

    def __init__(self, module: ModuleType, held: Mapping[str, Any], q: State, refit: Refit) -> None:
        self.module, self.held, self.refit, self.q = module, held, refit, q
        self.layout, self.exact_runs = Layout(*held.values()), 0
        rng = np.random.default_rng(0)
        draws = zip(*(getattr(q, attribute).sample(rng, 64) for attribute in held), strict=True)
        low, self.centre, high = np.quantile([self.layout.of(draw) for draw in draws], [0.16, 0.5, 0.84], axis=0)
        self.spread = np.clip((high - low) / 2, 1e-9, None)  # like `centre`, under mean field
        self.point, self.best = self.centre, (-math.inf, self.centre, q)

    def pins(self, point: Any) -> dict[str, Any]:
        kinds = (
            self.module.MatrixPointFactor if own.kind in MATRICES else self.module.PointFactor
            for own in self.held.values()
        )
        return {name: kind(x) for name, kind, x in zip(self.held, kinds, self.layout.values(point), strict=True)}

    def allows(self, places: Any) -> Any:
        spans = zip(self.held.values(), self.layout.spans, strict=True)
        return np.all([in_support(own, places[:, span].reshape(-1, *shape)) for own, (span, shape) in spans], axis=0)

    def log_density(self, point: Any) -> float:
        """Minus infinity where the rest cannot be fitted. Unless it is `ASTRAY`, `q` is then the fit there."""
        if not (self.layout.is_moderate(point) and self.allows(point[None]).all()):
            return -math.inf
        starts = (self.point, self.q), self.best[1:]
        nearer = min(starts, key=lambda start: np.sum(((start[0] - point) / self.spread) ** 2))[1]
        q = self.refit.wound_back(self.q, nearer, self.pins(point))
        try:
            level = self._settle(q) + self.layout.log_slope(point)
        except NUMERICAL:
            return -math.inf
        if not math.isfinite(level):
            return -math.inf
        self.best = (level, point, q) if level > self.best[0] else self.best
        self.point, self.q = (point, q) if level > self.best[0] - ASTRAY else self.best[1:]
        return level

    def _settle(self, q: State) -> float:
        bound, change = math.inf, math.inf
        for count in range(MOST_SWEEPS):
            self.refit.sweep(q)
            before, bound = bound, float(self.refit.elbo(q))
            earlier, change = change, abs(bound - before)
            if count == 1:
                self.exact_runs = self.exact_runs + 1 if change < 1e-9 + 1e-14 * abs(bound) else 0
            rate = 0.8 if count < 2 else min(change / earlier, 0.95)
            if self.exact_runs >= EXACT_RUNS or not change * max(rate / (1 - rate), 0.25) > SETTLED:
                break
        return bound
