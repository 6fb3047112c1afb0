"""The Pólya-Gamma distribution: the sum over k of Gamma(shape) / (2 pi^2 (k - 1/2)^2 + tilt^2 / 2)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from virdsl.runtime.checks import all_between
from virdsl.runtime.families.factor import ElementwiseFactor, cached, fill_to

POLYA_GAMMA_TERMS = 10
INFINITE_ODDS = "The log odds are not finite, as in a row with an exposure or a mean of 0, which should be left out."


def polya_gamma_unit_mean(tilt: Any) -> Any:
    z = np.maximum(np.abs(tilt), 1e-10)
    return np.tanh(z / 2) / (2 * z)


def polya_gamma_unit_var(tilt: Any) -> Any:
    z = np.maximum(np.abs(tilt), 1e-10)
    tanh, square = np.tanh(z / 2), z * z
    series = 1 / 24 - square * (1 / 120 - square * 17 / 13440)
    return np.where(z < 0.02, series, (2 * tanh - z * (1 - tanh * tanh)) / (4 * z * square))


def draw_polya_gamma_series(rng: np.random.Generator, shape: Any, tilt: Any) -> Any:
    """The first terms of the series, plus an inverse Gaussian with the exact mean and variance of all the others.

    So the draw has the exact mean and variance. Its third cumulant is within 0.1% for tilts up to 30, and about 3%
    at worst beyond. `tilt` is a vector.
    """
    weights = 1 / (2 * (math.pi * (np.arange(POLYA_GAMMA_TERMS)[:, None] + 0.5)) ** 2 + tilt * tilt / 2)
    head = np.einsum("kn,kn->n", weights, rng.standard_gamma(shape, weights.shape))
    mean = polya_gamma_unit_mean(tilt) - weights.sum(0)
    var = polya_gamma_unit_var(tilt) - np.einsum("kn,kn->n", weights, weights)
    half = rng.standard_normal(len(tilt)) ** 2 * var / (2 * np.maximum(shape, 1e-100) * mean * mean)
    ratio = 1 + half + np.sqrt(half * (half + 2))
    return head + shape * mean * np.where(rng.random(len(tilt)) * (1 + ratio) < 1, ratio, 1 / ratio)


def draw_polya_gamma(rng: np.random.Generator, shape: Any, tilt: Any, size: tuple[int, ...] = ()) -> Any:
    """Devroye's exact method at shape 1. The library's default method is biased at some other shapes."""
    from polyagamma import random_polyagamma

    tilt = fill_to(tilt, size or (1,)).ravel()
    if type(shape) is np.ndarray:
        shape = fill_to(shape, size or (1,)).ravel()
    if all_between(shape, 1 - 1e-15, 1 + 1e-15) and all_between(tilt, -100.0, 100.0):
        x = random_polyagamma(1.0, tilt, method="devroye", disable_checks=True, random_state=rng)
    elif all_between(shape, -1e-300, math.inf) and all_between(tilt, -1e100, 1e100):
        x, shape = np.empty(len(tilt)), np.broadcast_to(shape, tilt.shape)
        for start in range(0, len(tilt), 4096):
            part = slice(start, start + 4096)
            x[part] = draw_polya_gamma_series(rng, shape[part], tilt[part])
    else:
        raise FloatingPointError(INFINITE_ODDS if np.all(shape >= 0) else "A Pólya-Gamma shape is negative.")
    return x.reshape(size) if size else x.item()


class PolyaGammaFactor(ElementwiseFactor):
    """The density has no closed form. It cancels in the ELBO, leaving `mean_base` and no entropy."""

    fields = ("shape", "tilt", "size")
    family = "PolyaGamma"
    draw = staticmethod(draw_polya_gamma)

    def __init__(self, shape: Any, tilt: Any, size: tuple[int, ...] = ()) -> None:
        if np.max(tilt, initial=0.0) > 1e99:  # `safe_log` of 0
            raise FloatingPointError(INFINITE_ODDS)
        self.shape, self.tilt, self.size = shape, tilt, size
        self.mean = fill_to(shape * polya_gamma_unit_mean(tilt), size)
        self.total_entropy = 0.0

    @cached
    def parameters(self) -> Any:
        return {"shape": fill_to(self.shape, self.size), "tilt": fill_to(self.tilt, self.size)}

    @cached
    def var(self) -> Any:
        return fill_to(self.shape * polya_gamma_unit_var(self.tilt), self.size)

    @cached
    def entropy(self) -> Any:
        return fill_to(0.0, self.size)

    @cached
    def mean_base(self) -> Any:
        """Minus the divergence of this factor from the one with no tilt."""
        z = np.abs(self.tilt)
        return z * z / 2 * self.mean - self.shape * (z / 2 + np.log1p(np.expm1(-z) / 2))
