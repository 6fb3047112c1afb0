"""Questions about nodes and graphs that every later stage asks."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from virdsl.language.graph.nodes import (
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
)
from virdsl.language.graph.signatures import known_distributions

if TYPE_CHECKING:
    from virdsl.language.distributions.base import Domain

Answer = TypeVar("Answer")
_RECORDING = ("left_censored", "right_censored", "censored_from", "censored_to", "weight")


def operands(item: Node | Statement) -> tuple[Node, ...]:
    """The nodes directly below a node, or on the right of a statement (less what `recording_of` gives)."""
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
        case Define(guard=guard) if guard:
            return (item.value, guard)
        case Define() | Summary():
            return (item.value,)
        case Threshold():
            return (item.latent, item.cut)
        case Draw():
            others = (item.lower, item.upper, item.guard, item.neighbours.reads if item.neighbours else None)
            return (*item.arguments.values(), *(node for node in others if node is not None))
    return ()


def descendants(item: Node | Statement) -> Iterator[Node]:
    for node in operands(item):
        yield node
        yield from descendants(node)


def children(item: Node | Statement) -> tuple[Node, ...]:
    """The operands, and all else that is read: loops and their ends, censoring conditions, a target's indices."""
    match item:
        case Loop():
            return (item.first, item.last)
        case Total():
            return (item.loop, *operands(item))
        case Inverse():
            return (item.row, item.column, *operands(item))
        case Summary():
            return operands(item) if item.size is None else (*operands(item), item.size)
        case Draw() | Define() | Threshold():
            return (*operands(item), *recording_of(item), *item.loops, *item.target.indices)
    return operands(item)


def guard_of(statement: Statement) -> Node | None:
    return statement.guard if isinstance(statement, Draw | Define) else None


def recording_of(statement: Statement) -> tuple[Node, ...]:
    """What says how values were recorded, and so has no bearing on new ones: censoring and weights."""
    return tuple(node for key in _RECORDING if (node := getattr(statement, key, None)) is not None)


def without_recording(statement: Statement) -> Statement:
    cleared: dict[str, Any] = dict.fromkeys(_RECORDING)
    return replace(statement, **cleared) if isinstance(statement, Draw) else statement


def only_ends_intervals(graph: Graph, name: str) -> bool:
    """Whether the model reads it, and only as an end in `between=`."""
    statements = statements_of(graph)
    rest = [replace(s, censored_from=None, censored_to=None) if isinstance(s, Draw) else s for s in statements]
    is_read = [any(name in names_in(statement) for statement in each) for each in (statements, rest)]
    return is_read == [True, False] and not graph.variables[name].statements


def log_sum_exp_of(node: Node) -> tuple[Loop, Node] | None:
    """The loop and the v of log(sum(exp(v))), which has a value even where exp(v) overflows."""
    match node:
        case Apply("log", (Total(loop, Apply("exp", (exponent,))),)):
            return loop, exponent
    return None


def _remembered(question: Callable[[Node | Statement], Answer]) -> Callable[[Node | Statement], Answer]:
    """Nodes never change, so each keeps its answer. Every fit asks these questions hundreds of times."""
    key = f"_{question.__name__}"

    @functools.wraps(question)
    def ask(item: Node | Statement) -> Answer:
        if key not in (known := vars(item)):
            known[key] = question(item)
        return known[key]  # type: ignore[no-any-return]

    return ask


@_remembered
def nodes_in(item: Node | Statement) -> tuple[Node, ...]:
    """Every node in a node, or that a statement reads, from left to right."""
    found, pending = [], list(reversed(children(item))) if isinstance(item, Statement) else [item]
    while pending:
        found.append(node := pending.pop())
        pending.extend(reversed(children(node)))
    return tuple(found)


@_remembered
def names_in(item: Node | Statement) -> tuple[str, ...]:
    """The variables that a node or a statement reads, once each. A const that names an axis is a size instead."""
    reads = (node for node in nodes_in(item) if isinstance(node, Element | Basis))
    return tuple(dict.fromkeys(node.name if isinstance(node, Element) else node.knots for node in reads))


@_remembered
def loops_in(node: Node | Statement) -> tuple[Loop, ...]:
    return tuple(dict.fromkeys(part for part in nodes_in(node) if isinstance(part, Loop)))


def statements_of(graph: Graph) -> list[Statement]:
    return [statement for variable in graph.variables.values() for statement in variable.statements]


def parents(graph: Graph, name: str) -> tuple[str, ...]:
    """The variables that the statements of `name` read, which may include itself."""
    return tuple(dict.fromkeys(read for each in graph.variables[name].statements for read in names_in(each)))


def through_derived(graph: Graph, names: tuple[str, ...]) -> tuple[str, ...]:
    """The names, with each derived variable replaced by whatever it is made from."""
    found, seen = list(names), set(names)
    for name in found:
        if graph.variables[name].role == "derived":
            new = [parent for parent in parents(graph, name) if parent not in seen]
            found.extend(new)
            seen.update(new)
    return tuple(name for name in found if graph.variables[name].role != "derived")


def statements_behind(graph: Graph, statements: Iterable[Statement]) -> list[Statement]:
    """The statements, and those of the derived variables that they read, at any remove."""
    found, seen = list(statements), set()
    for statement in found:
        for name in names_in(statement):
            if graph.variables[name].role == "derived" and name not in seen:
                seen.add(name)
                found.extend(graph.variables[name].statements)
    return found


def ancestors_of_observed(graph: Graph) -> set[str]:
    return ancestors_of(graph, [name for name, variable in graph.variables.items() if variable.observed])


def ancestors_of(graph: Graph, names: Iterable[str]) -> set[str]:
    """The variables and all that they depend on. A statistic is fixed, so it depends on nothing."""
    found, pending = set(), list(names)
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            pending += parents(graph, name) if graph.variables[name].role != "statistic" else ()
    return found


def latents_behind(graph: Graph, names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for name in through_derived(graph, names) if graph.variables[name].role == "latent")


def latent_ancestors(graph: Graph, name: str) -> tuple[str, ...]:
    """The latent variables that `name` reads, directly or through derived variables."""
    return latents_behind(graph, parents(graph, name))


def support_of(graph: Graph, name: str) -> Domain | None:
    """The support before any truncation, wide enough for every piece. None if the variable is not random."""
    supports: set[Domain] = set()
    for statement in graph.variables[name].statements:
        if isinstance(statement, Draw):
            supports.add(known_distributions()[statement.distribution].support)
        elif isinstance(statement, Threshold):
            supports.add("binary")
    if len(supports) <= 1:
        return next(iter(supports), None)
    if supports <= {"binary", "count", "counts", "category"}:
        return "count"
    return "real" if supports & {"real", "positive_definite", "correlation"} else "nonnegative"


def with_children(node: Node, change: Callable[[Node], Any]) -> Node:
    """The node with `change` applied to each of its children, but for a loop's ends."""
    match node:
        case Element():
            return replace(node, indices=tuple(map(change, node.indices)))
        case Apply():
            return replace(node, arguments=tuple(map(change, node.arguments)))
        case Total():
            return Total(change(node.loop), change(node.body))
        case Inverse():
            return replace(node, body=change(node.body), at=tuple(map(change, node.at)))
        case Basis():
            return replace(node, x=change(node.x), index=change(node.index))
    return node


def with_operands(statement: Statement, change: Callable[[Node], Node]) -> Statement:
    """The statement with `change` applied to each expression on its right. A statistic is fixed, so it stays."""
    match statement:
        case Define():
            return replace(statement, value=change(statement.value))
        case Threshold():
            return replace(statement, cut=change(statement.cut))
        case Draw():
            options = ("lower", "upper", *_RECORDING)
            given: dict[str, Any] = {key: change(node) for key in options if (node := getattr(statement, key))}
            return replace(statement, arguments={key: change(x) for key, x in statement.arguments.items()}, **given)
    return statement
