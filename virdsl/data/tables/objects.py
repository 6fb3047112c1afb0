"""Turn Python objects that name their rows or columns into tables, without importing the libraries that made them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from virdsl.data.tables.arrow import table_from_arrow
from virdsl.data.tables.cells import label_text
from virdsl.data.tables.grid import is_index_header
from virdsl.data.tables.sparse import canonical, is_sparse
from virdsl.data.tables.table import Cells, Table
from virdsl.data.tables.values import as_cells, as_column, made_by
from virdsl.data.tables.wording import quote
from virdsl.errors import DataError


def as_table(value: Any, source: str) -> Table | None:
    """The table that `value` is, if it is a frame, a structured array or a list of records."""
    if isinstance(value, Table):
        return value
    if made_by(value, "pandas", "DataFrame"):
        names = ["_".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in value.columns]
        columns = [as_column(column, name, source) for name, (_, column) in zip(names, value.items(), strict=True)]
        if made_by(value.columns, "pandas", "RangeIndex"):
            columns = [replace(column, headed=False) for column in columns]
        return _with_index(_table(source, columns), value.index)
    if made_by(value, "polars", "LazyFrame"):
        return as_table(value.collect(), source)
    if made_by(value, "polars", "DataFrame"):
        return _table(source, [as_column(column, column.name, source) for column in value.get_columns()])
    if made_by(value, "pyarrow", "Table", "RecordBatch"):
        return table_from_arrow(value, source)
    if isinstance(value, np.ndarray) and value.dtype.names:
        return table_from_columns({name: value[name] for name in value.dtype.names}, source)
    if isinstance(value, list | tuple) and value and all(isinstance(record, Mapping) for record in value):
        keys = dict.fromkeys(key for record in value for key in record)
        return table_from_columns({key: [record.get(key) for record in value] for key in keys}, source)
    return None


def table_from_columns(columns: Mapping[Any, Any], source: str, index: Cells | None = None) -> Table:
    return _table(source, [as_column(values, str(name), source) for name, values in columns.items()], index)


def as_given(value: Any, name: str) -> Table | Cells:
    """What a mapping holds for one variable. Anything that names its rows or columns is a table."""
    if (table := as_table(value, name)) is not None:
        return table
    if made_by(value, "pandas", "Series"):
        column = replace(as_cells(value, name), name="" if value.name is None else str(value.name))
        return _with_index(Table(name, (column,)), value.index)
    if made_by(value, "xarray", "DataArray"):
        names = [value.indexes.get(dimension, ()) for dimension in value.dims]
        return named_array(as_cells(value.to_numpy(), name), [as_cells(each, name) for each in names], name)
    if is_sparse(value) and value.ndim == 2:
        return Cells(canonical(value, name))
    if isinstance(value, Mapping):
        if value and all(isinstance(item, list | tuple | np.ndarray) for item in value.values()):
            return table_from_columns(value, name)
        return Table(name, (as_cells(list(value.values()), name),), as_cells(list(value), name))
    return as_cells(value, name)


def named_array(cells: Cells, names: Sequence[Cells], source: str) -> Table | Cells:
    """An array with the names of the positions on each axis, which are empty where there are none."""
    shape, spelt = cells.values.shape, [tuple(map(label_text, each.values.tolist())) for each in names]
    if len(names) != len(shape) or not any(spelt):
        return cells
    spelt = [each if len(each) == length and all(each) else () for each, length in zip(spelt, shape, strict=True)]
    if len(shape) > 2:
        return replace(cells, dimnames=tuple(spelt))
    index = names[0] if spelt[0] else None
    if len(shape) == 1:
        return Table(source, (cells,), index)
    headed = len(set(spelt[1])) == shape[1]
    columns = (replace(cells, values=column, headed=headed) for column in cells.values.T)
    titles = spelt[1] if headed else map(str, range(1, shape[1] + 1))
    return _table(source, [replace(c, name=title) for c, title in zip(columns, titles, strict=True)], index)


def is_default_index(index: Any) -> bool:
    return index.name is None and made_by(index, "pandas", "RangeIndex") and (index.start, index.step) == (0, 1)


def _index_level(index: Any, number: int, source: str) -> Cells:
    name = "" if index.names[number] is None else str(index.names[number])
    if index.nlevels > 1 and (index.codes[number] >= 0).all():  # each distinct name is then spelt only once
        return as_column(index.levels[number], name, source).take(np.asarray(index.codes[number]))
    return as_column(index.get_level_values(number), name, source)


def _with_index(table: Table, index: Any) -> Table:
    if table.index is not None or is_default_index(index):
        return table
    parts = tuple(_index_level(index, number, table.source) for number in range(index.nlevels))
    return replace(table, index=parts[0]) if len(parts) == 1 else replace(table, index_parts=parts)


def _table(source: str, columns: list[Cells], index: Cells | None = None) -> Table:
    while len(columns) > 1 and is_index_header(columns[0].name):
        index = replace(columns.pop(0), name="")
    if len({len(column.values) for column in columns}) > 1:
        lengths = ", ".join(f"{quote(column.name)} has {len(column.values)}" for column in columns[:8])
        raise DataError(f"The columns of {source} differ in length: {lengths}.")
    return Table(source, tuple(columns), index)
