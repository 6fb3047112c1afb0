"""The whole compiler, from a checked graph to the text of a module."""

from __future__ import annotations

import contextlib

from virdsl.compiler.backends.assemble import write_module
from virdsl.compiler.conjugacy.plan import plan_for_fit
from virdsl.compiler.request import Request
from virdsl.errors import ModelError
from virdsl.language.algebra.depth import deep_recursion
from virdsl.language.graph.nodes import Graph
from virdsl.language.graph.unread import cut_loose


@deep_recursion()
def compile_module(graph: Graph, request: Request) -> str:
    if request.unread:
        with contextlib.suppress(ModelError):  # the model as written is still right, though its intervals are narrower
            return write_module(plan_for_fit(cut_loose(graph, request.unread), request), graph)
    return write_module(plan_for_fit(graph, request), graph)
