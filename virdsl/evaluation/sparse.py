"""The operations on fields, for fields that may hold a sparse matrix."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from virdsl.evaluation.fields import Field, combine, contract, dims_of, gather
from virdsl.runtime.sparse.matrix import SparseMatrix


def is_sparse(field: Field) -> bool:
    return isinstance(field.array, SparseMatrix)


def matrix_along(field: Field, dims: Sequence[int]) -> Any:
    """As `Field.along` for two dims, but a sparse matrix stays so."""
    if is_sparse(field):
        return field.array if field.dims == tuple(dims) else field.array.T
    return field.along(dims) if field.dims else field.array


def combine_any(function: Callable[..., Any], *fields: Field) -> Field:
    matrix = next(filter(is_sparse, fields), None)
    if matrix is None or len(dims_of(fields)) > 2:
        return combine(function, *fields)
    return Field(function(*(matrix_along(field, matrix.dims) for field in fields)), matrix.dims)


def contract_any(factors: Sequence[Field], dim: int, length: int) -> Field:
    matrix = next((factor for factor in factors if is_sparse(factor) and dim in factor.dims), None)
    if matrix is None:
        return contract(factors, dim, length)
    (kept,) = set(matrix.dims) - {dim}
    others = list(factors)
    del others[[factor is matrix for factor in factors].index(True)]
    weight, outside = Field(np.ones(length), (dim,)), []
    for factor in others:
        if dim not in factor.dims:
            outside.append(factor)
        elif kept in factor.dims:
            matrix = combine_any(np.multiply, matrix, factor)
        else:
            weight = combine(np.multiply, weight, factor)
    if not is_sparse(matrix):
        return contract([matrix, weight, *outside], dim, length)
    rest = tuple(other for other in weight.dims if other != dim)
    columns = weight.along((dim, *rest))
    product = matrix_along(matrix, (kept, dim)) @ columns.reshape(length, -1)
    result = Field(product.reshape(len(product), *columns.shape[1:]), (kept, *rest))
    for factor in outside:
        result = combine(np.multiply, result, factor)
    return result


def gather_sparse(matrix: SparseMatrix, indices: Sequence[Field]) -> Field:
    keys: list[Any] = []
    for index, length in zip(indices, matrix.shape, strict=True):
        at = np.asarray(index.array)
        if at.ndim > 1 or not at.size or not ((at >= 1) & (at <= length)).all():
            return gather(np.asarray(matrix), indices)
        whole = indices[0].dims != indices[1].dims and np.array_equal(at, np.arange(1, length + 1))
        keys.append(slice(None) if whole else at.astype(np.intp) - 1)
    rows, columns = keys
    if indices[0].dims and indices[1].dims and indices[0].dims != indices[1].dims:
        return Field(matrix[rows][:, columns], indices[0].dims + indices[1].dims)
    return Field(np.asarray(matrix[rows, columns]), indices[0].dims or indices[1].dims)
