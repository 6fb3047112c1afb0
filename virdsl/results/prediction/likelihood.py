"""Pointwise log-likelihoods of the observed variables."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from virdsl.errors import ModelError
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.density import counted_instances, site_log_density
from virdsl.evaluation.fields import Array
from virdsl.evaluation.interpreter import Interpreter
from virdsl.evaluation.law import site_of
from virdsl.evaluation.sampling import Sampler, threshold_outcome
from virdsl.language.distributions import DISTRIBUTIONS
from virdsl.language.graph.nodes import Draw, Threshold, Variable
from virdsl.language.graph.walk import descendants
from virdsl.results.posterior.posterior import NotAvailable, Posterior
from virdsl.results.prediction.row_classes import reads_without, row_classes, summed_out
from virdsl.results.prediction.scenario import Scenario
from virdsl.results.prediction.thresholds import can_integrate, log_probability


@dataclass(frozen=True)
class Pointwise:
    """`values` is shaped (chain, draw, *axes), with NaN for a cell that is missing or conditioned on."""

    values: Array
    axes: tuple[str, ...]
    warnings: list[str]


def log_likelihoods(
    posterior: Posterior, new: Dataset | None, count: int | None = None, summing: bool = False
) -> dict[str, Pointwise]:
    """Of the fit's own data, or else of `new`. With `summing`, each row's own classes are summed out."""
    values = (new or posterior.dataset).values
    observed = [variable for variable in posterior.graph.variables.values() if variable.observed]
    given = [variable for variable in observed if _is_given(variable, values)]
    if not given:
        wanted = ", ".join(variable.name for variable in observed) or "an observed variable"
        raise NotAvailable(f"A log-likelihood needs the values of {wanted}, and these data have none.")
    classes = {variable.name: row_classes(posterior, variable) if summing else {} for variable in given}
    scenarios = [Scenario(posterior, new, v, reads_without(posterior, v, classes[v.name])) for v in given]
    count = count or posterior.draw_count({name for s in scenarios for name in (*s.stored, s.target.name)})
    return {each.target.name: _pointwise(each, count, classes[each.target.name]) for each in scenarios}


def _is_given(variable: Variable, values: Mapping[str, Any]) -> bool:
    has_intervals = any(isinstance(each, Draw) and each.censored_from for each in variable.statements)
    return variable.name in values and (has_intervals or not np.isnan(values[variable.name]).all())


def _pointwise(scenario: Scenario, count: int, classes: Mapping[str, range]) -> Pointwise:
    posterior, variable = scenario.posterior, scenario.target

    def work(sampler: Sampler, recorded: Interpreter) -> Array:
        if not classes:
            return _cells(posterior, sampler.interpreter, sampler.count, recorded, variable)
        priors, densities = [], []
        for case in itertools.product(*classes.values()):
            held = {name: np.full(recorded.shape(name), float(k)) for name, k in zip(classes, case, strict=True)}
            known = sampler.interpreter.given(held)
            own = (_cells(posterior, known, sampler.count, known, posterior.graph.variables[name]) for name in held)
            priors.append(sum(own))
            densities.append(_cells(posterior, known, sampler.count, recorded, variable))
        return summed_out(np.array(priors), np.array(densities))

    values = scenario.run(work, count)
    axes = list(variable.axes)
    for place in sorted(_event_places(variable), reverse=True):
        values = np.take(values, 0, axis=place + 1)
        del axes[place]
    notes = [*scenario.warnings(), *scenario.row_notes()]
    return Pointwise(values.reshape(posterior.chains, -1, *values.shape[1:]), tuple(axes), notes)


def _event_places(variable: Variable) -> set[int]:
    """The axes that every statement takes as one vector or matrix, and which so have one density."""
    places = set(range(len(variable.axes)))
    for statement in variable.statements:
        event = statement.event if isinstance(statement, Draw) else ()
        indices = statement.target.indices
        places &= {
            place for place, index in enumerate(indices) if not set(event).isdisjoint((index, *descendants(index)))
        }
    return places


def _cells(
    posterior: Posterior, interpreter: Interpreter, count: int, recorded: Interpreter, variable: Variable
) -> Array:
    values = np.full((count, *interpreter.shape(variable.name)), np.nan)
    for statement in variable.statements:
        if isinstance(statement, Draw):
            site = site_of(interpreter, statement, count)
            x = recorded.draws(variable.name)[site.cells]
            counted = counted_instances(site, statement, x)
            density = site_log_density(site, statement, x, recorded)
            # A vector's density goes in its first cell.
            first = (slice(None), *(index[(..., *[0] * site.law.distribution.rank)] for index in site.cells[1:]))
            values[first] = np.where(counted, density, values[first])
        elif isinstance(statement, Threshold):
            scope = interpreter.scope(statement.loops)
            x = recorded.spread(statement.target, scope)
            _refuse_joint_thresholds(posterior, statement)
            if can_integrate(posterior, statement):
                density = log_probability(interpreter, statement, scope, count, x)
            else:
                density = np.log(x == threshold_outcome(interpreter, statement, scope), dtype=float)
            values[interpreter.cells(statement.target, scope)] = np.where(np.isnan(x), np.nan, density)
    return values


def _refuse_joint_thresholds(posterior: Posterior, threshold: Threshold) -> None:
    for statement in posterior.graph.variables[threshold.latent.name].statements:
        if isinstance(statement, Draw) and DISTRIBUTIONS[statement.distribution].rank:
            raise ModelError(
                f"The likelihood of {threshold.target.name} is an orthant probability of a {statement.distribution}, "
                "which has no closed form.",
                threshold.span,
                "Write the correlation with latent factors, so that the cells are independent given them.",
            )
