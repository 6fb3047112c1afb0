"""Simulate a model from its priors."""

from __future__ import annotations

import warnings
from typing import cast

import numpy as np

from virdsl.errors import DataError, VirWarning
from virdsl.evaluation.dataset import INTEGER_LABEL, Dataset
from virdsl.evaluation.fields import Array
from virdsl.evaluation.interpreter import Interpreter
from virdsl.evaluation.law import covered_cells
from virdsl.evaluation.sampling import Sampler, TooExtreme
from virdsl.evaluation.stand_ins import censoring_flags, response_statistics, stand_in
from virdsl.evaluation.structure import has_flat_prior
from virdsl.language.distributions import DISTRIBUTIONS
from virdsl.language.graph.nodes import Draw, Graph, Variable

_ATTEMPTS = 50


def simulate(graph: Graph, dataset: Dataset, seed: int | np.random.Generator | None = None) -> dict[str, Array]:
    """Every data, latent and derived variable. What the dataset does not fix is drawn, parents first."""
    rng, notes = np.random.default_rng(seed), []
    given = Interpreter(graph, dataset.values, dataset.sizes, dataset.labels)
    if flat := [name for name, v in graph.variables.items() if has_flat_prior(v) and name not in dataset.values]:
        notes.append(
            f"Nothing can be drawn from a Flat prior, so a standard normal stood in for {', '.join(flat)}. "
            "Give a value with the data to choose one yourself."
        )
    with np.errstate(all="ignore"):
        given.values.update(censoring_flags(given))
        for name, variable in graph.variables.items():
            if variable.role == "data" and name not in given.values:
                given.values[name] = (_conditioned_cells if variable.observed else stand_in)(given, variable, rng)
        if statistics := response_statistics(given, rng):
            given.values.update(statistics)
            notes.append(f"{', '.join(statistics)} cannot come from data yet to be drawn, so a unit scale stood in.")
        for attempt in range(_ATTEMPTS):
            try:
                values = _draw_all(given.given({}), rng)
                break
            except TooExtreme:
                if attempt + 1 == _ATTEMPTS:
                    raise
    if attempt:
        notes.append(f"The priors are so vague that {attempt} of their draws overflowed, and were made again.")
    for note in notes:
        warnings.warn(note, VirWarning, stacklevel=3)
    return {name: _as_given(graph.variables[name], value, dataset) for name, value in values.items()}


def _draw_all(interpreter: Interpreter, rng: np.random.Generator) -> dict[str, Array]:
    sampler, values = Sampler(interpreter, rng, 1, stand_in=True), {}
    for name, variable in interpreter.graph.variables.items():
        if (variable.role == "latent" or variable.observed) and np.isnan(sampler.complete(name)).any():
            raise DataError(
                f"{name} cannot be drawn (line {variable.statements[0].span.line}), since an argument is not "
                "a number. Check for the log or root of a negative value, or give the variables it reads."
            )
        if variable.role not in ("const", "statistic"):
            values[name] = np.array(interpreter.draws(name)[0])
    return values


def _conditioned_cells(interpreter: Interpreter, variable: Variable, rng: np.random.Generator) -> Array:
    """NaN where a statement covers a cell, and a stand-in elsewhere, as at the start of an autoregression."""
    covered = covered_cells(interpreter, variable)
    if covered.all():
        return np.full(covered.shape, np.nan)
    first = variable.statements[0]
    real = isinstance(first, Draw) and DISTRIBUTIONS[first.distribution].support == "real"
    return np.where(covered, np.nan, rng.standard_normal(covered.shape) if real else 1.0)


def _as_given(variable: Variable, value: Array, dataset: Dataset) -> Array:
    """Positions become integers, or the data's own labels, so that the result can be fitted as it is."""
    if variable.values_on is None:
        return value
    positions = value.astype(np.int64)
    labels = dataset.labels.get(variable.values_on)
    if labels and variable.role == "data" and labels != tuple(str(k + 1) for k in range(len(labels))):
        whole = all(map(INTEGER_LABEL.fullmatch, labels))
        categories = np.array(list(map(int, labels)) if whole else labels)
        ordinal = any(isinstance(s, Draw) and DISTRIBUTIONS[s.distribution].ordinal for s in variable.statements)
        # A plain array would lose their order.
        if positions.ndim == 1 and ((ordinal and not whole) or np.any(categories[1:] < categories[:-1])):
            import pandas as pd

            return cast(Array, pd.Categorical.from_codes(positions - 1, categories, ordered=ordinal))
        return np.asarray(categories[positions - 1])
    return positions
