"""Functions of data alone: column summaries and spline bases."""

from __future__ import annotations

import math
from typing import Any

import numpy as np


def row_chunks(x: Any) -> Any:
    """`x` as matrices of consecutive rows, each small enough to stay in the cache."""
    width = math.prod(x.shape[1:])
    rows = max(16, 32_768 // max(width, 1))
    for start in range(0, len(x), rows):
        chunk = x[start : start + rows]
        yield chunk.reshape(len(chunk), width)


def column_moments(x: Any) -> tuple[Any, Any]:
    """The means and the sums of squares, from one reading of `x`."""
    if hasattr(x, "toarray"):
        return x.sum(axis=0) / len(x), (x**2).sum(axis=0)
    x = np.asarray(x)
    total, squares = np.zeros((2, math.prod(x.shape[1:])))
    ones = np.ones(min(len(x), 32_768))
    for chunk in row_chunks(x):
        squares += np.einsum("np,np->p", chunk, chunk, dtype=float)
        total += ones[: len(chunk)] @ chunk
    return (total / len(x)).reshape(x.shape[1:])[()], squares


def column_mean(x: Any) -> Any:
    return column_moments(x)[0]


def column_sd(x: Any, moments: tuple[Any, Any] | None = None) -> Any:
    """With divisor n - 1, by the corrected two-pass formula where that is needed. A constant column gives exactly 0."""
    sparse = hasattr(x, "toarray")
    x = x if sparse else np.asarray(x)
    mean, raw = moments or column_moments(x)
    centre = np.ravel(mean).astype(float)
    spread = raw - len(x) * centre**2
    if np.all(spread > 0.01 * raw):  # The quick formula has lost no more than two digits.
        return np.sqrt(spread / (len(x) - 1)).reshape(x.shape[1:])[()]
    total, squares = np.zeros((2, math.prod(x.shape[1:])))
    for chunk in [x] if sparse else row_chunks(x):
        deviation = chunk - centre
        total += np.ones(len(chunk)) @ deviation
        squares += (deviation**2).sum(axis=0) if sparse else np.einsum("np,np->p", deviation, deviation)
    squares -= total * (total / len(x))
    return np.sqrt(np.maximum(squares, 0.0) / (len(x) - 1)).reshape(x.shape[1:])[()]


def observed_mean(x: Any) -> Any:
    return np.nanmean(x, axis=0)


def observed_sd(x: Any) -> Any:
    return np.nanstd(x, axis=0, ddof=1)


def spline_knots(x: Any, size: int) -> Any:
    """Equally spaced knots for `size` cubic B-splines that cover the range of `x`."""
    if size < 4:
        raise ValueError(f"A cubic spline needs at least 4 basis functions, not {size}.")
    low, high = float(np.nanmin(x)), float(np.nanmax(x))
    if low == high:
        margin = max(0.5, 1e-6 * abs(low))
        low, high = low - margin, high + margin
    return low + (high - low) / (size - 3) * np.arange(-3, size + 1)


def spline_basis(x: Any, knots: Any) -> Any:
    """The cubic B-splines at `x`, on a new last axis. Beyond the knots' range they go on as straight lines."""
    from scipy.interpolate import BSpline

    x = np.asarray(x, dtype=float)
    splines = BSpline(knots, np.eye(len(knots) - 4), 3)
    inside = np.clip(x, knots[3], knots[-4])
    basis = splines(inside)
    outside = x != inside
    basis[outside] += np.asarray(x - inside)[outside][:, None] * splines(np.asarray(inside)[outside], nu=1)
    return basis
