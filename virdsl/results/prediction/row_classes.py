"""Sum a row's own classes out of its likelihood.

Leaving an observation out needs draws of all that the rest allows. A class that the observation rules out, such as a
structural zero beside a positive count, is never drawn.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import logsumexp

from virdsl.evaluation.fields import Array
from virdsl.evaluation.structure import inputs_of
from virdsl.inference.jobs.impossible import risky_statements
from virdsl.language.graph.afterwards import drawn_afterwards
from virdsl.language.graph.nodes import Draw, Variable
from virdsl.language.graph.rows import rows_are_separate
from virdsl.language.graph.walk import support_of
from virdsl.results.posterior.posterior import Posterior
from virdsl.results.prediction.thresholds import integrated_statements

MOST_CASES = 64


def _discrete_parents(posterior: Posterior, variable: Variable) -> list[str]:
    graph = posterior.graph
    return [
        name
        for name in inputs_of(graph, integrated_statements(posterior, variable))
        if name != variable.name and (graph.variables[name].role == "latent" or name in posterior.dataset.missing)
        if support_of(graph, name) in ("binary", "category", "count")
    ]


def row_classes(posterior: Posterior, variable: Variable) -> dict[str, range]:
    """The finite latents with one element for each row of `variable`, which alone reads it; and their values."""
    graph, statements, found = posterior.graph, integrated_statements(posterior, variable), {}
    if not variable.axes or any(isinstance(each, Draw) and each.weight for each in statements):
        return {}
    own = {variable.name, *(each.target.name for each in statements), *drawn_afterwards(graph)}
    others = [other for other in graph.variables.values() if other.role != "derived" and other.name not in own]
    read_elsewhere = inputs_of(graph, [statement for other in others for statement in other.statements])
    for name in _discrete_parents(posterior, variable):
        parent, support = graph.variables[name], support_of(graph, name)
        is_own = parent.role == "latent" and parent.axes == variable.axes[:1] and name not in read_elsewhere
        if (
            is_own
            and support != "count"
            and rows_are_separate(graph, [*statements, *parent.statements], parent.axes[0])
        ):
            found[name] = range(1, posterior.known.size(parent.values_on) + 1) if parent.values_on else range(2)
    return found if math.prod(map(len, found.values())) <= MOST_CASES else {}


def reads_without(posterior: Posterior, variable: Variable, classes: Mapping[str, range]) -> list[str] | None:
    """What the likelihood needs once they are summed out. None if there are none."""
    priors = [statement for name in classes for statement in posterior.graph.variables[name].statements]
    reads = inputs_of(posterior.graph, [*integrated_statements(posterior, variable), *priors])
    return [name for name in reads if name not in classes] if classes else None


def summed_out(priors: Array, densities: Array) -> Array:
    """Each cell's log density given the other cells of its row. Both are indexed by case, draw and row."""
    cells = densities.reshape(*priors.shape, -1)
    ruled_out, finite = np.isneginf(cells), np.where(np.isfinite(cells), cells, 0.0)
    total, zeros = priors[..., None] + finite.sum(-1, keepdims=True), ruled_out.sum(-1, keepdims=True)
    whole = logsumexp(np.where(zeros > 0, -np.inf, total), axis=0)
    rest = logsumexp(np.where(zeros > ruled_out, -np.inf, total - finite), axis=0)
    return np.where(np.isnan(cells).all(axis=0), np.nan, whole - rest).reshape(densities.shape[1:])


def unsummed_warnings(posterior: Posterior, variable: Variable) -> list[str]:
    left = [name for name in _discrete_parents(posterior, variable) if name not in row_classes(posterior, variable)]
    if not left or all(
        each.target.name != variable.name for each in risky_statements(posterior.graph, posterior.dataset)
    ):
        return []
    return [
        f"Leave-one-out is given the draws of {', '.join(left)}, which cannot be summed out row by row. Where one "
        f"observation of {variable.name} rules out some of their values, elpd is too high, and Pareto k does not show "
        "it. Hold some rows out, and score them with log_likelihood."
    ]
