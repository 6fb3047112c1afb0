"""Decide which variables a fit keeps, and refuse a run whose draws could not fit in memory."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.language.graph.afterwards import drawn_afterwards
from virdsl.language.graph.nodes import Graph
from virdsl.language.graph.rows import lies_on_rows
from virdsl.language.graph.walk import parents
from virdsl.runtime.arrays import require_memory

LARGE = 1000


def shape_of(graph: Graph, dataset: Dataset, name: str) -> tuple[int, ...]:
    return tuple(dataset.sizes[axis] for axis in graph.variables[name].axes)


def stored_names(
    graph: Graph, dataset: Dataset, names: Mapping[str, str], keep: Iterable[str], unread: Iterable[str] = ()
) -> dict[str, str]:
    """`names`, less the large per-row variables that nothing in `report` or `keep` needs."""
    needed, waiting, later = set(), [*graph.report, *keep], {*drawn_afterwards(graph), *unread}
    while waiting:
        if (name := waiting.pop()) not in needed:
            needed.add(name)
            if graph.variables[name].role == "derived" or name in later:
                waiting.extend(parents(graph, name))

    def wanted(name: str) -> bool:
        per_row = lies_on_rows(graph, name, dataset.row_axis)
        return name in needed or not per_row or math.prod(shape_of(graph, dataset, name)) <= LARGE

    return {name: attribute for name, attribute in names.items() if wanted(name)}


def require_room_for_draws(graph: Graph, dataset: Dataset, names: Iterable[str], chains: int, draws: int) -> None:
    sizes = {name: math.prod(shape_of(graph, dataset, name)) for name in names}
    try:
        require_memory(f"{chains:,} x {draws:,} stored draws", chains * draws * sum(sizes.values()))
    except MemoryError as error:
        largest = max(sizes, key=sizes.__getitem__)
        raise DataError(
            f"{error}\nThe largest variable is {largest}, of size {sizes[largest]:,}. Ask for fewer draws or chains "
            "(thin= runs as long and stores less), name less in keep and report, or use CAVI."
        ) from None
