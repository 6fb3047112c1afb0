"""Read Arrow columns as the frame that wrote them meant them, from the metadata that pandas and Polars leave."""

from __future__ import annotations

import ast
import json
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from virdsl.data.tables.cells import as_labels, label_text, sort_labels
from virdsl.data.tables.grid import is_index_header
from virdsl.data.tables.table import Cells, Table, indexed_table
from virdsl.data.tables.values import as_column, categorised
from virdsl.data.tables.wording import quote
from virdsl.errors import DataError


class ArrowColumns:
    """What a schema says of its columns. A whole file and each batch of a streamed one are read by the same object.

    `stored` maps the names that are shown to those in the schema, and `ranges` to a start and a step, which is all
    that pandas stores of a regular index. `index` are the columns that name the rows. `unordered` are categorical
    columns whose categories the file does not list, until `find_levels` has found them.
    """

    def __init__(self, schema: Any, rows: int, source: str) -> None:
        pandas = schema.pandas_metadata or {}
        described = {column.get("field_name"): column for column in pandas.get("columns", ())}
        self.source = source
        self.stored: dict[str, str] = {}
        self.ranges: dict[str, tuple[int, int]] = {}
        self.levels: dict[str, tuple[str, ...]] = {}
        self.periods: dict[str, str] = {}
        self.unordered: list[str] = []
        self.categorical = {name for name, column in described.items() if column.get("pandas_type") == "categorical"}
        indices = pandas.get("index_columns", ())
        fields = [name for name in schema.names if name not in indices]
        while len(fields) > 1 and is_index_header(fields[0]):
            indices = [fields.pop(0)]
        for name in fields:
            shown = _column_name(name, len(pandas.get("column_indexes", ())))
            if shown in self.stored:
                raise DataError(f"{source} has more than one column named {quote(shown)}. Rename one of them.")
            self.stored[shown] = name
        self.index = tuple(name for entry in indices if (name := self._add_index(entry, schema, rows)) is not None)
        for shown, name in self.stored.items():
            self._describe(shown, schema.field(name))

    def _add_index(self, entry: Any, schema: Any, rows: int) -> str | None:
        if isinstance(entry, str):
            shown = "" if is_index_header(entry) or entry == "__null_dask_index__" else label_text(entry)
            if entry not in schema.names:
                return None
            self.stored[shown := entry if shown in self.stored else shown] = entry
            return shown
        shown = "" if entry["name"] is None else label_text(entry["name"])
        numbers = range(entry["start"], entry["stop"], entry["step"])
        if shown in self.stored or len(numbers) != rows or (not shown and numbers == range(rows)):
            return None
        self.ranges[shown] = (entry["start"], entry["step"])
        return shown

    def _describe(self, shown: str, field: Any) -> None:
        notes = field.metadata or {}
        # Parquet keeps the dictionaries of text alone.
        lost = field.name in self.categorical and not hasattr(field.type, "index_type")
        if enum := notes.get(b"_PL_ENUM_VALUES2") or notes.get(b"_PL_ENUM_VALUES"):
            self.levels[shown] = _enum_levels(enum)
        elif lost or any(key.startswith(b"_PL_CATEGORICAL") for key in notes):
            self.unordered.append(shown)
        elif notes.get(b"ARROW:extension:name") == b"pandas.period":
            self.periods[shown] = json.loads(notes[b"ARROW:extension:metadata"])["freq"]
        elif getattr(field.type, "extension_name", None) == "pandas.period":
            self.periods[shown] = field.type.freq

    @property
    def names(self) -> list[str]:
        return [*self.stored, *self.ranges]

    def cells(self, batch: Any, name: str, first: int = 0) -> Cells:
        """`first` is the number of rows before the batch."""
        if name in self.ranges:
            start, step = self.ranges[name]
            return Cells(start + step * np.arange(first, first + batch.num_rows), name)
        column = batch.column(self.stored[name])
        if name in self.periods:
            return as_column(_periods(column, self.periods[name]), name, self.source)
        cells = as_column(column, name, self.source)
        if name not in self.levels:
            return cells
        return categorised(replace(cells, ordered=name not in self.unordered), self.levels[name])


def find_levels(schemas: list[ArrowColumns], batches: Callable[[int, str], Iterable[Any]]) -> None:
    """Sort the categories that files do not list. `batches` reads one stored column of the file of that number."""
    for name in {name for schema in schemas for name in schema.unordered}:
        found: set[str] = set()
        for number, schema in enumerate(schemas):
            for batch in batches(number, schema.stored[name]):
                found.update(as_labels(schema.cells(batch, name))[0])
        for schema in schemas:
            schema.levels[name] = tuple(sort_labels(found))


def table_from_arrow(table: Any, source: str) -> Table:
    schema = ArrowColumns(table.schema, table.num_rows, source)
    find_levels([schema], lambda *_: [table])
    return indexed_table(source, {name: schema.cells(table, name) for name in schema.names}, schema.index)


def _column_name(stored: str, depth: int) -> str:
    """pandas stores a name of several levels as the text of a tuple."""
    if depth > 1 and stored.startswith("("):
        return label_text("_".join(map(str, ast.literal_eval(stored))))
    return label_text(stored)


def _enum_levels(encoded: bytes) -> tuple[str, ...]:
    """Polars writes each as its length in bytes, a semicolon and itself."""
    levels = []
    while encoded:
        length, _, encoded = encoded.partition(b";")
        levels.append(label_text(encoded[: int(length)].decode()))
        encoded = encoded[int(length) :]
    return tuple(levels)


def _periods(column: Any, frequency: str) -> Any:
    import pandas as pd

    ordinals = column.cast(getattr(column.type, "storage_type", column.type)).fill_null(np.iinfo(np.int64).min)
    return pd.PeriodIndex.from_ordinals(np.asarray(ordinals), freq=frequency)
