"""Tail probabilities too small for a float, by integrating the reference's density on the log scale."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from virdsl.evaluation.fields import Array
from virdsl.runtime.log_tails import log_falling_integral

Map = Callable[[Array], Array]

# For each support: the map to the real line, its inverse, and the log of that one's slope.
_LINES: dict[str, tuple[Map, Map, Map]] = {
    "positive": (np.log, np.exp, np.positive),
    "unit": (special.logit, special.expit, lambda u: special.log_expit(u) + special.log_expit(-u)),
    "real": (np.arcsinh, np.sinh, lambda u: np.logaddexp(u, -u) - np.log(2)),
}


def log_far_tail(log_density: Map, support: str, x: Array, upper: bool) -> Array:
    """`x` is a column of points, at each of which the density falls towards the tail."""
    to_line, from_line, log_slope = _LINES.get(support, _LINES["real"])

    def height(u: Array) -> Array:
        value = log_density(from_line(u)) + log_slope(u)
        return np.where(value < np.inf, value, -np.inf)

    start = to_line(x)
    return np.where(log_density(x)[:, 0] == -np.inf, -np.inf, log_falling_integral(height, start, 1 if upper else -1))
