"""Fit in memory, or in parts."""

from __future__ import annotations

import contextlib
import warnings
from typing import Any

from virdsl.data.binding.binder import bind_data
from virdsl.data.parts.choice import comes_in_parts, is_too_large
from virdsl.errors import DataError, VirError, VirWarning
from virdsl.inference.fitting import fit_dataset
from virdsl.inference.jobs.native import IN_NUMPY
from virdsl.inference.options import binding_options
from virdsl.inference.records.run import Outcome, Save
from virdsl.language.graph.nodes import Graph


def fit_data(graph: Graph, data: Any, method: str, options: dict[str, Any], checkpoint: Save | None = None) -> Outcome:
    data = {} if data is None else data
    if _in_parts(graph, data, method, options):
        from virdsl.inference.parts.fitting import fit_in_parts

        if options.get("native"):
            warnings.warn(IN_NUMPY.format("its rows come in parts"), VirWarning, stacklevel=5)
        return fit_in_parts(graph, data, method, options, checkpoint=checkpoint)
    dataset = bind_data(graph, data, **binding_options(options))
    return fit_dataset(graph, dataset, method, options, checkpoint=checkpoint)


def _in_parts(graph: Graph, data: Any, method: str, options: dict[str, Any]) -> bool:
    if options["stream"] is False and options["client"] is not None:
        raise DataError("A cluster always takes the rows in parts. Leave out stream=False, or the cluster.")
    if options["stream"] is not None:
        return bool(options["stream"])
    if options["client"] is not None or comes_in_parts(data):
        return True
    if is_too_large(data):
        from virdsl.inference.parts.fitting import check_request

        with contextlib.suppress(VirError):  # then memory is the only chance
            check_request(graph, method, options)
            return True
    return False
