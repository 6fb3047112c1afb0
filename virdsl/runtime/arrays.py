"""Sums over groups, labels, missing cells and the memory check."""

from __future__ import annotations

import math
import os
import sys
from typing import Any

import numpy as np


def scatter_add(shape: tuple[int, ...], positions: tuple[Any, ...], values: Any) -> Any:
    """Zeros of `shape`, with `values` added at `positions`: one 0-based index array for each leading axis."""
    leading, trailing = shape[: len(positions)], shape[len(positions) :]
    index = np.asarray(positions[0] if len(positions) == 1 else np.ravel_multi_index(positions, leading))
    if type(values) is not np.ndarray or values.shape != index.shape + trailing:
        if hasattr(values, "toarray") and index.ndim == 1 and values.shape == index.shape + trailing:
            return values.sum_by(index, math.prod(leading)).reshape(shape)
        values = np.broadcast_to(values, index.shape + trailing)
    cells, width, index = math.prod(leading), math.prod(trailing), index.ravel()
    if width > 1 and values.size > 20_000:
        from scipy.sparse import csc_array

        if index.min() < 0 or index.max() >= cells:
            raise IndexError("A position lies outside its axis.")
        groups = csc_array((np.ones(index.size), index, np.arange(index.size + 1)), (cells, index.size))
        return (groups @ values.reshape(-1, width)).reshape(shape)
    if width != 1:
        index = (index[:, None] * width + np.arange(width)).ravel()
    return np.bincount(index, values.ravel(), cells * width).astype(float, copy=False).reshape(shape)


def sorted_labels(labels: list[Any]) -> list[Any]:
    """As numbers if they all are, even when written as text, and otherwise as text."""
    try:
        return sorted(labels, key=lambda label: label if isinstance(label, int) else float(label))
    except (TypeError, ValueError):
        return sorted(labels, key=str)


def encode_labels(*arrays: Any) -> tuple[int, list[Any]]:
    """The number of distinct labels in all the arrays, and each array as codes that count from 1."""
    declared: list[Any] = []
    distinct, codes = [], []
    for array in arrays:
        declared += list(getattr(getattr(array, "dtype", None), "categories", ()))
        values = np.asarray(array)
        cells = values.ravel().tolist()
        if any(cell is None or cell != cell for cell in cells):
            raise ValueError("A label is missing. Fill it in, or drop its row.")
        seen: dict[Any, int] = {}
        codes.append(np.array([seen.setdefault(cell, len(seen)) for cell in cells], np.int64).reshape(values.shape))
        distinct.append(list(seen))
    found = dict.fromkeys(label for labels in distinct for label in labels)
    ordered = [label for label in declared if label in found] + sorted_labels(list(found))
    rank = {label: code for code, label in enumerate(dict.fromkeys(ordered), 1)}
    tables = (np.array([rank[label] for label in labels], np.int64) for labels in distinct)
    return len(rank), [table[code] for table, code in zip(tables, codes, strict=True)]


def fill_missing(values: Any) -> Any:
    """A copy with an observed value, which must lie in the support, in place of each nan."""
    filled = np.array(values)
    missing = np.isnan(filled)
    if missing.any():
        observed = filled[~missing]
        middle = observed.size // 2
        filled[missing] = np.partition(observed, middle)[middle] if observed.size else 1.0
    return filled


def require_memory(what: str, elements: float) -> None:
    """Refuse an array of this many numbers, with its working copies, before the system ends the process."""
    if sys.platform == "win32":  # It does not overcommit, so the allocation itself fails cleanly.
        return
    import resource

    available = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit != resource.RLIM_INFINITY:
        available = min(available, limit)
    try:
        with open("/sys/fs/cgroup/memory.max", "rb") as container:
            available = min(available, int(container.read()))
    except (OSError, ValueError):
        pass
    needed = 3 * 8 * float(elements)
    if needed > available:
        raise MemoryError(
            f"About {needed / 1e9:,.1f} GB of memory is needed for {what}, "
            f"and this process can have at most {available / 1e9:,.1f} GB."
        )
