"""Wishart and inverse Wishart matrices on the last two axes, which `size` includes. `df` has the batch shape."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import digamma, gammaln

from virdsl.runtime.checks import all_between
from virdsl.runtime.families.factor import Factor, cached, fill_to
from virdsl.runtime.families.gamma import draw_gamma


def wishart_root(df: Any, matrix: Any) -> Any:
    """The Cholesky factor of the symmetrised matrix, once the parameters are known to be proper."""
    if not all_between(df, matrix.shape[-1] - 1, math.inf):
        raise FloatingPointError("The Wishart distribution is improper: df must exceed the dimension less 1.")
    message = "The matrix of a Wishart or inverse Wishart distribution is not finite and positive definite."
    if not all_between(matrix, -math.inf, math.inf):
        raise np.linalg.LinAlgError(message)
    try:
        return np.linalg.cholesky((matrix + matrix.mT) / 2)
    except np.linalg.LinAlgError:
        raise np.linalg.LinAlgError(message) from None


def draw_bartlett(rng: np.random.Generator, df: Any, size: tuple[int, ...]) -> Any:
    """A lower triangle A such that A A' is Wishart with the identity as its scale."""
    index = np.arange(size[-1])
    triangle = rng.standard_normal(size) * (index[:, None] > index)
    triangle[..., index, index] = np.sqrt(draw_gamma(rng, np.subtract.outer(df, index) / 2, 0.5, size[:-1]))
    return triangle


def draw_wishart(rng: np.random.Generator, df: Any, rate: Any, size: tuple[int, ...] = ()) -> Any:
    half: Any = np.linalg.solve(wishart_root(df, rate).mT, draw_bartlett(rng, df, size or rate.shape))
    return half @ half.mT


def draw_inv_wishart(rng: np.random.Generator, df: Any, scale: Any, size: tuple[int, ...] = ()) -> Any:
    half: Any = np.linalg.solve(draw_bartlett(rng, df, size or scale.shape), wishart_root(df, scale).mT)
    return half.mT @ half


def diagonal_products(matrix: Any) -> Any:
    diagonal = matrix.diagonal(0, -2, -1)
    return diagonal[..., :, None] * diagonal[..., None, :]


class WishartFactor(Factor):
    fields = ("df", "rate", "size")
    family = "Wishart"

    def __init__(self, df: Any, rate: Any, size: tuple[int, ...] = ()) -> None:
        self.df, self.rate, self.size = df, rate, size or rate.shape
        self.root = wishart_root(df, rate)
        inverse_root = np.linalg.inv(self.root)
        self.matrix_df = np.asarray(df, dtype=float)[..., None, None]
        self.mean = fill_to(self.matrix_df * (inverse_root.mT @ inverse_root), self.size)
        self.halves = np.subtract.outer(df, np.arange(self.size[-1])) / 2

    @cached
    def parameters(self) -> Any:
        return {"df": fill_to(self.df, self.size[:-2]), "rate": fill_to((self.rate + self.rate.mT) / 2, self.size)}

    @cached
    def var(self) -> Any:
        return (self.mean**2 + diagonal_products(self.mean)) / self.matrix_df

    @cached
    def mean_inverse(self) -> Any:
        spare = self.matrix_df - self.size[-1] - 1
        return np.where(spare > 0, self.parameters["rate"] / np.maximum(spare, 1e-16), math.inf)

    @cached
    def logdet_half_rate(self) -> Any:
        return np.log(self.root.diagonal(0, -2, -1) ** 2 / 2).sum(-1)

    @cached
    def mean_logdet(self) -> Any:
        return fill_to(digamma(self.halves).sum(-1) - self.logdet_half_rate, self.size[:-2])

    @cached
    def entropy(self) -> Any:
        d = self.size[-1]
        log_gamma = d * (d - 1) / 4 * math.log(math.pi) + gammaln(self.halves).sum(-1)
        return log_gamma + self.df / 2 * (d - self.logdet_half_rate) - (self.df - d - 1) / 2 * self.mean_logdet

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        return draw_wishart(rng, self.df, self.rate, (count, *self.size))


class InvWishartFactor(Factor):
    fields = ("df", "scale", "size")
    family = "InvWishart"

    def __init__(self, df: Any, scale: Any, size: tuple[int, ...] = ()) -> None:
        self.inverse = WishartFactor(df, scale, size)
        self.df, self.scale, self.size, self.mean_inverse = df, scale, self.inverse.size, self.inverse.mean

    @cached
    def parameters(self) -> Any:
        return {"df": self.inverse.parameters["df"], "scale": self.inverse.parameters["rate"]}

    @cached
    def mean(self) -> Any:
        return self.inverse.mean_inverse

    @cached
    @np.errstate(all="ignore")
    def var(self) -> Any:
        spare = self.inverse.matrix_df - self.size[-1]
        var = ((spare + 1) * self.mean**2 + (spare - 1) * diagonal_products(self.mean)) / (spare * (spare - 3))
        return np.where(spare > 3, var, math.inf)

    @cached
    def mean_logdet(self) -> Any:
        return -self.inverse.mean_logdet

    @cached
    def entropy(self) -> Any:
        return self.inverse.entropy + (self.size[-1] + 1) * self.mean_logdet

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        return draw_inv_wishart(rng, self.df, self.scale, (count, *self.size))
