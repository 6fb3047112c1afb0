"""Weighted points from a density's profile along each axis, for a density that is nearly the product of those."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from virdsl.inference.jobs.calibration.points import Density, Points, even_levels

POINTS = 256
FAR_FALL, STEEP_FALL = 6.0, 14.0  # of the log density: where a profile ends, and what a spline could not follow
MOST_STEPS = 10
TEMPERING = 0.5  # points follow a lesser power of the density, so that its tails have enough of them


def _walk(density: Density, keep: Callable[[], Any], centre: Any, level: float, axis: Any) -> list[Any]:
    """Distances along `axis`, with the log density and what was kept at each, until little mass is left."""
    found, reached, step, wall = [], 0.0, 1.3, math.inf
    for _ in range(MOST_STEPS):
        distance = min(reached + step, (reached + wall) / 2)
        value = density(centre + distance * axis)
        if not level - value < STEEP_FALL:
            wall = distance
            continue
        found.append((distance, value, keep()))
        if level - value > FAR_FALL:
            break
        reached, step, level = distance, max(step, 0.55 * distance), max(level, value)
    return found


def profile_points(density: Density, keep: Callable[[], Any], centre: Any, root: Any) -> tuple[Points, float]:
    """The points, and the error of their log density at a few of them. `keep` is called after each evaluation."""
    from scipy.interpolate import CubicSpline

    size, sds = len(centre), np.linalg.norm(root, axis=1)
    left, singular, _ = np.linalg.svd(root / sds[:, None])
    axes = (left * singular) @ left.T * sds  # of all roots, the nearest to the coordinates, along which the skew lies
    levels, kept = [density(centre)], [keep()]
    places, shares, log_weights = np.tile(centre, (POINTS, 1)), np.ones((POINTS, 1)), np.zeros(POINTS)
    power = 1 - TEMPERING / math.sqrt(size)
    for axis, chances in zip(axes, even_levels(POINTS, size).T, strict=True):
        sides = [
            (sign * x, *rest) for sign in (1, -1) for x, *rest in _walk(density, keep, centre, levels[0], sign * axis)
        ]
        if len(sides) < 2:
            raise FloatingPointError("the model cannot be fitted with them held near their fitted values")
        distances, values, more = zip(*sides, strict=True)
        knots, heights = np.array([0.0, *distances]), np.array([levels[0], *values]) - levels[0]
        order = np.argsort(knots)
        spline, grid = CubicSpline(knots[order], np.eye(len(knots))[order]), np.linspace(min(knots), max(knots), 400)
        mass = np.exp(power * ((curve := spline(grid) @ heights) - curve.max()))
        below = np.cumsum(mass) - mass / 2
        chosen = np.interp(chances, below / mass.sum(), grid)
        own = spline(chosen)
        places, log_weights = places + np.outer(chosen, axis), log_weights + (1 - power) * own @ heights
        shares[:, 0] += own[:, 0] - 1
        shares, levels, kept = np.c_[shares, own[:, 1:]], [*levels, *values], [*kept, *more]
    weights = np.exp(log_weights - log_weights.max())
    points = Points(places, weights / weights.sum(), kept, shares)
    tested: Any = np.random.default_rng(0).choice(POINTS, 6 + size, False, points.weights) if size > 1 else []
    errors = [density(places[k]) - shares[k] @ levels for k in tested]
    return points, float(np.sqrt(np.mean(np.square(errors)))) if errors else 0.0
