"""A numpy interpreter of the graph. It shares nothing with the analyzer, so each is a check on the other."""

from virdsl.evaluation.interpreter import evaluate_node, evaluate_variable

__all__ = ["evaluate_node", "evaluate_variable"]
