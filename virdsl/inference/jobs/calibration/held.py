"""A fit with some variables held at a point. Its ELBO then stands in for the log of their marginal posterior."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from virdsl.inference.jobs.failures import NUMERICAL
from virdsl.runtime.joint.layout import Layout
from virdsl.runtime.state import State

MOST_HELD = 12  # coordinates; importance sampling needs too many points beyond this
MOST_SWEEPS = 50
SETTLED = 2e-3  # a change of the ELBO
MATRICES = ("correlation", "positive_definite")


def choose_held(coordinates: Mapping[str, Any]) -> dict[str, Any]:
    """As many variables as there is room for, the smallest first."""
    chosen, room = {}, MOST_HELD
    for attribute, own in sorted(coordinates.items(), key=lambda item: math.prod(item[1].shape)):
        if 0 < math.prod(own.shape) <= room:
            chosen[attribute], room = own, room - math.prod(own.shape)
    return chosen


class HeldFit:
    """`iterate(q)` makes one sweep and gives the ELBO. Each point starts from the fit at the one before."""

    def __init__(
        self, module: ModuleType, held: Mapping[str, Any], q: State, iterate: Callable[[State], float]
    ) -> None:
        class Holding(State):
            def __setattr__(self, name: str, value: Any) -> None:
                if name not in held:
                    super().__setattr__(name, value)

        self.module, self.held, self.iterate, self.holding = module, held, iterate, Holding
        self.layout, self.q = Layout(*held.values()), q

    def mean_field(self) -> tuple[Any, Any]:
        """The centre and the spread of each coordinate under the factors, before any is held."""
        rng = np.random.default_rng(0)
        draws = zip(*(getattr(self.q, attribute).sample(rng, 64) for attribute in self.held), strict=True)
        low, middle, high = np.quantile([self.layout.of(draw) for draw in draws], [0.16, 0.5, 0.84], axis=0)
        return middle, np.clip((high - low) / 2, 1e-9, None)

    def log_density(self, point: Any) -> float:
        """Minus infinity where the rest cannot be fitted. Otherwise `q` is then the fit at this point."""
        if not self.layout.is_moderate(point):
            return -math.inf
        q = self.holding(**vars(self.q))
        for (attribute, own), value in zip(self.held.items(), self.layout.values(point), strict=True):
            vars(q)[attribute] = (self.module.MatrixPointFactor if own.kind in MATRICES else self.module.PointFactor)(
                value
            )
        bound = -math.inf
        try:
            # The search tries far points, whose rounding is nothing to the user.
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                for _ in range(MOST_SWEEPS):
                    before, bound = bound, self.iterate(q)
                    if not abs(bound - before) > SETTLED:
                        break
        except NUMERICAL:
            return -math.inf
        if not math.isfinite(bound):
            return -math.inf
        self.q = q
        return bound + self.layout.log_slope(point)
