"""What expressions and variables read."""

from __future__ import annotations

from collections.abc import Iterable

from virdsl.language.graph.dependency_order import components
from virdsl.language.graph.nodes import (
    Apply,
    Draw,
    Element,
    Graph,
    Node,
    Statement,
    Variable,
)
from virdsl.language.graph.positions import is_range_test
from virdsl.language.graph.walk import descendants, parents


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


def derived_cycle_of(graph: Graph, name: str) -> list[str]:
    """The derived variables of the recursion that this one is part of, if any."""
    reads, pending = {}, [name]
    while pending:
        if (other := pending.pop()) not in reads and graph.variables[other].role == "derived":
            reads[other] = parents(graph, other)
            pending += reads[other]
    group = next(group for group in components(reads) if name in group)
    return group if len(group) > 1 or name in reads[name] else []


def is_mask(node: Node) -> bool:
    """Whether it is a condition on loops alone, or a product of such conditions."""
    if isinstance(node, Apply) and node.function == "*":
        return all(map(is_mask, node.arguments))
    compares = isinstance(node, Apply) and node.function in ("<", "<=", ">", ">=", "==", "!=", "same")
    return is_range_test(node) or (
        compares and not any(isinstance(part, Element) and part.indices for part in descendants(node))
    )


def has_flat_prior(variable: Variable) -> bool:
    return any(isinstance(statement, Draw) and statement.distribution == "Flat" for statement in variable.statements)
