"""Metropolis steps of a discrete selector, with the Gaussian vectors that it selects among integrated out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf

MOST_SELECTIONS = 10
SELECTION_BUDGET = 2e7  # for the cubes of the sizes of all the matrices that one sweep factorises


def log_integral(x: Any, prec: Any, linear: Any, *border: Any) -> float:
    """Of exp(-x'Qx/2 + h'x), relative to its value at `x`. Q is diagonal, dense, or has a block for each vector of x.

    A `border` is a further vector, with its cross terms, precision and linear term.
    """
    if np.ndim(prec) == np.ndim(x):
        return float(np.sum((linear - prec * x) ** 2 / prec - np.log(prec)) / 2)
    if x.ndim == 1:
        root, failed = dpotrf(prec, lower=1, clean=0)
        white = dtrsv(root, linear - prec @ x, lower=1)
        return -math.inf if failed else float(white @ white / 2 - np.log(root.diagonal()).sum())
    root, slope = np.linalg.cholesky(prec), linear[..., None] - prec @ x[..., None]
    height = -np.log(root.diagonal(0, -2, -1)).sum()
    if not border:
        return float(height + np.sum(np.linalg.solve(root, slope) ** 2) / 2)
    v, cross, own_prec, own_linear = border
    white = np.linalg.solve(root, np.concatenate([slope - cross @ v[:, None], cross], axis=-1)).reshape(x.size, -1)
    products, own_slope = white.T @ white, own_linear - np.tensordot(x, cross, x.ndim) - own_prec @ v
    return float(height + products[0, 0] / 2) + log_integral(
        0 * v, own_prec - products[1:, 1:], own_slope - products[0, 1:]
    )


def integrated_density(height: Any, *gaussians: Sequence[Any]) -> float:
    """`height` is the log density at the Gaussians' current values, and each has the arguments of `log_integral`."""
    try:
        height += sum(log_integral(*gaussian) for gaussian in gaussians)
    except np.linalg.LinAlgError:
        return -math.inf
    return float(height) if height < math.inf else -math.inf


def other_selection(rng: np.random.Generator, current: Any, categories: int, cell: int) -> Any:
    """A symmetric proposal: a category nearby or anywhere; or indicators with `cell` flipped, or with two exchanged."""
    if categories:
        step = rng.geometric(0.5) if rng.random() < 0.6 else rng.integers(categories)
        return (current - 1 + (step if rng.random() < 0.5 else -step)) % categories + 1
    trial = np.array(current, dtype=float)
    if rng.random() < 0.8:
        trial.flat[cell] = 1 - trial.flat[cell]
    elif 0 < trial.sum() < trial.size:
        on, off = (rng.choice(np.flatnonzero(trial == value)) for value in (1, 0))
        trial.flat[on], trial.flat[off] = 0, 1
    return trial[()]


def draw_selector(rng: np.random.Generator, given: Callable[[Any], Any], current: Any, categories: int = 0) -> Any:
    """`given` has the arguments of `integrated_density`. The Gaussians must be drawn again before they are read."""
    height = integrated_density(*(parts := given(current)))
    cost = sum(np.size(prec) * (np.shape(prec)[-1] if np.ndim(prec) > np.ndim(x) else 1) for x, prec, *_ in parts[1:])
    count = max(2, min(MOST_SELECTIONS, int(SELECTION_BUDGET / (cost + 1))))
    for cell in range(min(count, 4)) if categories else rng.permutation(np.size(current))[:count]:
        trial = other_selection(rng, current, categories, cell)
        if height - rng.standard_exponential() < (new := integrated_density(*given(trial))):
            current, height = trial, new
    return current
