"""Drop the rows of data from a fit, after working out the results that need them."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from virdsl.errors import InferenceError
from virdsl.evaluation.fields import Array
from virdsl.inference.jobs.storage import LARGE
from virdsl.results.posterior.marginals import normal_moments
from virdsl.results.posterior.posterior import NotAvailable, Posterior
from virdsl.results.prediction.row_sums import fixed_sums

_LARGEST_KEPT = 1_000_000  # cells of a data variable off the row axis
_SMALL = 100  # elements of a derived variable whose draws are kept even if it is not reported


def without_rows(posterior: Posterior) -> Posterior:
    graph, dataset, run = posterior.graph, posterior.dataset, posterior.run
    values = {
        name: value
        for name, value in dataset.values.items()
        if graph.variables[name].role != "data" or (not posterior.is_local(name) and np.size(value) <= _LARGEST_KEPT)
    }
    frozen = posterior.frozen | {name: {"value": value} for name, value in fixed_sums(posterior).items()}
    with contextlib.suppress(NotAvailable):  # as they were before saving
        frozen |= {f"{name} unread": {"value": posterior.unread_draws(name)} for name in run.unread}
    draws = dict(run.draws)
    bare = Posterior(graph, replace(dataset, values=values), replace(run, draws=draws), frozen)
    for name in dataset.missing:
        if name not in values and (cells := posterior.missing_cells(name)) is not None:
            frozen.setdefault(name, {"cells": cells})
            if name in draws:
                # Gibbs stores the observed cells along with the imputed ones.
                draws[name] = np.where(cells, draws[name], np.nan)

    asked = {*graph.report, *(run.options.get("keep") or ())}
    for name, variable in graph.variables.items():
        small = variable.role == "derived" and not posterior.is_local(name) and posterior.size(name) <= _SMALL
        small |= name in posterior.afterwards and posterior.size(name) <= LARGE
        if name in asked or small or name in dataset.missing:
            try:
                if not bare.can_draw(name):
                    frozen[name] = {**frozen.get(name, {}), **_results(posterior, name)}
            except (NotAvailable, InferenceError):
                continue  # it was not available before saving either
    return bare


def _results(posterior: Posterior, name: str) -> dict[str, Array]:
    results = {}
    if moments := normal_moments(posterior, name):
        results = {"mean": moments[0], "sd": moments[1]}
    if not results or posterior.size(name) <= _SMALL:
        results["draws"] = np.concatenate(list(posterior.pieces(name, only_missing=True)))
    return results
