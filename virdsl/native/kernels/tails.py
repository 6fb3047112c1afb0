"""Logs of tail probabilities. Far out, where scipy's would underflow, they are continued fractions."""

from __future__ import annotations

import math

from virdsl.native.declarations import kernel
from virdsl.native.kernels import functions as fn
from virdsl.native.kernels import scipy_calls

UNDERFLOW = 1e-280
DEPTH = 200  # of a fraction; this far from the bulk, a few levels give every digit


@kernel
def ndtr(x: float) -> float:
    return scipy_calls.ndtr(x, 0)


@kernel
def log_ndtr(x: float) -> float:
    if abs(x) < 30:
        tail = math.erfc(abs(x) * 0.5**0.5) / 2
        return fn.log(tail) if x < 0 else fn.log1p(-tail)
    return scipy_calls.log_ndtr(x, 0)


@kernel
def log_Phi_diff(a: float, b: float) -> float:
    high, low = log_ndtr(fn.minimum(a, -b)), log_ndtr(fn.minimum(b, -a))
    return high + fn.log_1m_exp(low - high)


@kernel
def log_gamma_tail(x: float, shape: float, upper: int) -> float:
    x = fn.larger(x, 0.0)
    tail = scipy_calls.gammaincc(shape, x, 0) if upper else scipy_calls.gammainc(shape, x, 0)
    if not (tail < UNDERFLOW and 0 < x < math.inf):
        return fn.log(tail)
    rest = 0.0
    for k in range(DEPTH, 0, -1):
        if upper:
            rest = k * (k - shape) / (x + 2 * k + 1 - shape - rest)
        else:
            rest = (shape + k - 1) * x / (shape + 2 * k - 1 + k * x / (shape + 2 * k - rest))
    return shape * fn.log(x) - x - fn.gammaln(shape) - fn.log((x + 1 - shape if upper else shape) - rest)


@kernel
def _log_lower_beta(log_x: float, log_rest: float, a: float, b: float) -> float:
    """The tail below x, given the logs of x and of 1 - x."""
    x = fn.exp(log_x)
    tail = scipy_calls.betainc(a, b, x, 0)
    if not (tail < UNDERFLOW and log_x > -math.inf):
        return fn.log(tail)
    fraction = 1.0
    for m in range(DEPTH, -1, -1):
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        fraction = 1 - (a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)) / (1 + even / fraction)
    return a * log_x + b * log_rest - scipy_calls.betaln(a, b, 0) - fn.log(a * fraction)


@kernel
def log_beta_tail(x: float, a: float, b: float, upper: int) -> float:
    x = fn.clip(x, 0.0, 1.0)
    if upper:  # 1 - x would round a small x away
        tail = scipy_calls.betaincc(a, b, x, 0)
        if not tail < UNDERFLOW:
            return fn.log(tail)
    return _log_lower_beta(fn.log1p(-x), fn.log(x), b, a) if upper else _log_lower_beta(fn.log(x), fn.log1p(-x), a, b)


@kernel
def log_t_tail(x: float, df: float, upper: int) -> float:
    log_odds = fn.log(df) - 2 * fn.log(abs(x))
    if abs(x) < 1:
        outer = fn.log1p(-scipy_calls.betainc(0.5, df / 2, fn.expit(-log_odds), 0)) - fn.LOG_2
    else:
        outer = _log_lower_beta(fn.log_expit(log_odds), fn.log_expit(-log_odds), df / 2, 0.5) - fn.LOG_2
    return outer if (x > 0) == (upper != 0) else fn.log1p(-fn.exp(outer))
