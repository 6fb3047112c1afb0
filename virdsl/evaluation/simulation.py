"""Simulate a model from its priors."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from virdsl.distributions import DISTRIBUTIONS
from virdsl.errors import DataError, VirWarning
from virdsl.evaluation.fields import Array
from virdsl.evaluation.interpreter import Interpreter
from virdsl.evaluation.law import covered_cells
from virdsl.evaluation.sampling import Sampler
from virdsl.evaluation.stand_ins import censoring_flags, stand_in
from virdsl.evaluation.structure import has_flat_prior
from virdsl.graph.nodes import Draw, Graph, Variable

if TYPE_CHECKING:  # the data binder itself uses this package
    from virdsl.data.dataset import Dataset


def simulate(graph: Graph, dataset: Dataset, seed: int | np.random.Generator | None = None) -> dict[str, Array]:
    """Every data, latent and derived variable. What the dataset does not fix is drawn, parents first."""
    rng = np.random.default_rng(seed)
    interpreter = Interpreter(graph, dataset.values, dataset.sizes, dataset.labels)
    sampler, values = Sampler(interpreter, rng, 1, stand_in=True), {}
    if flat := [name for name, v in graph.variables.items() if has_flat_prior(v) and name not in dataset.values]:
        warnings.warn(
            f"Nothing can be drawn from a Flat prior, so a standard normal stood in for {', '.join(flat)}. "
            "Give a value with the data to choose one yourself.",
            VirWarning,
            stacklevel=2,
        )
    with np.errstate(all="ignore"):
        interpreter.values.update(censoring_flags(interpreter))
        for name, variable in graph.variables.items():
            if variable.role == "data" and name not in interpreter.values:
                make = _conditioned_cells if variable.observed else stand_in
                interpreter.values[name] = make(interpreter, variable, rng)
        for name, variable in graph.variables.items():
            if (variable.role == "latent" or variable.observed) and np.isnan(sampler.complete(name)).any():
                raise DataError(
                    f"{name} cannot be drawn (line {variable.statements[0].span.line}), since an argument is not "
                    "a number. Check for the log or root of a negative value, or give the variables it reads."
                )
            if variable.role not in ("const", "statistic"):
                values[name] = _as_given(variable, np.array(interpreter.draws(name)[0]), dataset)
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
        return np.asarray(np.array(labels)[positions - 1])
    return positions
