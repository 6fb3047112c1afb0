"""Work on the stored entries of a scipy matrix in CSR or CSC format. No argument is written to."""

from __future__ import annotations

from typing import Any

import numpy as np


def compressed(*arguments: Any) -> Any:
    from scipy.sparse import csr_array

    return csr_array(*arguments, dtype=float)


def with_entries(entries: Any, values: Any) -> Any:
    return type(entries)((values, entries.indices, entries.indptr), entries.shape)


def by_entry(entries: Any, by_column: Any) -> Any:
    """The value that each stored entry's column has."""
    return by_column[entries.indices] if entries.format == "csr" else np.repeat(by_column, np.diff(entries.indptr))


def entries_per_column(entries: Any) -> Any:
    if entries.format == "csr":
        return np.bincount(entries.indices, minlength=entries.shape[1])
    return np.diff(entries.indptr)


def times_low_rank(entries: Any, left: Any, right: Any) -> Any:
    """The elementwise product with left @ right.T."""
    factor = sum(by_entry(entries.T, u) * by_entry(entries, v) for u, v in zip(left.T, right.T, strict=True))
    return with_entries(entries, entries.data * factor)


def product_of_entries(first: Any, second: Any) -> Any:
    """first @ second as an array. Where many cells are stored, dense blocks are quicker."""
    (rows, inner), columns = first.shape, second.shape[1]
    if 100 * first.nnz * second.nnz <= rows * columns * inner**2:
        return (first @ second).toarray()
    first, second, step = first.tocsc(), second.tocsr(), max(256, 2**18 // max(rows, columns))
    return sum(first[:, at : at + step].toarray() @ second[at : at + step].toarray() for at in range(0, inner, step))


def quadratic_of_entries(entries: Any, matrix: Any) -> Any:
    """x' matrix x for each row x, from the pairs of entries within it. The matrix is symmetric."""
    entries = entries.tocsr()
    values, columns, counts = entries.data, entries.indices, np.diff(entries.indptr)
    first = np.arange(entries.nnz)
    following = np.repeat(entries.indptr[1:], counts) - first - 1
    partners = values * matrix[columns, columns]
    for lag in range(1, counts.max(initial=0)):
        first = first[following[first] >= lag]
        partners[first] += 2 * values[first + lag] * matrix[columns[first], columns[first + lag]]
    return with_entries(entries, values * partners) @ np.ones(entries.shape[1])
