"""The posterior predictive distribution of each observed variable, and the posterior of any other, at given rows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.fields import Array
from virdsl.evaluation.interpreter import Interpreter
from virdsl.evaluation.law import Law, covered_cells, site_of
from virdsl.evaluation.sampling import Sampler, threshold_outcome
from virdsl.evaluation.structure import has_flat_prior
from virdsl.language.distributions.spread import numeric_sd
from virdsl.language.graph.nodes import Draw, Threshold, Variable
from virdsl.results.posterior.marginals import category_quantile, sample_quantiles
from virdsl.results.posterior.posterior import Posterior
from virdsl.results.posterior.summary import axis_labels, element_labels, tails_of
from virdsl.results.prediction.forecast import Forecast, is_drawn_whole
from virdsl.results.prediction.quantiles import mixture_quantile, normal_quantile
from virdsl.results.prediction.replicates import responses, unknown_argument
from virdsl.results.prediction.scenario import Scenario
from virdsl.results.prediction.thresholds import can_integrate, log_probability
from virdsl.results.prediction.unused_values import unused_values

_MIXED_DRAWS = 1000  # in a mixture whose CDF is slow to evaluate
_MANY_CELLS = 2500


def predict(
    posterior: Posterior, new: Dataset | None, level: float, names: Sequence[str] | None = None, forecast: bool = False
) -> tuple[dict[str, Any], list[str]]:
    """A DataFrame for each of the variables, by default the observed ones, and the warnings that go with them."""
    tails, tables, messages = tails_of(level), {}, []
    asked = responses(posterior.graph) if names is None else [posterior.variable(name) for name in names]
    observed = [v for v in posterior.graph.variables.values() if v.observed and not has_flat_prior(v)]
    given = [v for v in observed if v in asked or (new is not None and v.name in new.values)]
    kind = Forecast if forecast else Scenario
    if forecast:
        asked = [v for v in asked if names is not None or posterior.is_local(v.name)]
        given = [v for v in given if v in asked and not is_drawn_whole(posterior, v)]
    scenarios = {variable.name: kind(posterior, new, variable) for variable in given}
    for variable in asked:
        if (name := variable.name) in scenarios:
            scenario = scenarios[name]
            warned, noted = ([], []) if forecast else unused_values(scenario, scenarios)
            if new is not None and not forecast and is_drawn_whole(posterior, variable):
                warned.append(f"This is a new {name}. To condition on the fitted one, use forecast=True (--forecast).")
            tables[name] = _table(scenario, tails)
        elif variable.role in ("latent", "derived") or (forecast and variable in observed):
            scenario = kind(posterior, new, variable, posterior.inputs(name))
            tables[name], warned, noted = _table_of_values(scenario, tails), [], []
        else:
            raise DataError(f"{name} is given, and not inferred, so there is nothing to predict of it.")
        tables[name].attrs.update(notes=scenario.row_notes() + noted, warnings=scenario.warnings() + warned)
        messages += tables[name].attrs["warnings"]
    return tables, list(dict.fromkeys(messages))


def _draw_count(scenario: Scenario) -> int:
    count = scenario.posterior.draw_count(scenario.stored)
    many = scenario.posterior.variational and math.prod(scenario.known.shape(scenario.target.name)) > _MANY_CELLS
    return min(count, _MIXED_DRAWS) if many else count


def _table_of_values(scenario: Scenario, tails: Sequence[float]) -> Any:
    """Of a latent or derived variable, which has no noise of its own to integrate out."""
    variable = scenario.target
    classes = range(1, scenario.known.size(variable.values_on) + 1) if variable.values_on else ()

    def describe(sampler: Sampler, _: Interpreter) -> Array:
        draws = sampler.interpreter.draws(variable.name).astype(float, copy=False)
        return np.stack([draws.mean(axis=0), *sample_quantiles(draws, tails), *((draws == k).mean(0) for k in classes)])

    results = scenario.run(describe, _draw_count(scenario), averaged=True)
    return _framed(scenario, results, np.broadcast_to(scenario.wanted(), results.shape[1:]))


def _table(scenario: Scenario, tails: Sequence[float]) -> Any:
    posterior, variable, count = scenario.posterior, scenario.target, _draw_count(scenario)
    wanted = scenario.wanted()
    results = scenario.run(lambda sampler, _: _cells(posterior, sampler, variable, tails, wanted), count, averaged=True)
    return _framed(scenario, results, covered_cells(scenario.known, variable) & wanted)


def _framed(scenario: Scenario, results: Array, covered: Array) -> Any:
    import pandas as pd

    variable, values = scenario.target, results.reshape(len(results), -1)
    if lost := int(np.isnan(values[1][covered.ravel()]).sum()):
        raise unknown_argument(variable.name, lost)
    columns = ["mean", "lower", "upper"]
    if variable.values_on:
        columns += [f"p[{label}]" for label in axis_labels(scenario.dataset, variable.values_on, len(values) - 3)]
    table = pd.DataFrame(values.T, columns=columns, index=element_labels(variable, covered.shape, scenario.dataset))
    return table[covered.ravel()]


def _cells(posterior: Posterior, sampler: Sampler, variable: Variable, tails: Sequence[float], wanted: Array) -> Array:
    """The mean, the two quantiles and any class probabilities, along a first axis."""
    interpreter = sampler.interpreter
    classes = interpreter.size(variable.values_on) if variable.values_on else 0
    values = np.full((3 + classes, *interpreter.shape(variable.name)), np.nan)
    for statement in variable.statements:
        if isinstance(statement, Threshold):
            scope = interpreter.scope(statement.loops)
            if can_integrate(posterior, statement):
                chance = np.exp(log_probability(interpreter, statement, scope, sampler.count, np.ones(())))
            else:
                chance = threshold_outcome(interpreter, statement, scope)
            values[interpreter.cells(statement.target, scope)] = _binary(chance.mean(axis=0), tails)
        elif isinstance(statement, Draw):
            site = site_of(interpreter, statement, sampler.count)
            chosen = (site.active & site.law.defined).all(axis=0)
            if wanted.ndim:
                chosen = chosen & site.whole(wanted[None][site.cells])[0]
            if chosen.any():
                part = values[site.cells]
                part[:, chosen] = _describe(site.law.select((slice(None), chosen)), sampler, statement, tails)
                values[site.cells] = part
    return values


def _binary(chance: Array, tails: Sequence[float]) -> Array:
    return np.stack([chance, *(np.where(np.isnan(chance), np.nan, 1 - chance < p) for p in tails)])


def _describe(whole: Law, sampler: Sampler, draw: Draw, tails: Sequence[float]) -> Array:
    """`whole` has a batch of (draw, instance)."""
    if whole.distribution.support == "category":
        shares = whole.reference.p.mean(axis=0)
        mean = shares @ np.arange(1, shares.shape[-1] + 1)
        return np.stack([mean, *(category_quantile(shares, p) for p in tails), *shares.T])
    if (by_cell := whole.by_cell()) is None:
        samples = sampler.sample(whole, draw)
        return np.stack([samples.mean(axis=0), *sample_quantiles(samples, tails)])
    law = by_cell.select((slice(None), np.ones(by_cell.batch[1:], dtype=bool))) if len(by_cell.batch) > 2 else by_cell
    return _describe_scalars(law, sampler, draw, tails).reshape(3, *by_cell.batch[1:])


def _describe_scalars(law: Law, sampler: Sampler, draw: Draw, tails: Sequence[float]) -> Array:
    if law.distribution.name == "Normal" and not law.bounds:
        spread = dict(law.arguments)
        mean = spread.pop("mean")
        sd = numeric_sd(**spread)
        return np.stack([mean.mean(axis=0), *(normal_quantile(mean, sd, p) for p in tails)])
    if law.distribution.support == "binary":
        return _binary(law.reference.mean().mean(axis=0), tails)
    mixed = law.select(slice(None, None, max(law.batch[0] // _MIXED_DRAWS, 1)))
    samples = Sampler(sampler.interpreter, sampler.rng, sampler.count).sample(law if law.bounds else mixed, draw)

    def cdf(x: Array, cells: Array) -> Array:
        return np.asarray(mixed.select((slice(None), cells)).cdf(x).mean(axis=0)) if len(cells) else x

    mean = (samples if law.bounds else law.reference.mean()).mean(axis=0)
    return np.stack([mean, *(mixture_quantile(cdf, samples, p, law.distribution.discrete) for p in tails)])
