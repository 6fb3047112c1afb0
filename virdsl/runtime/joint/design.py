"""The linear predictors of one term, as a map from the block's vector. No one-hot matrix is formed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from virdsl.runtime.arrays import require_memory
from virdsl.runtime.families.factor import cached
from virdsl.runtime.joint.cubature import cubature_nodes
from virdsl.runtime.joint.layout import Layout
from virdsl.runtime.joint.sums import BlockSums

SMALL_DESIGN = 40_000  # entries, up to which one dense product is quickest
LONG_ROW = 200  # coordinates, beyond which a sum is better kept out of the sparse factor
ROW_STEP = 1 << 18  # entries of a temporary array


def side_by_side(count: int, parts: list[Any]) -> Any:
    """If any part is a sparse matrix, so is the whole."""
    if len(parts) == 1 and (hasattr(parts[0], "toarray") or parts[0].flags.c_contiguous):
        return parts[0]
    sparse = next((part for part in parts if hasattr(part, "toarray")), None)
    if sparse is None:
        return np.hstack([np.zeros((count, 0)), *parts])
    ends = list(itertools.accumulate((part.shape[1] for part in parts), initial=0))
    whole = type(sparse)(csr_array((count, ends[-1])))
    for part, (start, stop) in zip(parts, itertools.pairwise(ends), strict=True):
        whole[:, start:stop] = part
    return whole


class Columns:
    """One predictor in each row: `dense` times the coordinates `shared`, plus `weights` times those `picked`."""

    def __init__(self, layout: Layout, count: int, pieces: list[tuple[Any, Any]]) -> None:
        self.size, self.offset = layout.size, np.zeros(count)
        groups: dict[bool, list[tuple[Any, Any]]] = {True: [], False: []}
        for positions, coefficients in pieces:
            if layout.has_fixed and (fixed := layout.fixed[positions]).any():
                self.offset += (coefficients * (fixed * layout.known[positions])).sum(axis=1)
                coefficients = coefficients * ~fixed
            groups[positions.ndim == 1].append((positions, coefficients))
        self.shared = np.concatenate([np.zeros(0, int), *(positions for positions, _ in groups[True])])
        self.picked = np.hstack([np.zeros((count, 0), int), *(positions for positions, _ in groups[False])])
        self.dense, self.weights = (
            side_by_side(count, [values for _, values in groups[kind]]) for kind in (True, False)
        )

    @cached
    def touched(self) -> Any:
        return np.flatnonzero(np.bincount(self.picked.ravel(), minlength=self.size))

    @cached
    def lookup(self) -> Any:
        count, width = self.picked.shape
        return csr_array((self.weights.ravel(), self.picked.ravel(), np.arange(count + 1) * width), (count, self.size))

    @cached
    def transposed(self) -> Any:
        return self.lookup.T.tocsr()

    @cached
    def totals(self) -> Any:
        """Its rows for the coordinates that are touched."""
        return self.transposed[self.touched]

    def total_of(self, rows: Any) -> Any:
        if not hasattr(rows, "toarray"):
            return self.totals @ rows
        return (self.totals @ rows.entries).toarray() + (self.totals @ rows.left) @ rows.right.T

    def times(self, theta: Any) -> Any:
        if not self.picked.size:
            return self.dense @ theta[self.shared]
        return self.lookup @ theta + self.dense @ theta[self.shared] if self.shared.size else self.lookup @ theta

    def pull(self, slopes: Any) -> Any:
        total = self.transposed @ slopes if self.picked.size else np.zeros(self.size)
        return total + np.bincount(self.shared, slopes @ self.dense, self.size) if self.shared.size else total

    def products(self, other: Columns, weight: Any) -> Iterator[Any]:
        """The entries of self' diag(weight) other at `pairs`. With their mirror images, they are the product's."""
        half = 0.5 if other is self else 1.0
        if other is self and not self.picked.size and self.shared.size > 8 and (weight >= 0).all():
            weighted = np.sqrt(weight)[:, None] * self.dense  # a matrix times itself takes half the work
            yield half * np.asarray(weighted.T @ weighted)
            return
        weighted = weight[:, None] * other.dense
        yield half * np.asarray(self.dense.T @ weighted)
        yield self.total_of(weighted) if self.picked.size and weighted.size else np.zeros(0)
        if other is not self and other.picked.size and self.shared.size:
            yield other.total_of(weight[:, None] * self.dense)
        yield (half * weight[:, None] * self.weights)[:, :, None] * other.weights[:, None]

    def pairs(self, other: Columns) -> Iterator[tuple[Any, Any]]:
        yield self.shared[:, None], other.shared
        yield self.touched[:, None], other.shared
        if other is not self:
            yield other.touched[:, None], self.shared
        yield self.picked[:, :, None], other.picked[:, None]

    def in_bulk(self, root: Any) -> tuple[Any, Any]:
        """Each row's coordinates that may lie outside the border, and their coefficients."""
        inside = root.plan.rank[self.shared] < root.plan.bulk
        shared = np.broadcast_to(self.shared[inside], (len(self.picked), inside.sum()))
        columns = [np.asarray(self.dense[:, np.flatnonzero(inside)])] if inside.any() else []
        return np.hstack([self.picked, shared]), np.hstack([self.weights, *columns])

    def loadings(self, root: Any, rows: slice) -> Any:
        total = self.dense[rows] @ root.shared[0][self.shared]
        for positions, weights in zip(self.picked[rows].T, self.weights[rows].T, strict=True):
            total += weights[:, None] * root.shared[0][positions]
        return total


class Design:
    """`shape` is that of the term's rows. Each predictor is its own further shape, () or (width,), and then its pieces.

    A piece is positions in the vector, their coefficients, and the shape of the last axes that are summed over. Stacked
    arrays are (predictors, rows), with a predictor for each place along a width.

    A Gaussian term that sums over effects has a number, `total`. If its rows are few and long, they are kept apart.
    """

    def __init__(self, layout: Layout, shape: tuple[int, ...], *predictors: tuple[Any, ...], total: int = 0) -> None:
        self.total = total
        self.layout, self.shape, self.predictors, self.count = layout, shape, predictors, math.prod(shape)
        self.widths = [predictor[0] for predictor in predictors]
        ends = list(itertools.accumulate(map(math.prod, self.widths), initial=0))
        self.spans, self.depth = [slice(*pair) for pair in itertools.pairwise(ends)], ends[-1]
        self.single = self.widths == [()]
        self.latest: tuple[Any, Any] = (None, None)
        self.bulk_pairs: tuple[Any, dict[tuple[int, int], Any]] = (None, {})

    @cached
    def columns(self) -> list[Columns]:
        require_memory("the curvatures of a term with many predictors", self.depth**2 * self.count)
        found = []
        for width, *pieces in self.predictors:
            for place in np.ndindex(width):
                flat = [self.flattened(width, place, *piece) for piece in pieces]
                found.append(Columns(self.layout, self.count, flat))
        return found

    def flattened(self, width: Any, place: Any, positions: Any, coefficients: Any, summed: Any) -> tuple[Any, Any]:
        full, rows, length = (*self.shape, *width, *summed), (slice(None),) * len(self.shape), math.prod(summed)
        if hasattr(coefficients, "toarray"):
            if coefficients.shape == (*self.shape, *summed) and len(summed) == np.ndim(positions) == 1 and not width:
                return positions, coefficients
            coefficients = coefficients.toarray()
        positions, coefficients = (np.broadcast_to(x, full)[rows + place] for x in (positions, coefficients))
        if self.count > 1 and not any(positions.strides[: len(rows)]):
            return positions[(0,) * len(rows)].ravel(), coefficients.reshape(self.count, length)
        return positions.reshape(self.count, length), coefficients.reshape(self.count, length)

    @cached
    def offset(self) -> Any:
        return np.array([each.offset for each in self.columns])

    @cached
    def matrix(self) -> Any:
        if max(self.depth * self.count, self.layout.size / 20) * self.layout.size > SMALL_DESIGN:
            return None
        return np.vstack([np.asarray(each.times(np.eye(self.layout.size))) for each in self.columns])

    def at(self, theta: Any) -> Any:
        if self.matrix is not None:
            eta = self.matrix.dot(theta).reshape(self.depth, self.count)
        else:
            eta = (
                self.columns[0].times(theta)[None] if self.single else np.array([c.times(theta) for c in self.columns])
            )
        return eta + self.offset if self.layout.has_fixed else eta

    def pull(self, slopes: Any) -> Any:
        """The gradient in the vector, from that in the predictors."""
        if self.matrix is not None:
            return slopes.ravel().dot(self.matrix)
        first, *others = (each.pull(slope) for each, slope in zip(self.columns, slopes, strict=True))
        return sum(others, first)

    def split(self, stacked: Any) -> list[Any]:
        """Each predictor in its own shape. Further last axes stay."""
        extra = stacked.shape[2:]
        return [
            (stacked[span].swapaxes(0, 1) if width else stacked[span.start]).reshape(self.shape + width + extra)
            for span, width in zip(self.spans, self.widths, strict=True)
        ]

    def stack(self, values: Sequence[Any]) -> Any:
        stacked = np.empty((self.depth, self.count))
        for target, value in zip(self.split(stacked), values, strict=True):
            target[...] = value
        return stacked

    def pair(self, stacked: Any, k: int, m: int) -> Any:
        """A view of the entries between two predictors, in a (predictors, predictors, rows) array."""
        entries = stacked[self.spans[k], self.spans[m]].transpose(2, 0, 1)
        return entries.reshape(self.shape + self.widths[k] + self.widths[m])

    def stack_pairs(self, values: Sequence[Any]) -> Any:
        """`values` has an entry for each two predictors, in the order (1, 1), (1, 2), ..., (2, 2), ..."""
        stacked = np.empty((self.depth, self.depth, self.count))
        pairs = itertools.combinations_with_replacement(range(len(self.spans)), 2)
        for (k, m), value in zip(pairs, values, strict=True):
            self.pair(stacked, k, m)[...] = value
            if k != m:
                stacked[self.spans[m], self.spans[k]] = stacked[self.spans[k], self.spans[m]].swapaxes(0, 1)
        return stacked

    @cached
    def column_pairs(self) -> list[tuple[int, int]]:
        return list(itertools.combinations_with_replacement(range(self.depth), 2))

    @cached
    def apart(self) -> Any:
        """The rows as a matrix, if they are kept apart."""
        if not (self.total and self.count):
            return None
        length = self.columns[0].shared.size + self.columns[0].picked.shape[1]
        if length <= LONG_ROW or 8 * self.count > length + len(self.columns[0].touched):
            return None
        return np.array([self.columns[0].pull(np.arange(self.count) == row) for row in range(self.count)])

    @cached
    def pattern(self) -> tuple[Any, Any, Any]:
        """The keys of the precision, the key of each product, and 2 on the diagonal, which is its own mirror image."""
        size, columns = self.layout.size, self.columns
        if self.apart is not None:  # instead, the row of each key, and what multiplies the row's weight there
            rows, places = np.nonzero(values := np.column_stack([self.apart, self.apart.any(axis=1)]))
            return (size + 2 * (rows + (self.total << 20))) * size + places, rows, values[rows, places]
        pairs = (pair for k, m in self.column_pairs for pair in columns[k].pairs(columns[m]))
        found = np.concatenate([(np.maximum(i, j) * size + np.minimum(i, j)).ravel() for i, j in pairs])
        keys, places = np.unique(found, return_inverse=True)
        return keys, places, 1.0 + (keys % (size + 1) == 0)

    def entries(self, curvatures: Any) -> Any:
        (keys, places, copies), columns = self.pattern, self.columns
        if self.apart is not None:
            return copies * curvatures[0, 0, places]
        parts = [x.ravel() for k, m in self.column_pairs for x in columns[k].products(columns[m], curvatures[k, m])]
        return copies * np.bincount(places, np.concatenate(parts), len(keys))

    @cached
    def gram(self) -> Any:
        return self.entries(np.ones((1, 1, self.count)))

    def about(self, eta: Any, slopes: Any, curvatures: Any) -> BlockSums:
        """The quadratic that has these stacked slopes and curvatures at `eta`."""
        linear = self.pull(slopes + (curvatures * (eta - self.offset)).sum(axis=1))
        return BlockSums(self.pattern[0], self.entries(curvatures), linear)

    def sums(self, slopes: Sequence[Any], curvatures: Sequence[Any] = (), q: Any = None) -> BlockSums:
        """What the term adds, from its slopes and curvatures: their means under `q`, or else those at zero."""
        if not curvatures:
            return BlockSums(np.zeros(0, int), np.zeros(0), self.pull(self.stack(slopes)))
        if q is None and self.single and np.ndim(curvatures[0]) == 0:
            linear = self.pull(self.stack(slopes) - curvatures[0] * self.offset)
            return BlockSums(self.pattern[0], curvatures[0] * self.gram, linear)
        eta = 0.0 if q is None else self.under(q).centre
        return self.about(eta, self.stack(slopes), self.stack_pairs(curvatures))

    def under(self, q: Any) -> PredictorMoments:
        seen, known = self.latest
        if seen is not q:
            self.latest = q, (known := {"centre": self.at(q.mean)})
        return PredictorMoments(self, q, known)

    def covariances(self, root: Any) -> Any:
        if self.apart is not None:
            return np.square(root.whiten(self.apart.T)).sum(axis=0)[None, None]
        cov, columns, signs = np.zeros((self.depth, self.depth, self.count)), self.columns, root.shared[1]
        step = max(ROW_STEP // max(len(signs) * self.depth, 1), 1)
        for start in range(0, self.count if len(signs) else 0, step):
            found = [each.loadings(root, slice(start, start + step)) for each in columns]
            loadings = found[0][None] if self.depth == 1 else np.array(found)
            cov[..., start : start + step] = np.einsum(
                "knb,mnb->kmn", loadings * signs if signs[-1] < 0 else loadings, loadings
            )
        if root.plan.bulk:
            if self.bulk_pairs[0] is not root.plan:
                self.bulk_pairs = root.plan, self.pairs_in_bulk(root)
            for (k, m), (places, weights) in self.bulk_pairs[1].items():
                cov[k, m] += np.einsum("nij,nij->n", weights, root.bulk.cov[places])
                cov[m, k] = cov[k, m] if k != m else np.maximum(cov[k, k], 0.0)
        return cov

    def pairs_in_bulk(self, root: Any) -> dict[tuple[int, int], Any]:
        at, by = zip(*(each.in_bulk(root) for each in self.columns), strict=True)
        return {
            (k, m): (root.places(at[k][:, :, None], at[m][:, None]), by[k][:, :, None] * by[m][:, None])
            for k, m in self.column_pairs
        }


class PredictorMoments:
    """Those of a design's predictors under a joint factor, in each predictor's own shape. The design keeps `known`."""

    def __init__(self, design: Design, q: Any, known: dict[str, Any]) -> None:
        self.design, self.q, self.known, self.centre = design, q, known, known["centre"]
        self.mean = design.split(self.centre)

    @property
    def spread(self) -> Any:
        if "spread" not in self.known:
            shape, root = (self.design.depth, *self.centre.shape), self.q.root
            self.known["spread"] = np.zeros(shape) if root is None else self.design.covariances(root)
        return self.known["spread"]

    def cov(self, k: int, m: int) -> Any:
        return self.design.pair(self.spread, k, m)

    @property
    def nodes(self) -> Any:
        if "nodes" not in self.known:
            self.known["nodes"] = self.design.split(cubature_nodes(self.centre, self.spread))
        return self.known["nodes"]
