"""The whole compiler, from a checked graph to the text of a module."""

from __future__ import annotations

from virdsl.compiler.backends.module.assemble import write_module
from virdsl.compiler.conjugacy.plan import plan_for_fit
from virdsl.compiler.request import Request
from virdsl.language.algebra.depth import deep_recursion
from virdsl.language.graph.nodes import Graph


@deep_recursion()
def compile_module(graph: Graph, request: Request) -> str:
    return write_module(plan_for_fit(graph, request), graph)
