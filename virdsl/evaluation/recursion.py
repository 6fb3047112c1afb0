"""Fill variables whose elements depend on one another, such as a time series, in a workable order."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

from virdsl.evaluation.fields import Array, Field
from virdsl.language.graph.nodes import Element, Graph, Loop, Node, Statement
from virdsl.language.graph.walk import descendants

Step = tuple[Statement, dict[Loop, int]]  # a statement, with some of its loops held


class Positions(Protocol):
    """What an interpreter knows of loops and indices."""

    graph: Graph

    def positions(self, loop: Loop) -> Array: ...

    def scope(self, loops: Sequence[Loop], held: Mapping[Loop, int] | None = None) -> dict[int, Field]: ...

    def field(self, node: Node, scope: dict[int, Field]) -> Field: ...


def fill_in_order(
    interpreter: Positions, arrays: Mapping[str, Array], fill: Callable[[Statement, Mapping[Loop, int], Array], bool]
) -> None:
    """Call `fill` on each step until it reports that it is complete, or no more of the NaNs in `arrays` go.

    A step that comes too early reads NaN, and is tried again.
    """

    def unfinished(steps: list[Step]) -> list[Step]:
        while 0 < len(left := [s for s in steps if not fill(*s, arrays[s[0].target.name])]) < len(steps):
            steps = left
        return left

    stages, unknown = _stages(interpreter, arrays), -1
    while stages := [left for steps in stages if (left := unfinished(steps))]:
        before, unknown = unknown, sum(int(np.isnan(array).sum()) for array in arrays.values())
        if unknown == before:
            return
        stages.reverse()  # a recursion may run backwards


def _stages(interpreter: Positions, arrays: Mapping[str, Array]) -> list[list[Step]]:
    """Steps, by their position on the axes along which one element reads another."""
    variables = interpreter.graph.variables
    statements = [statement for name in arrays for statement in variables[name].statements]
    serial_axes = set()
    for statement in statements:
        target = statement.target
        for node in descendants(statement):
            if isinstance(node, Element) and node.name in arrays:
                for place, (axis, index) in enumerate(zip(variables[node.name].axes, node.indices, strict=True)):
                    if index not in (target.indices[place : place + 1] if node.name == target.name else target.indices):
                        serial_axes.add(axis)
    stages: dict[tuple[float, ...], list[Step]] = {}
    for statement in statements:
        axes = variables[statement.target.name].axes
        indices = [index for axis, index in zip(axes, statement.target.indices, strict=True) if axis in serial_axes]
        loops = [loop for loop in statement.loops if any(loop in (index, *descendants(index)) for index in indices)]
        for values in itertools.product(*(interpreter.positions(loop).astype(int).tolist() for loop in loops)):
            held = dict(zip(loops, values, strict=True))
            scope = interpreter.scope([*statement.loops, *getattr(statement, "event", ())], held) if indices else {}
            position = tuple(interpreter.field(index, scope).array.min(initial=np.inf) for index in indices)
            stages.setdefault(position, []).append((statement, held))
    return [stages[position] for position in sorted(stages)]
