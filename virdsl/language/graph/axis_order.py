"""Find where a model depends on the order of the positions along an axis."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from virdsl.language.graph.nodes import (
    Apply,
    Define,
    Draw,
    Element,
    Graph,
    Inverse,
    LabelPosition,
    Loop,
    Node,
    Number,
    SizeOf,
    Statement,
    Summary,
    Threshold,
    Total,
)
from virdsl.language.graph.positions import COMPARISONS
from virdsl.language.graph.positions import is_position as is_sum_of_positions
from virdsl.language.graph.walk import ancestors_of_observed, children, loops_in, nodes_in, operands, recording_of


def runs_along(loop: Node, axis: str) -> bool:
    return isinstance(loop, Loop) and SizeOf(axis) in nodes_in(loop)


def is_whole(loop: Node, axis: str) -> bool:
    return isinstance(loop, Loop) and (loop.first, loop.last) == (Number(1), SizeOf(axis))


def row_indices(graph: Graph, element: Element, axis: str) -> list[Node]:
    return [index for on, index in zip(graph.variables[element.name].axes, element.indices, strict=False) if on == axis]


def first_using_order(graph: Graph, statements: Iterable[Statement], axis: str, shift: bool) -> Statement | None:
    """The first that uses a position on the axis as a number, as a lag and a trend do, and not just as a name.

    If positions can `shift`, then picking one or a range of them, as in `x[10]` or `n == 1`, counts too.
    """

    def is_position(node: Node) -> bool:
        variable = graph.variables[node.name] if isinstance(node, Element) else None
        return runs_along(node, axis) or (variable is not None and variable.values_on == axis)

    def picks(element: Element) -> bool:
        return not all(
            isinstance(index, Element) or is_whole(index, axis) for index in row_indices(graph, element, axis)
        )

    def uses_order(item: Node | Statement) -> bool:
        names: tuple[Node, ...]
        numbers: tuple[Node, ...]
        match item:
            case Element() if shift and picks(item):
                return True
            case Element():
                names, numbers = item.indices, ()
            case Apply("same" | "==" | "!=", arguments) if all(
                is_position(each) or (not shift and isinstance(each, Number | LabelPosition | SizeOf))
                for each in arguments
            ):
                names, numbers = arguments, ()
            case Total():
                names, numbers = (), (item.body,)
            case Inverse():
                names, numbers = item.at, (item.body,)
            case Draw():
                along = item.target.indices[-1:] * item.ordered
                options = (item.lower, item.upper, item.guard, *recording_of(item), *along)
                names, numbers = (item.target,), (*item.arguments.values(), *filter(None, options))
            case Define() | Summary():
                names, numbers = (item.target,), operands(item)
            case Threshold():
                names, numbers = (item.target, item.latent), (item.cut,)
            case _:
                names, numbers = (), children(item)
        return any(map(is_position, numbers)) or any(map(uses_order, (*names, *numbers)))

    return min(filter(uses_order, statements), key=lambda statement: statement.span.line, default=None)


def statement_using_order(graph: Graph, axis: str, shift: bool) -> Statement | None:
    """The first of all those that bear on the observed variables."""
    statements = (each for name in ancestors_of_observed(graph) for each in graph.variables[name].statements)
    return first_using_order(graph, statements, axis, shift)


def first_picking(graph: Graph, statements: Iterable[Statement], axis: str) -> Statement | None:
    """The first that picks a position on the axis by its number, as `p[1]` and `for k in 2..K` do."""

    def picks(statement: Statement) -> bool:
        elements = (node for node in (statement.target, *nodes_in(statement)) if isinstance(node, Element))
        indices = (index for element in elements for index in row_indices(graph, element, axis))
        return not all(isinstance(index, Element | LabelPosition) or is_whole(index, axis) for index in indices)

    return min(filter(picks, statements), key=lambda statement: statement.span.line, default=None)


def first_counting(statements: Iterable[Statement], axis: str) -> Statement | None:
    """The first whose value depends on how far along the axis it is: a trend or a change point, but not a lag."""

    def counts(node: Node) -> bool:
        match node:
            case Element() | Apply("same" | "clip", _):
                return False
            case Apply(function, (left, right)) if function in COMPARISONS or function == "-":
                sides = [any(runs_along(part, axis) for part in loops_in(side)) for side in (left, right)]
                between_rows = all(sides) and all(is_sum_of_positions(side, ()) for side in (left, right))
                if between_rows or (function != "-" and right == Number(1) and isinstance(left, Loop)):
                    return False
        return runs_along(node, axis) or any(map(counts, operands(node)))

    def arguments(statement: Statement) -> tuple[Node, ...]:
        return operands(replace(statement, guard=None) if isinstance(statement, Draw) else statement)

    found = (statement for statement in statements if any(map(counts, arguments(statement))))
    return min(found, key=lambda statement: statement.span.line, default=None)
