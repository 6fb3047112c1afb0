"""A Metropolis step of the global scale of a wide block's prior, with the block integrated out."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from virdsl.runtime.checks import LARGEST_DRAW, SMALLEST_DRAW
from virdsl.runtime.gaussian.wide import VAGUE_LIMIT, WideSystem

# Of the log of the prior precision, for data that say much of it or little. A step costs a tenth of a sweep, so half
# of the sweeps take none.
WIDE_STRIDES = (0.0, 0.0, 0.0, 0.4, 1.5, 4.0)


def scale_height(system: WideSystem, lead: int, scale: float, power: float, log_density: Callable[[Any], Any]) -> float:
    """The log density of the scale, at which `system` was made."""
    return float(log_density(scale)) + system.log_integral() - (len(system.sd) - lead) * power / 2 * math.log(scale)


def draw_scaled_wide(
    rng: np.random.Generator,
    design: Any,
    weight: Any,
    response: Any,
    diagonal: Any,
    linear: Any,
    lead: int,
    scaled: Any,
    scale: Any,
    power: float,
    log_density: Callable[[Any], Any],
    lower: float = 0.0,
    upper: float = math.inf,
) -> tuple[Any, Any]:
    """`draw_wide`, with `scaled` added to the diagonal, and the new scale. `scaled` is a multiple of scale**power.

    The scale stays if it does not govern just the columns after `lead`, or if one of those is vague before or after.
    """
    system = WideSystem(design, weight, response, diagonal + scaled, linear, lead)
    stride, rows = WIDE_STRIDES[int(rng.random() * len(WIDE_STRIDES))], len(system.outer)
    if stride and not (
        np.count_nonzero(scaled[:lead]) or np.count_nonzero(diagonal[lead:] + abs(system.linear[lead:]))
    ):
        step = stride * rng.standard_normal()
        trial, spread = scale * math.exp(step / power), system.outer.trace() - rows
        is_plain = len(system.vague) == lead and rows + spread * max(1.0, math.exp(-step)) < VAGUE_LIMIT
        if is_plain and max(lower, SMALLEST_DRAW) < trial < min(upper, LARGEST_DRAW):
            other = system.rescaled(math.exp(step))
            before = scale_height(system, lead, scale, power, log_density)
            gain = scale_height(other, lead, trial, power, log_density) - before
            if -rng.standard_exponential() < gain + step / power < math.inf:
                system, scale = other, trial
    return system.perturbed_mean(rng.standard_normal(design.shape[1]), rng.standard_normal(rows)), scale
