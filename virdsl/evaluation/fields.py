"""Arrays whose axes are named by loops."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

DRAWS = -1  # the name of the axis of draws; the other names are the serials of loops


@dataclass(frozen=True)
class Field:
    """`array` has one axis for each of `dims`."""

    array: Array
    dims: tuple[int, ...] = ()

    def along(self, dims: Sequence[int]) -> Array:
        """A view with one axis for each of `dims`, of length 1 where the field does not vary."""
        ordered = np.asarray(self.array).transpose([self.dims.index(dim) for dim in dims if dim in self.dims])
        return np.asarray(ordered[tuple(slice(None) if dim in self.dims else None for dim in dims)])


def constant(value: float) -> Field:
    return Field(np.asarray(value, dtype=float))


def dims_of(fields: Sequence[Field]) -> tuple[int, ...]:
    dims = dict.fromkeys(dim for field in fields for dim in field.dims)
    return tuple(sorted(dims, key=lambda dim: dim != DRAWS))


def combine(function: Callable[..., Any], *fields: Field) -> Field:
    dims = dims_of(fields)
    return Field(np.asarray(function(*(field.along(dims) for field in fields))), dims)


def contract(factors: Sequence[Field], dim: int, length: int) -> Field:
    """The sum along `dim` of a product, which is never formed."""
    inside = [factor for factor in factors if dim in factor.dims]
    result = constant(length)
    if inside:
        dims = dims_of(inside)
        kept = tuple(other for other in dims if other != dim)
        operands: list[Any] = []
        for factor in inside:
            operands += [np.asarray(factor.array, dtype=float), [dims.index(other) for other in factor.dims]]
        worth_planning = len(inside) > 1 and len(dims) > 1
        summed = np.einsum(*operands, [dims.index(other) for other in kept], optimize=worth_planning)
        result = Field(np.asarray(summed), kept)
    for factor in factors:
        if dim not in factor.dims:
            result = combine(np.multiply, result, factor)
    return result


def gather(array: Array, indices: Sequence[Field]) -> Field:
    """`array[indices]`, with positions from 1. A position that is missing or out of range gives NaN."""
    used = [dim for index in indices for dim in index.dims]
    runs = {
        axis: index
        for axis, index in enumerate(indices)
        if len(index.dims) == 1 and used.count(index.dims[0]) == 1 and _is_run(index.array, array.shape[axis])
    }
    for axis, index in runs.items():
        array = array[(*[slice(None)] * axis, slice(int(index.array[0]) - 1, int(index.array[-1])))]
    run_dims = tuple(index.dims[0] for index in runs.values())
    picked = [axis for axis in range(len(indices)) if axis not in runs]
    if not picked:
        return Field(array, run_dims)

    dims = dims_of([indices[axis] for axis in picked])
    positions = []
    valid: Any = np.True_
    for axis in picked:
        position = indices[axis].along(dims)
        inside = (position >= 1) & (position <= array.shape[axis])
        positions.append(np.where(inside, position, 1).astype(np.intp) - 1)
        valid = valid & inside
    result = Field(np.asarray(array.transpose([*picked, *runs])[tuple(positions)]), dims + run_dims)
    if valid.all():
        return result
    return combine(lambda keep, value: np.where(keep, value, np.nan), Field(np.asarray(valid), dims), result)


def _is_run(positions: Array, length: int) -> bool:
    if not positions.size or not 1 <= positions[0] <= positions[-1] <= length:
        return False
    return bool((positions[1:] - positions[:-1] == 1).all())
