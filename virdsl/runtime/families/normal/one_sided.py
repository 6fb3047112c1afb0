"""The normal distribution on one side of a bound: above it where `side` is +1, below it where `side` is -1."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from virdsl.runtime.checks import all_between, equals_scalar, positive_or_nan, require_positive
from virdsl.runtime.families.factor import ElementwiseFactor, cached, fill_to, pick_cells, sum_entropy
from virdsl.runtime.families.normal.far_tail import FAR_TAIL, draw_normal_excess, normal_excess_moments


def draw_normal_depth(rng: np.random.Generator, depth: Any) -> Any:
    """Draws of Normal(depth, 1) above 0, for a vector of depths."""
    x = depth - ndtri((1 - rng.random(len(depth))) * ndtr(depth))
    if not all_between(depth, -FAR_TAIL, math.inf):
        if not np.isfinite(depth).all():
            raise FloatingPointError("The mean of a one-sided normal is not finite, or its bound leaves no room.")
        far = (depth <= -FAR_TAIL).nonzero()[0]
        x[far] = draw_normal_excess(rng, -depth[far], math.inf)
    return x


def draw_one_sided_normal(
    rng: np.random.Generator, mean: Any, prec: Any, side: Any, bound: Any, size: tuple[int, ...] = ()
) -> Any:
    """Most plain normal draws land on the right side already. Only the others pay for the inverse distribution."""
    shape = size or (1,)
    x = rng.standard_normal(shape)
    whole = type(mean) is type(side) is np.ndarray and mean.shape == side.shape == size
    if whole and equals_scalar(prec, 1) and equals_scalar(bound, 0):
        x += mean
        wrong = (x * side <= 0).ravel().nonzero()[0]
        side = side.take(wrong)
        x.put(wrong, side * draw_normal_depth(rng, side * mean.take(wrong)))
    else:
        require_positive(prec, "precision")
        sd = prec**-0.5
        x = mean + x * sd
        wrong = (~((x - bound) * side > 0)).ravel().nonzero()[0]
        step, bound = pick_cells(side * sd, shape, wrong), pick_cells(bound, shape, wrong)
        x.put(wrong, bound + step * draw_normal_depth(rng, (fill_to(mean, shape).take(wrong) - bound) / step))
    return x if size else x.item()


class OneSidedNormalFactor(ElementwiseFactor):
    """`depth` is how many standard deviations `loc` lies inside the bound; `pull` is how many the mean is moved."""

    fields = ("loc", "prec", "side", "bound", "size")
    family = "Normal"
    draw = staticmethod(draw_one_sided_normal)

    def __init__(self, loc: Any, prec: Any, side: Any, bound: Any, size: tuple[int, ...] = ()) -> None:
        self.loc, self.prec, self.side, self.bound = loc, positive_or_nan(prec, "precision"), side, bound
        self.size, shape = size, size or (1,)
        unit = equals_scalar(prec, 1)
        step = side if unit else side * self.prec**-0.5
        gap = loc if equals_scalar(bound, 0) else loc - bound
        self.depth = depth = fill_to(gap * step if unit else gap / step, shape)
        self.far = None
        if not all_between(depth, -FAR_TAIL, 30.0):
            self.far = (depth <= -FAR_TAIL).ravel().nonzero()[0]
            self.far_moments = normal_excess_moments(-depth.take(self.far), math.inf)
            self.depth = depth = np.clip(depth, -FAR_TAIL, 30.0)
        self.mass = ndtr(depth)
        pull = -0.5 * depth
        pull *= depth
        pull -= 0.5 * math.log(2 * math.pi)
        self.pull = np.divide(np.exp(pull, pull), self.mass, pull)
        mean = step * pull
        mean += loc
        if self.far is not None:
            excess = pick_cells(step, shape, self.far) * self.far_moments[0]
            mean.put(self.far, pick_cells(bound, shape, self.far) + excess)
        self.mean = mean if size else mean.item()

    @cached
    def parameters(self) -> Any:
        above = np.greater(self.side, 0)
        lower, upper = np.where(above, self.bound, -math.inf), np.where(above, math.inf, self.bound)
        given = {"mean": self.loc, "prec": self.prec, "lower": lower, "upper": upper}
        return {name: fill_to(value, self.size) for name, value in given.items()}

    @cached
    def var(self) -> Any:
        var = self.depth + self.pull
        var *= self.pull
        np.subtract(1.0, var, var)
        if self.far is not None:
            var.put(self.far, self.far_moments[1])
        if not equals_scalar(self.prec, 1):
            var /= self.prec
        return var if self.size else var.item()

    @cached
    def entropy(self) -> Any:
        entropy = self.depth * self.pull
        entropy -= math.log(2 * math.pi * math.e)
        entropy *= -0.5
        entropy += np.log(self.mass)
        if self.far is not None:
            entropy.put(self.far, self.far_moments[2])
        if not equals_scalar(self.prec, 1):
            entropy -= 0.5 * np.log(self.prec)
        return entropy if self.size else entropy.item()

    @cached
    def total_entropy(self) -> Any:
        return sum_entropy(self.entropy, self.size)

    @np.errstate(all="ignore")
    def quantile(self, p: Any) -> Any:
        step = self.side * self.prec**-0.5
        depth = fill_to((self.loc - self.bound) / step, self.size)
        beyond = np.where(step > 0, np.log1p(-p), np.log(p))
        near = self.loc - step * ndtri_exp(beyond + log_ndtr(depth))
        return np.where(depth < -1e3, self.bound + step * beyond / depth, near)[()]
