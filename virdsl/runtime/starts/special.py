"""Starting states that ordinary values cannot stand for."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from virdsl.runtime.starts.dispersed import start_real


class PointGaussian:
    """A Gaussian block with no spread."""

    fields = ("mean", "border_mean", "lags", "rows")

    def __init__(self, mean: Any, border_mean: Any = (), lags: int = 0, rows: int = 0) -> None:
        self.mean, self.border_mean, self.lags, self.rows = mean, border_mean, lags, rows
        *batch, size = mean.shape
        self.cov = np.broadcast_to(0.0, (*batch, *[lags + 1] * bool(lags), size, size))
        self.cross_cov = np.broadcast_to(0.0, (*mean.shape, len(border_mean)))
        self.border_cov, self.fitted_var = np.zeros((len(border_mean),) * 2), np.zeros(rows)
        self.total_entropy = self.total_fitted_var = 0.0


def start_ordered(rng: np.random.Generator, size: tuple[int, ...], bounds: Callable[[Any], tuple[Any, Any]]) -> Any:
    """A start for a variable whose elements bound each other: redraw those outside until none is."""
    x = start_real(rng, size)
    for _ in range(100 + 2 * x.size):
        lower, upper = bounds(x)
        outside = ~((lower < x) & (x < upper))
        if not outside.any():
            return x
        x = np.where(outside & (lower < upper), start_real(rng, size, lower, upper), x)
    raise FloatingPointError("No start was found that satisfies the bounds. Give one with init.")


def within_trials(counts: Any, trials: Callable[[Any], Any]) -> Any:
    """Lower each count to its number of trials, which may be made of the other counts."""
    while np.any(counts > (most := np.maximum(trials(counts), 0))):
        counts = np.minimum(counts, np.floor(most))
    return counts


def start_indicators(rng: np.random.Generator, size: tuple[int, ...]) -> Any:
    """All on, all off or mixed. Mean field tends to stay near any of these, so several starts are compared."""
    return 1.0 * (rng.random(size) < rng.choice([0.0, 0.5, 1.0], p=[0.4, 0.2, 0.4]))
