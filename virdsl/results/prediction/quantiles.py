"""Quantiles of a predictive distribution, which is an equal mixture of one distribution for each draw."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from virdsl.evaluation.fields import Array

Cdf = Callable[[Array, Array], Array]  # the mixture's CDF at x, for the cells that an index picks

_TOLERANCE = 1e-5  # in probability, relative to the tail
_MOST_STEPS = 200


def normal_quantile(mean: Array, sd: Array, p: float) -> Array:
    """Of mixtures of normals, shaped (draw, cell). The normal with the same moments is a close start."""
    centre, spread = mean.mean(axis=0), np.sqrt(mean.var(axis=0) + (sd**2).mean(axis=0))

    def probit(x: Array, cells: Array) -> Array:
        picked = slice(None) if len(cells) == len(centre) else cells
        return np.asarray(special.ndtri(special.ndtr((x - mean[:, picked]) / sd[:, picked]).mean(axis=0)))

    # On the probit scale the CDF is nearly a line, so a few secant steps are enough for most cells.
    goal, cells = special.ndtri(p), np.arange(len(centre))
    x, slope = centre + spread * goal, 1 / spread
    gap = probit(x, cells) - goal
    for _ in range(3):
        step = -gap / slope
        x[cells] += step
        unsettled = ~(np.abs(gap) < 1e-4)
        cells, step, before = cells[unsettled], step[unsettled], gap[unsettled]
        gap = probit(x[cells], cells) - goal
        slope = (gap - before) / step
    if len(hard := cells[~(np.abs(gap) < _TOLERANCE)]):
        each = mean[:, hard] + sd[:, hard] * goal

        def cdf(x: Array, cells: Array) -> Array:
            return np.asarray(special.ndtr((x - mean[:, hard[cells]]) / sd[:, hard[cells]]).mean(axis=0))

        x[hard] = _solve(cdf, p, each.min(axis=0), each.max(axis=0), discrete=False)
    return np.asarray(x)


def mixture_quantile(cdf: Cdf, samples: Array, p: float, discrete: bool) -> Array:
    """`samples`, shaped (draw, cell), are from the mixtures and only show where to look."""
    margin = 3 * np.sqrt(p * (1 - p) / len(samples))
    low, high = np.quantile(samples, np.clip([p - margin, p + margin], 0, 1), axis=0, method="inverted_cdf")
    return _solve(cdf, p, low - discrete, high, discrete)


def _solve(cdf: Cdf, p: float, low: Array, high: Array, discrete: bool) -> Array:
    """The least x with cdf(x) >= p, by bisection for counts and else by the Illinois method."""
    every = np.arange(len(low))
    below, above = cdf(low, every) - p, cdf(high, every) - p
    width = np.maximum(high - low, 1.0 if discrete else 1e-9 * np.abs(high) + 1e-100)
    for _ in range(_MOST_STEPS):
        down, up = np.flatnonzero(below >= 0), np.flatnonzero(above < 0)
        if not len(down) and not len(up):
            break
        low[down] -= width[down]
        high[up] += width[up]
        below[down], above[up], width = cdf(low[down], down) - p, cdf(high[up], up) - p, 4 * width

    answer = np.where(np.isnan(below + above), np.nan, high)
    cells, last = np.flatnonzero(high - low > discrete), np.zeros(len(low))
    for step in range(_MOST_STEPS):
        if not len(cells):
            break
        share = 0.5 if discrete or step % 6 == 5 else below[cells] / (below[cells] - above[cells])
        x = low[cells] + share * (high[cells] - low[cells])
        x = np.floor(x) if discrete else x
        gap = cdf(x, cells) - p
        side = np.sign(gap + (gap == 0))
        halve = np.where(side == last[cells], 0.5, 1.0)
        below[cells], above[cells] = np.where(side < 0, (gap, above[cells] * halve), (below[cells] * halve, gap))
        low[cells], high[cells] = np.where(side < 0, (x, high[cells]), (low[cells], x))
        last[cells], answer[cells] = side, high[cells] if discrete else x
        closed = high[cells] - low[cells] <= np.maximum(discrete, 4 * np.spacing(np.abs(x)))
        cells = cells[~closed & (np.abs(gap) >= (0 if discrete else _TOLERANCE * min(p, 1 - p)))]
    return answer
