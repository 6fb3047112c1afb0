"""Draws of Gaussian blocks, and of Wishart matrices. Each writes its result only if it has no trouble."""

from __future__ import annotations

import math

from virdsl.native.declarations import Floats3, Floats5, Matrix, Record, Vector, kernel
from virdsl.native.kernels import draws, linear, random
from virdsl.native.kernels import functions as fn
from virdsl.native.kernels.work import Work, copy, failed
from virdsl.native.primitives import empty, zeros
from virdsl.runtime.gaussian.dense import PIVOT_LIMIT, SAFE_PIVOT


class Squares(Record):
    """The runtime's `SumOfSquares`."""

    root: Matrix
    target: Vector
    rest: float


@kernel
def sum_of_squares(w: Work, squares: Squares, theta: Vector) -> float:
    used, residual = w.used, empty(w, squares.target.shape)
    w.used = used
    copy(squares.target, residual)
    linear.add_row_products(squares.root, -1.0, theta, residual)
    return squares.rest + linear.dot(residual, residual)


@kernel
def _diagonal(w: Work, matrix: Matrix) -> Vector:
    diagonal = empty(w, (len(matrix),))
    for j in range(len(matrix)):
        diagonal[j] = matrix[j, j]
    return diagonal


@kernel
def _dense(w: Work, prec: Matrix, diagonal: Vector, x: Vector) -> bool:
    """`x` holds the linear term, and then the draw. Rounding is judged against `diagonal`, as numpy judges it."""
    if not linear.factorise(prec):
        return False
    pivots = 0.0
    for j in range(len(x)):
        pivots += math.sqrt(diagonal[j]) / prec[j, j]
    if not pivots < PIVOT_LIMIT:
        return False
    linear.whiten(prec, x)
    if pivots >= SAFE_PIVOT:
        mean, worst, size = empty(w, x.shape), 0.0, 0.0
        copy(x, mean)
        linear.colour(prec, mean)
        for j in range(len(x)):
            worst = fn.larger(worst, math.sqrt(diagonal[j]) / prec[j, j])
            size += abs(math.sqrt(diagonal[j]) * mean[j])
        if 2.0**-52 * worst * size > 0.01:
            return False
    for j in range(len(x)):
        x[j] += random.normal(w)
    linear.colour(prec, x)
    return True


@kernel
def dense(w: Work, prec: Matrix, x: Vector) -> None:
    """`x` holds the linear term, and then the draw. `prec` is used up."""
    if not _dense(w, prec, _diagonal(w, prec), x):
        failed(w)


@kernel
def _band_root(w: Work, prec: Floats5, size: int) -> Matrix:
    """Row i of the lower factor, from its diagonal leftwards, with 1 / pivot on the diagonal. Empty if it fails.

    `prec` is (batches, times, lags, d, d), and one batch of it may serve for all.
    """
    batches, times, lags, d, _ = prec.shape
    width = lags * d
    band, i = zeros(w, (size, width)), 0
    while i < size:
        for batch in range(batches):
            for t in range(times):
                for a in range(d):
                    for lag in range(min(lags, t + 1)):
                        for b in range(d if lag else a + 1):
                            band[i, lag * d + a - b] = prec[batch, t, lag, a, b]
                    i += 1
    for i in range(size):
        diagonal, reach = band[i, 0], min(width - 1, i)
        for k in range(reach, 0, -1):
            entry = band[i, k]
            for m in range(k + 1, reach + 1):
                entry -= band[i, m] * band[i - k, m - k]
            band[i, k] = entry * band[i - k, 0]
            band[i, 0] -= band[i, k] ** 2
        if not diagonal < PIVOT_LIMIT**2 * band[i, 0] < math.inf:
            return band[0:0]
        band[i, 0] = 1 / math.sqrt(band[i, 0])
    return band


@kernel
def _band_whiten(band: Matrix, x: Vector) -> None:
    for i in range(len(band)):
        total = x[i]
        for k in range(1, min(band.shape[1], i + 1)):
            total -= band[i, k] * x[i - k]
        x[i] = total * band[i, 0]


@kernel
def _band_colour(band: Matrix, x: Vector) -> None:
    for i in range(len(band) - 1, -1, -1):
        x[i] *= band[i, 0]
        for k in range(1, min(band.shape[1], i + 1)):
            x[i - k] -= band[i, k] * x[i]


@kernel
def _eliminate(band: Matrix, x: Vector, cross: Matrix, border_prec: Matrix, border: Vector) -> None:
    """Whiten the bulk's linear term and the cross terms, and leave the border's marginal parameters."""
    _band_whiten(band, x)
    for b in range(len(cross)):
        _band_whiten(band, cross[b])
    linear.add_gram(cross, -1.0, border_prec)
    linear.add_row_products(cross, -1.0, x, border)


@kernel
def bordered(w: Work, prec: Floats5, x: Vector, cross: Matrix, border_prec: Matrix, border: Vector) -> None:
    """Batches of banded blocks, and a border that may be empty. `cross` has a row for each of its coordinates.

    `x` and `border` hold the linear terms, and then the draws. The matrices are used up.
    """
    band, diagonal = _band_root(w, prec, len(x)), _diagonal(w, border_prec)
    if len(band) < len(x):
        failed(w)
        return
    _eliminate(band, x, cross, border_prec, border)
    if not _dense(w, border_prec, diagonal, border):
        failed(w)
        return
    for i in range(len(x)):
        x[i] += random.normal(w)
    linear.add_weighted_rows(cross, -1.0, border, x)
    _band_colour(band, x)


@kernel
def log_integral(w: Work, prec: Floats5, slope: Vector, cross: Matrix, border_prec: Matrix, border: Vector) -> float:
    """Of a Gaussian, relative to its value at a point where it has these slopes. The arguments are used up."""
    band = _band_root(w, prec, len(slope))
    if len(band) < len(slope):
        return -math.inf
    _eliminate(band, slope, cross, border_prec, border)
    if not linear.factorise(border_prec):
        return -math.inf
    linear.whiten(border_prec, border)
    height = (linear.dot(slope, slope) + linear.dot(border, border)) / 2 - linear.log_diagonal(border_prec)
    for i in range(len(band)):
        height += fn.log(band[i, 0])
    return height


@kernel
def scan(w: Work, prec: Floats3, slope: Matrix, x: Matrix, lower: Matrix, upper: Matrix, free: Matrix) -> None:
    """Each free coordinate of each vector in turn, within its bounds. `slope` is the linear term."""
    for batch in range(len(x)):
        own, values = prec[batch % len(prec)], x[batch]
        for j in range(len(values)):
            if free[batch, j]:
                mean = values[j] + (slope[batch, j] - linear.dot(own[j], values)) / own[j, j]
                values[j] = draws.truncated_normal(w, mean, own[j, j], lower[batch, j], upper[batch, j])


@kernel
def wishart(w: Work, df: float, matrix: Matrix, inverse: bool, out: Matrix) -> None:
    """By Bartlett's triangle. `matrix` is the rate of a Wishart, or the scale of an inverse Wishart."""
    used, n = w.used, len(matrix)
    root, triangle = zeros(w, (n, n)), zeros(w, (n, n))
    for i in range(n):
        for j in range(i, n):
            root[i, j] = (matrix[i, j] + matrix[j, i]) / 2
    if not (n - 1 < df < math.inf and linear.factorise(root)):
        failed(w)
        return
    for i in range(n):
        triangle[i, i] = math.sqrt(draws.gamma(w, (df - i) / 2, 0.5))
        for j in range(i + 1, n):
            triangle[i, j] = random.normal(w)
    if inverse:
        half = zeros(w, (n, n))
        for i in range(n):
            for j in range(i + 1):
                half[i, j] = root[j, i]
            linear.whiten(triangle, half[i])
        linear.multiply(half, False, half, True, out)
    else:
        for i in range(n):
            linear.colour(root, triangle[i])
        linear.multiply(triangle, True, triangle, False, out)
    w.used = used
