"""Weighted points that stand for a density of a few coordinates, from as few evaluations as will do."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

Density = Callable[[Any], float]
NEWTON_STEPS = 12
FLAT = 0.15  # a lesser curvature over one step says that the step was too short
STAGES = 4
TAIL_DEGREES = 5
ENOUGH = 90  # effective points


@dataclass(frozen=True)
class Points:
    """Row k of `shares` says how to make up what belongs to place k from what was `kept` at each evaluation."""

    places: Any
    weights: Any
    kept: list[Any]
    shares: Any

    @property
    def effective(self) -> float:
        return float(1 / np.sum(self.weights**2))


def _probe(density: Density, centre: Any, level: float, axis: Any) -> tuple[Any, float, float]:
    """A step along `axis` at which the density has fallen by about a half on average, and its values either side."""
    for _ in range(12):
        step, up, down = axis, density(centre + axis), density(centre - axis)
        fall = level - (up + down) / 2
        if 0.15 < fall < 2:
            break
        axis = axis * (3.0 if fall <= 0.05 else max(math.sqrt(0.5 / fall), 0.3))
    return step, up, down


def nearby_gaussian(density: Density, centre: Any, spread: Any) -> tuple[Any, Any]:
    """The mode, and a root of the covariance, by Newton steps. Differences are taken about an sd apart."""
    root, level, size = np.diag(spread), density(centre), len(centre)
    if not math.isfinite(level):
        raise FloatingPointError("the model cannot be fitted with them held at their fitted values")
    for _ in range(NEWTON_STEPS):
        axes, up, down = map(np.array, zip(*(_probe(density, centre, level, axis) for axis in root.T), strict=True))
        slope, bend = np.nan_to_num((up - down) / 2, posinf=1, neginf=-1), np.diag(np.minimum(2 * level - up - down, 9))
        for i, j in itertools.combinations(range(size), 2):
            cross = up[i] + up[j] - level - density(centre + axes[i] + axes[j])
            bend[i, j] = bend[j, i] = cross if math.isfinite(cross) else 0.0
        values, vectors = np.linalg.eigh(bend)
        white = vectors / np.sqrt(np.maximum(values, FLAT))
        root, step = axes.T @ white, white.T @ slope
        length = float(np.linalg.norm(step))
        trials = (centre + share * root @ step for share in np.array([1, 0.3]) * min(1, 4 / max(length, 1e-9)))
        better = next(((x, value) for x in trials if (value := density(x)) > level), None)
        centre, level = better or (centre, level)
        if values[0] > FLAT and (better is None or length < 1):
            break
    return centre, root


def even_levels(count: int, size: int, stage: int = 0) -> Any:
    """Points that fill the unit cube evenly."""
    from scipy.stats import qmc

    return np.clip(qmc.Halton(size, seed=stage).random(count), 1e-6, 1 - 1e-6)


def _student_noise(count: int, size: int, stage: int) -> Any:
    """Evenly spread draws of independent Student's ts, in opposite pairs, each near the one before."""
    noise = stdtrit(TAIL_DEGREES, even_levels(count // 2, size, stage))
    left, ordered = np.concatenate([noise, -noise]), [np.zeros(size)]
    while len(left):
        nearest = int(np.argmin(np.sum((left - ordered[-1]) ** 2, axis=1)))
        ordered.append(left[nearest])
        left = np.delete(left, nearest, axis=0)
    return np.array(ordered[1:])


def _log_proposal(places: Any, centre: Any, root: Any) -> Any:
    tails = np.log1p(np.linalg.solve(root, (places - centre).T) ** 2 / TAIL_DEGREES).sum(axis=0)
    return -(TAIL_DEGREES + 1) / 2 * tails - np.linalg.slogdet(root)[1]


def weighted_points(density: Density, keep: Callable[[], Any], centre: Any, root: Any) -> Points:
    """Adaptive importance sampling (Cornuet et al. 2012). `keep` is called after each evaluation of the density."""
    size, proposals, kept = len(centre), [], []
    places, levels, weights = np.empty((0, size)), list[float](), np.empty(0)
    for stage in range(STAGES):
        proposals.append((centre, root))
        fresh = centre + _student_noise(56 + 8 * size, size, stage) @ root.T
        for place in fresh:
            levels.append(density(place))
            kept.append(keep())
        places = np.concatenate([places, fresh])
        logs = np.array(levels) - np.logaddexp.reduce([_log_proposal(places, *each) for each in proposals])
        if not math.isfinite(logs.max()):
            raise FloatingPointError("the model cannot be fitted with them held near their fitted values")
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        effective = 1 / np.sum(weights**2)
        if effective >= (ENOUGH if size > 1 else 0.8 * len(fresh)):
            break
        trust, mean = effective / (effective + 2 * size), weights @ places
        gaps = places - mean
        centre, root = mean, np.linalg.cholesky(trust * (gaps.T * weights) @ gaps + (1 - trust) * root @ root.T)
    counts = np.flatnonzero(weights > 1e-6)
    return Points(
        places[counts], weights[counts] / weights[counts].sum(), [kept[k] for k in counts], np.eye(len(counts))
    )
