"""The log density of log x, when x has density proportional to x^(p - 1) exp(-(a x + b / x) / 2) within bounds.

It is concave for every p, so one envelope and one quadrature serve the gamma, inverse gamma and power laws too.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

GIG_RULE = np.polynomial.legendre.leggauss(16)


class GigCurve:
    """A function of the offset d of log x from its mode. Parameters are vectors of one length; improper ones give nan.

    `rise` and `fall` are a x / 2 and b / (2 x) at the mode. `slope` is 0 unless the mode is at a bound.
    """

    def __init__(self, p: Any, a: Any, b: Any, lower: Any, upper: Any) -> None:
        log_a, log_b = np.log(a), np.log(b)
        low, high = np.log(np.maximum(lower, 0.0)), np.log(upper)
        log_root = np.log(np.abs(p) + np.hypot(p, np.sqrt(a) * np.sqrt(b)))
        peak = np.where(p == 0, (log_b - log_a) / 2, np.where(p > 0, log_root - log_a, log_b - log_root))
        mode = np.fmin(np.maximum(peak, low), high)
        self.mode = np.where(np.isfinite(mode) & (low <= high) & (a >= 0) & (b >= 0), mode, math.nan)
        self.rise, self.fall = np.exp(log_a + self.mode) / 2, np.exp(log_b - self.mode) / 2
        self.slope = np.where(mode == peak, 0.0, p - self.rise + self.fall)
        self.room = np.array([self.mode - low, high - self.mode])

    def __call__(self, d: Any) -> Any:
        up, down = np.expm1(np.minimum(d, 700.0)), np.expm1(np.minimum(-d, 700.0))
        return self.slope * d - self.rise * (up - d) - self.fall * (down + d)

    def reach(self, drop: Any) -> Any:
        """The distances left and right at which the curve has fallen by `drop`, or a few times it, or has ended."""
        steep = drop / np.array([self.fall, self.rise])
        gentle = drop / (self.rise + self.fall)
        reach = np.minimum(np.log1p(steep + np.sqrt(2 * steep)), (gentle + np.sqrt(gentle) * np.sqrt(gentle + 8)) / 2)
        return np.minimum(np.minimum(reach, drop / np.abs(self.slope)), self.room)

    def edges(self) -> Any:
        """Panel edges that follow both the fall of the curve and the places where each exponential sets in."""
        reaches = np.array([self.reach(drop) for drop in (2.0, 10.0, 38.0)])
        onset = np.array([-30.0, -14.0, -5.0, -1.0])[:, None]
        inner = [-reaches[:, 0], reaches[:, 1], np.log(self.fall) - onset, onset - np.log(self.rise), [0 * self.mode]]
        return np.sort(np.clip(np.concatenate(inner), -reaches[-1, 0], reaches[-1, 1]), axis=0)

    def integrate(self, edges: Any, integrands: Any = lambda d, log_density: ()) -> Any:
        """The integrals of the unnormalised density, and of it times each of `integrands(d, log_density)`."""
        nodes, weights = GIG_RULE
        totals = 0.0
        panels = max(1, 2000 // max(1, len(self.mode)))
        for first in range(0, len(edges) - 1, panels):
            part = edges[first : first + panels + 1, None]
            half = (part[1:] - part[:-1]) / 2
            d = part[:-1] + half * (nodes[:, None] + 1)
            log_density = self(d)
            mass = half * weights[:, None] * np.exp(log_density)
            totals = totals + np.array([(mass * f).sum((0, 1)) for f in (1.0, *integrands(d, log_density))])
        return totals
