"""Expectations over a few jointly Gaussian predictors, for many rows at once."""

from __future__ import annotations

import functools
import itertools
from typing import Any

import numpy as np

HERMITE_POINTS = {1: 12, 2: 5, 3: 3}


@functools.cache
def cubature_rule(count: int) -> tuple[Any, Any]:
    """Points, shaped (count, points), and their weights, for this many standard normals."""
    if count in HERMITE_POINTS:
        points, weights = np.polynomial.hermite_e.hermegauss(HERMITE_POINTS[count])
        choices = np.array(list(itertools.product(range(len(points)), repeat=count))).T
        return points[choices], (weights / weights.sum())[choices].prod(axis=0)
    # Fixed points in opposite pairs, whitened: exact for cubics, and near the normal's higher moments.
    half: Any = np.random.default_rng(count).standard_normal((count, max(16, 2 * count)))
    half = np.linalg.solve(np.linalg.cholesky(half @ half.T / half.shape[1]), half)
    return np.hstack([half, -half]), np.full(2 * half.shape[1], 0.5 / half.shape[1])


def cubature_weights(count: int) -> Any:
    return cubature_rule(count)[1]


def cubature_nodes(mean: Any, cov: Any) -> Any:
    """`mean` is (count, rows) and `cov` (count, count, rows), which may be singular. Nodes go on a new last axis."""
    count, root = len(mean), np.zeros(cov.shape)
    for k in range(count):
        column = cov[k:, k] - np.einsum("ijn,jn->in", root[k:, :k], root[k, :k])
        root[k:, k] = np.where(column[0] > 1e-12 * cov[k, k], column / np.sqrt(np.maximum(column[0], 1e-300)), 0.0)
    points = cubature_rule(count)[0]
    return mean[..., None] + (root[0, ..., None] * points if count == 1 else root.transpose(0, 2, 1) @ points)
