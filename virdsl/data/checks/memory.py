"""Refuse sizes at which a single array of the model could not be held."""

from __future__ import annotations

import math
from collections.abc import Mapping

from virdsl.errors import DataError
from virdsl.language.graph.nodes import Graph
from virdsl.runtime.arrays import require_memory


def require_room(what: str, elements: float, advice: str) -> None:
    try:
        require_memory(what, elements)
    except MemoryError as error:
        raise DataError(f"{error}\n{advice}") from None


def require_room_for_variables(graph: Graph, sizes: Mapping[str, int], names: list[str]) -> None:
    def elements(name: str) -> int:
        return math.prod(sizes.get(axis, 1) for axis in graph.variables[name].axes)

    if name := max(names, key=elements, default=None):
        axes = graph.variables[name].axes
        advice = f"Make {' or '.join(f'{axis} ({sizes.get(axis, 1):,})' for axis in dict.fromkeys(axes))} smaller."
        require_room(f"{name}[{', '.join(axes)}]", elements(name), advice)
