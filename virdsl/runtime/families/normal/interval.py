"""The normal distribution, whole or truncated to an interval."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from virdsl.runtime.checks import all_between, improper_error, positive_or_nan, require_positive
from virdsl.runtime.families.factor import ElementwiseFactor, cached, fill_to, sum_entropy
from virdsl.runtime.families.normal.far_tail import FAR_TAIL, NARROW_INTERVAL, draw_normal_excess, normal_excess_moments

NORMAL_ENTROPY = 0.5 * math.log(2 * math.pi * math.e)


def draw_normal(rng: np.random.Generator, mean: Any, prec: Any, size: tuple[int, ...] = ()) -> Any:
    if size:
        require_positive(prec, "precision")
        return mean + rng.standard_normal(size) / np.sqrt(prec)
    if not 0 < prec < math.inf:
        raise improper_error("precision")
    return float(mean) + rng.standard_normal() / math.sqrt(prec)


class NormalFactor(ElementwiseFactor):
    fields = ("mean", "prec", "size")
    family = "Normal"
    draw = staticmethod(draw_normal)

    def __init__(self, mean: Any, prec: Any, size: tuple[int, ...] = ()) -> None:
        self.mean, self.prec, self.size = fill_to(mean, size), positive_or_nan(prec, "precision"), size
        self.var = fill_to(1 / self.prec, size)

    @cached
    def parameters(self) -> Any:
        return {"mean": self.mean, "prec": fill_to(self.prec, self.size)}

    @cached
    def entropy(self) -> Any:
        return NORMAL_ENTROPY + 0.5 * np.log(self.var)

    @cached
    def total_entropy(self) -> Any:
        return sum_entropy(NORMAL_ENTROPY - 0.5 * np.log(self.prec), self.size)

    def quantile(self, p: Any) -> Any:
        return self.mean + ndtri(p) * np.sqrt(self.var)


class StandardInterval:
    """A truncated normal as a standard one on (start, stop), reflected so that `start` is the bound nearer the mode.

    Attributes are flat vectors. `origin` is that bound and `step` is the signed standard deviation. `hard` lists the
    elements that are far out or narrow.
    """

    def __init__(self, loc: Any, prec: Any, lower: Any, upper: Any, size: tuple[int, ...]) -> None:
        loc, prec, lower, upper = (fill_to(x, size or (1,)).ravel() for x in (loc, prec, lower, upper))
        width = upper - lower
        if not all_between(prec, 0.0, math.inf):
            # With no precision and no pull either way, finite bounds leave a uniform distribution.
            uniform = (prec == 0) & (width < math.inf) & ~np.isinf(loc)
            loc = np.where(uniform, lower, loc)
            prec = np.where(uniform, 1e-20 / width**2, np.where((prec > 0) & (prec < math.inf), prec, math.nan))
        reflect = loc - lower > upper - loc
        sd = np.where(width >= 0, prec**-0.5, math.nan)
        self.loc, self.lower, self.upper = loc, lower, upper
        self.origin, self.step = np.where(reflect, upper, lower), np.where(reflect, -sd, sd)
        self.start = (self.origin - loc) / self.step
        self.stop = (np.where(reflect, lower, upper) - loc) / self.step
        self.width = width / sd
        self.hard = ((self.start > FAR_TAIL) | (self.width < NARROW_INTERVAL)).nonzero()[0]


@np.errstate(all="ignore")
def draw_truncated_normal(
    rng: np.random.Generator, mean: Any, prec: Any, lower: Any, upper: Any, size: tuple[int, ...] = ()
) -> Any:
    if not size and 0 < prec < math.inf:
        sd = 1 / math.sqrt(prec)
        start, stop = float((lower - mean) * sd * prec), float((upper - mean) * sd * prec)
        if stop < -start:
            start, stop, sd = -stop, -start, -sd
        if start <= FAR_TAIL and stop - start >= NARROW_INTERVAL:
            near, far = math.erfc(start * 0.5**0.5) / 2, math.erfc(stop * 0.5**0.5) / 2
            x = mean - sd * ndtri(far + (near - far) * (rng.random() or 0.5))
            return float(min(max(x, lower), upper))
    unit = StandardInterval(mean, prec, lower, upper, size)
    near, far = ndtr(-unit.start), ndtr(-unit.stop)
    x = unit.loc - unit.step * ndtri(far + (near - far) * np.maximum(rng.random(len(near)), 1e-17))
    if len(hard := unit.hard):
        x[hard] = unit.origin[hard] + unit.step[hard] * draw_normal_excess(rng, unit.start[hard], unit.width[hard])
    if not all_between(x, -math.inf, math.inf):
        raise FloatingPointError("The truncated normal distribution is improper, or its bounds leave no room.")
    x = np.minimum(np.maximum(x, unit.lower), unit.upper)
    return x.reshape(size) if size else x.item()


@np.errstate(all="ignore")
def truncated_normal_quantile(loc: Any, prec: Any, lower: Any, upper: Any, p: Any) -> Any:
    size = np.broadcast(loc, prec, lower, upper, p).shape
    unit = StandardInterval(loc, prec, lower, upper, size)
    p = fill_to(p, size or (1,)).ravel()
    p = np.where(unit.step > 0, p, 1 - p)
    beyond = np.logaddexp(np.log1p(-p) + log_ndtr(-unit.start), np.log(p) + log_ndtr(-unit.stop))
    # Very far out, or on a very short interval, the density is exponential to within 1e-6.
    rate = np.where(unit.start == 0, 1e-100, unit.start)
    x = np.where(
        (unit.start > 1e3) | (unit.width < 1e-4),
        unit.origin - unit.step * np.log1p(p * np.expm1(-rate * unit.width)) / rate,
        unit.loc - unit.step * ndtri_exp(beyond),
    )
    return np.clip(x, unit.lower, unit.upper).reshape(size)[()]


class TruncatedNormalFactor(ElementwiseFactor):
    fields = ("loc", "prec", "lower", "upper", "size")
    family = "Normal"
    draw = staticmethod(draw_truncated_normal)

    @np.errstate(all="ignore")
    def __init__(self, loc: Any, prec: Any, lower: Any, upper: Any, size: tuple[int, ...] = ()) -> None:
        self.loc, self.prec, self.lower, self.upper, self.size = loc, prec, lower, upper, size
        unit = StandardInterval(loc, prec, lower, upper, size)
        start, stop = np.maximum(unit.start, -40.0), np.minimum(unit.stop, 40.0)
        mass = (ndtr(-start) - ndtr(-stop)) * math.sqrt(2 * math.pi)
        near, far = np.exp(-0.5 * start * start) / mass, np.exp(-0.5 * stop * stop) / mass
        shift, spread = near - far, start * near - stop * far
        mean, var, entropy = unit.loc + unit.step * shift, 1 + spread - shift * shift, np.log(mass) + (1 + spread) / 2
        if len(hard := unit.hard):
            excess, var[hard], entropy[hard] = normal_excess_moments(unit.start[hard], unit.width[hard])
            mean[hard] = unit.origin[hard] + unit.step[hard] * excess
        self.mean = mean.reshape(size)[()]
        self.var = (var * unit.step**2).reshape(size)[()]
        self.entropy = (entropy + np.log(np.abs(unit.step))).reshape(size)[()]

    @cached
    def parameters(self) -> Any:
        given = {"mean": self.loc, "prec": self.prec, "lower": self.lower, "upper": self.upper}
        return {name: fill_to(value, self.size) for name, value in given.items()}

    def quantile(self, p: Any) -> Any:
        return truncated_normal_quantile(fill_to(self.loc, self.size), self.prec, self.lower, self.upper, p)
