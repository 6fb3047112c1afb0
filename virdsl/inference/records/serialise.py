"""Turn a run's state into JSON and numeric arrays, and back, bit for bit. Nothing is pickled."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from virdsl.inference.records.saved_names import UnknownName, as_saved, class_today, rebuild
from virdsl.runtime.state import State

Frozen = tuple[Any, dict[str, Any]]


def to_plain(value: Any) -> Frozen:
    """A JSON tree, and the arrays that it names. They may share memory with `value`.

    `value` may hold numbers, text, None, arrays, lists, tuples, dicts, `State`s, generators, and objects with
    `fields`. An object that occurs twice, such as a Gaussian block, is stored once and comes back shared.
    """
    writer = _Writer()
    return writer.write(value), writer.arrays


def from_plain(tree: Any, arrays: Mapping[str, Any], classes: Mapping[str, Any] | None = None) -> Any:
    """A fresh copy of what `to_plain` was given. Objects are built from `classes`, or else from the runtime's.

    A damaged tree raises ValueError.
    """
    try:
        with np.errstate(all="ignore"):
            return _Reader(arrays, classes or {}).read(tree)
    except (LookupError, TypeError, AttributeError, ArithmeticError, RecursionError, MemoryError) as error:
        raise ValueError(f"the stored state is damaged ({error!r})") from error


class _Writer:
    def __init__(self) -> None:
        self.arrays: dict[str, Any] = {}
        self.serials: dict[int, int] = {}
        self.alive: list[Any] = []  # so that no id is reused

    def write(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return ["scalar", value.dtype.name, value.item()]
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list | tuple):
            return ["list" if isinstance(value, list) else "tuple", *map(self.write, value)]
        if isinstance(value, dict):
            return ["dict", *([self.write(key), self.write(item)] for key, item in value.items())]
        if id(value) in self.serials:
            return ["again", self.serials[id(value)]]
        tree = self.write_shared(value)
        self.serials[id(value)] = len(self.alive)
        self.alive.append(value)
        return tree

    def write_shared(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return self.write_array(value)
        if hasattr(value, "tocsr"):
            parts = [self.write(part) for part in (value.data, value.indices, value.indptr)]
            return ["sparse", value.format, list(map(int, value.shape)), parts]
        if isinstance(value, np.random.Generator):
            return ["generator", value.bit_generator.state]
        # A generated module has its own copy of each runtime class, so classes are known by name.
        name = type(value).__name__
        if name == "State":
            return ["state", {key: self.write(item) for key, item in vars(value).items()}]
        if hasattr(type(value), "fields"):
            return ["object", *as_saved(name, {key: self.write(getattr(value, key)) for key in value.fields})]
        raise TypeError(f"a {name} cannot be stored")

    def write_array(self, value: Any) -> Any:
        key = f"a{len(self.arrays)}"
        if value.flags.forc:
            self.arrays[key] = value
            return ["array", key]
        # The order of a sum, and so its rounding, depends on the layout of a view: keep that too.
        self.arrays[key] = value[tuple(slice(None if stride else 1) for stride in value.strides)]
        return ["view", key, list(value.shape), list(value.strides)]


class _Reader:
    def __init__(self, arrays: Mapping[str, Any], classes: Mapping[str, Any]) -> None:
        self.arrays, self.classes = arrays, classes
        self.shared: list[Any] = []

    def read(self, tree: Any) -> Any:
        match tree:
            case None | bool() | int() | float() | str():
                return tree
            case ["scalar", dtype, value]:
                return np.dtype(dtype).type(value)
            case ["list", *items]:
                return [self.read(item) for item in items]
            case ["tuple", *items]:
                return tuple(self.read(item) for item in items)
            case ["dict", *pairs]:
                return {self.read(key): self.read(item) for key, item in pairs}
            case ["again", serial]:
                return self.shared[serial]
        self.shared.append(self.read_shared(tree))
        return self.shared[-1]

    def read_shared(self, tree: Any) -> Any:
        match tree:
            case ["array", key]:
                return np.array(self.arrays[key], order="K")
            case ["view", key, shape, strides]:
                return _laid_out(np.asarray(self.arrays[key]), shape, strides)
            case ["sparse", "csr" | "csc" as layout, shape, parts]:
                from scipy.sparse import csc_array, csr_array

                matrix = (csr_array if layout == "csr" else csc_array)(tuple(map(self.read, parts)), tuple(shape))
                matrix.check_format()  # scipy's kernels trust the indices
                return matrix
            case ["generator", state]:
                bits = np.random.PCG64(0)
                bits.state = state
                return np.random.Generator(bits)
            case ["state", items]:
                return State(**{key: self.read(item) for key, item in items.items()})
            case ["object", name, items]:
                return rebuild(self.find_class(class_today(name)), name, {k: self.read(v) for k, v in items.items()})
        raise TypeError("an entry of an unknown kind")

    def find_class(self, name: str) -> Any:
        if hasattr(self.classes.get(name), "fields"):
            return self.classes[name]
        from virdsl.runtime.registry import FACTORS

        if name not in FACTORS:
            raise UnknownName(f"the class {name}")
        return FACTORS[name]


def _laid_out(values: Any, shape: list[int], strides: list[int]) -> Any:
    reaches = [(length - 1) * stride for length, stride in zip(values.shape, strides, strict=True)]
    buffer = np.empty(sum(map(abs, reaches)) + values.itemsize, np.uint8)
    offset = -sum(reach for reach in reaches if reach < 0)
    view = np.ndarray(values.shape, values.dtype, buffer, offset, strides)
    view[...] = values
    return view if list(view.shape) == shape else np.broadcast_to(view, shape)
