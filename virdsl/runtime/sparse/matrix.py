"""A matrix that stays sparse when it is centred, scaled and given an intercept."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from virdsl.runtime.arrays import require_memory
from virdsl.runtime.sparse.entries import (
    by_entry,
    compressed,
    entries_per_column,
    product_of_entries,
    quadratic_of_entries,
    times_low_rank,
    with_entries,
)

# A dense copy of up to this many cells is not worth a warning.
HARMLESS_CELLS = 1_000_000


class SparseMatrix(np.lib.mixins.NDArrayOperatorsMixin):
    """entries + left @ right.T, which acts as a numpy matrix. What cannot be done in this form is done densely.

    Its arrays are shared and never written to. A matrix product is an ordinary array.
    """

    fields = ("entries", "left", "right")
    ndim = 2

    def __init__(self, entries: Any, left: Any = None, right: Any = None) -> None:
        self.entries = entries if getattr(entries, "format", "") in ("csr", "csc") else compressed(entries)
        self.shape = rows, columns = self.entries.shape
        self.size = rows * columns
        self.left: Any = np.empty((rows, 0)) if left is None else left
        self.right: Any = np.empty((columns, 0)) if right is None else right

    def __len__(self) -> int:
        return len(self.left)

    @property
    def T(self) -> SparseMatrix:
        return SparseMatrix(self.entries.T, self.right, self.left)

    def by_rows(self) -> SparseMatrix:
        """The same matrix, stored so that rows are quick to take."""
        return SparseMatrix(self.entries.tocsr(), self.left, self.right)

    def toarray(self) -> Any:
        require_memory("a dense copy of a sparse matrix", self.size)
        array = self.entries.toarray(order="C")
        if self.left.size:
            array += self.left @ self.right.T
        return array

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        array = self.toarray()
        if self.size > HARMLESS_CELLS:
            size = f"{self.shape[0]:,} x {self.shape[1]:,}"
            message = f"A sparse matrix of {size} was made dense, for a step that has no sparse form."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return array.astype(dtype or float, copy=False)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        array = np.asarray(self)
        array.flags.writeable = False  # A change to this copy would be lost.
        return getattr(array, name)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = (), **options: Any) -> Any:
        if out and not isinstance(out[0], SparseMatrix):  # Otherwise `a += b` is `a = a + b`.
            options["out"] = out
        operands = [x if isinstance(x, SparseMatrix) else np.asarray(x) for x in inputs]
        if method == "__call__" and options in ({}, {"dtype": float}):
            if ufunc is np.matmul and all(x.ndim in (1, 2) for x in operands):
                first, second = operands
                return self.dot(second) if first is self else np.ascontiguousarray(self.T.dot(first.T).T)
            if not ufunc.signature and (result := self.elementwise(ufunc, *operands)) is not None:
                return result
        if any(isinstance(x, np.ndarray) and x.size >= self.size for x in operands):  # The copy is no news.
            operands = [self.toarray() if x is self else x for x in operands]
        return getattr(ufunc, method)(*map(np.asarray, operands), **options)

    def elementwise(self, ufunc: Any, *operands: Any) -> Any:
        """None if the result is not sparse."""
        if np.broadcast_shapes(*(x.shape for x in operands)) != self.shape:
            return None
        first, other = operands[0], operands[-1]
        if ufunc is np.negative:
            return SparseMatrix(-self.entries, self.left, -self.right)
        if ufunc is np.subtract:
            return self.elementwise(np.add, first, other * -1.0) if first is self else (-self).elementwise_sum(first)
        if ufunc is np.square or (ufunc in (np.power, np.float_power) and other.shape == () and other == 2):
            return self.times(self)
        other = other if first is self else first
        if ufunc is np.add:
            return self.elementwise_sum(other)
        if isinstance(other, SparseMatrix) and len(operands) > 1:
            return self.times(other) if ufunc is np.multiply and other.shape == self.shape else None
        if ufunc is np.multiply or (ufunc is np.divide and first is self):
            return self.along(other, lambda matrix, row: matrix.scaled(ufunc, row))
        return self.mapped(ufunc, operands)

    def along(self, vector: Any, operation: Any) -> Any:
        """Apply an operation on a matrix and a row to a number, a row or a column."""
        vector = np.atleast_2d(vector)
        if 1 not in vector.shape or not np.isfinite(vector).all():
            return None
        if len(vector) == 1:
            return operation(self, np.broadcast_to(vector[0], self.shape[1]))
        result = operation(self.T, vector[:, 0])
        return None if result is None else result.T

    def scaled(self, ufunc: Any, row: Any) -> SparseMatrix | None:
        if ufunc is np.divide and not row.all():
            return None
        entries = with_entries(self.entries, ufunc(self.entries.data, by_entry(self.entries, row)))
        return SparseMatrix(entries, self.left, ufunc(self.right, row[:, None]))

    def shifted(self, row: Any) -> SparseMatrix:
        """A mostly full column takes its shift cell by cell: it may be far from zero, and products would cancel."""
        entries, rows = self.entries, len(self)
        full = (2 * entries_per_column(entries) > rows) & (row != 0)
        if count := np.count_nonzero(full):
            parts = np.tile(row[full], rows), np.tile(np.flatnonzero(full), rows), count * np.arange(rows + 1)
            entries, row = entries + compressed(parts, self.shape), np.where(full, 0.0, row)
        return SparseMatrix(entries, np.c_[self.left, np.ones(rows)], np.c_[self.right, row])

    def elementwise_sum(self, other: Any) -> Any:
        if not isinstance(other, SparseMatrix):
            return self.along(other, SparseMatrix.shifted)
        if other.shape != self.shape:
            return None
        return SparseMatrix(self.entries + other.entries, np.c_[self.left, other.left], np.c_[self.right, other.right])

    def times(self, other: SparseMatrix) -> SparseMatrix:
        entries = self.entries.multiply(other.entries) + times_low_rank(self.entries, other.left, other.right)
        left = (self.left[:, :, None] * other.left[:, None]).reshape(self.shape[0], -1)
        right = (self.right[:, :, None] * other.right[:, None]).reshape(self.shape[1], -1)
        return SparseMatrix(entries + times_low_rank(other.entries, self.left, self.right), left, right)

    def mapped(self, ufunc: Any, operands: Any) -> SparseMatrix | None:
        """Any function of each cell, such as log(1 + X), if the cells that are not stored are alike in each column."""
        if any(x is not self and x.ndim for x in operands) or not len(self) or (self.left != self.left[0]).any():
            return None
        entries, blank = self.entries, self.right @ self.left[0]
        values, blank = (
            ufunc(*(cells if x is self else x for x in operands))
            for cells in (entries.data + by_entry(entries, blank), blank)
        )
        blank = np.where(entries_per_column(entries) == len(self), 0.0, blank)
        if values.dtype != float or not (np.isfinite(values).all() and np.isfinite(blank).all()):
            return None
        shift = by_entry(entries, blank)
        if not np.allclose(values - shift + shift, values, 1e-10, 0.0):
            return None
        return SparseMatrix(with_entries(entries, values - shift), np.ones((len(self), 1)), blank[:, None])

    def dot(self, other: Any) -> Any:
        if isinstance(other, SparseMatrix):
            product = product_of_entries(self.entries, other.entries)
            product += (self.entries @ other.left) @ other.right.T
            product += self.left @ other.T.dot(self.right).T
            return product
        product = self.entries @ other
        if self.left.size:
            product += self.left.dot(self.right.T.dot(other))
        return product

    def sum(self, axis: Any = None, **options: Any) -> Any:
        if axis not in (None, 0, 1, -1) or options:
            return np.asarray(self).sum(axis, **options)
        matrix = self.T if axis == 0 else self
        sums = matrix.dot(np.ones(matrix.shape[1]))
        return sums.sum() if axis is None else sums

    def sum_by(self, groups: Any, count: int) -> Any:
        """The sum of the rows in each group, as an array."""
        members = compressed((np.ones(len(self)), (groups, np.arange(len(self)))), (count, len(self)))
        return SparseMatrix(members @ self.entries, members @ self.left, self.right).toarray()

    def quadratic(self, matrix: Any) -> Any:
        """x' matrix x for each row x. None if the rows are so full that dense blocks are quicker."""
        if 10 * self.entries.nnz > self.size:
            return None
        matrix = (matrix + matrix.T) / 2
        turned = matrix @ self.right
        own = quadratic_of_entries(self.entries, matrix)
        total = own + np.vecdot(self.left, 2 * (self.entries @ turned) + self.left @ (self.right.T @ turned))
        for row in np.flatnonzero(np.abs(total) < 1e-6 * np.abs(own)):  # These have cancelled.
            total[row] = self[row] @ matrix @ self[row]
        return total

    def __getitem__(self, key: Any) -> Any:
        key = key if isinstance(key, tuple) else (key,)
        parts: list[Any] = [*key, slice(None), slice(None)]
        rows, columns = parts[:2]
        ranks = [None if isinstance(part, slice) else np.ndim(part) for part in (rows, columns)]
        if len(key) > 2 or any(part is None or part is ... for part in key) or not {*ranks} <= {None, 0, 1}:
            return np.asarray(self)[key]
        if ranks == [1, 1]:
            return np.ravel(self.entries[rows, columns]) + np.vecdot(self.left[rows], self.right[columns])
        rows, columns = ([part] if rank == 0 else part for part, rank in zip((rows, columns), ranks, strict=True))
        entries = self.entries if ranks[0] is None and rows == slice(None) else self.entries[rows, :]
        entries = entries if ranks[1] is None and columns == slice(None) else entries[:, columns]
        part = SparseMatrix(entries, self.left[rows], self.right[columns])
        return part.toarray()[tuple(0 if rank == 0 else slice(None) for rank in ranks)] if 0 in ranks else part

    def __setitem__(self, key: Any, value: Any) -> None:
        from scipy.sparse import hstack

        rows, columns = key
        span = range(self.shape[1])[columns]
        if rows != slice(None) or (isinstance(span, range) and span.step != 1):
            array = np.asarray(self)
            array[key] = value
            vars(self).update(vars(SparseMatrix(array)))
            return
        if not isinstance(span, range):
            span, value = range(span, span + 1), np.broadcast_to(value, len(self))[:, None]
        shape = len(self), len(span)
        if not isinstance(value, SparseMatrix) or value.shape != shape:
            value = sparse_zeros(shape) + np.asarray(value)
            value = value if isinstance(value, SparseMatrix) else SparseMatrix(value)
        start, stop = span.start, span.start + len(span)
        self.entries = hstack([self.entries[:, :start], value.entries, self.entries[:, stop:]], format="csr")
        right = np.c_[self.right, np.zeros((self.shape[1], value.right.shape[1]))]
        right[start:stop] = np.c_[np.zeros_like(self.right[start:stop]), value.right]
        used = right.any(axis=0)
        self.left, self.right = np.c_[self.left, value.left][:, used], right[:, used]


def sparse_matrix(matrix: Any) -> SparseMatrix:
    """From a scipy matrix in any format."""
    entries = compressed(matrix)
    if not entries.has_canonical_format:
        entries = entries.copy()
        entries.sum_duplicates()
    return SparseMatrix(entries)


def sparse_zeros(shape: tuple[int, int]) -> SparseMatrix:
    return SparseMatrix(compressed(shape))
