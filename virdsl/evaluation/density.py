"""Log densities in the user's own variables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.fields import Array
from virdsl.evaluation.interpreter import Interpreter
from virdsl.evaluation.law import Site, site_of
from virdsl.evaluation.ordering import ordered_axis
from virdsl.evaluation.sampling import threshold_outcome
from virdsl.evaluation.structure import inputs_of
from virdsl.language.graph.nodes import Define, Draw, Graph, Threshold, Variable


def log_joint(graph: Graph, dataset: Dataset, state: Mapping[str, Any]) -> float:
    """The log density of the data and `state`, with all constants. It is -inf off the support."""
    recorded = Interpreter(graph, dataset.values, dataset.sizes, dataset.labels)
    modelled = [variable for variable in graph.variables.values() if variable.role == "latent" or variable.observed]
    parents = inputs_of(graph, [statement for variable in modelled for statement in variable.statements])
    total = 0.0
    with np.errstate(all="ignore"):
        values = {variable.name: _value(recorded, variable, state, variable.name in parents) for variable in modelled}
        interpreter = recorded.given(values)
        for variable in modelled:
            for statement in variable.statements:
                if isinstance(statement, Draw):
                    total += draw_log_density(interpreter, recorded, statement).sum()
                elif isinstance(statement, Threshold):
                    scope = interpreter.scope(statement.loops)
                    x = interpreter.spread(statement.target, scope)
                    total += (
                        0.0
                        if (np.isnan(x) | (x == threshold_outcome(interpreter, statement, scope))).all()
                        else -np.inf
                    )
    # NaN comes from a parameter outside its domain, and the state is then impossible.
    return -np.inf if np.isnan(total) else float(total)


def draw_log_density(interpreter: Interpreter, recorded: Interpreter, draw: Draw, count: int = 1) -> Array:
    """The sum over a statement's cells that have values, for each of `count` states."""
    site = site_of(interpreter, draw, count)
    x = np.asarray(interpreter.draws(draw.target.name)[site.cells], dtype=float)
    density = np.where(counted_instances(site, draw, x), site_log_density(site, draw, x, recorded), 0.0)
    return np.asarray(density.reshape(len(density), -1).sum(axis=1))


def counted_instances(site: Site, draw: Draw, x: Array) -> Array:
    """Those of which something is known: a value, or an interval."""
    return np.asarray(site.active & (~site.whole(np.isnan(x)) | (draw.censored_from is not None)))


def site_log_density(site: Site, draw: Draw, x: Array, recorded: Interpreter) -> Array:
    """One value for each instance. Censoring and weights are read from `recorded`, the data as they were given."""
    density = _unweighted(site, draw, x, recorded)
    if draw.ordered:
        rises = np.diff(x, axis=ordered_axis(draw), prepend=-np.inf) > 0
        density = np.where(rises, density, -np.inf)
    if draw.weight is None:
        return density
    missing = site.whole(np.isnan(recorded.draws(draw.target.name)[site.cells]))
    weight = np.where(missing & (draw.censored_from is None), 1.0, recorded.spread(draw.weight, site.scope))
    return np.where(weight == 0, 0.0, weight * density)


def _unweighted(site: Site, draw: Draw, x: Array, recorded: Interpreter) -> Array:
    law, known = site.law, ~np.isnan(x)
    if not (site.whole(known) | site.whole(~known)).all():
        if not hasattr(law.reference, "marginal_logpdf"):
            raise DataError(
                f"Some {draw.distribution} rows of {draw.target.name} are only partly missing, and the density of "
                "the rest is not available. Fill those cells in, or drop the rows."
            )
        return np.asarray(law.reference.marginal_logpdf(x, known))
    density = law.log_density(x)
    for condition, upper in ((draw.left_censored, False), (draw.right_censored, True)):
        if condition is not None:
            has_bound = ~np.isnan(recorded.spread(draw.target, site.scope))
            censored = has_bound & (np.abs(recorded.spread(condition, site.scope)) > 0)
            density = np.where(censored, law.log_tail(x, upper), density)
    if draw.censored_from is not None and draw.censored_to is not None:
        low, high = (recorded.spread(end, site.scope) for end in (draw.censored_from, draw.censored_to))
        outside = np.isnan(recorded.spread(draw.target, site.scope)) & ((x < low) | (x > high))
        density = np.where(
            outside, -np.inf, density if known.all() else np.where(known, density, law.log_mass(low, high))
        )
    return density


def _value(recorded: Interpreter, variable: Variable, state: Mapping[str, Any], has_children: bool) -> Array:
    name, shape = variable.name, recorded.shape(variable.name)
    value = np.array(recorded.array(name), dtype=float) if variable.observed else np.full(shape, np.nan)
    for statement in variable.statements:
        if isinstance(statement, Define):
            recorded.define(statement, {}, value[None])
    unknown = np.isnan(value)
    if unknown.any() and name in state:
        try:
            value = np.where(unknown, np.broadcast_to(np.asarray(state[name], dtype=float), shape), value)
        except (TypeError, ValueError):
            raise DataError(f"The state's {name} must be numbers of shape {shape}.") from None
    if np.isnan(value).any():
        if not variable.observed:
            raise DataError(f"The state has no value for {name}. Give a number for every element of each latent.")
        if has_children:
            raise DataError(f"Other variables depend on the missing cells of {name}. Give {name} in the state.")
    return value
