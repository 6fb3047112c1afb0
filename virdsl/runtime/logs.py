"""Logarithms that stay finite, or go to the right infinity."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import gammaln, log_ndtr


def safe_log(x: Any) -> Any:
    """The logarithm, with -1e100 at 0 so that 0 * log(0) is 0."""
    if isinstance(x, float) and x > 0:
        return math.log(x)
    return np.maximum(np.log(x, dtype=float), -1e100)


def log_exposure(x: Any) -> Any:
    """The logarithm, with -1e4 at 0: exp of that is 0 too, and what is added to it keeps twelve decimals."""
    return np.maximum(np.log(x, dtype=float), -1e4)


def log_gamma_capped(x: Any) -> Any:
    """log Gamma(x), with 1e100 at its poles so that 0 times it is 0."""
    return np.minimum(gammaln(x), 1e100)


def log_step(x: Any) -> Any:
    """The log of the indicator that x >= 0."""
    if isinstance(x, float):
        return 0.0 if x >= 0 else -math.inf
    return np.where(np.greater_equal(x, 0), 0.0, -math.inf)[()]


def log_diff_exp(a: Any, b: Any) -> Any:
    """log(exp(a) - exp(b)), for a >= b."""
    gap = np.where(np.equal(b, -math.inf), -math.inf, np.subtract(b, a))
    return a + np.where(gap > -math.log(2), np.log(-np.expm1(gap)), np.log1p(-np.exp(gap)))[()]


def log_1m_exp(x: Any) -> Any:
    """log(1 - exp(x)) for x <= 0, with -1e100 at 0 as in `safe_log`."""
    return safe_log(-np.expm1(x))


def log_Phi_diff(a: Any, b: Any) -> Any:
    """log(Phi(a) - Phi(b)) for a >= b, from the tail in which both are small."""
    high, low = log_ndtr(np.minimum(a, -b)), log_ndtr(np.minimum(b, -a))
    return high + log_1m_exp(low - high)


def log_sum_exp(x: Any, axes: int = 1) -> Any:
    """Over the last `axes` axes."""
    last = tuple(range(-axes, 0))
    top = np.max(x, last, keepdims=True, initial=-1e300)
    return np.log(np.exp(x - top).sum(last)) + top.squeeze(last)


def log_multigamma(a: Any, d: int) -> Any:
    return d * (d - 1) / 4 * math.log(math.pi) + gammaln(np.subtract.outer(a, np.arange(d) / 2)).sum(-1)


def log_rising(x: Any, k: Any) -> Any:
    """log Gamma(x + k) - log Gamma(x). For a huge x the plain difference is rounding noise, which can trap a chain."""
    plain = gammaln(x + k) - gammaln(x)
    if np.max(x, initial=0) < 1e6:
        return plain
    stirling = k * np.log(x + k) + (x - 0.5) * np.log1p(k / x) - k - k / (12 * x * (x + k))
    return np.where(x < 1e6, plain, stirling)[()]


def trigamma(x: Any) -> Any:
    """The second derivative of log gamma, to seven digits. scipy's takes twenty times as long."""
    far = x + 5.0
    square = 1 / (far * far)
    series = 1 + (0.5 + (1 / 6 + square * (-1 / 30 + square * (1 / 42 - square / 30))) / far) / far
    return series / far + sum(1 / (x + k) ** 2 for k in (0.0, 1.0, 2.0, 3.0, 4.0))


def renewed_logs(x: Any, earlier: Any) -> Any:
    """log(x), but for values that have underflowed, which no move changes."""
    return np.where(x > 1e-300, np.log(x), earlier)
