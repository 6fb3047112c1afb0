"""Neal's (2003) slice sampler, for conditionals of no known family.

With v the variable on its unbounded scale, it works on u = asinh((v - centre) / width). An interval of fixed length
in u covers the bulk and grows geometrically in the tails, so it only ever shrinks: there is no stepping out.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from virdsl.runtime.fallback.classes import class_masks
from virdsl.runtime.fallback.line import LineMap, scalar_from_line

SLICE_LENGTH = 4.0
# Staying put after this many rejections is still a reversible move.
SLICE_SHRINKS = 120
SLICE_DIVERGED = "The draws grow without limit, so the posterior is probably improper. Use a proper prior."


class SliceTuning:
    """Where each element's draws lie, and how widely they spread. Adaptation changes it in place."""

    fields = ("size", "centre", "width", "count")

    def __init__(self, size: tuple[int, ...], centre: Any = 0.0, width: Any = 2.0, count: Any = 0.0) -> None:
        self.size = size
        self.centre, self.width, self.count = (np.full(size, value, dtype=float) for value in (centre, width, count))

    def learn(self, u: Any) -> None:
        """Running averages on log scales, which heavy tails do not upset."""
        count, centre, width = self.count[()] + 1, self.centre[()], self.width[()]
        rate, distance = count**-0.5, 6 * abs(np.sinh(u))
        centre = centre + width * np.sinh(rate * u)
        # The factor by which the width is off, kept between 0.01 and 12.
        width = width * (0.01 + distance / (1 + distance / 12)) ** rate + 1e-15 * abs(centre) + 1e-100
        self.count[...], self.centre[...], self.width[...] = count, centre, width


def find_valid_start(
    rng: np.random.Generator, log_density: Any, x: Any, line: LineMap, classes: Any, free: Any, integer: bool
) -> Any:
    """Move the elements whose density is zero, by jumps of every scale, until none is left."""
    x = np.array(x, dtype=float)

    def density(x: Any) -> Any:
        value = log_density(x[()]) + line.log_slope(x)
        return np.where(np.isfinite(value) & np.isfinite(x), value, -math.inf)

    origin = np.nan_to_num(line.to_line(x), posinf=0.0, neginf=0.0)
    for _ in range(10):
        before = x
        for mask in class_masks(x.shape, classes, free):
            lost = mask & (density(x) < -1e99)
            for attempt in range(200):
                if not lost.any():
                    break
                scale = 10 ** (rng.uniform(-1, 1, x.shape) * (1 + attempt / 20))
                jump = line.from_line(origin * (attempt % 2) + scale * rng.standard_normal(x.shape))
                trial = np.where(lost, np.rint(jump) if integer else jump, x)
                trial = np.where(np.isfinite(line.log_slope(trial)), trial, x)
                found = lost & (density(trial) >= -1e99)
                x, lost = np.where(found, trial, x), lost & ~found
        worst = min(np.where(mask, density(x), 0.0).min() for mask in class_masks(x.shape, classes, free))
        if worst >= -1e99 or (worst > -math.inf and np.array_equal(x, before)):  # then another variable must move
            break
    if worst == -math.inf:
        raise FloatingPointError("No value was found that has a positive density. Check the bounds and the data.")
    return x


def slice_scalar(
    rng: np.random.Generator, log_density: Any, x: Any, tuning: SliceTuning, adapt: bool, lower: float, upper: float
) -> Any:
    """`slice_step` for one continuous value, in plain floats. None if the start is not valid."""
    if not lower < x < upper:
        return None
    has_lower, has_upper = lower > -math.inf, upper < math.inf
    below, above = math.log(x - lower) if has_lower else 0.0, math.log(upper - x) if has_upper else 0.0
    centre, width = tuning.centre.item(), tuning.width.item()
    start = u = math.asinh(((below - above if has_lower or has_upper else x) - centre) / width)
    # A numpy float, so that the density's arithmetic overflows to inf instead of raising.
    current = float(log_density(np.float64(x)))
    if not -1e99 < current < math.inf:
        return None
    level = below + above + math.log(math.cosh(start)) - rng.standard_exponential()
    left = start - SLICE_LENGTH * rng.random()
    right = left + SLICE_LENGTH
    for _ in range(SLICE_SHRINKS):
        trial_u = left + (right - left) * rng.random()
        v = centre + width * math.sinh(trial_u)
        trial = scalar_from_line(v, lower, upper)
        if lower < trial < upper:
            height = float(log_density(np.float64(trial))) - current + math.log(math.cosh(trial_u))
            if has_lower:
                height += math.log(trial - lower)
            if has_upper:
                height += math.log(upper - trial)
            if level < height < math.inf:
                if abs(v) > 1e100:
                    raise FloatingPointError(SLICE_DIVERGED)
                x, u = trial, trial_u
                break
        if trial_u < start:
            left = trial_u
        else:
            right = trial_u
    if adapt:
        tuning.learn(u)
    return float(x)


def shrink_slices(rng: np.random.Generator, height: Any, start: Any, level: Any, pending: Any) -> Any:
    """For each pending element, a point near `start` whose height is above its level. `pending` is used up."""
    u = start.copy()
    left = start - SLICE_LENGTH * rng.random(start.shape)
    right = left + SLICE_LENGTH
    for _ in range(SLICE_SHRINKS):
        trial = left + (right - left) * rng.random(start.shape)
        heights = height(trial, pending)
        accepted = pending & (heights > level) & (heights < math.inf)
        u = np.where(accepted, trial, u)
        pending ^= accepted
        if not np.count_nonzero(pending):
            break
        below = trial < start
        left, right = np.where(below, trial, left), np.where(below, right, trial)
    return u


def slice_array(
    rng: np.random.Generator,
    log_density: Any,
    x: Any,
    tuning: SliceTuning,
    adapt: bool,
    line: LineMap,
    classes: Any,
    free: Any,
    integer: bool,
    strict: bool = True,
) -> Any:
    """`slice_step` for any case. A count is spread evenly over the unit interval around it."""
    bounded = line.any_lower or line.any_upper
    x = np.array(x, dtype=float)
    v = x + (rng.random(x.shape) - 0.5) if integer else line.to_line(x)
    u = np.arcsinh((v - tuning.centre) / tuning.width)

    def value_at(u: Any) -> Any:
        v = tuning.centre + tuning.width * np.sinh(u)
        return np.rint(v) + 0.0 if integer else line.from_line(v)  # never -0.0

    def log_jacobian(u: Any, x: Any) -> Any:
        if not bounded:
            return np.log(np.cosh(u))
        slope = line.log_slope(x)
        return np.log(np.cosh(u)) + (0.0 * slope if integer else slope)

    def height(u: Any, pending: Any) -> Any:
        trial = value_at(u)
        jacobian = log_jacobian(u, trial)
        trial = np.where(pending & np.isfinite(jacobian) if bounded else pending, trial, x)
        return log_density(trial[()]) - current + jacobian

    for mask in class_masks(x.shape, classes, free):
        current = np.array(log_density(x[()]))
        level = log_jacobian(u, x) - rng.standard_exponential(x.shape)
        if strict and np.count_nonzero(mask & ~(np.abs(current + level) < 1e99)):
            x = find_valid_start(rng, log_density, x, line, classes, free, integer)
            return slice_array(rng, log_density, x, tuning, adapt, line, classes, free, integer, strict=False)
        moved = shrink_slices(rng, height, u, level, mask.copy())
        x, u = np.where(mask & (moved != u), value_at(moved), x), moved
    u = np.where(np.isfinite(u), u, 0.0) if free is None else np.where(free, u, 0.0)
    if np.count_nonzero(tuning.width * np.abs(np.sinh(u)) > (1e17 if integer else 1e100)):
        raise FloatingPointError(SLICE_DIVERGED)
    if adapt:
        tuning.learn(u)
    return x


def slice_step(
    rng: np.random.Generator,
    log_density: Callable[[Any], Any],
    x: Any,
    tuning: SliceTuning,
    adapt: bool,
    lower: Any = -math.inf,
    upper: Any = math.inf,
    classes: Any = None,
    free: Any = None,
    integer: bool = False,
) -> Any:
    """A new x. `log_density` gives, for each element of a whole trial array, the sum of the terms that touch it."""
    if not tuning.size and not integer and (free is None or free):
        new = slice_scalar(rng, log_density, x, tuning, adapt, float(lower), float(upper))
        if new is not None:
            return new
    if not integer:
        return slice_array(rng, log_density, x, tuning, adapt, LineMap(lower, upper), classes, free, False)[()]
    kind, line = np.asarray(x).dtype, LineMap(np.ceil(lower) - 0.5, np.floor(upper) + 0.5)
    counts = slice_array(rng, lambda x: log_density(x.astype(kind)), x, tuning, adapt, line, classes, free, True)
    return counts.astype(kind)[()]
