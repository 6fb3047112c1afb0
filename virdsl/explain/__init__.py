"""Print the derivation. Each entry point imports what it needs when it is called, so that fitting loads little."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from virdsl.conjugacy.updates import Plan, Update
    from virdsl.explain.query import FullConditional
    from virdsl.graph.nodes import Graph
    from virdsl.request import Request


def explain(graph: Graph, request: Request, name: str | None = None, format: str = "text", why: bool = False) -> str:
    """The conditionals or variational updates, and the plan. A notebook shows the result typeset."""
    from virdsl.explain import report

    return report.explain(graph, request, name, format, why)


def describe_update(plan: Plan, update: Update) -> str:
    """A few lines of plain text, for the docstring of the generated function."""
    from virdsl.explain import report

    return report.describe_update(plan, update)


def conditional(graph: Graph, request: Request, name: str) -> FullConditional:
    from virdsl.explain.query import FullConditional

    return FullConditional(graph, request, name)


def typeset_model(graph: Graph) -> str:
    """Markdown with LaTeX."""
    from virdsl.explain import typeset

    return typeset.typeset_model(graph)
