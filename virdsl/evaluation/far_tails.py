"""Tail probabilities too small for a float, by integrating the reference's density on the log scale."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from virdsl.evaluation.fields import Array

Map = Callable[[Array], Array]
_NODES, _WEIGHTS = np.polynomial.laguerre.laggauss(10)

# For each support: the map to the real line, its inverse, and the log of that one's slope.
_LINES: dict[str, tuple[Map, Map, Map]] = {
    "positive": (np.log, np.exp, np.positive),
    "unit": (special.logit, special.expit, lambda u: special.log_expit(u) + special.log_expit(-u)),
    "real": (np.arcsinh, np.sinh, lambda u: np.logaddexp(u, -u) - np.log(2)),
}


def log_far_tail(log_density: Map, support: str, x: Array, upper: bool) -> Array:
    """`x` is a column of points, so far out that the density falls almost exponentially from each."""
    to_line, from_line, log_slope = _LINES.get(support, _LINES["real"])

    def height(u: Array) -> Array:
        value = log_density(from_line(u)) + log_slope(u)
        return np.where(value < np.inf, value, -np.inf)

    start, side = to_line(x), 1 if upper else -1
    top, length = height(start), np.full(x.shape, 1e-6)
    for _ in range(2):  # the distance over which it falls by a factor of e
        length = length / (top - height(start + side * length))
    falls = height(start + side * length * _NODES) - top + _NODES
    integral = (top + np.log(length))[:, 0] + np.log(np.exp(falls) @ _WEIGHTS)
    return np.where(np.isnan(integral) & ~np.isnan(log_density(x)[:, 0]), -np.inf, integral)
