"""The values of data that have a default, as in `data zeros[N] = 0`."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.fields import Array
from virdsl.evaluation.interpreter import evaluate_variable
from virdsl.language.graph.nodes import Graph
from virdsl.language.graph.walk import through_derived


def fallback_values(graph: Graph, dataset: Dataset, wanted: Collection[str]) -> dict[str, Array]:
    """Those of `wanted` that the dataset lacks and can compute. One may need another."""
    values = dict(dataset.values)
    waiting = [each for each in graph.variables.values() if each.fallback is not None and each.name not in values]

    def is_ready(fallback: float | str | None) -> bool:
        inputs = through_derived(graph, (fallback,)) if isinstance(fallback, str) else ()
        return all(name in values or graph.variables[name].role in ("derived", "statistic") for name in inputs)

    while ready := [each for each in waiting if each.name not in values and is_ready(each.fallback)]:
        for variable in ready:
            source = variable.fallback
            cells = (
                evaluate_variable(graph, source, values, dataset.sizes, dataset.labels)
                if isinstance(source, str)
                else source
            )
            values[variable.name] = np.full([dataset.sizes[axis] for axis in variable.axes], cells)
    return {name: values[name] for name in wanted if name in values and name not in dataset.values}
