"""The whole compiler, from a checked graph to the text of a module."""

from __future__ import annotations

from virdsl.algebra.depth import deep_recursion
from virdsl.backends.module import write_module
from virdsl.conjugacy.plan import derive_plan
from virdsl.graph.nodes import Graph
from virdsl.request import Request


@deep_recursion()
def compile_module(graph: Graph, request: Request) -> str:
    return write_module(derive_plan(graph, request))
