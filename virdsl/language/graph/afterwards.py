"""Latent variables that nothing observed depends on. They integrate to 1, so they leave the joint."""

from __future__ import annotations

from dataclasses import replace

from virdsl.language.graph.nodes import Draw, Graph
from virdsl.language.graph.signatures import known_distributions
from virdsl.language.graph.walk import ancestors_of, latent_ancestors, parents, through_derived


def drawn_afterwards(graph: Graph) -> tuple[str, ...]:
    """Those that are drawn from their own statements once the rest is fitted, parents first.

    Where that would leave nothing to fit, the variables with no unknown parent stay, each as a problem of its own.
    """
    informed = ancestors_of(graph, [name for name in graph.variables if _is_evidence(graph, name)])
    latents = [name for name, variable in graph.variables.items() if variable.role == "latent"]
    if informed.isdisjoint(latents):
        return tuple(name for name in latents if _has_unknown_parent(graph, name))
    return tuple(name for name in latents if name not in informed)


def fitted_part(graph: Graph) -> Graph:
    """The graph without what is drawn afterwards, and without what is derived from that."""
    gone = set(drawn_afterwards(graph))
    latents = [name for name, variable in graph.variables.items() if variable.role == "latent"]
    if latents and gone.issuperset(latents):  # such as a lone series: a module needs something to update
        gone -= ancestors_of(graph, latents[:1])
    if not gone:
        return graph
    kept = {name: v for name, v in graph.variables.items() if gone.isdisjoint(through_derived(graph, (name,)))}
    return replace(graph, variables=kept, report=tuple(name for name in graph.report if name in kept))


def _is_evidence(graph: Graph, name: str) -> bool:
    """Whether it is observed, or has a density with no constant that would make it integrate to 1."""
    variable = graph.variables[name]
    draws = (statement for statement in variable.statements if isinstance(statement, Draw))
    return variable.observed or any(
        draw.ordered or known_distributions()[draw.distribution].reference is None for draw in draws
    )


def _has_unknown_parent(graph: Graph, name: str) -> bool:
    read = through_derived(graph, parents(graph, name))
    return bool(latent_ancestors(graph, name)) or any(graph.variables[other].observed for other in read)
