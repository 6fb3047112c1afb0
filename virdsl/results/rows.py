"""Cut a model's values along the row axis, where that changes no row's result."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from virdsl.evaluation.interpreter import Interpreter
from virdsl.evaluation.structure import descendants
from virdsl.graph.nodes import Element, Graph, Inverse, SizeOf, Statement, Total
from virdsl.graph.ordering import is_whole, row_indices


def rows_are_separate(graph: Graph, statements: Iterable[Statement], axis: str) -> bool:
    """Whether each row reads itself alone, and neither its position nor the number of rows."""
    pending, seen = list(statements), set()
    while pending:
        statement = pending.pop()
        own = row_indices(graph, statement.target, axis)
        if len(own) > 1 or not all(is_whole(row, axis) for row in own):
            return False
        conditions = [c for side in ("left_censored", "right_censored") if (c := getattr(statement, side, None))]
        nodes = [*descendants(statement), *(part for c in conditions for part in (c, *descendants(c)))]
        read = [index for node in nodes if isinstance(node, Element) for index in row_indices(graph, node, axis)]
        if any(index not in own for index in read) or sum(node in own for node in nodes) != len(read):
            return False
        loops = [*statement.loops, *getattr(statement, "event", ())]
        loops += [
            node.loop if isinstance(node, Total) else node.row for node in nodes if isinstance(node, Total | Inverse)
        ]
        ends = [end for loop in loops if loop not in own for end in (loop.first, loop.last)]
        if SizeOf(axis) in (*nodes, *ends, *(part for end in ends for part in descendants(end))):
            return False
        for node in nodes:
            if isinstance(node, Element) and graph.variables[node.name].role == "derived" and node.name not in seen:
                seen.add(node.name)
                pending += graph.variables[node.name].statements
    return True


def take_rows(interpreter: Interpreter, axis: str, rows: slice) -> Interpreter:
    values = {}
    for name, value in interpreter.values.items():
        axes = interpreter.graph.variables[name].axes
        after = [slice(None)] * (len(axes) - 1 - axes.index(axis)) if axis in axes else None
        values[name] = value if after is None else value[(*[slice(None)] * (np.ndim(value) - 1 - len(after)), rows)]
    length = len(range(interpreter.size(axis))[rows])
    return Interpreter(interpreter.graph, values, {**interpreter.sizes, axis: length}, interpreter.labels)
