"""A numpy interpreter of the graph. It shares nothing with the analyzer, so each is a check on the other."""

from virdsl.evaluation.density import log_joint
from virdsl.evaluation.interpreter import evaluate_node, evaluate_variable
from virdsl.evaluation.simulation import simulate

__all__ = ["evaluate_node", "evaluate_variable", "log_joint", "simulate"]
