"""Data as it was given, before it means anything to a model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from virdsl.data.tables.wording import fold, listing, quote
from virdsl.errors import DataError

Array = NDArray[Any]
DecimalMark = Literal["point", "comma", "unknown"]
TEXT = np.dtypes.StringDType()


@dataclass(frozen=True, eq=False)
class Cells:
    """A column or a whole array: numbers with NaN for a missing cell, or text.

    `levels` is the order of a categorical. `mark` is what the rest of the file says about a cell like `1,234`.
    `headed` is false for a column whose name was made up. Cells that are only some rows of their source have an
    `origin`, which gives a row's number there, from 0, and words such as "in part-3.parquet".

    `timed` is true of text that spells what were dates, times or durations. `problem` says why the cells cannot be
    used, which is an error only if the model uses them. `dimnames` names the positions on each axis of an array, where
    known. Cells that stand in for a streamed column have a `tally` of how often each label occurs in all of it.
    """

    values: Array
    name: str = ""
    levels: tuple[str, ...] | None = None
    mark: DecimalMark = "point"
    headed: bool = True
    origin: Callable[[int], tuple[int, str]] | None = None
    timed: bool = False
    problem: str = ""
    dimnames: tuple[tuple[str, ...], ...] = ()
    tally: Mapping[str, int] | None = None
    ordered: bool = False  # whether `levels` was declared to be an order, and is not just a list

    @property
    def is_text(self) -> bool:
        return self.values.dtype.kind == "T"

    def take(self, rows: Array) -> Cells:
        return replace(self, values=self.values[rows])


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns. `index` holds the row names, and `lines` each row's line in the file, or its row in the sheet.

    Rows that are named by several columns together, as by a MultiIndex, have `index_parts` in place of an `index`.
    """

    source: str
    columns: tuple[Cells, ...]
    index: Cells | None = None
    lines: Array | None = None
    line_word: str = "line"
    index_parts: tuple[Cells, ...] = ()

    def __post_init__(self) -> None:
        if not self.columns:
            raise DataError(f"{self.source} has no columns of data.")
        if twice := [name for name, count in Counter(self.names).items() if count > 1]:
            raise DataError(f"{self.source} has more than one column named {quote(twice[0])}. Rename one of them.")

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def length(self) -> int:
        return len(self.columns[0].values)

    @property
    def headed(self) -> bool:
        return any(column.headed for column in self.columns)

    @property
    def row_names(self) -> tuple[Cells, ...]:
        return (self.index,) if self.index else self.index_parts

    @cached_property
    def _by_folded_name(self) -> dict[str, list[Cells]]:
        found: dict[str, list[Cells]] = {}
        for column in (*self.columns, *(index for index in self.row_names if index.name)):
            found.setdefault(fold(column.name), []).append(column)
        return found

    def find(self, name: str, loosely: bool = True) -> Cells | None:
        """The column of that name or else, `loosely`, the one that differs only in case and spacing."""
        alike = self._by_folded_name.get(fold(name), [])
        exact = next((column for column in alike if column.name == name), None)
        if exact or not loosely:
            return exact
        if len(alike) > 1:
            names = listing(column.name for column in alike)
            raise DataError(f"{quote(name)} could be any of the columns {names} of {self.source}. Say which with bind.")
        return alike[0] if alike else None


def indexed_table(source: str, columns: Mapping[str, Cells], index: Sequence[str]) -> Table:
    """The columns in `index` name the rows, unless there are no others."""
    parts = tuple(columns[name] for name in index if name in columns)
    if not (kept := tuple(cells for name, cells in columns.items() if name not in index)):
        return Table(source, parts)
    return Table(source, kept, parts[0]) if len(parts) == 1 else Table(source, kept, index_parts=parts)


@dataclass(frozen=True, eq=False)
class Field:
    """What was given for one variable: one array, or columns of tables.

    `rows` gives each row's place in its source, once rows have been dropped or put in another order. `key` names the
    rows, and `by_column` says that the columns are the variable's second axis.
    """

    name: str
    parts: tuple[Cells, ...]
    table: Table | None = None
    by_column: bool = False
    key: Cells | None = None
    rows: Array | None = None
    part_origins: tuple[tuple[Table, Array | None], ...] = ()  # only if the columns come from several tables

    @property
    def shape(self) -> tuple[int, ...]:
        shape = self.parts[0].values.shape
        return (*shape, len(self.parts)) if self.by_column else shape

    def take(self, rows: Array) -> Field:
        return replace(
            self,
            parts=tuple(part.take(rows) for part in self.parts),
            key=self.key.take(rows) if self.key else None,
            rows=rows if self.rows is None else self.rows[rows],
        )

    def place(self, at: tuple[int, ...], part: int = 0) -> str:
        """The cell of `parts[part]` at the 0-based index `at`, as the user would look for it."""
        if not at:
            return self.name
        row = int(at[0] if self.rows is None else self.rows[at[0]])
        origin, where = self.parts[part].origin, ""
        if origin is not None:
            row, where = origin(row)
            where = where and f" ({where})"
        if self.table is None:
            if len(at) > 2:
                return f"{self.name} at [{', '.join(str(i + 1) for i in (row, *at[1:]))}]{where}"
            return f"{self.name} at row {row + 1}" + (f", column {at[1] + 1}" if len(at) == 2 else "") + where
        table, order = self.part_origins[part] if self.part_origins else (self.table, None)
        row = row if order is None else int(order[row])
        column = self.parts[part].name
        text = f"{self.name} at row {row + 1}" + (f", column {quote(column)}" if column else "")
        if origin is not None:
            return text + where
        if table.lines is not None:
            return f"{text} ({table.line_word} {table.lines[row]} of {table.source})"
        if table.index is not None:
            return f"{text} (index {quote(table.index.values[row])})"
        return f"{text} (in {table.source})" if table.source not in (self.name, "the table", "the data") else text
