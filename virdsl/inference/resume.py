"""Carry on a run from what it recorded."""

from __future__ import annotations

from typing import Any

from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.inference.fitting import fit_dataset
from virdsl.inference.options import check_options, whole_number
from virdsl.inference.records.resume_checks import require_same_data
from virdsl.inference.records.run import Outcome, Run, Save
from virdsl.inference.records.saved_values import length_so_far
from virdsl.language.graph.nodes import Graph

LENGTH = {"gibbs": "draws", "cavi": "max_iter", "svi": "n_iter"}
DEFAULT_MORE = {"gibbs": 500, "cavi": 1000, "svi": 1000}


def resume_run(graph: Graph, dataset: Dataset, run: Run, *, checkpoint: Save | None = None, **given: Any) -> Outcome:
    """A new fit that is longer by `draws`, `max_iter` or `n_iter`. With none, a partial run is finished."""
    options = _longer(graph, run, given)
    require_same_data(dataset, run)
    return fit_dataset(graph, dataset, run.method, options, run, checkpoint)


def resume_in_parts(graph: Graph, data: Any, run: Run, *, checkpoint: Save | None = None, **given: Any) -> Outcome:
    """The same, for a run that was streamed or on a cluster."""
    from virdsl.inference.parts.fitting import fit_in_parts

    client = given.pop("client", None)
    if given.pop("stream", None) is False:
        raise DataError("This fit was made in parts, and it can only be resumed in parts. Leave out stream=False.")
    return fit_in_parts(graph, data, run.method, _longer(graph, run, given) | {"client": client}, run, checkpoint)


def _longer(graph: Graph, run: Run, given: dict[str, Any]) -> dict[str, Any]:
    length = LENGTH[run.method]
    given = {name: value for name, value in given.items() if value is not None}
    for name in given:
        if name not in (length, "cores", "progress"):
            raise DataError(f"A resumed {run.method} run keeps its options: give {length}, not {name}.")
    if length in given or not run.partial:
        given[length] = length_so_far(run) + whole_number(length, given.get(length, DEFAULT_MORE[run.method]), 1)
    return check_options(graph, run.method, {**run.options, **given, "seed": run.seed})
