"""The Cholesky factor of a block's precision, in the order and with the sparsity that the runtime's plan gives.

One vector holds the pivots, the entries below them, the dense tail, the cross terms (a row for each coordinate of the
border), the border, and the linear term. It is factorised in place, with 1 / sqrt(pivot) for each pivot.
"""

from __future__ import annotations

import math

from virdsl.native.declarations import Ints, Matrix, Record, Vector, kernel
from virdsl.native.kernels import linear
from virdsl.native.kernels.work import copy


class Pattern(Record):
    """The entries of column j are `starts[j]` to `starts[j + 1]`. Each two in a column update one of the `targets`."""

    starts: Ints
    rows: Ints
    targets: Ints


class Root(Record):
    """All but the pattern are views of `whole`."""

    pattern: Pattern
    whole: Vector
    pivots: Vector
    below: Vector
    tail: Matrix
    cross: Matrix
    border: Matrix
    linear: Vector
    mean: Vector
    log_det: float


@kernel
def factorise(root: Root) -> bool:
    """Also find the mean. Gives whether the precision was positive definite."""
    starts, targets, pivots, below, whole, pair = (
        root.pattern.starts, root.pattern.targets, root.pivots, root.below, root.whole, 0,
    )  # fmt: skip
    for j in range(len(pivots)):
        pivots[j] = scale = 1 / math.sqrt(pivots[j])
        for later in range(starts[j], starts[j + 1]):
            below[later] = entry = below[later] * scale
            for earlier in range(starts[j], later + 1):
                whole[targets[pair]] -= entry * below[earlier]
                pair += 1
    if not linear.factorise(root.tail):
        return False
    for b in range(len(root.cross)):
        _whiten_bulk(root, root.cross[b])
    linear.add_gram(root.cross, -1.0, root.border)
    if not linear.factorise(root.border):
        return False
    root.log_det = linear.log_diagonal(root.tail) + linear.log_diagonal(root.border) - linear.sum_of_logs(pivots)
    copy(root.linear, root.mean)
    whiten(root, root.mean)
    colour(root, root.mean)
    return abs(root.log_det) < math.inf


@kernel
def _whiten_bulk(root: Root, x: Vector) -> None:
    starts, rows, pivots, below = root.pattern.starts, root.pattern.rows, root.pivots, root.below
    if len(below):
        for j in range(len(pivots)):
            x[j] = own = x[j] * pivots[j]
            for entry in range(starts[j], starts[j + 1]):
                x[rows[entry]] -= below[entry] * own
    else:
        for j in range(len(pivots)):
            x[j] *= pivots[j]
    if len(root.tail):
        linear.whiten(root.tail, x[len(pivots) :])


@kernel
def whiten(root: Root, x: Vector) -> None:
    """x becomes the solution y of L y = x."""
    bulk = root.cross.shape[1]
    if bulk:
        _whiten_bulk(root, x)
        linear.add_row_products(root.cross, -1.0, x, x[bulk:])
    linear.whiten(root.border, x[bulk:])


@kernel
def colour(root: Root, x: Vector) -> None:
    """x becomes the solution y of L'y = x."""
    starts, rows, pivots, below = root.pattern.starts, root.pattern.rows, root.pivots, root.below
    bulk = root.cross.shape[1]
    linear.colour(root.border, x[bulk:])
    if not bulk:
        return
    linear.add_weighted_rows(root.cross, -1.0, x[bulk:], x)
    linear.colour(root.tail, x[len(pivots) :])
    if len(below):
        for j in range(len(pivots) - 1, -1, -1):
            own = x[j]
            for entry in range(starts[j], starts[j + 1]):
                own -= below[entry] * x[rows[entry]]
            x[j] = own * pivots[j]
    else:
        for j in range(len(pivots)):
            x[j] *= pivots[j]


@kernel
def uncolour(root: Root, x: Vector) -> None:
    """x becomes L'x."""
    starts, rows, pivots, below = root.pattern.starts, root.pattern.rows, root.pivots, root.below
    bulk = root.cross.shape[1]
    for j in range(len(pivots)):
        own = x[j] / pivots[j]
        for entry in range(starts[j], starts[j + 1]):
            own += below[entry] * x[rows[entry]]
        x[j] = own
    linear.uncolour(root.tail, x[len(pivots) :])
    linear.add_weighted_rows(root.cross, 1.0, x[bulk:], x)
    linear.uncolour(root.border, x[bulk:])
