"""The probability of an observed threshold, with the latent variable behind it integrated out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from virdsl.evaluation.fields import Array
from virdsl.evaluation.interpreter import Interpreter, Scope
from virdsl.evaluation.law import site_of
from virdsl.evaluation.structure import inputs_of
from virdsl.language.distributions import DISTRIBUTIONS
from virdsl.language.graph.nodes import Define, Draw, Statement, Threshold, Variable
from virdsl.results.posterior.posterior import Posterior


def can_integrate(posterior: Posterior, threshold: Threshold) -> bool:
    """Whether each row has a latent of its own, whose distribution has a continuous CDF."""
    graph, latent = posterior.graph, posterior.graph.variables[threshold.latent.name]
    return (
        latent.role == "latent"
        and (posterior.is_local(latent.name) or not posterior.is_local(threshold.target.name))
        and latent.name not in inputs_of(graph, [_cut_alone(threshold)])
        and all(isinstance(statement, Draw) and _has_cdf(statement) for statement in latent.statements)
    )


def _has_cdf(draw: Draw) -> bool:
    distribution = DISTRIBUTIONS[draw.distribution]
    scalar = distribution.rank == 0 and not distribution.discrete and distribution.reference is not None
    return scalar or distribution.name in ("MvNormal", "Dirichlet")


def _cut_alone(threshold: Threshold) -> Define:
    return Define(threshold.target, threshold.loops, threshold.cut, threshold.span)


def integrated_statements(posterior: Posterior, variable: Variable) -> list[Statement]:
    """Statements that read all that the variable's distribution depends on, once thresholds are integrated."""
    statements: list[Statement] = []
    for statement in variable.statements:
        if isinstance(statement, Threshold) and can_integrate(posterior, statement):
            # The latent's indices are read, though its value is not.
            indices = statement.latent.indices
            statements += [
                replace(_cut_alone(statement), value=index) for index in indices if index not in statement.loops
            ]
            statements += [_cut_alone(statement), *posterior.graph.variables[statement.latent.name].statements]
        else:
            statements.append(statement)
    return statements


def log_probability(interpreter: Interpreter, threshold: Threshold, scope: Scope, count: int, outcome: Array) -> Array:
    """The log probability that the threshold gives `outcome`, with an axis of draws and one for each loop."""
    latent = interpreter.graph.variables[threshold.latent.name]
    shape = (count, *(positions.array.size for positions in scope.values()))
    cut = np.broadcast_to(interpreter.spread(threshold.cut, scope), shape)
    above = np.broadcast_to((outcome == 1) == threshold.comparison.startswith(">"), (1, *shape[1:]))[0]
    result = np.full(shape, np.nan)
    for statement in latent.statements:
        assert isinstance(statement, Draw)
        site = site_of(interpreter, statement, count)
        law = site.law.by_cell()
        assert law is not None
        instances = np.full((1, *interpreter.shape(latent.name)), -1)
        instances[site.cells] = np.arange(np.prod(law.batch[1:], dtype=int)).reshape(law.batch[1:])
        read = np.broadcast_to(instances[interpreter.cells(threshold.latent, scope)][0], shape[1:])
        for upper in (False, True):
            if (chosen := (read >= 0) & (above == upper)).any():
                index = np.unravel_index(read[chosen], law.batch[1:]) if len(law.batch) > 1 else (None,)
                result[:, chosen] = law.select((slice(None), *index)).log_tail(cut[:, chosen], upper)
    return result
