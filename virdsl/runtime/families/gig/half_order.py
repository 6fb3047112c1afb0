"""The generalised inverse Gaussian of order -1/2, which is the inverse Gaussian, and +1/2, which is its reciprocal."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import exp1, kve, log_ndtr, ndtr

from virdsl.runtime.checks import LARGEST_DRAW, SMALLEST_DRAW, all_between, positive_or_nan, require_positive
from virdsl.runtime.families.factor import ElementwiseFactor, bisect_quantile, cached, fill_to


def draw_gig_half(rng: np.random.Generator, p: float, a: Any, b: Any, size: tuple[int, ...] = ()) -> Any:
    """Michael, Schucany and Haas (1976), through the larger root, which needs no subtraction."""
    if p < 0:
        a, b = b, a
    omega = np.sqrt(a * b)
    half = 0.5 * rng.standard_normal(size or None) ** 2
    shifted = half + omega
    root = shifted + np.sqrt(half * (shifted + omega))
    x = np.where(rng.random(size or None) * (root + omega) < root, root / a, b / root)[()]
    if not all_between(x, SMALLEST_DRAW, LARGEST_DRAW):
        require_positive(a, "coefficient of x" if p > 0 else "coefficient of 1/x")
        if not all_between(b, -1e-320, math.inf):
            raise FloatingPointError("The distribution is improper: a coefficient is negative or not finite.")
        x = np.clip(x, SMALLEST_DRAW, LARGEST_DRAW)
    return x if p > 0 else 1 / x


class GigHalfFactor(ElementwiseFactor):
    """Formulas are for y = x**(2 p), which has order +1/2, the coefficient `rate` and the centre sqrt(b / a)."""

    fields = ("p", "a", "b", "size")
    family = "GIG"
    draw = staticmethod(draw_gig_half)

    def __init__(self, p: float, a: Any, b: Any, size: tuple[int, ...] = ()) -> None:
        self.p, self.a, self.b, self.size = p, a, b, size
        rate, other = (a, b) if p > 0 else (b, a)
        self.rate = positive_or_nan(rate, "coefficient of x" if p > 0 else "coefficient of 1/x")
        self.centre = fill_to(np.maximum(np.sqrt(other) / np.sqrt(self.rate), SMALLEST_DRAW), size)
        direct, inverse = self.centre + 1 / self.rate, 1 / self.centre
        self.mean, self.mean_inverse = (direct, inverse) if p > 0 else (inverse, direct)

    @cached
    def parameters(self) -> Any:
        return {name: fill_to(getattr(self, name), self.size) for name in ("p", "a", "b")}

    @cached
    def omega(self) -> Any:
        return self.centre * self.rate

    @cached
    def var(self) -> Any:
        return (self.centre + 2 / self.rate) / self.rate if self.p > 0 else self.mean * self.mean / self.omega

    @cached
    def log_excess(self) -> Any:
        """E[log(y / centre)] = exp(t) E1(t) at t = 2 omega; a continued fraction takes over before exp overflows."""
        t = 2 * self.omega
        near = np.minimum(t, 500.0)
        return np.where(t < 500, np.exp(near) * exp1(near), 1 / (t + 1 - 1 / (t + 3 - 4 / (t + 5))))[()]

    @cached
    def mean_log(self) -> Any:
        return 2 * self.p * (np.log(self.centre) + self.log_excess)

    @cached
    def entropy(self) -> Any:
        return 0.5 * (math.log(2 * math.pi * math.e) - np.log(self.rate)) + (1 - self.p) * self.mean_log

    def moment(self, k: float) -> Any:
        if abs(k) == 1:
            return self.mean if k > 0 else self.mean_inverse
        power = 2 * self.p * k
        # Past the range of kve, the first term of the large-argument expansion is exact to rounding.
        omega = np.minimum(self.omega, 1e8)
        ratio = np.where(
            self.omega < 1e8, kve(0.5 + power, omega) / kve(0.5, omega), 1 + power * (power + 1) / (2 * self.omega)
        )
        return (ratio * np.power(self.centre, power))[()]

    @np.errstate(all="ignore")
    def quantile(self, p: Any) -> Any:
        def cdf(log_x: Any) -> Any:
            root = np.sqrt(self.rate) * np.exp(self.p * log_x)
            tail = np.exp(2 * self.omega + log_ndtr(-root - self.omega / root))
            return ndtr(2 * self.p * (root - self.omega / root)) - 2 * self.p * tail

        return np.exp(bisect_quantile(cdf, p, -700.0, 700.0))
