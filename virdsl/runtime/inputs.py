"""Read the dictionary that a generated module is given."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from virdsl.runtime.arrays import encode_labels


def keep_freed_memory() -> None:
    """glibc hands large temporaries back to the system after each use, which can double the time of a sweep.

    Once it has freed a block of just under 32 MiB, it keeps up to twice as much for reuse. No page is touched.
    """
    np.empty(33_400_000, np.uint8)


def complete_data(
    data: Mapping[str, Any],
    axes: Mapping[str, tuple[str, ...]],
    defaults: Mapping[str, Any],
    labels: Mapping[str, tuple[str, ...]],
) -> dict[str, Any]:
    """Floats for the data, sizes read off its shapes, defaults for the constants, and labels as positions from 1.

    Labels are taken to be positions already if the size of their axis is given. Every element of a variable x is
    fitted, unless `needed(x)` is given and is 0 there.
    """
    keep_freed_memory()
    complete = {**defaults, **data}
    coded = [name for names in labels.values() for name in names]
    for name, names in axes.items():
        if name in complete:
            array = complete[name]
            array = array if hasattr(array, "nnz") else np.asarray(array, None if name in coded else float)
            if array.ndim != len(names):
                raise ValueError(f"{name} must have {len(names)} axes, not {array.ndim}.")
            for axis, length in zip(names, array.shape, strict=True):
                if complete.setdefault(axis, length) != length:
                    raise ValueError(f"{name} makes {axis} = {length}, but it is {complete[axis]} elsewhere.")
            complete[name] = array if names else float(array)
    for axis, names in labels.items():
        if axis not in complete:
            complete[axis], positions = encode_labels(*(complete[name] for name in names))
            complete.update(zip(names, positions, strict=True))
        elif any(
            np.any((complete[name] < 1) | (complete[name] > complete[axis])) for name in names if name in complete
        ):
            raise ValueError(f"With {axis} given, its labels must be positions from 1 to {complete[axis]}.")
    for name in (name for name in axes if name.startswith("needed(") and name not in complete):
        complete[name] = np.ones([int(complete.get(axis, axis)) for axis in axes[name]])
    return complete


@contextmanager
def unbuffered() -> Iterator[None]:
    """numpy copies the columns of a wider matrix through a buffer, which a small buffer size prevents."""
    with np.errstate():
        np.setbufsize(64)
        yield


def fixed_at_fit(data: Mapping[str, Any], name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """A statistic of the data, unless the caller gives its value."""
    return data[name] if name in data else function(*arguments)


def label_position(data: Mapping[str, Any], axis: str, label: str) -> int:
    return list(data["axis labels"][axis]).index(label) + 1


def row_numbers(data: Mapping[str, Any], first: int, count: int) -> Any:
    """The numbers of the rows at hand, which may be a later part of the whole."""
    return data.get("rows before", 0) + first + np.arange(count)


def diagonal_of(array: Any, first: int = -2, second: int = -1) -> Any:
    """A writable view of the diagonal of two axes, as the last axis."""
    if array.ndim == 2 and array.flags.forc:  # several times quicker
        return array.ravel("K")[:: len(array) + 1]
    view = array.diagonal(0, first, second)
    view.flags.writeable = True
    return view
