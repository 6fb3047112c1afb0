"""Open all that the caller gave as sources, without reading their rows."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from virdsl.data.binding.sources import Entry, Sources, gather
from virdsl.data.formats.readers import stem_of
from virdsl.data.parts.choice import as_path, format_of
from virdsl.data.row_sources.arrays import HeldSource, MappedSource, maps_a_whole_file
from virdsl.data.row_sources.base import WHOLE, Columns, Source, reading
from virdsl.data.row_sources.lazy import DaskSource, is_dask
from virdsl.data.row_sources.parquet import ParquetSource
from virdsl.data.row_sources.text import Irregular, TextSource
from virdsl.data.tables.sparse import is_sparse
from virdsl.data.tables.table import Cells, Table, indexed_table
from virdsl.errors import DataError
from virdsl.language.graph.nodes import Graph


@dataclass(frozen=True)
class Slot:
    """Where a source stands among the data: under `name` in a mapping if it has an `entry`, or else as a table."""

    name: str
    title: str
    entry: Entry | None = None

    def content(self, columns: Columns, index: tuple[str, ...] = ()) -> Table | Cells:
        if WHOLE in columns:
            return columns[WHOLE]
        return indexed_table(self.title, columns, index)


def assemble(contents: list[tuple[Slot, Any]]) -> Sources:
    sources = Sources()
    for slot, content in contents:
        if slot.entry is None:
            sources.tables[content] = slot.name
        elif slot.name in sources.entries:
            raise DataError(f"{slot.name!r} is given twice. Keep one.")
        else:
            sources.entries[slot.name] = replace(slot.entry, value=content, used=False)
    return sources


class Inputs:
    """`sources` have rows. `singles` are consts, sizes and whatever else has none."""

    def __init__(self, graph: Graph, data: Any, client: Any, notes: list[str]) -> None:
        self.graph, self.client, self.notes = graph, client, notes
        self.sources: list[tuple[Slot, Source]] = []
        self.singles: list[tuple[Slot, Any]] = []
        items = data if isinstance(data, list | tuple) else [data]
        rest = [item for item in items if not self._add_item(item)]
        gathered = gather(graph, data if len(rest) == len(items) else rest, notes)
        for table, stem in gathered.tables.items():
            self.sources.append((Slot(stem, table.source), HeldSource(table, table.source)))
        for name, entry in gathered.entries.items():
            self._add_entry(name, entry)

    def _add_item(self, item: Any) -> bool:
        if isinstance(item, Mapping) or (source := self._open(item, "the table")) is None:
            return False
        stem = "" if is_dask(item) else stem_of(Path(source.title))
        if not source.is_table and not stem:
            raise DataError('An array has no names for its columns. Give it in a mapping, as in {"X": array}.')
        entry = None if source.is_table else Entry(None, source.title, whole_file=True)
        self.sources.append((Slot(stem, source.title, entry), source))
        return True

    def _add_entry(self, name: str, entry: Entry) -> None:
        if is_sparse(entry.value):
            raise DataError(
                f"{name} is a sparse matrix, which is not read in parts. Fit it in memory, where it is small."
            )
        may_be_path = not isinstance(entry.value, str) or (not entry.source and Path(entry.value).suffix)
        source = self._open(entry.value, name) if may_be_path else None
        if source is None:
            with contextlib.suppress(DataError):  # it is an error only if the model uses it
                content = replace(entry).given(name, self.notes)
                if isinstance(content, Table) or content.values.ndim:
                    source = HeldSource(content, name)
        if source is None:
            self.singles.append((Slot(name, name, entry), entry.value))
        elif getattr(entry.value, "columns", None) is not None and name not in self.graph.variables:
            self.sources.append((Slot(name, source.title), source))
        else:
            self.sources.append((Slot(name, source.title, replace(entry, value=None)), source))

    def _open(self, value: Any, name: str) -> Source | None:
        if is_dask(value):
            with reading(name):
                return DaskSource(value, name, self.client)
        if maps_a_whole_file(value):
            return MappedSource(value, str(value.filename))
        if (path := as_path(value)) is None:
            return None
        with reading(title := str(value)):
            match format_of(path):
                case "parquet":
                    return ParquetSource(path, title)
                case "npy":
                    array = np.load(path, mmap_mode="r", allow_pickle=False)
                    return MappedSource(array, title) if array.ndim else None
                case "text":
                    with contextlib.suppress(Irregular):
                        return TextSource(path, title, self.notes)
        if path.is_file():
            self.notes.append(f"{title} is read whole: only Parquet, .npy and plain CSV can be read in parts.")
        return None
