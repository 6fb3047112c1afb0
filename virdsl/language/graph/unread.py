"""Cut the elements that nothing observed depends on loose from their parents, where the data decide which they are.

Each is given fixed arguments, so that it tells its parents nothing. Results then draw it again from its real ones.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from virdsl.language.graph.nodes import Apply, Draw, Element, Graph, Node, Number, SizeOf, Variable
from virdsl.language.graph.signatures import known_distributions
from virdsl.language.graph.walk import names_in, through_derived

_FIXED = {"real": 0.0, "positive": 3.0, "nonnegative": 3.0, "unit": 0.5}


def mask_name(name: str) -> str:
    """That of the data which are 1 where an element is needed, and 0 where it is unread."""
    return f"needed({name})"


def can_cut_loose(graph: Graph, name: str) -> bool:
    """Whether it has unknown parents, and fixed arguments would leave its support as it is."""
    draws = [statement for statement in graph.variables[name].statements if isinstance(statement, Draw)]
    tied = [(draw, key) for draw in draws for key, node in draw.arguments.items() if _is_random(graph, node)]
    plain = all(
        draw == Draw(draw.target, draw.loops, draw.event, draw.distribution, draw.arguments, draw.span)
        for draw in draws
    )
    return bool(graph.variables[name].axes and tied) and plain and all(_fixed(graph, *each) for each in tied)


def cut_loose(graph: Graph, names: Collection[str]) -> Graph:
    variables = {}
    for name, variable in graph.variables.items():
        if name in names:
            variables[mask_name(name)] = Variable(mask_name(name), "data", variable.axes, variable.span)
            pieces = (_masked(graph, each) if isinstance(each, Draw) else each for each in variable.statements)
            variable = replace(variable, statements=tuple(pieces))
        variables[name] = variable
    return replace(graph, variables=variables) if names else graph


def _is_random(graph: Graph, node: Node) -> bool:
    return any(
        graph.variables[name].statements and graph.variables[name].role != "statistic"
        for name in through_derived(graph, names_in(node))
    )


def _masked(graph: Graph, draw: Draw) -> Draw:
    # The elements of a vector are needed or unread together.
    mask = Element(
        mask_name(draw.target.name), tuple(Number(1.0) if i in draw.event else i for i in draw.target.indices)
    )
    arguments = {
        key: Apply("where", (mask, node, fixed))
        if _is_random(graph, node) and (fixed := _fixed(graph, draw, key))
        else node
        for key, node in draw.arguments.items()
    }
    return replace(draw, arguments=arguments)


def _fixed(graph: Graph, draw: Draw, key: str) -> Node | None:
    distribution = known_distributions()[draw.distribution]
    parameter = next(each for each in distribution.parameters if key in each.names)
    if distribution.bounds or distribution.rank > 1:
        return None
    if parameter.domain == "positive_definite":
        return Apply("same", draw.event)
    if parameter.domain == "simplex" and isinstance(size := draw.event[0].last, SizeOf):
        return Apply("/", (Number(1.0), size))
    return Number(_FIXED[parameter.domain]) if parameter.domain in _FIXED else None
