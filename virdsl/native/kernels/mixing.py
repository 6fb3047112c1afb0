"""Draws of the variables of scale mixtures: the generalised inverse Gaussian and the Pólya-Gamma.

The methods are those of the numpy runtime, which gives their sources.
"""

from __future__ import annotations

import math

from virdsl.native.declarations import inline, kernel
from virdsl.native.kernels import functions as fn
from virdsl.native.kernels import random
from virdsl.native.kernels.draws import is_positive, kept_positive
from virdsl.native.kernels.work import Work, failed
from virdsl.runtime.families.polya_gamma import POLYA_GAMMA_JUMPS, POLYA_GAMMA_TERMS

STRETCH = 1 + math.exp(-1)  # the mass of a flat top with an exponential tail


@kernel
def gig_half(w: Work, p: float, a: float, b: float) -> float:
    if p < 0:
        a, b = b, a
    if not (is_positive(a) and 0 <= b < math.inf):
        return failed(w)
    omega, half = math.sqrt(a * b), 0.5 * random.normal(w) ** 2
    root = half + omega + math.sqrt(half * (half + 2 * omega))
    x = kept_positive(root / a if random.uniform(w) * (root + omega) < root else b / root)
    return x if p > 0 else 1 / x


@inline
def _reach(own: float, both: float, slope: float, room: float) -> float:
    """How far from the mode the log density has fallen by 1, or a few times that, or has ended."""
    steep, gentle = 1 / own, 1 / both
    curved = fn.minimum(
        math.log1p(steep + math.sqrt(2 * steep)), (gentle + math.sqrt(gentle) * math.sqrt(gentle + 8)) / 2
    )
    return fn.minimum(fn.minimum(curved, 1 / abs(slope)), room)


@kernel
def truncated_gig(w: Work, p: float, a: float, b: float, lower: float, upper: float) -> float:
    if ((p > 0 and b == 0) or (p < 0 and a == 0)) and is_positive(a + b) and abs(p) < math.inf:
        for _ in range(4):
            doubled = fn.larger(2 * random.gamma(w, abs(p)), 1e-300)
            x = doubled / a if p > 0 else b / doubled
            if lower < x < upper:
                return kept_positive(x)
    log_a, log_b, low, high = fn.log(a), fn.log(b), fn.log(fn.larger(lower, 0.0)), fn.log(upper)
    log_root = fn.log(abs(p) + math.hypot(p, math.sqrt(a) * math.sqrt(b)))
    peak = (log_b - log_a) / 2 if p == 0 else log_root - log_a if p > 0 else log_b - log_root
    mode = high if peak != peak else fn.clip(peak, low, high)
    rise, fall = fn.exp(log_a + mode) / 2, fn.exp(log_b - mode) / 2
    slope = 0.0 if mode == peak else p - rise + fall
    left, right = _reach(fall, rise + fall, slope, mode - low), _reach(rise, rise + fall, slope, high - mode)
    if not (abs(mode) < math.inf and low <= high and a >= 0 and b >= 0 and left + right < math.inf):
        return failed(w)
    left_stretch, right_stretch = STRETCH if left < mode - low else 1.0, STRETCH if right < high - mode else 1.0
    for _ in range(2000):
        rightward = random.uniform(w) * (left * left_stretch + right * right_stretch) >= left * left_stretch
        along = random.uniform(w) * (right_stretch if rightward else left_stretch)
        envelope = math.log(along - 1) if along > 1 else 0.0
        d = (-envelope if along > 1 else along) * (right if rightward else -left)
        up, down = fn.expm1(fn.smaller(d, 700.0)), fn.expm1(fn.smaller(-d, 700.0))
        height = slope * d - rise * (up - d) - fall * (down + d)
        if low - mode <= d <= high - mode and envelope - random.exponential(w) <= height:
            return fn.clip(kept_positive(fn.exp(mode + d)), lower, upper)
    return failed(w)


@kernel
def gig(w: Work, p: float, a: float, b: float) -> float:
    return truncated_gig(w, p, a, b, 0.0, math.inf)


@inline
def _excess(x: float) -> float:
    if x < 0.12:
        q = fn.exp(-0.5 / fn.larger(x, 0.01))
        lack = 2 * (q - q**4)
        return fn.expm1(math.pi**2 / 2 * x) * (1 - lack) - lack
    p = fn.exp(-4 * math.pi**2 * x)
    return math.sqrt(8 * math.pi * x) * (1 + p + p**3 * (1 + p**3)) - 1


@kernel
def polya_gamma(w: Work, shape: float, tilt: float) -> float:
    if not (0 <= shape < math.inf and abs(tilt) < 1e100):
        return failed(w)
    root, total = math.sqrt(tilt * tilt + math.pi**2), 0.0
    tries = 6.32 / 2 * shape / root
    if tries <= POLYA_GAMMA_JUMPS:
        for _ in range(int(random.poisson(w, tries))):
            jump = (random.normal(w) / root) ** 2
            total += jump * (random.uniform(w) * 6.32 * jump < _excess(jump))
        return total + shape / (2 * root) * random.unit_inv_gaussian(w, shape * root / 2)
    z = fn.larger(abs(tilt), 1e-10)
    tanh = math.tanh(z / 2)
    mean = tanh / (2 * z)
    var = 1 / 24 - z * z * (1 / 120 - z * z * 17 / 13440) if z < 0.02 else (2 * tanh - z * (1 - tanh**2)) / (4 * z**3)
    for k in range(POLYA_GAMMA_TERMS if z < 15 else 0):
        weight = 1 / (2 * (math.pi * (k + 0.5)) ** 2 + z * z / 2)
        total, mean, var = total + weight * random.gamma(w, shape), mean - weight, var - weight * weight
    return total + shape * mean * random.unit_inv_gaussian(w, shape * mean * mean / var)
