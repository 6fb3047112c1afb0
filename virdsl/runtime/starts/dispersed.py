"""Dispersed starting values. None comes from a prior, which may be vague."""

from __future__ import annotations

import math
from typing import Any

import numpy as np


def start_real(rng: np.random.Generator, size: tuple[int, ...], lower: Any = -math.inf, upper: Any = math.inf) -> Any:
    """Values of order 1, or as near to that as the bounds allow, and well inside them."""
    nearest = np.clip(0.0, lower, upper)
    margin = np.minimum(np.maximum(1.0, 1e-8 * np.abs(nearest)), (upper - lower) / 2)
    centre = np.clip(0.0, lower + margin, upper - margin)
    spread = np.minimum(1.7 * margin, 0.6 * np.minimum(centre - lower, upper - centre))
    start = centre + spread * rng.uniform(-1.0, 1.0, size)
    return start if size else float(start)


def standardised_features(rows: int, features: tuple[Any, ...]) -> Any:
    """One matrix of the columns that vary, with mean 0, variance 1 and 0 in missing cells."""
    points = np.hstack([np.asarray(feature, dtype=float).reshape(rows, -1) for feature in features])
    known = np.isfinite(points)
    counts = np.maximum(known.sum(0), 1)
    points = np.where(known, points - np.where(known, points, 0.0).sum(0) / counts, 0.0)
    sd = np.sqrt((points**2).sum(0) / counts)
    return points[:, sd > 0] / sd[sd > 0]


def seed_centres(rng: np.random.Generator, points: Any, categories: int) -> Any:
    """Greedy k-means++: of a few candidates drawn by squared distance, keep the one that leaves the least."""
    norms = (points**2).sum(1)
    chosen = [rng.integers(len(points))]
    distance = ((points - points[chosen[0]]) ** 2).sum(1)
    while len(chosen) < categories and distance.sum() > 1e-10 * len(points):
        candidates = rng.choice(len(points), 3, p=distance / distance.sum())
        trials = np.clip(norms + norms[candidates, None] - 2 * points[candidates] @ points.T, 0.0, distance)
        best = trials.sum(1).argmin()
        chosen.append(candidates[best])
        distance = trials[best]
    return points[chosen]


def start_clusters(
    rng: np.random.Generator, size: tuple[int, ...], categories: int, *features: Any, expected: Any = None
) -> Any:
    """Categories, counted from 1, that put rows with similar features together.

    `expected` has a number for each category. The clusters are labelled so that their first feature rises with it.
    """
    rows = math.prod(size)
    points = standardised_features(rows, features) if features and rows else np.empty(0)
    if not points.size:
        return rng.integers(1, categories + 1, size)
    centres, nearest = seed_centres(rng, points, categories), np.full(rows, -1)
    for _ in range(5):
        before, nearest = nearest, ((centres**2).sum(1) / 2 - points @ centres.T).argmin(1)
        if (before == nearest).all():
            break
        for k in np.unique(nearest):
            centres[k] = points[nearest == k].mean(0)
    if expected is not None:
        # Ties are broken at random, so that chains do not all share a labelling that nothing supports.
        nearest = np.lexsort((rng.random(categories), expected))[np.argsort(np.argsort(centres[:, 0]))][nearest]
    return (nearest + 1).astype(np.int64).reshape(size)
