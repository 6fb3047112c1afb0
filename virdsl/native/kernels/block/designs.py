"""The linear predictors of one term, and the quadratics in them."""

from __future__ import annotations

import math

from virdsl.native.declarations import Ints, Ints2, Matrix, Record, Vector, kernel
from virdsl.native.kernels import linear
from virdsl.native.kernels.work import Work, copy
from virdsl.native.primitives import empty, shaped, zeros


class Design(Record):
    """Each row of `weights` multiplies one coordinate, or one that differs from row to row of the term.

    Predictor k has the first kind from `starts[k]`, and the second from `middles[k]`. `positions` holds the coordinate,
    or the row of `picked` that does. The predictors and their slopes lie from `first` in the move's vectors. The
    curvatures lie from `first_curvature`, with that of two predictors in the row `curvature_rows[k, m]`.

    A pair is two rows of weights, the row of their curvature, and twice the place of their product in the precision,
    plus 1 if it counts double. A negative place counts back from the end of `places`, which has one for each row.
    """

    weights: Matrix
    offsets: Matrix
    starts: Ints
    middles: Ints
    positions: Ints
    picked: Ints2
    first: int
    first_curvature: int
    curvature_rows: Ints2
    curvature_count: int
    pairs: Ints2
    places: Ints2


@kernel
def own(design: Design, stacked: Vector) -> Matrix:
    return shaped(stacked[design.first :], design.offsets.shape)


@kernel
def own_curvatures(design: Design, stacked: Vector) -> Matrix:
    return shaped(stacked[design.first_curvature :], (design.curvature_count, design.offsets.shape[1]))


@kernel
def predict(w: Work, design: Design, theta: Vector, stacked: Vector) -> None:
    used, shared, eta = w.used, empty(w, design.positions.shape), own(design, stacked)
    w.used = used
    for k in range(len(eta)):
        start, middle, out, offsets = design.starts[k], design.middles[k], eta[k], design.offsets[k]
        for t in range(start, middle):
            shared[t] = theta[design.positions[t]]
        first, by = (design.weights[start], shared[start]) if start < middle else (offsets, 0.0)
        for i in range(len(out)):
            out[i] = offsets[i] + by * first[i]
        linear.add_weighted_rows(design.weights[min(start + 1, middle) : middle], 1.0, shared[start + 1 :], out)
        for t in range(middle, design.starts[k + 1], 2):
            weights, picked = design.weights[t], design.picked[design.positions[t]]
            if t + 1 < design.starts[k + 1]:
                next_weights, next_picked = design.weights[t + 1], design.picked[design.positions[t + 1]]
                for i in range(len(out)):
                    out[i] += weights[i] * theta[picked[i]] + next_weights[i] * theta[next_picked[i]]
            else:
                for i in range(len(out)):
                    out[i] += weights[i] * theta[picked[i]]


@kernel
def pull(w: Work, design: Design, slopes: Matrix, gradient: Vector) -> None:
    """Add the gradient in the vector, from that in the predictors."""
    used, shared = w.used, zeros(w, design.positions.shape)
    w.used = used
    for k in range(len(slopes)):
        start, middle, slope = design.starts[k], design.middles[k], slopes[k]
        linear.add_row_products(design.weights[start:middle], 1.0, slope, shared[start:])
        for t in range(start, middle):
            gradient[design.positions[t]] += shared[t]
        for t in range(middle, design.starts[k + 1]):
            weights, picked = design.weights[t], design.picked[design.positions[t]]
            # Rows are often sorted by group. Four far apart do not wait for each other's sums.
            part = len(slope) >> 2
            for i in range(part):
                gradient[picked[i]] += weights[i] * slope[i]
                gradient[picked[i + part]] += weights[i + part] * slope[i + part]
                gradient[picked[i + 2 * part]] += weights[i + 2 * part] * slope[i + 2 * part]
                gradient[picked[i + 3 * part]] += weights[i + 3 * part] * slope[i + 3 * part]
            for i in range(4 * part, len(slope)):
                gradient[picked[i]] += weights[i] * slope[i]


@kernel
def add_bend(design: Design, curvatures: Vector, eta: Matrix, centre: Matrix, out: Matrix) -> None:
    """out += curvatures @ (eta - centre), in each row."""
    rows = own_curvatures(design, curvatures)
    for k in range(len(eta) if len(rows) else 0):
        for m in range(len(eta)):
            curvature = rows[design.curvature_rows[k, m]]
            for i in range(len(curvature)):
                out[k, i] += curvature[i] * (eta[m, i] - centre[m, i])


@kernel
def quadratic(design: Design, centres: Vector, slopes: Vector, curvatures: Vector, stacked: Vector) -> float:
    """The value at these predictors of the quadratic that has these slopes and curvatures at the centres."""
    eta, centre, slope, total = own(design, stacked), own(design, centres), own(design, slopes), 0.0
    rows = own_curvatures(design, curvatures)
    for k in range(len(eta)):
        curvature = rows[design.curvature_rows[k, k]]
        for i in range(len(curvature)):
            gap = eta[k, i] - centre[k, i]
            total += gap * (slope[k, i] - 0.5 * curvature[i] * gap)
        for m in range(k):
            curvature = rows[design.curvature_rows[k, m]]
            for i in range(len(curvature)):
                total -= curvature[i] * (eta[k, i] - centre[k, i]) * (eta[m, i] - centre[m, i])
    return total


@kernel
def add_sums(
    w: Work, design: Design, centres: Vector, slopes: Vector, curvatures: Vector, whole: Vector, size: int
) -> None:
    """Add that quadratic to a root's vector, which ends with a linear term of this size."""
    used, at_zero, rows = w.used, empty(w, design.offsets.shape), own_curvatures(design, curvatures)
    copy(own(design, slopes).flat, at_zero.flat)
    add_bend(design, curvatures, own(design, centres), design.offsets, at_zero)
    pull(w, design, at_zero, whole[len(whole) - size :])
    w.used = used
    for number in range(len(design.pairs)):
        pair = design.pairs[number]
        a, b, curvature, place = design.weights[pair[0]], design.weights[pair[1]], rows[pair[2]], pair[3]
        if place >= 0:
            total = 0.0
            for i in range(len(a)):
                total += a[i] * b[i] * curvature[i]
            whole[place >> 1] += total * (1 + (place & 1))
        else:
            places = design.places[len(design.places) + place]
            for i in range(len(a)):
                whole[places[i] >> 1] += a[i] * b[i] * curvature[i] * (1 + (places[i] & 1))


@kernel
def straighten(w: Work, design: Design, curvatures: Vector, share: float) -> None:
    """Add a share of what each row's curvatures lack of being positive semidefinite."""
    used, rows, depth = w.used, own_curvatures(design, curvatures), len(design.offsets)
    sizes, matrix, vectors = zeros(w, (depth,)), empty(w, (depth, depth)), empty(w, (depth, depth))
    w.used = used
    for k in range(depth):
        for i in range(rows.shape[1]):
            sizes[k] += math.sqrt(abs(rows[design.curvature_rows[k, k], i])) / rows.shape[1]
        sizes[k] += 1e-150
    for i in range(rows.shape[1]):
        for k in range(depth):
            for m in range(depth):
                matrix[k, m], vectors[k, m] = rows[design.curvature_rows[k, m], i] / sizes[k] / sizes[m], k == m
        _diagonalise(matrix, vectors)
        for e in range(depth):
            for k in range(depth if matrix[e, e] < 0 else 0):
                for m in range(k + 1):
                    lack = -matrix[e, e] * vectors[e, k] * vectors[e, m] * sizes[k] * sizes[m]
                    rows[design.curvature_rows[k, m], i] += share * lack


@kernel
def _diagonalise(a: Matrix, vectors: Matrix) -> None:
    """Jacobi's rotations, which beat a call of LAPACK for each small matrix. The eigenvectors are rows."""
    for _ in range(8):
        for p in range(len(a)):
            for q in range(p):
                if abs(a[p, q]) > 1e-12:
                    half = (a[q, q] - a[p, p]) / (2 * a[p, q])
                    tangent = (1 if half > 0 else -1) / (abs(half) + math.sqrt(1 + half * half))
                    cos = 1 / math.sqrt(1 + tangent * tangent)
                    sin = tangent * cos
                    for k in range(len(a)):
                        a[k, p], a[k, q] = cos * a[k, p] - sin * a[k, q], sin * a[k, p] + cos * a[k, q]
                    for k in range(len(a)):
                        a[p, k], a[q, k] = cos * a[p, k] - sin * a[q, k], sin * a[p, k] + cos * a[q, k]
                        first, second = vectors[p, k], vectors[q, k]
                        vectors[p, k], vectors[q, k] = cos * first - sin * second, sin * first + cos * second
