"""A fit as ArviZ's own data structure."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from virdsl.errors import DataError, ModelError
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.fields import Array
from virdsl.resources import install_advice
from virdsl.results.posterior.posterior import NotAvailable, Posterior
from virdsl.results.posterior.summary import axis_labels
from virdsl.results.prediction.likelihood import Pointwise, log_likelihoods
from virdsl.results.prediction.replicates import replicate

_LARGEST_DERIVED = 1000  # elements of one that is not reported


def to_arviz(posterior: Posterior, new: Dataset | None, with_likelihood: bool) -> tuple[Any, list[str]]:
    """An InferenceData (or a DataTree, from ArviZ 1.0 on), and the reasons for anything that was left out."""
    try:
        import arviz
        import xarray
    except ImportError:
        raise DataError(f"This needs ArviZ. {install_advice('arviz')}") from None

    variables, asked = posterior.graph.variables, {*posterior.graph.report, *(posterior.run.options.get("keep") or ())}
    names = [
        name for name in variables if (name in asked or _is_parameter(posterior, name)) and posterior.can_draw(name)
    ]
    count = posterior.draw_count([*names, *(name for name, variable in variables.items() if variable.observed)])
    count = min([count, *(len(kept["draws"]) for kept in posterior.frozen.values() if "draws" in kept)])
    reserved = {*variables, "chain", "draw"}
    sampled = {"chain": np.arange(posterior.chains), "draw": np.arange(count // posterior.chains)}

    def labelled(values: Array, axes: Sequence[str], dataset: Dataset) -> Any:
        lead = sampled if values.ndim > len(axes) else {}
        coords: dict[str, Any] = dict(lead)
        for axis, length in zip(axes, values.shape[len(lead) :], strict=True):
            dim = axis
            while dim in coords or (dim in reserved and (dim not in variables or variables[dim].role != "const")):
                dim += "_"  # xarray needs the two axes of a square matrix to differ
            coords[dim] = list(dataset.labels.get(axis) or range(1, length + 1))
        return xarray.DataArray(values, coords=coords, dims=list(coords))

    def likelihood(name: str, pointwise: Pointwise, dataset: Dataset) -> Any:
        counted = ~np.isnan(pointwise.values).all(axis=(0, 1))
        if counted.all():
            return labelled(pointwise.values, pointwise.axes, dataset)
        # `loo` cannot skip NaN, so the cells that count are laid along one axis.
        axes = [axis_labels(dataset, axis, length) for axis, length in zip(pointwise.axes, counted.shape, strict=True)]
        cells = [",".join(axis[k] for axis, k in zip(axes, cell, strict=True)) for cell in np.argwhere(counted)]
        coords = {**sampled, f"{name}_cell": cells}
        return xarray.DataArray(pointwise.values[:, :, counted], coords=coords, dims=list(coords))

    draws = {name: labelled(posterior.draws(name, count), variables[name].axes, posterior.dataset) for name in names}
    groups = {"posterior": {_free_name(name, sampled): array for name, array in draws.items()}}
    messages: list[str] = []
    if with_likelihood:
        dataset = new or posterior.dataset
        try:
            found = log_likelihoods(posterior, new, count)
            messages += dict.fromkeys(message for each in found.values() for message in each.warnings)
            groups["log_likelihood"] = {name: likelihood(name, each, dataset) for name, each in found.items()}
        except (NotAvailable, ModelError) as error:
            messages.append(f"The log-likelihood was left out. {error}")
        given = [variable for variable in variables.values() if variable.observed and variable.name in dataset.values]
        if given:
            groups["observed_data"] = {v.name: labelled(dataset.values[v.name], v.axes, dataset) for v in given}
            try:
                drawn, warned = replicate(posterior, new, count // posterior.chains)
                messages += [message for message in warned if message not in messages]
                groups["posterior_predictive"] = {
                    name: labelled(values, variables[name].axes, dataset) for name, values in drawn.items()
                }
            except DataError as error:
                messages += [] if "log_likelihood" not in groups else [f"The replicates were left out. {error}"]
    sets = {group: xarray.Dataset(arrays, attrs={"inference_library": "virdsl"}) for group, arrays in groups.items()}
    return arviz.InferenceData(**sets) if arviz.__version__.startswith("0.") else xarray.DataTree.from_dict(
        sets
    ), messages


def _is_parameter(posterior: Posterior, name: str) -> bool:
    role = posterior.graph.variables[name].role
    if role == "derived":
        uncertain = any(map(posterior.is_uncertain, posterior.inputs(name)))
        return uncertain and not posterior.is_local(name) and posterior.size(name) <= _LARGEST_DERIVED
    return role == "latent"


def _free_name(name: str, taken: Collection[str]) -> str:
    return f"{name}_" if name in taken else name
