"""How compiled functions and the records that they share with Python are declared. Nothing here imports numba."""

from __future__ import annotations

import functools
import sys
import typing
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Cells:
    """A C-ordered array. Compiled code neither owns it nor checks its subscripts, and none may be negative."""

    element: type
    rank: int = 1


Vector = Annotated[Any, Cells(float)]
Ints = Annotated[Any, Cells(int)]
Matrix = Annotated[Any, Cells(float, 2)]
Ints2 = Annotated[Any, Cells(int, 2)]
Floats3 = Annotated[Any, Cells(float, 3)]
Ints3 = Annotated[Any, Cells(int, 3)]
Floats4 = Annotated[Any, Cells(float, 4)]
Ints4 = Annotated[Any, Cells(int, 4)]
Floats5 = Annotated[Any, Cells(float, 5)]
Ints5 = Annotated[Any, Cells(int, 5)]
Floats6 = Annotated[Any, Cells(float, 6)]
Ints6 = Annotated[Any, Cells(int, 6)]
Callback = Annotated[Any, int]  # the address of a model's function of (d, s, w), which returns a float

Kind = type | Cells


def kinds_of(annotated: Any, namespace: dict[str, Any]) -> dict[str, Kind]:
    hints = typing.get_type_hints(annotated, namespace, include_extras=True)
    return {name: getattr(hint, "__metadata__", (hint,))[0] for name, hint in hints.items()}


def address_of(array: Any) -> int:
    return int(array.__array_interface__["data"][0])


class Record:
    """Numbers, arrays and other records, in a table that compiled code reads and writes in place.

    A number or a record takes one word of the table. An array takes its address and then its shape.
    """

    def __init_subclass__(cls) -> None:
        """A generated module may run without being in `sys.modules`, where its annotations would be looked up."""
        cls._namespace = sys._getframe(1).f_globals  # type: ignore[attr-defined]

    def __init__(self, **values: Any) -> None:
        table = np.zeros(self.slots()[1], np.int64)
        vars(self).update(_words=table, _floats=table.view(float), _held={}, address=address_of(table))
        for name, value in values.items():
            setattr(self, name, value)

    @classmethod
    @functools.cache
    def slots(cls) -> tuple[dict[str, tuple[Kind, int]], int]:
        """Each field's kind and first word, and the number of words."""
        fields, size = {}, 0
        for name, kind in kinds_of(cls, vars(cls)["_namespace"]).items():
            fields[name], size = (kind, size), size + 1 + getattr(kind, "rank", 0)
        return fields, max(size, 1)

    def __getattr__(self, name: str) -> Any:
        if name not in (fields := self.slots()[0]):
            raise AttributeError(name)
        kind, place = fields[name]
        if kind is float or kind is int:
            return (self._floats if kind is float else self._words).item(place)
        return self._held[name]

    def __setattr__(self, name: str, value: Any) -> None:
        kind, place = self.slots()[0][name]
        if kind is float or kind is int:
            (self._floats if kind is float else self._words)[place] = value
            return
        if not isinstance(kind, Cells):
            self._words[place] = value.address
        else:
            if issubclass(kind.element, Record):
                cells = self._held[name, "addresses"] = np.array([each.address for each in value], np.int64)
            else:
                cells = value = np.asarray(value, float if kind.element is float else np.int64, order="C")
            if cells.ndim != kind.rank:
                raise TypeError(f"{type(self).__name__}.{name} has {kind.rank} axes, and was given {cells.ndim}")
            self._words[place : place + 1 + kind.rank] = (address_of(cells), *cells.shape)
        self._held[name] = value

    def cells(self, name: str) -> Any:
        """The memory of a field of floats: its array, or an array of no axes for a number."""
        kind, place = self.slots()[0][name]
        return self._floats[place, ...] if kind is float else self._held[name]

    def contents(self) -> dict[str, Any]:
        """A copy of a record that holds numbers and arrays alone."""
        numbers = {float: self._floats.tolist(), int: self._words.tolist()}
        return {
            name: numbers[kind][place] if kind is float or kind is int else self._held[name].copy()
            for name, (kind, place) in self.slots()[0].items()
        }

    def restore(self, contents: dict[str, Any]) -> None:
        for name, value in contents.items():
            if isinstance(value, np.ndarray):
                self._held[name][...] = value
            else:
                setattr(self, name, value)


@dataclass(frozen=True, eq=False)
class Compiled:
    """A function that only compiled code can call.

    A kernel is compiled with the rest of its module, and an inline function again in each module that calls it. A
    primitive is written in LLVM's instructions by the toolchain, and a foreign function is one of scipy's.
    """

    source: Callable[..., Any]
    how: Literal["kernel", "inline", "primitive", "foreign"]

    @property
    def namespace(self) -> dict[str, Any]:
        return self.source.__globals__

    @property
    def symbol(self) -> str:
        return f"{self.source.__module__}.{self.source.__name__}"

    @functools.cached_property
    def signature(self) -> tuple[list[Kind], Kind]:
        kinds = kinds_of(self.source, self.namespace)
        return [kind for name, kind in kinds.items() if name != "return"], kinds["return"]


def kernel(source: Function) -> Function:
    return cast("Function", Compiled(source, "kernel"))


def inline(source: Function) -> Function:
    return cast("Function", Compiled(source, "inline"))


def primitive(source: Function) -> Function:
    return cast("Function", Compiled(source, "primitive"))


def foreign(source: Function) -> Function:
    return cast("Function", Compiled(source, "foreign"))


class NotCompiled(Exception):
    """This model cannot run in compiled code, or not on these data. The text says why."""
