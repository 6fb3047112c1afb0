"""Functions of one number. The common ones have no branch and call no library, so that loops over them vectorise."""

from __future__ import annotations

import math

from virdsl.native.declarations import Matrix, Vector, inline, kernel
from virdsl.native.primitives import bits_of, choose, from_bits

LOG_2 = math.log(2)
LOG_2_HEAD = 0.693147180369123816490  # log 2 to 32 bits, so that a whole multiple of it is exact
LOG_2_REST = 1.90821492927058770002e-10
ROUNDER = 1.5 * 2.0**52  # adding it rounds a float, and leaves the whole number in the low bits
ROUNDER_BITS = 0x4338000000000000
ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
FRACTION_BITS = 2**52 - 1
HALF_LOG_2PI = math.log(2 * math.pi) / 2
LOG_PI = math.log(math.pi)


@inline
def larger(a: float, b: float) -> float:
    """NaN if `a` is."""
    return choose(a < b, b, a)


@inline
def floor(x: float) -> float:
    """`math.floor` would give an integer, which holds no NaN or infinity."""
    return x // 1.0


@inline
def smaller(a: float, b: float) -> float:
    return choose(a > b, b, a)


@inline
def maximum(a: float, b: float) -> float:
    """NaN if either is."""
    return choose(b != b, b, larger(a, b))


@inline
def minimum(a: float, b: float) -> float:
    return choose(b != b, b, smaller(a, b))


@inline
def clip(x: float, lower: float, upper: float) -> float:
    return smaller(larger(x, lower), upper)


@inline
def rint(x: float) -> float:
    shift = choose(x < 0, -(2.0**52), 2.0**52)
    return choose(abs(x) < 2.0**52, (x + shift) - shift, x)


@inline
def _rest_of_exp(x: float, k: float) -> float:
    """exp(x - k log 2) - 1, by Taylor's series, where that is at most log(2) / 2 from zero."""
    r = (x - k * LOG_2_HEAD) - k * LOG_2_REST
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
    return r + r2 * (low + r4 * (middle + r4 * high))


@inline
def exp(x: float) -> float:
    x = clip(x, -746.0, 710.0)
    rounded = x * (1 / LOG_2) + ROUNDER
    twice_biased = (
        bits_of(rounded) - ROUNDER_BITS + 2046
    )  # the power of 2 goes in two halves, so that neither overflows
    half = (twice_biased & 4095) >> 1
    scale = from_bits(half << 52)
    return (scale + scale * _rest_of_exp(x, rounded - ROUNDER)) * from_bits((twice_biased - half) << 52)


@inline
def expm1(x: float) -> float:
    x = clip(x, -50.0, 710.0)
    rounded = x * (1 / LOG_2) + ROUNDER
    half = from_bits((bits_of(rounded) - ROUNDER_BITS + 1022) << 52)
    return 2 * (half * _rest_of_exp(x, rounded - ROUNDER) + (half - 0.5))


@inline
def _twice_atanh(s: float) -> float:
    """For |s| up to 0.172."""
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    low = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
    middle = (2 / 11 + z * (2 / 13)) + z2 * (2 / 15 + z * (2 / 17))
    return 2 * s + s * z * (low + z4 * (middle + z4 * (2 / 19 + z * (2 / 21))))


@inline
def log(x: float) -> float:
    tiny = x < 1e-300
    bits = bits_of(choose(tiny, x * 2.0**60, x)) + (0x3FF0000000000000 - ROOT_HALF_BITS)
    k = from_bits(((bits >> 52) & 4095) + ROUNDER_BITS) - choose(tiny, ROUNDER + 1083, ROUNDER + 1023)
    fraction = from_bits((bits & FRACTION_BITS) + ROOT_HALF_BITS)
    found = k * LOG_2_HEAD + (_twice_atanh((fraction - 1) / (fraction + 1)) + k * LOG_2_REST)
    return choose(x > 0, choose(x < math.inf, found, x), choose(x == 0, -math.inf, math.nan))


@inline
def log1p(x: float) -> float:
    rounded = 1 + x
    return log(rounded) + choose((rounded > 0) & (rounded < 1e20), (x - (rounded - 1)) / rounded, 0.0)


@inline
def _log1p_fraction(x: float) -> float:
    """For x from 0 to 1."""
    far = x > 0.414
    return choose(far, LOG_2, 0.0) + _twice_atanh(choose(far, x - 1, x) / (x + choose(far, 3.0, 2.0)))


@inline
def expit(x: float) -> float:
    return 1 / (1 + exp(-x))


@inline
def logit(p: float) -> float:
    return log(p / (1 - p))


@inline
def log_expit(x: float) -> float:
    return smaller(x, 0.0) - _log1p_fraction(exp(-abs(x)))


@inline
def logaddexp(a: float, b: float) -> float:
    return larger(a, b) + _log1p_fraction(exp(choose(a == b, 0.0, -abs(a - b))))


@inline
def safe_log(x: float) -> float:
    return larger(log(x), -1e100)


@inline
def log_exposure(x: float) -> float:
    return larger(log(x), -1e4)


@inline
def log_step(x: float) -> float:
    return choose(x >= 0, 0.0, -math.inf)


@inline
def or_impossible(x: float) -> float:
    return choose(x != x, -math.inf, x)


@inline
def log_1m_exp(x: float) -> float:
    return safe_log(-expm1(x))


@inline
def log_diff_exp(a: float, b: float) -> float:
    gap = choose(b == -math.inf, b, b - a)
    return a + (log(-expm1(gap)) if gap > -LOG_2 else log1p(-exp(gap)))


@inline
def renewed_logs(x: float, earlier: float) -> float:
    return choose(x > 1e-300, log(x), earlier)


@inline
def _sin_pi(r: float) -> float:
    """For r from 0 to 1/2."""
    t = math.pi * r
    z = t * t
    far = 1 - z * (1 / 156) * (1 - z * (1 / 210) * (1 - z * (1 / 272) * (1 - z * (1 / 342))))
    near = 1 - z * (1 / 42) * (1 - z * (1 / 72) * (1 - z * (1 / 110) * far))
    return t * (1 - z * (1 / 6) * (1 - z * (1 / 20) * near))


@inline
def gammaln(x: float) -> float:
    """Stirling's series, after a shift by 8 for a small x and a reflection for a negative one."""
    negative = x < 0
    y = choose(negative, 1 - x, x)
    small, inner = y < 8, y * (y + 7)
    shift = choose(small, inner * (inner + 6) * ((inner + 10) * (inner + 12)), 1.0)
    y = choose(small, y + 8, y)
    r = 1 / y
    z = r * r
    series = 1 / 12 - z * (1 / 360 - z * (1 / 1260 - z * (1 / 1680 - z * (1 / 1188 - z * (691 / 360360 - z / 156)))))
    stirling = (y - 0.5) * (log(y) - 1) + (HALF_LOG_2PI - 0.5) + r * series
    rest = log(choose(negative, _sin_pi(abs(x - rint(x))) / shift, shift))
    return choose(negative, LOG_PI - stirling, stirling) - rest


@inline
def digamma(x: float) -> float:
    """For a positive x."""
    small, inner = x < 8, x * (x + 7)
    outer, middle = inner * (inner + 12), (inner + 6) * (inner + 10)
    shift = (2 * x + 7) * ((2 * inner + 12) * middle + (2 * inner + 16) * outer) / (outer * middle)
    y = choose(small, x + 8, x)
    r = 1 / y
    z = r * r
    series = 1 / 12 - z * (1 / 120 - z * (1 / 252 - z * (1 / 240 - z * (1 / 132 - z * (691 / 32760)))))
    return log(y) - r / 2 - z * series - choose(small, shift, 0.0)


@inline
def trigamma(x: float) -> float:
    """To seven digits, which a curvature needs."""
    r = 1 / (x + 5)
    z = r * r
    near = 1 / x**2 + 1 / (x + 1) ** 2 + 1 / (x + 2) ** 2 + 1 / (x + 3) ** 2 + 1 / (x + 4) ** 2
    return near + r * (1 + r * (0.5 + r * (1 / 6 + z * (-1 / 30 + z * (1 / 42 - z / 30)))))


@inline
def log_gamma_capped(x: float) -> float:
    return smaller(gammaln(x), 1e100)


@inline
def log_rising(x: float, k: float) -> float:
    if x < 1e6:
        return gammaln(x + k) - gammaln(x)
    return k * log(x + k) + (x - 0.5) * log1p(k / x) - k - k / (12 * x * (x + k))


@kernel
def log_multigamma(a: float, d: int) -> float:
    total = d * (d - 1) / 4 * LOG_PI
    for k in range(d):
        total += gammaln(a - k / 2)
    return total


@kernel
def log_sum_exp(x: Vector) -> float:
    top, total = -1e300, 0.0
    for i in range(len(x)):
        top = larger(top, x[i])
    for i in range(len(x)):
        total += exp(x[i] - top)
    return top + log(total)


@kernel
def exponentiate_columns(x: Matrix, top: Vector, total: Vector) -> None:
    """x becomes exp(x - top), with the largest of each column in `top` and the new sum of each in `total`."""
    for i in range(len(top)):
        top[i], total[i] = -1e300, 0.0
    for k in range(len(x)):
        for i in range(len(top)):
            top[i] = larger(top[i], x[k, i])
    for k in range(len(x)):
        for i in range(len(top)):
            x[k, i] = weight = exp(x[k, i] - top[i])
            total[i] += weight


@kernel
def count_window(count: float, place: float) -> float:
    """As in the numpy runtime, whose windows hold 64 values."""
    stride = 1.0
    while count >= 128 * stride:
        stride *= 2
    return (count >= 64) * 64 * stride + count - stride * math.floor(count / stride) + stride * (place - 1)
