"""The data of a BUGS program as plain arrays, under the names that the program uses."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from virdsl.data.binding.sources import gather, numbers_of
from virdsl.data.tables.table import Array, Cells, Table
from virdsl.language.graph.nodes import Graph
from virdsl.language.syntax.source import model_name


def read_inputs(data: Any, names: Iterable[str]) -> dict[str, Array]:
    sources = gather(Graph({}, {}, (), "", ""), data, [])
    found = {}
    for name in names:
        entry = sources.entries.get(name) or sources.entries.get(model_name(name))
        columns = [column for table in sources.tables if (column := table.find(name, loosely=False))]
        tabled: list[Table | Cells] = [*columns, *(table for table, stem in sources.tables.items() if stem == name)]
        if given := entry.given(name, []) if entry else next(iter(tabled), None):
            found[name] = np.asarray(numbers_of(given, name), dtype=np.float64)
    return found
