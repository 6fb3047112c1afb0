"""A sum of products of two arrays, as one matrix product."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np


@functools.cache
def contraction_axes(spelling: str) -> tuple[Any, ...]:
    """The orders that make each array a stack of matrices, and the product the result; and the kinds' counts."""
    left, right, result = spelling.replace("->", ",").split(",")
    stacked = [letter for letter in result if letter in left and letter in right]
    rows, columns = ([letter for letter in result if letter not in other] for other in (right, left))
    summed = [letter for letter in left if letter not in result]
    return (
        [left.index(letter) for letter in stacked + rows + summed],
        [right.index(letter) for letter in stacked + summed + columns],
        [(stacked + rows + columns).index(letter) for letter in result],
        len(stacked),
        len(summed),
    )


def blas_einsum(spelling: str, left: Any, right: Any) -> Any:
    """np.einsum with optimize=True, less the search for an order, which on small arrays takes most of its time."""
    left_order, right_order, order, stacked, summed = contraction_axes(spelling)
    left, right = np.asarray(left).transpose(left_order), np.asarray(right).transpose(right_order)
    stack, rows, columns = left.shape[:stacked], left.shape[stacked:-summed], right.shape[stacked + summed :]
    depth = math.prod(left.shape[-summed:])
    if left.shape[-summed:] != right.shape[stacked : stacked + summed] or stack != right.shape[:stacked]:
        return np.einsum(spelling, left.transpose(np.argsort(left_order)), right.transpose(np.argsort(right_order)))
    left, right = left.reshape(*stack, math.prod(rows), depth), right.reshape(*stack, depth, math.prod(columns))
    return (left @ right if stacked else left.dot(right)).reshape(stack + rows + columns).transpose(order)
