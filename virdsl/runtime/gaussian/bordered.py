"""A batched or banded bulk u with a dense border v. `cross`, of shape u.shape + (D,), is the precision between them."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from scipy.linalg.lapack import dtrtri

from virdsl.runtime.families.factor import cached
from virdsl.runtime.families.normal.interval import NORMAL_ENTROPY
from virdsl.runtime.gaussian.banded import BandedGaussian
from virdsl.runtime.gaussian.batched import BatchedGaussian
from virdsl.runtime.gaussian.dense import GaussianBlock, dense_root, draw_dense


def eliminate_bulk(bulk: Any, cross: Any, border_prec: Any, border_linear: Any) -> tuple[Any, Any, Any]:
    """The whitened cross terms as one matrix, and the border's marginal precision and linear term."""
    shape = bulk.linear.shape + border_linear.shape
    white = bulk.whiten_columns(cross if np.shape(cross) == shape else np.broadcast_to(cross, shape))
    white = white.reshape(-1, shape[-1])
    return white, border_prec - white.T.dot(white), border_linear - bulk.white_mean.ravel().dot(white)


def draw_with_border(
    rng: np.random.Generator, bulk: Any, cross: Any, border_prec: Any, border_linear: Any
) -> tuple[Any, Any]:
    white, prec, linear = eliminate_bulk(bulk, cross, border_prec, border_linear)
    border = draw_dense(rng, prec, linear, border_prec.diagonal())
    noise = rng.standard_normal(len(white)) - white.dot(border)
    return bulk.colour(bulk.white_mean + noise.reshape(bulk.linear.shape)), border


def draw_with_shared_border(
    rng: np.random.Generator, prec: Any, linear: Any, cross: Any, border_prec: Any, border_linear: Any
) -> tuple[Any, Any]:
    """Every batch has the same precision and the same cross terms, as in a balanced design."""
    whiten = dtrtri(dense_root(prec), 1)[0]
    white_cross, white = whiten.dot(cross), linear.dot(whiten.T)
    marginal_prec = border_prec - len(linear) * white_cross.T.dot(white_cross)
    marginal_linear = border_linear - np.add.reduce(white).dot(white_cross)
    border = draw_dense(rng, marginal_prec, marginal_linear, border_prec.diagonal())
    white += rng.standard_normal(white.shape)
    white -= white_cross.dot(border)
    return white.dot(whiten), border


def draw_bordered(
    rng: np.random.Generator, prec: Any, linear: Any, cross: Any, border_prec: Any, border_linear: Any
) -> tuple[Any, Any]:
    if prec.ndim == cross.ndim == linear.ndim == 2:
        return draw_with_shared_border(rng, prec, linear, cross, border_prec, border_linear)
    return draw_with_border(rng, BatchedGaussian(prec, linear), cross, border_prec, border_linear)


def draw_bordered_banded(
    rng: np.random.Generator, prec: Any, linear: Any, cross: Any, border_prec: Any, border_linear: Any
) -> tuple[Any, Any]:
    return draw_with_border(rng, BandedGaussian(prec, linear), cross, border_prec, border_linear)


class GaussianWithBorder(GaussianBlock):
    """`bulk` is the distribution of u given v = 0. `mean`, `var` and `cov` are those of u with v integrated out."""

    bulk_type: ClassVar[Any]

    def __init__(self, prec: Any, linear: Any, cross: Any, border_prec: Any, border_linear: Any) -> None:
        self.prec, self.linear, self.cross = prec, linear, cross
        self.border_prec, self.border_linear = border_prec, border_linear
        self.noise_size = linear.size + len(border_linear)
        self.bulk = bulk = self.bulk_type(prec, linear)
        self.white, marginal_prec, marginal_linear = eliminate_bulk(bulk, cross, border_prec, border_linear)
        self.border_spread = dtrtri(dense_root(marginal_prec, border_prec.diagonal(), 1, marginal_linear), 1)[0].T
        self.border_mean = self.border_spread @ (marginal_linear @ self.border_spread)
        self.mean = bulk.colour(bulk.white_mean - (self.white @ self.border_mean).reshape(linear.shape))

    @cached
    def loadings(self) -> Any:
        """How u moves with each of the border's standard normals."""
        white = self.white @ -self.border_spread
        return self.bulk.colour_columns(white.reshape(*self.linear.shape, len(self.border_mean)))

    @cached
    def var(self) -> Any:
        return self.bulk.var + np.einsum("...k,...k->...", self.loadings, self.loadings)

    @cached
    def cov(self) -> Any:
        return self.bulk.cov + self.bulk.outer_products(self.loadings)

    @cached
    def cross_cov(self) -> Any:
        return (self.loadings.reshape(self.white.shape) @ self.border_spread.T).reshape(self.loadings.shape)

    @cached
    def border_cov(self) -> Any:
        return self.border_spread @ self.border_spread.T

    @cached
    def border_var(self) -> Any:
        return np.vecdot(self.border_spread, self.border_spread)

    @cached
    def total_entropy(self) -> Any:
        return self.bulk.total_entropy + float((NORMAL_ENTROPY + np.log(self.border_spread.diagonal())).sum())

    def from_noise(self, eps: Any) -> tuple[Any, Any]:
        own, shared = eps[:, : self.linear.size], eps[:, self.linear.size :]
        bulk = self.bulk.from_noise(own)[0] + (self.mean - self.bulk.mean)
        bulk += (shared @ self.loadings.reshape(self.white.shape).T).reshape(bulk.shape)
        return bulk, self.border_mean + shared @ self.border_spread.T


class BorderedGaussian(GaussianWithBorder):
    fields = ("prec", "linear", "cross", "border_prec", "border_linear")
    bulk_type = BatchedGaussian


class BorderedBandedGaussian(GaussianWithBorder):
    fields = ("prec", "linear", "cross", "border_prec", "border_linear")
    bulk_type = BandedGaussian
    banded = True
