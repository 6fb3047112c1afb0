"""The elements that a statement reads, with the loops and conditions under which it reads each."""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import dataclass

from virdsl.language.graph.nodes import Apply, Draw, Element, Inverse, Loop, Node, Number, Statement, Summary, Total
from virdsl.language.graph.positions import is_condition
from virdsl.language.graph.walk import children, guard_of


@dataclass(frozen=True)
class Read:
    element: Element
    loops: tuple[Loop, ...]
    conditions: tuple[Node, ...]


def written(statement: Statement) -> Read:
    """The statement's target, with all the loops that are in force throughout it."""
    own = (
        statement.event if isinstance(statement, Draw) else (statement.over,) if isinstance(statement, Summary) else ()
    )
    return Read(statement.target, statement.loops + own, (guard,) if (guard := guard_of(statement)) else ())


def reads_of(statement: Statement, consts: Container[str]) -> Iterator[Read]:
    outer = written(statement)
    for node in children(statement):
        yield from _reads(node, outer.loops, outer.conditions, consts)


def _reads(node: Node, loops: tuple[Loop, ...], conditions: tuple[Node, ...], consts: Container[str]) -> Iterator[Read]:
    parts = [(child, conditions) for child in children(node)]
    match node:
        case Element():
            yield Read(node, loops, conditions)
        case Total():
            loops = (*loops, node.loop)
        case Inverse():
            loops = (*loops, node.row, node.column)
        case Apply("*", (test, other)) if is_condition(test, consts):
            parts = [(test, conditions), (other, (*conditions, test))]
        case Apply("where", (test, chosen, other)) if is_condition(test, consts):
            otherwise = Apply("==", (test, Number(0.0)))
            parts = [(test, conditions), (chosen, (*conditions, test)), (other, (*conditions, otherwise))]
    for part, under in parts:
        yield from _reads(part, loops, under, consts)


def unclipped(index: Node) -> Node:
    while isinstance(index, Apply) and index.function == "clip":
        index = index.arguments[0]
    return index
