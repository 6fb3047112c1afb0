"""Variables with mass beyond what a float can tell from 0, 1 or infinity, as under Gamma(0.001) or Beta(1, 0.01).

Such a draw is held at an end: SMALLEST_DRAW, NEAREST_ONE or LARGEST_DRAW. Out there the likelihood is flat and the
prior is a power law, so on the log scale the distance past the end is exponential, with that power as its rate.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from virdsl.runtime.checks import all_between
from virdsl.runtime.fallback.line import LineMap
from virdsl.runtime.fallback.slice import SLICE_LENGTH, SliceTuning, slice_step


def draw_log_past(rng: np.random.Generator, x: Any, end: float, power: Any) -> Any:
    """How far past `end` each element really lies, on the log scale: 0 unless it is held there."""
    held = np.equal(x, end)
    return np.where(held, rng.standard_exponential(held.shape) / power, 0.0)[()] if held.any() else 0.0 * held


def out_of_reach(x: Any, tuning: SliceTuning, end: float, power: Any, lower: Any, upper: Any) -> bool:
    """Whether the end holds no mass, or else one slice step of a positive scalar cannot get there."""
    if all_between(power, 0.7, math.inf):
        return True
    if tuning.size or lower != 0 or upper != math.inf or not x > 0:
        return False
    centre, width = tuning.centre.item(), tuning.width.item()
    return bool((abs(math.log(x) - centre) + width) * math.exp(SLICE_LENGTH) + abs(centre) < abs(math.log(end)))


def slice_past_ends(
    rng: np.random.Generator,
    log_density: Callable[[Any], Any],
    x: Any,
    tuning: SliceTuning,
    adapt: bool,
    *ends: tuple[float, Any],
    lower: Any = -math.inf,
    upper: Any = math.inf,
    classes: Any = None,
    free: Any = None,
) -> Any:
    """`slice_step`, on a line that goes on past the ends. Each of those is given with its power."""
    if all(out_of_reach(x, tuning, end, power, lower, upper) for end, power in ends):
        return slice_step(rng, log_density, x, tuning, adapt, lower, upper, classes, free)
    line = LineMap(lower, upper)
    # An end that a bound cuts off has NaN for its place, and nothing is past that.
    tails = [(end, power, line.to_line(end), -1 if end < 0.5 else 1) for end, power in ends]

    def held(v: Any) -> tuple[Any, Any]:
        value, fall = line.from_line(v), 0.0
        for end, power, place, side in tails:
            past = np.fmax(side * (v - place), 0.0)
            value, fall = np.where(past > 0, end, value), fall + power * past
        return value[()], fall

    def density(v: Any) -> Any:
        value, fall = held(v)
        return log_density(value) + line.log_slope(value) - fall

    v = line.to_line(x) + sum(side * draw_log_past(rng, x, end, power) for end, power, _, side in tails)
    new = held(slice_step(rng, density, v[()], tuning, adapt, classes=classes, free=free))[0]
    return new if free is None else np.where(free, new, x)[()]
