"""Turn Python objects into cells and tables, without importing the libraries that made them."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from virdsl.data.tables.cells import label_text
from virdsl.data.tables.grid import is_index_header
from virdsl.data.tables.sparse import canonical, is_sparse, made_dense
from virdsl.data.tables.table import TEXT, Array, Cells, Table
from virdsl.data.tables.wording import quote
from virdsl.errors import DataError

_MISSING_TYPES = ("NoneType", "NAType", "NaTType", "MaskedConstant")


def made_by(value: object, library: str, *kinds: str) -> bool:
    return any(kind.__module__.partition(".")[0] == library and kind.__name__ in kinds for kind in type(value).__mro__)


def as_table(value: Any, source: str) -> Table | None:
    """The table that `value` is, if it is a frame, a structured array or a list of records."""
    if isinstance(value, Table):
        return value
    if made_by(value, "pandas", "DataFrame"):
        names = ["_".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in value.columns]
        columns = [_column(column, name, source) for name, (_, column) in zip(names, value.items(), strict=True)]
        if made_by(value.columns, "pandas", "RangeIndex"):
            columns = [replace(column, headed=False) for column in columns]
        return _table(source, columns, _pandas_index(value.index, source))
    if made_by(value, "polars", "LazyFrame"):
        return as_table(value.collect(), source)
    if made_by(value, "polars", "DataFrame"):
        return _table(source, [_column(column, column.name, source) for column in value.get_columns()])
    if made_by(value, "pyarrow", "Table"):
        return as_table(value.to_pandas(), source)
    if isinstance(value, np.ndarray) and value.dtype.names:
        return table_from_columns({name: value[name] for name in value.dtype.names}, source)
    if isinstance(value, list | tuple) and value and all(isinstance(record, Mapping) for record in value):
        keys = dict.fromkeys(key for record in value for key in record)
        return table_from_columns({key: [record.get(key) for record in value] for key in keys}, source)
    return None


def table_from_columns(columns: Mapping[Any, Any], source: str, index: Cells | None = None) -> Table:
    return _table(source, [_column(values, str(name), source) for name, values in columns.items()], index)


def as_given(value: Any, name: str) -> Table | Cells:
    """What a mapping holds for one variable. Anything that names its rows or columns is a table."""
    if (table := as_table(value, name)) is not None:
        return table
    if made_by(value, "pandas", "Series"):
        column = replace(as_cells(value, name), name="" if value.name is None else str(value.name))
        return Table(name, (column,), _pandas_index(value.index, name))
    if is_sparse(value) and value.ndim == 2:
        return Cells(canonical(value, name))
    if isinstance(value, Mapping):
        if value and all(isinstance(item, list | tuple | np.ndarray) for item in value.values()):
            return table_from_columns(value, name)
        return Table(name, (as_cells(list(value.values()), name),), as_cells(list(value), name))
    return as_cells(value, name)


def as_cells(value: Any, name: str) -> Cells:
    if isinstance(value, Cells):
        return value
    if made_by(value, "pandas", "Series", "Index", "ExtensionArray"):
        return _pandas_cells(value, name)
    if made_by(value, "polars", "Series"):
        if made_by(value.dtype, "polars", "Enum"):
            return Cells(_from_array(value.to_numpy(), name), levels=tuple(map(label_text, value.dtype.categories)))
        value = value.to_numpy()
    elif is_sparse(value):
        value = made_dense(value, name)
    if isinstance(value, np.ma.MaskedArray):
        values = _from_array(np.asarray(value.data), name)
        blank: Any = "" if values.dtype.kind == "T" else np.nan
        return Cells(np.where(np.ma.getmaskarray(value), blank, values) if np.ma.is_masked(value) else values)
    try:
        array = np.asarray(value)
        if isinstance(value, list | tuple) and (array.dtype.kind in "US" or any(map(np.ma.isMaskedArray, value))):
            array = np.array([item.tolist() if np.ma.isMaskedArray(item) else item for item in value], dtype=object)
    except (ValueError, TypeError):
        raise DataError(_describe_ragged(value, name)) from None
    return Cells(_from_array(array, name))


def _describe_ragged(value: Any, name: str) -> str:
    lengths = [len(row) if hasattr(row, "__len__") else 1 for row in value] if isinstance(value, Sequence) else []
    odd = next((i for i, length in enumerate(lengths) if length != lengths[0]), None)
    detail = "" if odd is None else f": row 1 has {lengths[0]} values and row {odd + 1} has {lengths[odd]}"
    return f"{name} is not a rectangular array{detail}. Mark a missing cell with None, null or NaN."


def _from_array(array: Array, name: str) -> Array:
    kind = array.dtype.kind
    if kind in "biuf":
        return array
    if kind == "c":
        raise DataError(f"{name} holds complex numbers. Give real ones.")
    if kind in "Mm":  # as text, dates can be labels and can never pass for numbers
        return np.where(np.isnat(array), "", array.astype(str)).astype(TEXT)
    items = [None if type(item).__name__ in _MISSING_TYPES else item for item in array.ravel().tolist()]
    if all(item is None or isinstance(item, numbers.Real | Decimal | np.bool_) for item in items):
        exact = all(item is None or not 2**53 < abs(item) < 10**300 or isinstance(item, float) for item in items)
        try:
            if exact:
                return np.array([np.nan if item is None else float(item) for item in items]).reshape(array.shape)
        except OverflowError:
            raise DataError(f"{name} holds a number that is too large for double precision.") from None
    return np.array([_cell_text(item, name) for item in items], dtype=TEXT).reshape(array.shape)


def _cell_text(item: object, name: str) -> str:
    if item is None or (isinstance(item, float) and item != item):
        return ""
    if isinstance(item, bytes):
        return item.decode("utf-8", errors="replace").strip()
    if isinstance(item, str | numbers.Real | Decimal | np.bool_) or hasattr(item, "isoformat") or hasattr(item, "left"):
        return str(item).encode("utf-8", errors="replace").decode().strip()
    raise DataError(f"{name} holds a {type(item).__name__} where a number or a label belongs: {quote(item)}.")


def _pandas_cells(value: Any, name: str) -> Cells:
    if value.dtype.name == "category":
        categorical = getattr(value, "array", value)
        levels = [label_text(level) for level in categorical.categories]
        return Cells(np.array([*levels, ""], dtype=TEXT)[np.asarray(categorical.codes)], levels=tuple(levels))
    plain = isinstance(value.dtype, np.dtype)
    return Cells(_from_array(value.to_numpy() if plain else value.to_numpy(dtype=object), name))


def is_default_index(index: Any) -> bool:
    return index.name is None and made_by(index, "pandas", "RangeIndex") and (index.start, index.step) == (0, 1)


def _pandas_index(index: Any, source: str) -> Cells | None:
    if index.nlevels > 1:
        return None
    if is_default_index(index):
        return None
    return _column(index, "" if index.name is None else str(index.name), source)


def _column(values: Any, name: str, source: str) -> Cells:
    """A column that cannot be read becomes text, so that it is an error only if the model uses it."""
    try:
        cells = as_cells(values, f"Column {quote(name)} of {source}")
    except DataError:
        cells = Cells(np.array([quote(item) for item in values], dtype=TEXT))
    if cells.values.ndim != 1:
        raise DataError(f"Column {quote(name)} of {source} is not a list of single values.")
    return replace(cells, name=label_text(name))


def _table(source: str, columns: list[Cells], index: Cells | None = None) -> Table:
    while len(columns) > 1 and is_index_header(columns[0].name):
        index = replace(columns.pop(0), name="")
    if len({len(column.values) for column in columns}) > 1:
        lengths = ", ".join(f"{quote(column.name)} has {len(column.values)}" for column in columns[:8])
        raise DataError(f"The columns of {source} differ in length: {lengths}.")
    return Table(source, tuple(columns), index)
