"""A Metropolis move that multiplies a set of effects, and their standard deviation, by one number."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from virdsl.runtime.checks import LARGEST_DRAW, SMALLEST_DRAW


class Stretcher:
    """Warm-up decides whether the move is kept: it is if it reaches further than the ordinary draw of the scale.

    The scale variable is the `power`-th power of the standard deviation of `count` effects, up to a constant.
    """

    fields = ("count", "power", "score", "sweeps")

    def __init__(self, count: float, power: float, score: float = 0.0, sweeps: int = 0) -> None:
        self.count, self.power, self.score, self.sweeps = count, power, score, sweeps

    def is_due(self, adapt: bool) -> bool:
        self.sweeps += adapt
        return self.score >= 0 or (adapt and self.sweeps % 8 == 0)

    def draw(
        self,
        rng: np.random.Generator,
        prec: float,
        linear: float,
        log_prior: Callable[[float], Any],
        scale: float,
        adapt: bool,
    ) -> float:
        """Propose from the likelihood, which is normal in the stretch, and accept by the scale's prior; else 1."""
        if not 0 < prec < math.inf:
            return 1.0
        if adapt:
            self.score += (min(max(math.log(2 * self.count / prec), -3), 3) - self.score) / 20
        stretch = float(linear / prec + rng.standard_normal() / math.sqrt(prec))
        log_size = math.log(abs(stretch) or SMALLEST_DRAW)
        new = scale * math.exp(min(self.power * log_size, 300))
        if not SMALLEST_DRAW < new < LARGEST_DRAW:
            return 1.0
        log_ratio = log_prior(new) - log_prior(scale) + (self.power - 1) * log_size
        return stretch if log_ratio > -rng.standard_exponential() else 1.0
