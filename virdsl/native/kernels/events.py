"""Slice steps of a correlation matrix, a simplex or a positive definite matrix, one entry of each at a time."""

from __future__ import annotations

import math

from virdsl.native.declarations import Callback, Floats3, Ints, Matrix, inline, kernel
from virdsl.native.kernels import functions as fn
from virdsl.native.kernels import linear, slices
from virdsl.native.kernels.slices import LOWER, UPPER, Tuning
from virdsl.native.kernels.work import Work, ask, copy, failed, fill
from virdsl.native.primitives import empty, shaped, zeros


@inline
def _begin(w: Work, density: Callback, size: int, cells: int) -> None:
    w.event_density, w.event_size = density, size
    w.trial, w.events = empty(w, (cells,)), empty(w, (cells,))


@inline
def _limits(w: Work, count: int, lower: float) -> Matrix:
    limits = empty(w, (2, count))
    fill(limits[LOWER], lower)
    fill(limits[UPPER], math.inf)
    w.entries = empty(w, (count,))
    return limits


@kernel
def _with_weights(w: Work, weights: Matrix) -> float:
    """The model's density, with a log weight added for each event."""
    fill(w.heights, 0.0)
    shared = ask(w, w.event_density)
    linear.add_multiple(w.heights, 1.0, weights.flat)
    return shared


@kernel
def _correlation_density(d: int, s: int, w: Work) -> float:
    n, count, i, j = w.event_size, len(w.entries), w.event_row, w.event_column
    trial, weights = shaped(w.trial, (count, n, n)), zeros(w, (1, count))
    copy(w.events, w.trial)
    for k in range(count):
        before = trial[k, i, j]
        trial[k, i, j] = trial[k, j, i] = w.entries[k]
        if not linear.log_determinant(w, trial[k]) > -30.0 * n:
            trial[k, i, j] = trial[k, j, i] = before
            weights[0, k] = -math.inf
    return _with_weights(w, weights)


@kernel
def correlation(w: Work, density: Callback, x: Floats3, tuning: Tuning, classes: Ints) -> None:
    """Each correlation moves over the interval in which the matrix stays positive definite."""
    count, n, _ = x.shape
    _begin(w, density, n, x.size)
    limits, entries, inverse = _limits(w, count, 0.0), empty(w, (count,)), empty(w, (n, n))
    for i in range(n):
        for j in range(i):
            copy(x.flat, w.events)
            w.event_row, w.event_column, used = i, j, w.used
            for k in range(count):
                linear.positive_inverse(w, x[k], inverse)
                entries[k], root = x[k, i, j], math.sqrt(inverse[i, i] * inverse[j, j])
                limits[LOWER, k] = entries[k] - 1 / (root + inverse[i, j])
                limits[UPPER, k] = entries[k] + 1 / (root - inverse[i, j])
                if root != root:
                    failed(w)
            slices.scan(w, _correlation_density, entries, w.entries, tuning, i * n + j, limits, classes, False)
            for k in range(count):
                x[k, i, j] = x[k, j, i] = entries[k]
            w.used = used


@kernel
def _place_weights(w: Work) -> Matrix:
    """`w.events` has the other weights, in their proportions. Gives the log of each Jacobian."""
    n, count, moved = w.event_size, len(w.entries), w.event_row
    trial, others, weights = shaped(w.trial, (count, n)), shaped(w.events, (count, n)), empty(w, (1, count))
    for k in range(count):
        logit = w.entries[k]
        weights[0, k], rest = fn.log_expit(logit) + (n - 1) * fn.log_expit(-logit), fn.expit(-logit)
        for j in range(n):
            trial[k, j] = fn.expit(logit) if j == moved else others[k, j] * rest
            if not trial[k, j] > 1e-305:
                weights[0, k] = -math.inf
    return weights


@kernel
def _simplex_density(d: int, s: int, w: Work) -> float:
    return _with_weights(w, _place_weights(w))


@kernel
def simplex(w: Work, density: Callback, x: Matrix, tuning: Tuning, classes: Ints) -> None:
    """The logit of each weight moves, while the others keep their proportions."""
    count, n = x.shape
    _begin(w, density, n, x.size)
    limits, logits, others = _limits(w, count, -math.inf), empty(w, (count,)), shaped(w.events, x.shape)
    for moved in range(n if n > 2 else n - 1):
        w.event_row, used = moved, w.used
        for k in range(count):
            rest = 0.0
            for j in range(n):
                others[k, j] = fn.larger(x[k, j], 1e-300) * (j != moved)
                rest += others[k, j]
            for j in range(n):
                others[k, j] /= rest
            logits[k] = fn.log(fn.larger(x[k, moved], 1e-300)) - fn.log(rest)
        slices.scan(w, _simplex_density, logits, w.entries, tuning, moved, limits, classes, False)
        copy(logits, w.entries)
        _place_weights(w)
        copy(w.trial, x.flat)
        w.used = used


@kernel
def _place_roots(w: Work) -> Matrix:
    """`w.events` has the upper roots. The density is never shown a matrix that it might fail to factorise."""
    n, count, i, j = w.event_size, len(w.entries), w.event_row, w.event_column
    trial, roots, weights = shaped(w.trial, (count, n, n)), shaped(w.events, (count, n, n)), empty(w, (1, count))
    for k in range(count):
        root, before, square = roots[k], roots[k, j, i], 0.0
        root[j, i] = w.entries[k]
        for m in range(i + 1):
            square += root[m, i] ** 2
        weights[0, k] = (n - i) * fn.log(root[i, i])
        if not (root[i, i] ** 2 > 1e-14 * square and 1e-100 < root[i, i] < 1e100):
            root[j, i], weights[0, k] = before, -math.inf
        linear.multiply(root, True, root, False, trial[k])
        root[j, i] = before
    return weights


@kernel
def _root_density(d: int, s: int, w: Work) -> float:
    return _with_weights(w, _place_roots(w))


@kernel
def positive_definite(w: Work, density: Callback, x: Floats3, tuning: Tuning, classes: Ints) -> None:
    """Each entry of the Cholesky factor moves."""
    count, n, _ = x.shape
    _begin(w, density, n, x.size)
    roots, entries = shaped(w.events, x.shape), empty(w, (count,))
    copy(x.flat, w.events)
    for k in range(count):
        if not linear.factorise(roots[k]):
            failed(w)
            return
        for i in range(n):
            fill(roots[k, i][:i], 0.0)
    for i in range(n):
        for j in range(i + 1):
            w.event_row, w.event_column, used = i, j, w.used
            limits = _limits(w, count, 0.0 if i == j else -math.inf)
            for k in range(count):
                entries[k] = roots[k, j, i]
            slices.scan(w, _root_density, entries, w.entries, tuning, i * n + j, limits, classes, False)
            for k in range(count):
                roots[k, j, i] = entries[k]
            w.used = used
    for k in range(count):
        linear.multiply(roots[k], True, roots[k], False, x[k])
