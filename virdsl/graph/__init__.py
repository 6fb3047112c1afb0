"""Tree to checked graph: names, axes, supports and cycles. Whole-axis forms become indexed ones."""

from virdsl.graph.build import build_graph

__all__ = ["build_graph"]
