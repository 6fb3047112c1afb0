"""The standard normal on (start, start + width), where that is far out or narrow and the usual formulas cancel.

Both functions work with the excess over `start`, whose log density is -excess * (start + excess / 2).
"""

from __future__ import annotations

from typing import Any

import numpy as np

FAR_TAIL = 6.0
NARROW_INTERVAL = 0.2
EXCESS_RULE = np.polynomial.legendre.leggauss(28)


def draw_normal_excess(rng: np.random.Generator, start: Any, width: Any) -> Any:
    """Rejection from a truncated exponential, which accepts over 97% of the time. `start` is a vector."""
    rate = np.where(start == 0, 1e-100, start)
    mass = np.expm1(-rate * width)
    excess, pending = np.empty(len(rate)), np.arange(len(rate))
    while len(pending):
        trial = excess[pending] = -np.log1p(rng.random(len(pending)) * mass[pending]) / rate[pending]
        pending = pending[2 * rng.standard_exponential(len(pending)) < trial * trial]
    return excess


def normal_excess_moments(start: Any, width: Any) -> tuple[Any, Any, Any]:
    """Mean, variance and entropy, by Gauss-Legendre quadrature up to where the density has fallen by exp(-40)."""
    nodes, weights = EXCESS_RULE
    span = np.minimum(width, 80 / (start + np.hypot(start, 80**0.5)))
    excess = span[:, None] * ((nodes + 1) / 2)
    fall = excess * (start[:, None] + excess / 2)
    density = np.exp(-fall)
    mass = density @ weights
    mean = (density * excess) @ weights / mass
    var = (density * (excess - mean[:, None]) ** 2) @ weights / mass
    return mean, var, np.log(mass * span / 2) + (density * fall) @ weights / mass
