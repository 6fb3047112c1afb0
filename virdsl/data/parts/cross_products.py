"""Read the rows of a linear model only once.

If the log joint is at most quadratic in a row's data, all rows with the same count, means and cross-products give it
the same value. So the first pass adds those up, and a few made-up rows that share them stand in for the real ones.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from virdsl.data.parts.moments import Moments
from virdsl.data.tables.table import Array

Repeated = tuple[dict[str, Array], int]  # a run of rows, and how many times it counts

MOST_COLUMNS = 256  # beyond this, cross-products that the model may not need cost more than a pass
LEAST_EIGENVALUE = 1e-6  # of the correlations; below it, cross-products keep under ten digits of a residual
BLOCK_CELLS = 1 << 16  # stays in the cache between being centred and being multiplied


@dataclass(frozen=True)
class Scatter:
    """Of all the variables' columns, side by side. `shapes` are those of one row, and `products` are about the mean."""

    shapes: dict[str, tuple[int, ...]]
    count: int
    mean: Array
    products: Array

    def __add__(self, other: Scatter) -> Scatter:
        count, gap = self.count + other.count, other.mean - self.mean
        products = self.products + other.products + np.outer(gap, gap) * (self.count * other.count / count)
        return Scatter(self.shapes, count, self.mean + gap * (other.count / count), products)

    def variables(self, columns: Array) -> dict[str, Array]:
        """Cut the last axis into the variables."""
        stops = np.cumsum([math.prod(shape) for shape in self.shapes.values()])
        pieces = zip(self.shapes.items(), np.split(columns, stops[:-1], axis=-1), strict=True)
        return {name: piece.reshape(columns.shape[:-1] + shape) for (name, shape), piece in pieces}

    def moments(self, name: str) -> Moments:
        mean, squares = (self.variables(each)[name] for each in (self.mean, self.products.diagonal()))
        return Moments(np.full(mean.shape, self.count), mean, np.maximum(squares, 0.0))

    def stand_ins(self) -> list[Repeated] | None:
        """None if they would not be as accurate as the real rows."""
        squares = self.products.diagonal()
        varying = np.flatnonzero(squares > 0)
        may_have_underflowed = np.any(squares + self.mean**2 < 1e-200)
        if may_have_underflowed or not 0 < 2 * len(varying) < self.count or not np.isfinite(self.products).all():
            return None
        norms = np.sqrt(squares[varying])
        values, vectors = np.linalg.eigh(self.products[np.ix_(varying, varying)] / norms / norms[:, None])
        if values[0] < LEAST_EIGENVALUE:
            return None
        steps = np.zeros((len(varying), len(self.mean)))
        steps[:, varying] = (vectors * np.sqrt(values / 2)).T * norms
        spread = self.mean + np.concatenate([steps, -steps])
        return [(self.variables(spread), 1), (self.variables(self.mean[None]), self.count - len(spread))]


def scatter_of(values: Mapping[str, Array]) -> Scatter | None:
    """None if there are too many columns, or a cell is missing or not finite."""
    parts = [array.reshape(len(array), -1) for array in values.values()]
    count, stops = len(parts[0]), np.cumsum([part.shape[1] for part in parts])
    if (width := int(stops[-1])) > MOST_COLUMNS:
        return None
    step = BLOCK_CELLS // width
    # The first block's means are near enough that little cancels. A last column of ones finds how far off they are.
    centres = [part[:step].mean(axis=0) for part in parts]
    block, products = np.ones((min(step, count), width + 1), order="F"), np.zeros((width + 1, width + 1))
    for start in range(0, count, step):
        rows = block[: count - start]
        for part, centre, stop in zip(parts, centres, stops, strict=True):
            np.subtract(part[start : start + step], centre, out=rows[:, stop - len(centre) : stop])
        products += rows.T @ rows
    if not np.isfinite(products).all():
        return None
    shift, shapes = products[-1, :-1] / count, {name: array.shape[1:] for name, array in values.items()}
    return Scatter(shapes, count, np.concatenate(centres) + shift, products[:-1, :-1] - count * np.outer(shift, shift))
