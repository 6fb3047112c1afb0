"""The gamma and inverse gamma distributions."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from scipy.special import digamma, gammainccinv, gammaincinv, gammaln, poch

from virdsl.runtime.checks import LARGEST_DRAW, SMALLEST_DRAW, all_between, positive_or_nan, require_positive
from virdsl.runtime.families.factor import ElementwiseFactor, cached, fill_to, sum_entropy


def draw_gamma(rng: np.random.Generator, shape: Any, rate: Any, size: tuple[int, ...] = ()) -> Any:
    if not size and 0 < shape < math.inf and 0 < rate < math.inf:
        x = rng.standard_gamma(shape) / float(rate)
        return x if SMALLEST_DRAW < x < LARGEST_DRAW else min(max(x, SMALLEST_DRAW), LARGEST_DRAW)
    if type(shape) is not np.ndarray and shape == 1:
        x = rng.standard_exponential(size)
    else:
        require_positive(shape, "shape")
        x = rng.standard_gamma(shape, size)
    x /= rate
    if type(x) is np.ndarray and x.size and x.item(x.argmin()) > SMALLEST_DRAW and x.item(x.argmax()) < LARGEST_DRAW:
        return x
    require_positive(rate, "rate")
    return np.clip(x, SMALLEST_DRAW, LARGEST_DRAW)


def draw_inv_gamma(rng: np.random.Generator, shape: Any, scale: Any, size: tuple[int, ...] = ()) -> Any:
    return 1 / draw_gamma(rng, shape, scale, size)


def gamma_moment(shape: Any, rate: Any, k: float) -> Any:
    """E[x**k], which is infinite unless shape + k > 0."""
    return np.where(shape + k <= 0, math.inf, poch(shape, k) * np.power(rate, -float(k)))


def gamma_shape_terms(shape: Any) -> tuple[Any, Any]:
    """The mean log and the entropy at rate 1."""
    if type(shape) is np.ndarray:
        mean_log = digamma(shape)
        return mean_log, shape + gammaln(shape) + (1 - shape) * mean_log
    return scalar_shape_terms(shape)


@functools.lru_cache(maxsize=256)  # A shape seldom changes from one iteration to the next.
def scalar_shape_terms(shape: float) -> tuple[float, float]:
    mean_log = float(digamma(shape))
    return mean_log, shape + math.lgamma(shape) + (1 - shape) * mean_log


class GammaFactor(ElementwiseFactor):
    fields = ("shape", "rate", "size")
    family = "Gamma"
    draw = staticmethod(draw_gamma)

    def __init__(self, shape: Any, rate: Any, size: tuple[int, ...] = ()) -> None:
        self.shape, self.rate, self.size = positive_or_nan(shape, "shape"), positive_or_nan(rate, "rate"), size
        self.mean = fill_to(self.shape / self.rate, size)

    @cached
    def parameters(self) -> Any:
        return {"shape": fill_to(self.shape, self.size), "rate": fill_to(self.rate, self.size)}

    @cached
    def logs(self) -> Any:
        log_rate = np.log(self.rate) if type(self.rate) is np.ndarray else math.log(self.rate)
        return (*gamma_shape_terms(self.shape), log_rate)

    @cached
    def var(self) -> Any:
        return self.mean / self.rate

    @cached
    def mean_log(self) -> Any:
        unit_mean_log, _, log_rate = self.logs
        return fill_to(unit_mean_log - log_rate, self.size)

    @cached
    def mean_inverse(self) -> Any:
        if all_between(self.shape, 1.0, math.inf):
            return fill_to(self.rate / (self.shape - 1), self.size)
        return self.moment(-1)

    @cached
    def entropy(self) -> Any:
        _, unit_entropy, log_rate = self.logs
        return fill_to(unit_entropy - log_rate, self.size)

    @cached
    def total_entropy(self) -> Any:
        _, unit_entropy, log_rate = self.logs
        return sum_entropy(unit_entropy, self.size) - sum_entropy(log_rate, self.size)

    def moment(self, k: float) -> Any:
        return self.mean if k == 1 else fill_to(gamma_moment(self.shape, self.rate, k), self.size)

    def quantile(self, p: Any) -> Any:
        return gammaincinv(self.shape, p) / fill_to(self.rate, self.size)


class InvGammaFactor(ElementwiseFactor):
    fields = ("shape", "scale", "size")
    family = "InvGamma"
    draw = staticmethod(draw_inv_gamma)

    def __init__(self, shape: Any, scale: Any, size: tuple[int, ...] = ()) -> None:
        self.reciprocal = GammaFactor(shape, scale, size)
        self.shape, self.scale, self.size = self.reciprocal.shape, self.reciprocal.rate, size
        self.mean_inverse = self.reciprocal.mean

    @cached
    def parameters(self) -> Any:
        return {"shape": fill_to(self.shape, self.size), "scale": fill_to(self.scale, self.size)}

    @cached
    def mean(self) -> Any:
        return self.reciprocal.mean_inverse

    @cached
    def var(self) -> Any:
        return fill_to(np.where(self.shape <= 2, math.inf, self.mean**2 / np.maximum(self.shape - 2, 1e-16)), self.size)

    @cached
    def mean_log(self) -> Any:
        return -self.reciprocal.mean_log

    @cached
    def entropy(self) -> Any:
        unit_mean_log, unit_entropy, log_scale = self.reciprocal.logs
        return fill_to(unit_entropy - 2 * unit_mean_log + log_scale, self.size)

    @cached
    def total_entropy(self) -> Any:
        return sum_entropy(self.entropy, self.size)

    def moment(self, k: float) -> Any:
        return self.reciprocal.moment(-k)

    def quantile(self, p: Any) -> Any:
        return fill_to(self.scale, self.size) / gammainccinv(self.shape, p)
