"""The Pólya-Gamma distribution: the sum over k of Gamma(shape) / (2 pi^2 (k - 1/2)^2 + tilt^2 / 2)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from virdsl.runtime.checks import all_between
from virdsl.runtime.families.factor import ElementwiseFactor, cached, fill_to

POLYA_GAMMA_TERMS = 10
POLYA_GAMMA_JUMPS = 12.0  # the most that an exact draw may be expected to try
INFINITE_ODDS = "The log odds are not finite, as in a row with an exposure or a mean of 0, which should be left out."


def polya_gamma_unit_mean(tilt: Any) -> Any:
    z = np.maximum(np.abs(tilt), 1e-10)
    return np.tanh(z / 2) / (2 * z)


def polya_gamma_unit_var(tilt: Any) -> Any:
    z = np.maximum(np.abs(tilt), 1e-10)
    tanh, square = np.tanh(z / 2), z * z
    series = 1 / 24 - square * (1 / 120 - square * 17 / 13440)
    return np.where(z < 0.02, series, (2 * tanh - z * (1 - tanh * tanh)) / (4 * z * square))


def draw_unit_inv_gaussian(rng: np.random.Generator, shape: Any) -> Any:
    """With mean 1, and so with variance 1 / shape. `shape` is a vector."""
    half = rng.standard_normal(len(shape)) ** 2 / (2 * shape + 1e-100)
    ratio = 1 + half + np.sqrt(half * (half + 2))
    return np.where(rng.random(len(shape)) * (1 + ratio) < 1, ratio, 1 / ratio)


def polya_gamma_excess(x: Any) -> Any:
    """theta(x) exp(pi^2 x / 2) - 1, which lies between 0 and 6.32 x. Each series is exact to rounding on its side."""
    q, p = np.exp(-0.5 / np.maximum(x, 0.01)), np.exp(-4 * math.pi**2 * x)
    square, cube = q * q, p * p * p
    lack = 2 * (q - square * square)
    near = np.expm1(math.pi**2 / 2 * x) * (1 - lack) - lack
    return np.where(x < 0.12, near, np.sqrt(8 * math.pi * x) * (1 + p + cube * (1 + cube)) - 1)


def draw_polya_gamma_jumps(rng: np.random.Generator, shape: Any, root: Any, tries: Any) -> Any:
    """An exact draw for any shape, with no rejection loop. `root` is sqrt(tilt^2 + pi^2).

    By Jacobi's identity the Levy density is shape exp(-tilt^2 x / 2) theta(x) / sqrt(8 pi x^3), where theta(x) is the
    sum over all integers n of (-1)^n exp(-n^2 / 2x). With exp(-pi^2 x / 2) for theta it is that of an inverse Gaussian.
    The excess makes finitely many jumps, which are thinned from a Poisson number of scaled chi-squares.
    """
    owner = np.repeat(np.arange(len(root)), rng.poisson(tries))
    jumps = (rng.standard_normal(len(owner)) / root[owner]) ** 2
    jumps *= rng.random(len(owner)) * 6.32 * jumps < polya_gamma_excess(jumps)
    return shape / (2 * root) * draw_unit_inv_gaussian(rng, shape * root / 2) + np.bincount(owner, jumps, len(root))


def draw_polya_gamma_series(rng: np.random.Generator, shape: Any, tilt: Any) -> Any:
    """For a large shape: the first terms of the series, and an inverse Gaussian with the mean and variance of the rest.

    At a large tilt the inverse Gaussian is closer by itself. The third cumulant is right to one part in 10,000.
    """
    mean, var, head = polya_gamma_unit_mean(tilt), polya_gamma_unit_var(tilt), np.zeros(len(tilt))
    near = np.flatnonzero(np.abs(tilt) < 15)
    weights = 1 / (2 * (math.pi * (np.arange(POLYA_GAMMA_TERMS)[:, None] + 0.5)) ** 2 + tilt[near] ** 2 / 2)
    head[near] = np.einsum("kn,kn->n", weights, rng.standard_gamma(shape[near], weights.shape))
    mean[near] -= weights.sum(0)
    var[near] -= np.einsum("kn,kn->n", weights, weights)
    return head + shape * mean * draw_unit_inv_gaussian(rng, shape * mean * mean / var)


def draw_polya_gamma(rng: np.random.Generator, shape: Any, tilt: Any, size: tuple[int, ...] = ()) -> Any:
    if not (all_between(shape, -1e-300, math.inf) and all_between(tilt, -1e100, 1e100)):
        raise FloatingPointError(INFINITE_ODDS if np.all(shape >= 0) else "A Pólya-Gamma shape is negative.")
    shapes, tilts = fill_to(shape, size or (1,)).ravel(), fill_to(tilt, size or (1,)).ravel()
    x = np.empty(len(tilts))
    for start in range(0, len(x), 4096):  # in pieces that stay in the cache
        shape, tilt, part = (each[start : start + 4096] for each in (shapes, tilts, x))
        root = np.sqrt(tilt * tilt + math.pi**2)
        tries = 6.32 / 2 * shape / root
        if tries.item(tries.argmax()) <= POLYA_GAMMA_JUMPS:
            part[:] = draw_polya_gamma_jumps(rng, shape, root, tries)
        else:
            few = tries <= POLYA_GAMMA_JUMPS
            part[few] = draw_polya_gamma_jumps(rng, shape[few], root[few], tries[few])
            part[~few] = draw_polya_gamma_series(rng, shape[~few], tilt[~few])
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
