"""Logs of tail probabilities. `upper` picks the tail above x; otherwise it is the one below.

scipy gives the probability where it does not underflow. Further out it is integrated on a scale where the
density is log-concave.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special


def log_falling_integral(log_density: Callable[[Any], Any], start: Any, direction: Any) -> Any:
    """log of the integral of a log-concave function from `start` outwards, in a direction (+-1) in which it falls.

    `start` is a column, and the result a vector.
    """
    top = log_density(start)
    log_length, stride = np.zeros(top.shape), 32.0
    for _ in range(18):  # Bisect for the distance at which nothing is left.
        short = log_density(start + direction * np.exp(log_length)) > top - 42
        log_length += np.where(short, stride, -stride)
        stride /= 2
    t = np.arange(-102, 103) / 32  # The tanh-sinh rule.
    fraction, rest = special.expit(np.pi * np.sinh(t)), special.expit(-np.pi * np.sinh(t))
    heights = np.exp(np.fmin(log_density(start + direction * np.exp(log_length) * fraction) - top, 0.0))
    return (top + log_length)[:, 0] + np.log(heights @ (np.pi / 32 * np.cosh(t) * fraction * rest))


def patch_cells(result: Any, cells: Any, compute: Callable[..., Any], *arguments: Any) -> Any:
    """`result`, with `compute` of the arguments (as columns) in the chosen cells."""
    if not np.any(cells):
        return result
    result = np.array(result, dtype=float)
    result[cells] = compute(*(np.broadcast_to(value, result.shape)[cells][:, None] for value in arguments))
    return result[()]


def log_gamma_tail(x: Any, shape: Any, upper: bool) -> Any:
    def far(x: Any, shape: Any) -> Any:
        integral = log_falling_integral(lambda u: shape * u - np.exp(u), np.log(x), 1 if upper else -1)
        return integral - special.gammaln(shape[:, 0])

    x = np.maximum(x, 0.0)
    tail = special.gammaincc(shape, x) if upper else special.gammainc(shape, x)
    return patch_cells(np.log(tail), (tail < 1e-280) & (x > 0) & (x < math.inf), far, x, shape)


def log_far_beta_tail(logit: Any, a: Any, b: Any) -> Any:
    """The lower tail, from a point below the mode."""
    integral = log_falling_integral(lambda u: a * special.log_expit(u) + b * special.log_expit(-u), logit, -1)
    return integral - special.betaln(a, b)[:, 0]


def log_beta_tail(x: Any, a: Any, b: Any, upper: bool) -> Any:
    x = np.clip(x, 0.0, 1.0)
    tail = special.betaincc(a, b, x) if upper else special.betainc(a, b, x)
    mirrored = (-special.logit(x), b, a) if upper else (special.logit(x), a, b)
    return patch_cells(np.log(tail), (tail < 1e-280) & (x > 0) & (x < 1), log_far_beta_tail, *mirrored)


def log_t_tail(x: Any, df: Any, upper: bool) -> Any:
    def far(x: Any, df: Any) -> Any:
        return log_far_beta_tail(np.log(df) - 2 * np.log(np.abs(x)), df / 2, 0.5) - math.log(2)

    tail = special.stdtr(df, np.negative(x) if upper else x)
    return patch_cells(np.log(tail), (tail < 1e-280) & np.isfinite(x), far, x, df)


def log_bessel_k(order: Any, x: Any) -> Any:
    def integrate(order: Any, x: Any) -> Any:
        def log_density(u: Any) -> Any:
            return order * u - 2 * (np.sqrt(x) * np.sinh(u / 2)) ** 2

        mode = np.log(order + np.hypot(order, x)) - np.log(x)
        sides = (log_falling_integral(log_density, mode, direction) for direction in (-1, 1))
        return np.logaddexp(*sides) - math.log(2) - x[:, 0]

    result = np.where(np.equal(x, math.inf), -math.inf, np.log(special.kve(order, x)) - x)[()]
    lost = ~np.isfinite(result) & np.greater(x, 0) & np.isfinite(x) & np.isfinite(order)
    return patch_cells(result, lost, integrate, np.abs(order), x)


def log_gig_tail(x: Any, p: Any, a: Any, b: Any, upper: bool) -> Any:
    """For the density proportional to x**(p - 1) exp(-(a x + b / x) / 2)."""

    def integrate(x: Any, p: Any, a: Any, b: Any) -> Any:
        scale, concentration = (np.log(b) - np.log(a)) / 2, np.sqrt(a) * np.sqrt(b)

        def log_density(u: Any) -> Any:
            return p * u - 2 * (np.sqrt(concentration) * np.sinh(u / 2)) ** 2

        mode = np.sign(p) * (np.log(np.abs(p) + np.hypot(p, concentration)) - np.log(concentration))
        total = np.logaddexp(*(log_falling_integral(log_density, mode, direction) for direction in (-1, 1)))
        start = np.log(x) - scale
        outer = np.minimum(log_falling_integral(log_density, start, np.where(start > mode, 1, -1)) - total, 0.0)
        return np.where((start > mode)[:, 0] == upper, outer, np.log1p(-np.exp(outer)))

    x, p, a, b = np.broadcast_arrays(np.maximum(x, 0.0), p, a, b)
    inside = (x > 0) & (x < math.inf)
    result = np.where(inside | np.isnan(x), math.nan, np.where((x > 0) == upper, -math.inf, 0.0))[()]
    result = patch_cells(result, inside & (a > 0) & (b > 0), integrate, x, p, a, b)
    if np.any(b == 0):
        result = np.where(b == 0, log_gamma_tail(a * x / 2, p, upper), result)[()]
    if np.any(a == 0):
        result = np.where(a == 0, log_gamma_tail(b / x / 2, -p, not upper), result)[()]
    return result


def log_inv_gaussian_tail(x: Any, mean: Any, shape: Any, upper: bool) -> Any:
    def integrate(x: Any, mean: Any, shape: Any) -> Any:
        return log_gig_tail(x, -0.5, shape / mean**2, shape, upper)[:, 0]

    x = np.maximum(x, 0.0)
    root = np.sqrt(shape / x)
    near, far = root * (x / mean - 1), root * (x / mean + 1)
    first = special.log_ndtr(-near if upper else near)
    second = np.log(special.erfcx(far / math.sqrt(2)) / 2) - near**2 / 2
    result = first + np.log1p(-np.exp(second - first)) if upper else np.logaddexp(first, second)
    result = np.where(x == math.inf, -math.inf if upper else 0.0, result)[()]
    cancelled = bool(upper) & (first - second < 1e-5 * np.maximum(1.0, -first))
    return patch_cells(result, cancelled, integrate, x, mean, shape)
