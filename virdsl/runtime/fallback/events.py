"""Slice sampling of simplices, and of positive definite and correlation matrices, one coordinate at a time."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit

from virdsl.runtime.fallback.slice import SliceTuning, slice_step


def coordinate_tuning(tuning: SliceTuning, *coordinate: int) -> SliceTuning:
    """A view of the tuning of one coordinate of every event."""
    view = copy.copy(tuning)
    at: Any = (..., *coordinate)
    view.centre, view.width, view.count = tuning.centre[at], tuning.width[at], tuning.count[at]
    view.size = view.count.shape
    return view


def slice_simplex(
    rng: np.random.Generator,
    log_density: Callable[[Any], Any],
    x: Any,
    tuning: SliceTuning,
    adapt: bool,
    classes: Any = None,
) -> Any:
    """Move the logit of each weight in turn, while the other weights keep their proportions."""
    x = np.maximum(x, 1e-300)
    count = x.shape[-1]

    def move(x: Any, k: int) -> Any:
        others = x.copy()
        others[..., k] = 0.0
        rest = others.sum(-1)
        others /= rest[..., None]

        def weights(logit: Any) -> Any:
            trial = others * expit(-logit)[..., None]
            trial[..., k] = expit(logit)
            return trial

        def density(logit: Any) -> Any:
            trial = weights(logit)
            jacobian = np.log(trial[..., k]) + (count - 1) * np.log(expit(-logit))
            return np.where(trial.min(-1) > 1e-305, log_density(trial) + jacobian, -math.inf)

        logit = np.log(x[..., k]) - np.log(rest)
        return weights(slice_step(rng, density, logit, coordinate_tuning(tuning, k), adapt, classes=classes))

    for k in range(count if count > 2 else count - 1):
        x = move(x, k)
    return x


def slice_positive_definite(
    rng: np.random.Generator,
    log_density: Callable[[Any], Any],
    x: Any,
    tuning: SliceTuning,
    adapt: bool,
    classes: Any = None,
) -> Any:
    """Move each entry of the Cholesky factor in turn."""
    root, d = np.linalg.cholesky(x), x.shape[-1]

    def move(i: int, j: int) -> None:
        def density(entry: Any) -> Any:
            trial = root.copy()
            trial[..., i, j] = entry
            pivot, row = trial[..., i, i], trial[..., i, :]
            # The density is never shown a matrix that it might fail to factorise.
            usable = (pivot**2 > 1e-14 * np.vecdot(row, row)) & (pivot > 1e-100) & (pivot < 1e100)
            trial = np.where(usable[..., None, None], trial, root)
            return np.where(usable, log_density(trial @ trial.mT) + (d - i) * np.log(pivot), -math.inf)

        lower, entry = 0.0 if i == j else -math.inf, root[..., i, j][()]
        root[..., i, j] = slice_step(
            rng, density, entry, coordinate_tuning(tuning, i, j), adapt, lower, classes=classes
        )

    for i in range(d):
        for j in range(i + 1):
            move(i, j)
    return root @ root.mT


def slice_correlation(
    rng: np.random.Generator,
    log_density: Callable[[Any], Any],
    x: Any,
    tuning: SliceTuning,
    adapt: bool,
    classes: Any = None,
) -> Any:
    """Move each correlation in turn, over the interval in which the matrix stays positive definite."""
    x = np.array(x, dtype=float)

    def move(i: int, j: int) -> None:
        def density(entry: Any) -> Any:
            trial = x.copy()
            trial[..., i, j] = trial[..., j, i] = entry
            usable = np.linalg.eigvalsh(trial)[..., 0] > 1e-14
            return np.where(usable, log_density(np.where(usable[..., None, None], trial, x)), -math.inf)

        inverse, entry = np.linalg.inv(x), x[..., i, j].copy()[()]
        cross, root = inverse[..., i, j], np.sqrt(inverse[..., i, i] * inverse[..., j, j])
        ends = entry - 1 / (root + cross), entry + 1 / (root - cross)
        x[..., i, j] = x[..., j, i] = slice_step(
            rng, density, entry, coordinate_tuning(tuning, i, j), adapt, *ends, classes=classes
        )

    for i in range(x.shape[-1]):
        for j in range(i):
            move(i, j)
    return x
