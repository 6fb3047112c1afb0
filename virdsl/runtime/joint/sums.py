"""What terms add to a joint block. Sums from different rows add up, and SVI can blend them."""

from __future__ import annotations

from typing import Any

import numpy as np


class BlockSums:
    """A precision, a linear term and a log density. `keys` are row * size + column, sorted, in the lower triangle.

    Two further rows hold each part w u u' that is kept apart: w u, and then w alone. They add up as the others do.
    """

    fields = ("keys", "entries", "linear", "value")
    __array_ufunc__ = None  # so that a numpy number times this is left to __rmul__

    def __init__(self, keys: Any, entries: Any, linear: Any, value: float = 0.0) -> None:
        self.keys, self.entries, self.linear, self.value = keys, entries, linear, value

    def __add__(self, other: BlockSums) -> BlockSums:
        large, small = (self, other) if len(self.keys) >= len(other.keys) else (other, self)
        keys, entries = large.keys, large.entries.copy()
        places = np.searchsorted(keys, small.keys)
        if len(places) and (places[-1] == len(keys) or (keys[places] != small.keys).any()):
            keys = merge_keys([keys, small.keys])
            entries, places = np.zeros(len(keys)), np.searchsorted(keys, small.keys)
            entries[np.searchsorted(keys, large.keys)] = large.entries
        entries[places] += small.entries
        return BlockSums(keys, entries, self.linear + other.linear, self.value + other.value)

    def __mul__(self, weight: float) -> BlockSums:
        return BlockSums(self.keys, weight * self.entries, weight * self.linear, weight * self.value)

    __rmul__ = __mul__

    def with_value(self, value: float) -> BlockSums:
        return BlockSums(self.keys, self.entries, self.linear, float(value))

    def diagonal(self) -> Any:
        rows, columns = np.divmod(self.keys, len(self.linear))
        own = np.bincount(columns, self.entries * (rows == columns), len(self.linear))
        return own + np.square(dense_rows(self.keys, self.entries, len(own))).sum(axis=1)

    def times(self, x: Any) -> Any:
        """The precision times a vector."""
        count, dense = np.searchsorted(self.keys, len(x) ** 2), dense_rows(self.keys, self.entries, len(x))
        rows, columns = np.divmod(self.keys[:count], len(x))
        halves = self.entries[:count] / (1 + (rows == columns))
        sparse = np.bincount(rows, halves * x[columns], len(x)) + np.bincount(columns, halves * x[rows], len(x))
        return sparse + dense @ (x @ dense)


def dense_rows(keys: Any, entries: Any, size: int) -> Any:
    """A column sqrt(w) u for each part that is kept apart."""
    first = np.searchsorted(keys, size**2)
    rows, columns = np.divmod(keys[first:] - size**2, size)
    is_weight, entries = rows % 2 == 1, entries[first:]
    weights, numbers = entries[is_weight], is_weight.cumsum()[~is_weight]
    dense = np.zeros((size, len(weights)))
    dense[columns[~is_weight], numbers] = entries[~is_weight]
    return dense / np.sqrt(np.where(weights == 0, 1.0, weights))


def merge_keys(arrays: list[Any]) -> Any:
    keys = np.sort(np.concatenate(arrays), kind="stable")
    return keys[np.diff(keys, prepend=-1) != 0]


def diagonal_sums(prec: Any, linear: Any) -> BlockSums:
    return BlockSums(np.arange(len(prec)) * (len(prec) + 1), prec, linear)
