"""What expressions and variables read."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from virdsl.graph.nodes import (
    Apply,
    Basis,
    Define,
    Draw,
    Element,
    Graph,
    Inverse,
    Node,
    Statement,
    Summary,
    Threshold,
    Total,
    Variable,
)
from virdsl.graph.order import components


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


def cycle_of(graph: Graph, name: str) -> list[str]:
    """The variable, and those that it both reads and is read by."""
    reads = {
        other: [node.name for piece in variable.statements for node in descendants(piece) if isinstance(node, Element)]
        for other, variable in graph.variables.items()
        if variable.role != "statistic"
    }
    return next(group for group in components(reads) if name in group)


def is_mask(node: Node) -> bool:
    """Whether it is a condition on loops alone, or a product of such conditions."""
    if isinstance(node, Apply) and node.function == "*":
        return all(map(is_mask, node.arguments))
    compares = isinstance(node, Apply) and node.function in ("<", "<=", ">", ">=", "==", "!=", "same")
    return compares and not any(isinstance(part, Element) and part.indices for part in descendants(node))


def has_flat_prior(variable: Variable) -> bool:
    return any(isinstance(statement, Draw) and statement.distribution == "Flat" for statement in variable.statements)
