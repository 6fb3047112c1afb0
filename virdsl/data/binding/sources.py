"""Gather all that the caller gave into named entries and tables."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from virdsl.data.formats.readers import Content, holds_parquet, read_file, stem_of
from virdsl.data.tables.cells import as_numbers
from virdsl.data.tables.objects import as_given, as_table
from virdsl.data.tables.sparse import is_sparse, made_dense
from virdsl.data.tables.table import Array, Cells, Table
from virdsl.data.tables.values import as_cells, is_single
from virdsl.data.tables.wording import did_you_mean, listing, nearest, number_text, quote, warn
from virdsl.errors import DataError
from virdsl.language.graph.nodes import Graph
from virdsl.language.syntax.source import model_name


@dataclass
class Entry:
    """A value of a mapping. A `setting` came with single values alone and no data, as --set gives them."""

    value: Any
    source: str
    setting: bool = False
    whole_file: bool = False
    used: bool = False

    @property
    def single(self) -> bool:
        value = self.value.values if isinstance(self.value, Cells) else self.value
        return isinstance(value, str | int | float) or getattr(value, "ndim", None) == 0

    def given(self, name: str, notes: list[str]) -> Table | Cells:
        self.used = True
        value = self.value
        if isinstance(value, os.PathLike) or (isinstance(value, str) and not self.source and _is_file_name(value)):
            value = _read_path(Path(value), notes)
            if isinstance(value, dict) and (name in value or len(value) == 1):
                value = value[name] if name in value else next(iter(value.values()))
        return as_given(value, name)


@dataclass
class Sources:
    """`tables` maps each table to its file's stem, its sheet's title or its key in a mapping."""

    entries: dict[str, Entry] = field(default_factory=dict)
    tables: dict[Table, str] = field(default_factory=dict)


def _is_file_name(text: str) -> bool:
    return Path(text).suffix[1:].isalpha()


def gather(graph: Graph, data: Any, notes: list[str]) -> Sources:
    if isinstance(data, Sources):
        return data
    sources = Sources()
    several = isinstance(data, list | tuple) and not _are_records(graph, data)
    for number, item in enumerate(data if several else [data], 1):
        if isinstance(item, str | os.PathLike):
            content = _read_path(Path(item), notes)
            if isinstance(content, Table):
                sources.tables[content] = stem_of(Path(item))
            else:
                _add_mapping(graph, sources, content, str(item))
        elif (table := as_table(item, f"table {number}" if several else "the table")) is not None:
            sources.tables[table] = ""
        elif isinstance(item, Mapping):
            _add_mapping(graph, sources, item, "")
        elif item is not None:
            names = [name for name, variable in graph.variables.items() if variable.role == "data"]
            example = ", ".join(f'"{name}": ...' for name in names[:4])
            raise DataError(
                f"The data must be a mapping such as {{{example}}}, a pandas or Polars frame, a path or a list of "
                f"paths, not {type(item).__name__}."
            )
    return sources


def _are_records(graph: Graph, items: Any) -> bool:
    """Rows, as in [{"x": 1, "y": 2}, ...], rather than a list of sources."""
    if not items or not all(isinstance(item, Mapping) for item in items):
        return False
    if not all(map(is_single, (value for item in items for value in item.values()))):
        return False
    if not set(items[0]).isdisjoint(_setting_names(graph)):
        return False
    variables = [graph.variables.get(key) for key in items[0]]
    return not all(variables) or (len(items) > 1 and any(variable and variable.axes for variable in variables))


def in_model_names(graph: Graph, given: Mapping[str, Any]) -> dict[str, Any]:
    known = (graph.variables.keys() | graph.axes.keys()) - given.keys()
    return {model_name(name) if model_name(name) in known else name: value for name, value in given.items()}


def numbers_of(given: Table | Cells, name: str) -> Array:
    """An array with NaN for its missing cells. A table of one column is a vector."""
    columns = []
    for cells in given.columns if isinstance(given, Table) else [given]:
        numbers, words = as_numbers(cells, lambda at: name)
        if cells.problem or words is not None:
            raise DataError(cells.problem or f"{name} holds words, where numbers are needed. Code them from 1.")
        columns.append(made_dense(numbers, name) if is_sparse(numbers) else numbers)
    return columns[0] if len(columns) == 1 else np.stack(columns, axis=-1)


def _add_mapping(graph: Graph, sources: Sources, mapping: Mapping[Any, Any], source: str) -> None:
    entries = in_model_names(graph, {str(key).strip(): Entry(value, source) for key, value in mapping.items()})
    has_data = any(name in entries for name, variable in graph.variables.items() if variable.role == "data")
    setting = not (source or has_data) and all(entry.single for entry in entries.values())
    for name, entry in entries.items():
        entry.setting, entry.whole_file = setting, bool(source) and list(entries) == [stem_of(Path(source))]
        table = None if name in graph.variables else as_table(entry.value, name)
        if table is not None and any(table.names):
            sources.tables[table] = name
        elif name in sources.entries and not entry.single:
            where = " and ".join(item.source or "a mapping" for item in (sources.entries[name], entry))
            raise DataError(f"{quote(name)} is given twice, in {where}. Keep one.")
        else:
            sources.entries[name] = entry


def take_settings(graph: Graph, sources: Sources) -> dict[str, float]:
    """The consts and sizes that the caller gave."""
    settings = {}
    for name in _setting_names(graph):
        if (entry := sources.entries.get(name)) is None:
            continue
        entry.used = True
        cells = as_cells(entry.value, name)
        if cells.problem:
            raise DataError(cells.problem)
        if cells.values.size != 1:
            raise DataError(f"{name} is a const or a size, so it takes one number, but it has {cells.values.size}.")
        value = float(as_numbers(cells, lambda at: name)[0].item())  # noqa: B023 (called at once)
        if not np.isfinite(value):
            raise DataError(f"{name} must be a finite number, not {quote(cells.values.item())}.")
        if name in graph.axes and not (value.is_integer() and 1 <= value < 2**53):
            raise DataError(f"{name} is a size, so it must be a whole number of at least 1, not {number_text(value)}.")
        settings[name] = value
    return settings


def _setting_names(graph: Graph) -> list[str]:
    consts = [name for name, variable in graph.variables.items() if variable.role == "const"]
    sizes = [axis for axis, length in graph.axes.items() if length is None and axis not in graph.variables]
    return consts + sizes


def report_unused(graph: Graph, sources: Sources, absent: list[str], notes: list[str], strict: bool) -> None:
    """A name that the model lacks is an error if it looks like a slip, and else a warning if `strict`."""
    settings = _setting_names(graph)
    unused = {name: entry for name, entry in sources.entries.items() if not entry.used}
    for name, entry in unused.items():
        if name in graph.variables:
            if entry.setting:
                raise DataError(f"{name} is not a const, so it cannot be set. Declare it with `const {name} = ...`.")
            continue
        consts = [setting for setting in settings if setting in graph.variables and setting not in sources.entries]
        slip = nearest(name, [*(consts if entry.single else ()), *absent], cutoff=0.75)
        if slip or entry.setting:
            advice = did_you_mean(name, [slip] if slip else [*settings, *absent])
            raise DataError(
                f"The model has no data, const or size named {quote(name)}.{advice} "
                f"Its consts and sizes: {listing(settings) or 'none'}."
            )
    if own := [name for name in unused if name in graph.variables]:
        notes.append(f"The values given for {listing(own)} are not used, since the model does not declare them data.")
    if strict and (other := [name for name in unused if name not in graph.variables]):
        warn(f"The model has no use for {listing(other)} in the data.")


def _read_path(path: Path, notes: list[str]) -> Content:
    if holds_parquet(path.expanduser()):
        from virdsl.data.row_sources.parquet import ParquetSource

        return ParquetSource(path.expanduser(), str(path)).whole(notes)
    return read_file(path, notes)
