"""Classes: sets of elements that share no term of the density, and so can be updated together."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np


def scan_classes(size: tuple[int, ...], periods: Sequence[int]) -> list[tuple[slice, ...]]:
    """Along each axis, elements a period apart move together; a period of 0 moves them one at a time."""
    steps = [period or extent for extent, period in zip(size, periods, strict=True)]
    axes = ([slice(i, None, step) for i in range(min(step, extent))] for extent, step in zip(size, steps, strict=True))
    return list(itertools.product(*axes))


def class_masks(shape: tuple[int, ...], classes: Any, free: Any) -> Iterator[Any]:
    """For each class that has any, a new mask of the cells that may move."""
    for where in (...,) if classes is None else classes:
        mask = np.zeros(shape, dtype=bool)
        mask[where] = True
        if free is not None:
            np.logical_and(mask, free, out=mask)
        if np.count_nonzero(mask):
            yield mask
