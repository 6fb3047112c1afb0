"""The data of a BUGS program as plain arrays, under the names that the program uses."""

from __future__ import annotations

import os
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from virdsl.data.binding.sources import Sources, gather, numbers_of
from virdsl.data.formats.readers import stem_of
from virdsl.data.tables.table import Array, Cells, Table
from virdsl.data.tables.wording import quote
from virdsl.language.graph.nodes import Graph
from virdsl.language.syntax.source import model_name


@dataclass(frozen=True)
class Inputs:
    """`labelled` says that some array came with names or levels, which mean something in .vir and nothing in BUGS."""

    arrays: dict[str, Array]
    labelled: bool


def read_inputs(data: Any, names: Collection[str]) -> Inputs:
    sources = gather(Graph({}, {}, (), "", ""), data, [])
    paths = data if isinstance(data, list | tuple) else [data]
    files = {stem_of(Path(path)) for path in paths if isinstance(path, str | os.PathLike)}
    # A matrix that the program uses is one array, whatever its columns are called. A file may be named after a column.
    used = {*names, *map(model_name, names)}
    frames = [
        table
        for table, stem in sources.tables.items()
        if stem not in used or (stem in files and not table.source.startswith(f"{quote(stem)} in "))
    ]
    arrays, labelled = {}, any(table.row_names for table in frames)
    for name in names:
        entry = sources.entries.get(name) or sources.entries.get(model_name(name))
        tabled: list[Table | Cells] = [column for table in frames if (column := table.find(name, loosely=False))]
        tabled += [table for table, stem in sources.tables.items() if stem in (name, model_name(name))]
        if given := entry.given(name, []) if entry else next(iter(tabled), None):
            arrays[name] = _numbers(given, name, from_file=bool(entry and entry.source))
            labelled |= isinstance(given, Table) or bool(given.dimnames or given.levels)
    return Inputs(arrays, labelled)


def by_position(graph: Graph, data: Any) -> Sources:
    """The data without their labels, so that the model pairs cells up as the program does."""
    sources = gather(graph, data, [])
    for name, entry in sources.entries.items():
        if name in graph.variables and graph.variables[name].role == "data" and not entry.single:
            entry.value = _numbers(entry.given(name, []), name, from_file=bool(entry.source))
    sources.tables = {_without_row_names(table): stem for table, stem in sources.tables.items()}
    return sources


def _without_row_names(table: Table) -> Table:
    named = tuple(cells for cells in table.row_names if cells.name and cells.name not in table.names)
    return replace(table, columns=table.columns + named, index=None, index_parts=())


def _numbers(given: Table | Cells, name: str, from_file: bool) -> Array:
    """JAGS reads a factor of R as its codes, even if its levels look like numbers."""
    if from_file and isinstance(given, Cells) and given.levels:
        codes = {level: code for code, level in enumerate(given.levels, 1)}
        return np.reshape([codes.get(word, np.nan) for word in given.values.flat], given.values.shape).astype(float)
    return np.asarray(numbers_of(given, name), dtype=np.float64)
