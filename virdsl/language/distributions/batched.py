"""Vector and matrix distributions in the manner of scipy.stats, whose parameters may differ along a batch.

Event axes come last. A density is -inf off the support and NaN for a parameter outside its domain.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

Array = NDArray[Any]
Size = int | tuple[int, ...] | None

_SUM_TOLERANCE = 1e-8


class MvNormal:
    def __init__(self, mean: ArrayLike, cov: ArrayLike) -> None:
        self.location, self.cov = np.asarray(mean, dtype=float), np.asarray(cov, dtype=float)

    def logpdf(self, x: ArrayLike) -> Array:
        root = _cholesky(self.cov)
        white = _times(_inverse(root), np.asarray(x, dtype=float) - self.location)
        return np.asarray(-0.5 * ((white**2).sum(axis=-1) + _log_det(root) + root.shape[-1] * np.log(2 * np.pi)))

    def rvs(self, size: Size = None, random_state: Any = None) -> Array:
        batch = _batch(size, self.location.shape[:-1], self.cov.shape[:-2])
        noise = np.random.default_rng(random_state).standard_normal((*batch, self.cov.shape[-1]))
        return np.asarray(self.location + _times(_cholesky(self.cov), noise))

    def marginal_logpdf(self, x: Array, known: Array) -> Array:
        """The density of the `known` cells alone."""
        standard = MvNormal(0.0, self._known_cov(known)).logpdf(np.where(known, x - self.location, 0.0))
        return np.asarray(standard + 0.5 * np.log(2 * np.pi) * (~known).sum(axis=-1))

    def condition(self, draw: Array, x: Array, known: Array) -> Array:
        """Turn a draw into one given that the `known` cells equal `x`."""
        gap = _times(_inverse(self._known_cov(known)), np.where(known, x - draw, 0.0))
        return np.where(known, x, draw + _times(self.cov, gap))

    def _known_cov(self, known: Array) -> Array:
        return np.where(known[..., :, None] & known[..., None, :], self.cov, np.eye(self.cov.shape[-1]))


class Dirichlet:
    def __init__(self, alpha: ArrayLike) -> None:
        self.alpha = _positive(alpha)

    def logpdf(self, x: ArrayLike) -> Array:
        weights = np.asarray(x, dtype=float)
        constant = special.gammaln(self.alpha.sum(axis=-1)) - special.gammaln(self.alpha).sum(axis=-1)
        return np.where(_on_simplex(weights), constant + special.xlogy(self.alpha - 1, weights).sum(axis=-1), -np.inf)

    def rvs(self, size: Size = None, random_state: Any = None) -> Array:
        shape = (*_batch(size, self.alpha.shape[:-1]), self.alpha.shape[-1])
        return np.asarray(special.softmax(_log_gamma(np.random.default_rng(random_state), self.alpha, shape), axis=-1))


class StickBreaking:
    """`size` weights: each of the first takes a Beta(1, concentration) share of what is left, and the last the rest."""

    def __init__(self, concentration: ArrayLike, size: int) -> None:
        self.concentration, self.size = _positive(concentration), size

    def logpdf(self, x: ArrayLike) -> Array:
        weights = np.asarray(x, dtype=float)
        left = np.cumsum(weights[..., ::-1], axis=-1)[..., ::-1]
        shares = (self.size - 1) * np.log(self.concentration) + special.xlogy(self.concentration - 1, weights[..., -1])
        return np.where(_on_simplex(weights), shares - special.xlogy(1, left[..., :-1]).sum(axis=-1), -np.inf)

    def rvs(self, size: Size = None, random_state: Any = None) -> Array:
        batch = _batch(size, self.concentration.shape)
        noise = np.random.default_rng(random_state).standard_exponential((*batch, self.size - 1))
        log_passed = -noise / self.concentration[..., None]
        left = np.exp(np.concatenate([np.zeros((*batch, 1)), np.cumsum(log_passed, axis=-1)], axis=-1))
        return np.asarray(left * np.concatenate([-np.expm1(log_passed), np.ones((*batch, 1))], axis=-1))


class Wishart:
    def __init__(self, df: ArrayLike, scale: ArrayLike) -> None:
        self.scale = np.asarray(scale, dtype=float)
        self.order = self.scale.shape[-1]
        self.df = np.where(np.asarray(df) > self.order - 1, df, np.nan)

    def logpdf(self, x: ArrayLike) -> Array:
        root, scale_root = _cholesky(np.asarray(x, dtype=float)), _cholesky(self.scale)
        trace = ((_inverse(scale_root) @ root) ** 2).sum(axis=(-2, -1))
        kernel = (self.df - self.order - 1) * _log_det(root) - self.df * _log_det(scale_root) - trace
        density = 0.5 * kernel - _log_wishart_constant(self.df, self.order)
        return np.where(np.isnan(root[..., 0, 0]), -np.inf, density)

    def rvs(self, size: Size = None, random_state: Any = None) -> Array:
        rng, batch = np.random.default_rng(random_state), _batch(size, self.df.shape, self.scale.shape[:-2])
        bartlett = np.tril(rng.standard_normal((*batch, self.order, self.order)), -1)
        steps = np.arange(self.order)
        bartlett[..., steps, steps] = np.sqrt(rng.chisquare(self.df[..., None] - steps, (*batch, self.order)))
        root = _cholesky(self.scale) @ bartlett
        return np.asarray(root @ root.mT)


class InvWishart:
    def __init__(self, df: ArrayLike, scale: ArrayLike) -> None:
        self.of_inverse = Wishart(df, _symmetric_inverse(np.asarray(scale, dtype=float)))

    def logpdf(self, x: ArrayLike) -> Array:
        matrix = np.asarray(x, dtype=float)
        log_jacobian = -(matrix.shape[-1] + 1) * _log_det(_cholesky(matrix))
        density = self.of_inverse.logpdf(_symmetric_inverse(matrix)) + log_jacobian
        return np.where(np.isnan(log_jacobian), -np.inf, density)

    def rvs(self, size: Size = None, random_state: Any = None) -> Array:
        return _symmetric_inverse(self.of_inverse.rvs(size, random_state))


class LKJ:
    """The correlations of a Wishart matrix with the identity as its scale."""

    def __init__(self, eta: ArrayLike, size: int) -> None:
        self.eta, self.order = _positive(eta), size

    def logpdf(self, x: ArrayLike) -> Array:
        matrix, above = np.asarray(x, dtype=float), np.arange(1, self.order)
        # Each partial correlation of a vine is a symmetric beta variable on (-1, 1).
        shape = self.eta[..., None] + (above - 1) / 2
        constant = (above * ((2 * shape - 1) * np.log(2) + special.betaln(shape, shape))).sum(axis=-1)
        log_det = _log_det(_cholesky(matrix))
        unit = (np.abs(np.diagonal(matrix, axis1=-2, axis2=-1) - 1) < _SUM_TOLERANCE).all(axis=-1)
        return np.where(unit & ~np.isnan(log_det), (self.eta - 1) * log_det - constant, -np.inf)

    def rvs(self, size: Size = None, random_state: Any = None) -> Array:
        identity = np.eye(self.order)
        matrix = Wishart(2 * self.eta + self.order - 1, identity).rvs(size, random_state)
        sd = np.sqrt(np.diagonal(matrix, axis1=-2, axis2=-1))
        return np.where(identity == 1, 1.0, matrix / (sd[..., :, None] * sd[..., None, :]))


class Categorical:
    """Values count from 1, and `p` is normalised."""

    def __init__(self, p: ArrayLike) -> None:
        self.p = _normalised(p)

    def logpmf(self, x: ArrayLike) -> Array:
        chosen = np.asarray(x)[..., None] == np.arange(1, self.p.shape[-1] + 1)
        return np.asarray(special.xlogy(1, (chosen * self.p).sum(axis=-1)))

    def rvs(self, size: Size = None, random_state: Any = None) -> Array:
        uniform = np.random.default_rng(random_state).random((*_batch(size, self.p.shape[:-1]), 1))
        return np.asarray(1 + (uniform >= np.cumsum(self.p, axis=-1)[..., :-1]).sum(axis=-1))


class Ordinal(Categorical):
    """P(x <= k) = F(cut[k] - eta), where `log_cdf` is the log of a symmetric F."""

    def __init__(self, log_cdf: Callable[[Array], Array], eta: ArrayLike, cut: ArrayLike) -> None:
        gaps = np.asarray(cut, dtype=float) - np.asarray(eta, dtype=float)[..., None]
        ends = np.full((*gaps.shape[:-1], 1), np.inf)
        low, high = np.concatenate([-ends, gaps], axis=-1), np.concatenate([gaps, ends], axis=-1)
        mirrored = low > -high  # so that the two probabilities are small ones
        larger, smaller = log_cdf(np.where(mirrored, -low, high)), log_cdf(np.where(mirrored, -high, low))
        with np.errstate(all="ignore"):
            self.log_p = larger + np.log(-np.expm1(smaller - larger))
        self.p = _normalised(np.exp(self.log_p))

    def logpmf(self, x: ArrayLike) -> Array:
        chosen = np.asarray(x)[..., None] == np.arange(1, self.p.shape[-1] + 1)
        return np.asarray(np.where(chosen, self.log_p, -np.inf).max(axis=-1))

    def rvs(self, size: Size = None, random_state: Any = None) -> Array:
        return np.where(np.isnan(self.p[..., 0]), np.nan, super().rvs(size, random_state))


class Multinomial:
    def __init__(self, n: ArrayLike, p: ArrayLike) -> None:
        self.n, self.p = np.asarray(n, dtype=float), _normalised(p)

    def logpmf(self, x: ArrayLike) -> Array:
        counts = np.asarray(x, dtype=float)
        possible = ((counts >= 0) & (counts == np.round(counts))).all(axis=-1) & (counts.sum(axis=-1) == self.n)
        counts = np.maximum(counts, 0)
        cells = special.xlogy(counts, self.p) - special.gammaln(counts + 1)
        return np.where(possible, special.gammaln(self.n + 1) + cells.sum(axis=-1), -np.inf)

    def rvs(self, size: Size = None, random_state: Any = None) -> Array:
        batch = _batch(size, self.n.shape, self.p.shape[:-1])
        return np.random.default_rng(random_state).multinomial(self.n.astype(np.int64), self.p, size=batch)


def _batch(size: Size, *shapes: tuple[int, ...]) -> tuple[int, ...]:
    return np.broadcast_shapes(() if size is None else size, *shapes)


def _positive(value: ArrayLike) -> Array:
    return np.where(np.asarray(value) > 0, value, np.nan)


def _normalised(p: ArrayLike) -> Array:
    weights = np.where(np.asarray(p) >= 0, p, np.nan)
    return np.asarray(weights / _positive(weights.sum(axis=-1, keepdims=True)))


def _on_simplex(x: Array) -> Array:
    return np.asarray((x >= 0).all(axis=-1) & (np.abs(x.sum(axis=-1) - 1) < _SUM_TOLERANCE))


def _log_gamma(rng: np.random.Generator, shape: Array, size: tuple[int, ...]) -> Array:
    """Logs of gamma draws, which do not underflow at a tiny shape."""
    return np.asarray(np.log(rng.standard_gamma(shape + 1, size)) - rng.standard_exponential(size) / shape)


def _times(matrix: Array, vector: Array) -> Array:
    return np.asarray(np.einsum("...ij,...j->...i", matrix, vector))


def _cholesky(matrix: Array) -> Array:
    """Lower factors, all NaN for a matrix that is not symmetric and positive definite."""
    identity = np.eye(matrix.shape[-1])
    scale = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)))
    symmetric = np.abs(matrix - matrix.mT) <= 1e-6 * scale[..., :, None] * scale[..., None, :]
    valid = symmetric.all(axis=(-2, -1), keepdims=True)
    cleaned = np.where(valid, matrix, identity)
    try:
        return np.where(valid, np.linalg.cholesky(cleaned), np.nan)
    except np.linalg.LinAlgError:
        if matrix.ndim == 2:
            return np.full(matrix.shape, np.nan)
        return np.stack([_cholesky(part) for part in matrix])


def _inverse(matrix: Array) -> Array:
    valid = np.isfinite(matrix).all(axis=(-2, -1), keepdims=True)
    return np.where(valid, np.linalg.inv(np.where(valid, matrix, np.eye(matrix.shape[-1]))), np.nan)


def _symmetric_inverse(matrix: Array) -> Array:
    half = _inverse(_cholesky(matrix))
    return np.asarray(half.mT @ half)


def _log_det(root: Array) -> Array:
    return np.asarray(2 * np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1))


def _log_wishart_constant(df: Array, order: int) -> Array:
    gammas = special.gammaln((df[..., None] - np.arange(order)) / 2).sum(axis=-1)
    return np.asarray(gammas + order * (order - 1) / 4 * np.log(np.pi) + df * order / 2 * np.log(2))
