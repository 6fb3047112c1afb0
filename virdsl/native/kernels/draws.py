"""One draw from each scalar family, with the parameters that the numpy runtime takes."""

from __future__ import annotations

import math

from virdsl.native.declarations import Matrix, Vector, inline, kernel
from virdsl.native.kernels import functions as fn
from virdsl.native.kernels import random, scipy_calls
from virdsl.native.kernels.work import Work, failed, reserve
from virdsl.runtime.checks import LARGEST_DRAW, NEAREST_ONE, SMALLEST_DRAW
from virdsl.runtime.families.normal.far_tail import FAR_TAIL, NARROW_INTERVAL


@inline
def is_positive(x: float) -> bool:
    return 0 < x < math.inf


@inline
def kept_positive(x: float) -> float:
    return fn.clip(x, SMALLEST_DRAW, LARGEST_DRAW)


@kernel
def normal(w: Work, mean: float, prec: float) -> float:
    return mean + random.normal(w) / math.sqrt(prec) if is_positive(prec) else failed(w)


@kernel
def log_normal(w: Work, meanlog: float, prec: float) -> float:
    return kept_positive(math.exp(normal(w, meanlog, prec)))


@kernel
def one_sided_normal(w: Work, mean: float, prec: float, side: float, bound: float) -> float:
    sd = 1.0 if prec == 1 else 1 / math.sqrt(prec)
    depth = side * (mean - bound) / sd
    if not (is_positive(prec) and depth > -math.inf and abs(mean) < math.inf):
        return failed(w)
    if depth < -0.2:
        return bound + side * sd * random.normal_excess(w, -depth)
    while True:
        noise = random.normal(w)
        if noise + depth > 0:
            return mean + side * sd * noise


@kernel
def truncated_normal(w: Work, mean: float, prec: float, lower: float, upper: float) -> float:
    if not (is_positive(prec) and lower <= upper and abs(mean) < math.inf and lower < math.inf and upper > -math.inf):
        return failed(w)
    sd = 1 / math.sqrt(prec)
    origin, start, width = lower, (lower - mean) / sd, (upper - lower) / sd
    if mean - lower > upper - mean:  # count from the bound that is nearer the mode
        origin, start, sd = upper, (mean - upper) / sd, -sd
    if start < 0 and width > 2.5:
        while True:
            x = mean + sd * random.normal(w)
            if lower < x < upper:
                return x
    if start <= FAR_TAIL and width >= NARROW_INTERVAL:
        near, far = math.erfc(start * 0.5**0.5) / 2, math.erfc((start + width) * 0.5**0.5) / 2
        return fn.clip(mean - sd * scipy_calls.ndtri(far + (near - far) * random.uniform(w), 0), lower, upper)
    rate = start if start != 0 else 1e-100
    mass = math.expm1(-rate * width)
    while True:
        excess = -math.log1p(random.uniform(w) * mass) / rate
        if not 2 * random.exponential(w) < excess * excess:
            return fn.clip(origin + sd * excess, lower, upper)


@kernel
def gamma(w: Work, shape: float, rate: float) -> float:
    return kept_positive(random.gamma(w, shape) / rate) if is_positive(shape) and is_positive(rate) else failed(w)


@kernel
def inv_gamma(w: Work, shape: float, scale: float) -> float:
    return 1 / gamma(w, shape, scale)


@kernel
def beta(w: Work, a: float, b: float) -> float:
    if not (is_positive(a) and is_positive(b)):
        return failed(w) / 2
    if a >= 1 and b >= 1:
        first = random.gamma(w, a)
        return fn.clip(first / (first + random.gamma(w, b)), SMALLEST_DRAW, NEAREST_ONE)
    return fn.clip(fn.expit(random.log_gamma(w, a) - random.log_gamma(w, b)), SMALLEST_DRAW, NEAREST_ONE)


@inline
def bernoulli(w: Work, logit: float) -> float:
    return failed(w) if logit != logit else 1.0 * (random.uniform(w) < fn.expit(logit))


@kernel
def categorical(w: Work, logits: Vector) -> float:
    """From 1."""
    used, top, total = w.used, -math.inf, 0.0
    weights = reserve(w, len(logits))
    w.used = used
    for k in range(len(logits)):
        top = fn.larger(top, logits[k])
    for k in range(len(logits)):
        weights[k] = fn.exp(logits[k] - top)
        total += weights[k]
    return _weighted_choice(w, weights, len(weights), 1, total)


@kernel
def categorical_columns(w: Work, logits: Matrix, out: Vector) -> None:
    """A draw for each column. `logits` are used up."""
    totals = reserve(w, len(out))
    fn.exponentiate_columns(logits, out, totals)
    for i in range(len(out)):
        out[i] = _weighted_choice(w, logits.flat[i:], len(logits), len(out), totals[i])


@inline
def _weighted_choice(w: Work, weights: Vector, count: int, stride: int, total: float) -> float:
    if not is_positive(total):
        return failed(w)
    left, last = random.uniform(w) * total, 0
    for k in range(count):
        if weights[k * stride] > 0:
            left, last = left - weights[k * stride], k
            if left < 0:
                break
    return last + 1.0


@kernel
def log_past(w: Work, x: float, end: float, power: float) -> float:
    return random.exponential(w) / power if x == end else 0.0


@kernel
def uniform(w: Work, lower: float, upper: float) -> float:
    return lower + random.uniform(w) * (upper - lower) if 0 <= upper - lower < math.inf else failed(w)


@kernel
def logistic(w: Work) -> float:
    return fn.logit(random.uniform(w))


@kernel
def poisson(w: Work, rate: float) -> float:
    return random.poisson(w, rate) if 0 <= rate < 1e15 else failed(w)


@kernel
def binomial(w: Work, n: float, p: float) -> float:
    return random.binomial(w, n, p) if 0 <= p <= 1 and 0 <= n < 1e15 and n == fn.rint(n) else failed(w)


@kernel
def log_dirichlet(w: Work, alpha: Vector, logs: Vector) -> None:
    for k in range(len(alpha)):
        logs[k] = random.log_gamma(w, alpha[k]) if is_positive(alpha[k]) else failed(w)
    total = fn.log_sum_exp(logs)
    for k in range(len(alpha)):
        logs[k] -= total


@kernel
def log_stick_breaking(w: Work, alpha: Vector, logs: Vector) -> None:
    last, left = len(alpha) - 1, 0.0
    logs[last] = alpha[last] + 1
    for k in range(last - 1, -1, -1):  # the second shape of each break
        logs[k] = logs[k + 1] + (alpha[k + 1] if k + 1 < last else 0.0) - 1
    for k in range(last):
        proper = is_positive(alpha[k]) and is_positive(logs[k])
        logit = random.log_gamma(w, alpha[k]) - random.log_gamma(w, logs[k]) if proper else failed(w)
        logs[k] = left + fn.log_expit(logit)
        left += fn.log_expit(-logit)
    logs[last] = left
