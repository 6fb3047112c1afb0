"""What an expression reads, and the order in which a variable that reads itself is filled."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from virdsl.evaluation.fields import Array
from virdsl.graph.nodes import (
    Apply,
    Basis,
    Define,
    Draw,
    Element,
    Graph,
    Inverse,
    Loop,
    Node,
    Statement,
    Summary,
    Threshold,
    Total,
    Variable,
)

Step = tuple[Statement, dict[Loop, int]]


def operands(item: Node | Statement) -> tuple[Node, ...]:
    """The nodes directly below a node, or on the right of a statement (less the censoring conditions)."""
    match item:
        case Element():
            return item.indices
        case Apply():
            return item.arguments
        case Total():
            return (item.body,)
        case Inverse():
            return (item.body, *item.at)
        case Basis():
            return (item.x, item.index)
        case Define() | Summary():
            return (item.value,)
        case Threshold():
            return (item.latent, item.cut)
        case Draw():
            return (*item.arguments.values(), *(n for n in (item.lower, item.upper, item.guard) if n is not None))
    return ()


def descendants(item: Node | Statement) -> Iterator[Node]:
    for node in operands(item):
        yield node
        yield from descendants(node)


def inputs_of(graph: Graph, statements: Iterable[Statement]) -> list[str]:
    """The variables other than derived ones that the statements read, directly or through derived ones."""
    seen: set[str] = set()
    pending = list(statements)
    while pending:
        for node in descendants(pending.pop()):
            if isinstance(node, Element) and node.name not in seen:
                seen.add(node.name)
                if graph.variables[node.name].role == "derived":
                    pending += graph.variables[node.name].statements
    return [name for name, variable in graph.variables.items() if name in seen and variable.role != "derived"]


def own_elements(variable: Variable, statement: Statement) -> list[Element]:
    return [node for node in descendants(statement) if isinstance(node, Element) and node.name == variable.name]


def reads_itself(variable: Variable) -> bool:
    return any(own_elements(variable, statement) for statement in variable.statements)


def fill_in_order(
    variable: Variable,
    array: Array,
    positions: Callable[[Loop], Array],
    fill: Callable[[Statement, dict[Loop, int]], bool],
) -> None:
    """Call `fill` until every step reports that it is complete, or no more of the NaNs in `array` go.

    A step is a statement with its serial loops held. One that comes too early reads NaN, and is tried again.
    """
    pending: list[Step] = []
    for statement in variable.statements:
        serial = _serial_loops(variable, statement)
        for held in itertools.product(*(positions(loop).astype(int).tolist() for loop in serial)):
            pending.append((statement, dict(zip(serial, held, strict=True))))
    unknown = array.size + 1
    while pending := [step for step in pending if not fill(*step)]:
        before, unknown = unknown, int(np.isnan(array).sum())
        if unknown == before:
            return
        pending.reverse()  # a recursion may run backwards


def _serial_loops(variable: Variable, statement: Statement) -> list[Loop]:
    """The loops along which one instance of the statement reads another."""
    moving: set[Node] = set()
    for element in own_elements(variable, statement):
        for read, written in zip(element.indices, statement.target.indices, strict=True):
            if read != written:
                moving.update((written, *descendants(written)))
    return [loop for loop in statement.loops if loop in moving]
