"""Many independent Gaussian vectors: prec broadcasts to (*batch, d, d) and linear is (*batch, d)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg.lapack import dtrtri

from virdsl.runtime.checks import all_between
from virdsl.runtime.families.factor import cached
from virdsl.runtime.families.normal.interval import NORMAL_ENTROPY
from virdsl.runtime.gaussian.dense import PIVOT_LIMIT, GaussianBlock, dense_root, with_least_jitter


def unrolled_cov_roots(prec: Any) -> Any:
    """Gram-Schmidt with the batch as the inner loop, which beats a LAPACK call for each small matrix."""
    d = prec.shape[-1]
    entries = np.moveaxis(prec, (-2, -1), (0, 1))
    roots = np.zeros(entries.shape)
    lower: list[list[Any]] = []
    for i in range(d):
        row: list[Any] = []
        for j in range(i):
            row.append((entries[i, j] - sum(row[k] * lower[j][k] for k in range(j))) * roots[j, j])
        lower.append(row)
        roots[i, i] = 1 / np.sqrt(entries[i, i] - sum(entry * entry for entry in row))
        for j in range(i):
            roots[j, i] = -roots[i, i] * sum(roots[j, k] * row[k] for k in range(j, i))
    return np.moveaxis(roots, (0, 1), (-2, -1))


def try_cov_roots(prec: Any) -> Any:
    d = prec.shape[-1]
    if d == 1:
        return 1 / np.sqrt(prec)
    if d == 2:
        roots, slope = np.zeros(prec.shape), prec[..., 1, 0] / prec[..., 0, 0]
        roots[..., 0, 0] = 1 / np.sqrt(prec[..., 0, 0])
        roots[..., 1, 1] = second = 1 / np.sqrt(prec[..., 1, 1] - slope * prec[..., 1, 0])
        roots[..., 0, 1] = -slope * second
        return roots
    if d <= 8 and prec.size > 12 * d**3:
        return unrolled_cov_roots(prec)
    try:
        return np.linalg.inv(np.linalg.cholesky(prec).mT)
    except np.linalg.LinAlgError:
        return None


def cov_roots(prec: Any, d: int) -> Any:
    """Upper triangular R with R R' = inv(prec). A matrix that a batch axis shares is factorised once."""
    if np.shape(prec)[-2:] != (d, d):
        prec = prec * np.ones((d, d))
    if 0 in prec.strides[:-2]:
        prec = prec[tuple(slice(None if stride else 1) for stride in prec.strides[:-2])]
    if prec.size == d * d:
        return dtrtri(dense_root(prec.reshape(d, d)), 1)[0].T
    diagonal, roots = prec.diagonal(0, -2, -1), try_cov_roots(prec)
    if roots is not None and all_between(np.sqrt(diagonal) * roots.diagonal(0, -2, -1), 0.0, PIVOT_LIMIT):
        return roots
    return with_least_jitter(lambda jitter: try_cov_roots(prec * (1 + jitter * np.eye(d))), diagonal)


def apply_matrices(matrices: Any, vectors: Any) -> Any:
    if matrices.shape[-1] == 1:
        return matrices[..., 0] * vectors
    return vectors @ matrices.T if matrices.ndim == 2 else np.einsum("...ij,...j->...i", matrices, vectors)


def draw_batched(rng: np.random.Generator, prec: Any, linear: Any) -> Any:
    roots = cov_roots(prec, linear.shape[-1])
    return apply_matrices(roots, apply_matrices(roots.mT, linear) + rng.standard_normal(linear.shape))


class BatchedGaussian(GaussianBlock):
    fields = ("prec", "linear")

    def __init__(self, prec: Any, linear: Any) -> None:
        self.prec, self.linear, self.noise_size = prec, linear, linear.size
        self.roots = cov_roots(prec, linear.shape[-1])

    @cached
    def white_mean(self) -> Any:
        return apply_matrices(self.roots.mT, self.linear)

    @cached
    def mean(self) -> Any:
        return self.colour(self.white_mean)

    @cached
    def var(self) -> Any:
        var = np.einsum("...ij,...ij->...i", self.roots, self.roots)
        return var if var.shape == self.linear.shape else np.broadcast_to(var, self.linear.shape)

    @cached
    def cov(self) -> Any:
        cov, shape = np.einsum("...ik,...jk->...ij", self.roots, self.roots), self.linear.shape
        return cov if cov.shape[:-1] == shape else np.broadcast_to(cov, shape + shape[-1:])

    @cached
    def total_entropy(self) -> Any:
        logs = np.log(self.roots.diagonal(0, -2, -1))
        return self.noise_size * (NORMAL_ENTROPY + float(logs.sum()) / max(logs.size, 1))

    def colour(self, white: Any) -> Any:
        """The linear map that gives standard normals the block's covariance."""
        return apply_matrices(self.roots, white)

    def whiten_columns(self, columns: Any) -> Any:
        """The transpose of `colour`, on each slice of a last axis."""
        return self.roots * columns if self.roots.shape[-1] == 1 else self.roots.mT @ columns

    def colour_columns(self, columns: Any) -> Any:
        return self.roots * columns if self.roots.shape[-1] == 1 else self.roots @ columns

    def outer_products(self, columns: Any) -> Any:
        """The sum of the columns' outer products, in the layout of `cov`."""
        return np.einsum("...ik,...jk->...ij", columns, columns)

    def from_noise(self, eps: Any) -> tuple[Any, Any]:
        return self.mean + self.colour(eps.reshape(len(eps), *self.linear.shape)), None
