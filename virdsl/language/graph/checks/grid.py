"""Evaluate positions, given the sizes: one at a time, or for every value of their loops at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from virdsl.language.graph.nodes import Apply, Element, LabelPosition, Loop, Node, Number, SizeOf
from virdsl.language.graph.positions import Linear
from virdsl.language.graph.walk import loops_in

Positions = NDArray[np.int64]

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
    "min": np.minimum,
    "max": np.maximum,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


class Undetermined(Exception):
    """A size, const or label that the check needs has not been given."""


class TooManyPositions(Exception):
    """The positions are too many to list."""


@dataclass(frozen=True)
class Grid:
    sizes: Mapping[str, int]
    consts: Mapping[str, Any]
    labels: Mapping[str, Sequence[str]]
    limit: int = 50_000_000

    def value(self, node: Node, loops: Mapping[Loop, Any] | None = None) -> Any:
        match node:
            case Number():
                return node.value
            case SizeOf() if node.axis in self.sizes or node.axis.isdecimal():
                return float(self.sizes.get(node.axis, node.axis))
            case Loop() if loops:
                return loops[node]
            case Element() if node.name in self.consts:
                return float(self.consts[node.name])
            case LabelPosition() if node.label in self.labels.get(node.axis, ()):
                return self.labels[node.axis].index(node.label) + 1.0
            case Apply() if node.function in _FUNCTIONS:
                return _FUNCTIONS[node.function](*(self.value(argument, loops) for argument in node.arguments))
        raise Undetermined

    def size(self, axis: str) -> int:
        return int(self.value(SizeOf(axis)))

    def total(self, form: Linear) -> float:
        return float(sum(times * (1 if atom is None else self.value(atom)) for atom, times in form.items()))

    def length(self, loop: Loop) -> int:
        return max(int(self.value(loop.last) - self.value(loop.first)) + 1, 0)

    def runs(self, loops: Sequence[Loop]) -> bool:
        return all(self.length(loop) for loop in loops)

    def listed(self, indices: Sequence[Node], conditions: Sequence[Node]) -> Positions:
        """A row for each index, and a column for each value of the loops at which all the conditions hold."""
        loops = list(dict.fromkeys(loop for node in (*indices, *conditions) for loop in loops_in(node)))
        shape = [self.length(loop) for loop in loops]
        if math.prod(shape) > self.limit or len(shape) > 30:
            raise TooManyPositions
        steps = np.indices(shape, sparse=True)
        mesh = {loop: self.value(loop.first) + step for loop, step in zip(loops, steps, strict=True)}
        holds = np.ones(shape, dtype=bool)
        for condition in conditions:
            holds &= self.value(condition, mesh) != 0
        rows = np.empty((len(indices), int(holds.sum())), dtype=np.int64)
        for row, index in zip(rows, indices, strict=True):
            row[:] = np.broadcast_to(np.clip(self.value(index, mesh), -(2.0**62), 2.0**62), shape)[holds]
        return rows

    def where(self, axes: Sequence[str]) -> str:
        """The sizes behind a message, as in " (T = 10)"."""
        named = [f"{axis} = {self.size(axis)}" for axis in dict.fromkeys(axes) if not axis.isdecimal()]
        return f" ({', '.join(named)})" if named else ""
