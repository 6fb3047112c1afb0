"""Put a value that names its elements, such as a Series given as a state or a start, in the order of its axes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from virdsl.data.tables.cells import label_text
from virdsl.data.tables.objects import is_default_index
from virdsl.data.tables.values import made_by
from virdsl.data.tables.wording import listing
from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.language.graph.nodes import Graph


def in_label_order(graph: Graph, dataset: Dataset, values: Mapping[str, Any]) -> dict[str, Any]:
    """Names that are none of the variable's labels, and pandas' own numbering, leave the order as it is."""
    ordered = dict(values)
    for name, value in values.items():
        if name not in graph.variables or not made_by(value, "pandas", "Series", "DataFrame"):
            continue
        axes = graph.variables[name].axes
        for place, (axis, index) in enumerate(zip(axes, value.axes, strict=False)):
            labels, given = dataset.labels.get(axis, ()), [label_text(each) for each in index]
            if is_default_index(index) or all(set(given).isdisjoint(dataset.labels.get(each, ())) for each in axes):
                continue
            if sorted(given) != sorted(labels):
                raise DataError(
                    f"{name} is given for {listing(given)}, but the labels of {axis} are {listing(labels) or 'none'}."
                )
            places = {label: position for position, label in enumerate(given)}
            ordered[name] = ordered[name].take([places[label] for label in labels], axis=place)
    return ordered
