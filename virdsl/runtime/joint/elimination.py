"""Plan the Cholesky factorisation of a sparse precision, from its pattern alone.

Coordinates that touch most others form a dense border. Of the rest, the bulk, a set that share no entry are eliminated
at once, then the next such set, and what is left when that stops paying is dense. Nested effects cause no fill-in.
Crossed ones do, and where it would be too dear the bulk is not factorised at all.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from virdsl.runtime.families.factor import cached

ALL_DENSE = 64  # up to this size, one call of LAPACK beats any structure
LARGEST_TAIL = 2500
MOST_PAIRS = 20_000_000  # products in the sparse part of one factorisation
RECENT_PLANS: list[Any] = []


def independent_nodes(graph: Any, allowed: Any) -> Any:
    """Nodes with no edge between them, those of fewest edges first."""
    degree = np.diff(graph.indptr)
    rank = degree + (np.arange(len(degree)) * 0.6180339887498949) % 1  # an even spread breaks ties
    owners, chosen = np.repeat(np.arange(len(degree)), degree), np.zeros(len(degree), bool)
    for _ in range(4):
        beaten = allowed[graph.indices] & (rank[graph.indices] < rank[owners])
        chosen |= allowed & (np.bincount(owners[beaten], minlength=len(degree)) == 0)
        allowed = allowed & ~chosen & (graph @ chosen.astype(np.float32) == 0)
    return chosen


def elimination_levels(graph: Any, least_saving: float = 3e5) -> tuple[list[tuple[Any, Any, Any]], Any] | None:
    """Each level's nodes and the two ends of their edges, and the nodes left over. None if that is too dear."""
    levels: list[tuple[Any, Any, Any]] = []
    left, pairs = np.arange(graph.shape[0]), 0.0
    while count := len(left):
        degree = np.diff(graph.indptr).astype(float)
        # Groups of effects go whole in the first levels. After those, as in a map, the least connected fill in least.
        most = count / 12 if len(levels) < 3 else min(count / 12, np.quantile(degree, 0.25))
        chosen = independent_nodes(graph, degree <= max(most, 2))
        saves_little = chosen.sum() * count**2 < least_saving or (count > LARGEST_TAIL and chosen.sum() < count / 800)
        if saves_little and not chosen.all():
            break
        if (pairs := pairs + (degree[chosen] ** 2).sum() / 2) > MOST_PAIRS:
            break
        edges = graph[chosen][:, ~chosen]
        if fills_hopelessly(edges):
            return None
        ends = edges.tocoo()
        levels.append((left[chosen], left[chosen][ends.row], left[~chosen][ends.col]))
        filled = (graph[~chosen][:, ~chosen] + edges.T @ edges).tocoo()
        graph, left = edges_only(filled.row, filled.col, filled.shape[0]), left[~chosen]
    return None if len(left) > LARGEST_TAIL else (levels, left)


def fills_hopelessly(edges: Any) -> bool:
    """Whether nearly all the nodes that these edges lead to would gain too many neighbours to be eliminated in turn."""
    if (beyond := edges.shape[1] - LARGEST_TAIL) <= 0:
        return False
    sample = edges[:, :: edges.shape[1] // 200 + 1].T.tocsr() @ edges
    return bool(beyond * np.quantile(np.diff(sample.indptr), 0.1) ** 2 / 6 > MOST_PAIRS)


def edges_only(rows: Any, columns: Any, count: int) -> Any:
    off = rows != columns
    return csr_array((np.ones(off.sum(), np.float32), (rows[off], columns[off])), (count, count))


def choose_anchors(keys: Any, degree: Any) -> Any:
    """A coordinate of its own for each dense row that is kept apart: of those that it reads, the best connected."""
    rows, columns = np.divmod(keys - len(degree) ** 2, len(degree) or 1)
    merit, chosen = degree + 1, []
    for row in np.unique(rows[rows % 2 == 0]):
        own = columns[rows == row]
        if merit[best := own[merit[own].argmax()]]:
            merit[best] = 0
            chosen.append(best)
    return np.array(chosen, int)


class Level:
    """Nodes `first` to `stop`, and the entries below their pivots. Each pair of those in one column has a `target`."""

    def __init__(self, plan: Elimination, first: int, stop: int) -> None:
        self.nodes, self.stop = slice(first, stop), stop
        low, high = np.searchsorted(plan.below, [first * plan.bulk, stop * plan.bulk])
        self.entries = slice(plan.eliminated + low, plan.eliminated + high)
        columns, rows = np.divmod(plan.below[low:high], plan.bulk)
        self.rows, self.columns, self.empty = rows - stop, columns - first, high == low
        starts = np.searchsorted(columns, np.arange(first, stop + 1))
        self.matrix = csc_array((np.ones(len(rows)), rows - stop, starts), (plan.bulk - stop, stop - first))
        self.transposed = self.matrix.T
        own = starts[self.columns]
        counts = np.arange(len(rows)) - own + 1
        self.later = np.repeat(np.arange(len(rows)), counts)
        self.earlier = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts - own, counts)
        places = plan.bulk_places(rows[self.later], rows[self.earlier])
        self.targets, self.target = np.unique(places, return_inverse=True)


class Elimination:
    """Storage holds the pivots, the entries below them, the dense tail, a zero, the cross terms and the border."""

    def __init__(self, keys: Any, size: int, in_loops: bool = False) -> None:
        """`in_loops` plans for compiled code, to which a level costs nothing in itself."""
        self.keys, self.size = keys, size
        rows, columns = np.divmod(keys[keys < size**2], size or 1)
        degree = np.bincount(rows, minlength=size) + np.bincount(columns, minlength=size)
        self.anchors = choose_anchors(keys[len(rows) :], degree)
        dense = degree > max(size / 4, 8) if in_loops else (degree > size / 4) | (size <= ALL_DENSE)
        sparse, inner = np.flatnonzero(~dense), ~dense[rows] & ~dense[columns]
        self.bulk, self.border = len(sparse), size - len(sparse)
        i, j = np.searchsorted(sparse, rows[inner]), np.searchsorted(sparse, columns[inner])
        found = elimination_levels(edges_only(np.r_[i, j], np.r_[j, i], self.bulk), 300 if in_loops else 3e5)
        self.exact = found is not None
        levels, tail = found or ([(np.arange(self.bulk), j[:0], i[:0])], i[:0])
        order = np.concatenate([*(nodes for nodes, _, _ in levels), tail])
        self.order = np.concatenate([sparse[order], np.flatnonzero(dense)])
        self.rank, within = np.argsort(self.order), np.argsort(order)
        self.tail, self.eliminated = len(tail), self.bulk - len(tail)
        self.below = np.sort(np.concatenate([keys[:0], *(within[a] * self.bulk + within[b] for _, a, b in levels)]))
        self.tail_start = self.eliminated + len(self.below)
        self.zero = self.tail_start + self.tail**2
        ends = itertools.accumulate((len(nodes) for nodes, _, _ in levels), initial=0)
        self.levels = [Level(self, first, stop) for first, stop in itertools.pairwise(ends)]
        self.high, self.low = np.maximum(self.rank[rows], self.rank[columns]), np.minimum(*self.rank[[rows, columns]])
        outer = self.zero + 1 + self.low * self.border + self.high - self.bulk
        self.places = np.where(inner, self.bulk_places(self.high, self.low), outer)
        self.storage = self.zero + 1 + size * self.border

    def bulk_places(self, high: Any, low: Any) -> Any:
        """Where the entries between these nodes, in the order of elimination, are kept; else the place of the zero."""
        key = low * self.bulk + high
        near = np.searchsorted(self.below, key)
        sparse = np.where(np.append(self.below, -1)[near] == key, self.eliminated + near, self.zero)
        tail = self.tail_start + (low - self.eliminated) * self.tail + high - self.eliminated
        places = np.where(low >= self.eliminated, tail, np.where(high == low, low, sparse))
        return np.where(high < self.bulk, places, self.zero)

    @cached
    def symmetric(self) -> Any:
        """The pattern of the precision, in the order of elimination. It holds the number of each entry, from 1."""
        off, numbers = self.high != self.low, np.arange(1, len(self.high) + 1, dtype=np.int32)
        ends = np.array([np.r_[self.high, self.low[off]], np.r_[self.low, self.high[off]]], np.int32)
        return csr_array((np.r_[numbers, numbers[off]], tuple(ends)), (self.size, self.size))

    @cached
    def symmetric_bulk(self) -> Any:
        return self.symmetric[: self.bulk, : self.bulk]

    def cost(self) -> float:
        """Roughly, the microseconds that one factorisation takes."""
        sparse = sum(25 + 0.012 * len(level.target) + 0.004 * level.matrix.nnz * self.border for level in self.levels)
        dense = 2e-5 * (self.tail**3 + self.border**3) + 1e-4 * self.border * (self.bulk * self.border + self.tail**2)
        dense += len(self.anchors) * (0.02 * len(self.below) + 0.002 * self.size * len(self.anchors))
        return float(30 + 0.003 * self.storage + sparse + dense) * (1 if self.exact else 50)


def plan_elimination(keys: Any, size: int) -> Elimination:
    """A run meets the same pattern again and again."""
    for plan in RECENT_PLANS[:]:
        if plan.size == size and (plan.keys is keys or np.array_equal(plan.keys, keys)):
            found: Elimination = plan
            return found
    found = Elimination(keys, size)
    RECENT_PLANS[:] = [found, *RECENT_PLANS[:3]]
    return found
