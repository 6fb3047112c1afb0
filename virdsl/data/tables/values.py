"""Turn a list, an array or a series into cells, without importing the library that made it."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np

from virdsl.data.tables.cells import as_labels, label_text
from virdsl.data.tables.sparse import is_sparse, made_dense
from virdsl.data.tables.table import TEXT, Array, Cells, Table
from virdsl.data.tables.times import is_time, spell_times, time_text
from virdsl.data.tables.wording import quote
from virdsl.errors import DataError

_MISSING_TYPES = ("NoneType", "NAType", "NaTType", "MaskedConstant")


def made_by(value: object, library: str, *kinds: str) -> bool:
    return any(kind.__module__.partition(".")[0] == library and kind.__name__ in kinds for kind in type(value).__mro__)


def is_single(value: Any) -> bool:
    return np.isscalar(value) or is_time(value) or isinstance(value, Decimal) or type(value).__name__ in _MISSING_TYPES


def as_cells(value: Any, name: str) -> Cells:
    if isinstance(value, Cells):
        return value
    if isinstance(value, Table) and len(value.columns) == 1:
        return value.columns[0]
    if made_by(value, "pyarrow", "Array", "ChunkedArray"):
        value = _arrow_values(value)
    if made_by(value, "pandas", "Series", "Index", "ExtensionArray"):
        return _pandas_cells(value, name)
    if made_by(value, "polars", "Series"):
        return _polars_cells(value, name)
    if is_sparse(value):
        value = made_dense(value, name)
    if isinstance(value, np.ma.MaskedArray):
        cells, array = _from_array(np.asarray(value.data), name), np.asarray(value.data)
        if np.ma.is_masked(value) and array.dtype.kind in "iu" and exceeds_doubles(array):
            cells = Cells(array.astype(TEXT))
        blank: Any = "" if cells.is_text else np.nan
        return replace(cells, values=np.where(value.mask, blank, cells.values)) if np.ma.is_masked(value) else cells
    try:
        array = np.asarray(value)
        rounded = isinstance(value, list | tuple) and array.dtype.kind == "f" and exceeds_doubles(array)
        if rounded or (
            isinstance(value, list | tuple) and (array.dtype.kind in "US" or any(map(np.ma.isMaskedArray, value)))
        ):
            array = np.array([item.tolist() if np.ma.isMaskedArray(item) else item for item in value], dtype=object)
    except (ValueError, TypeError):
        raise DataError(_describe_ragged(value, name)) from None
    return _from_array(array, name)


def exceeds_doubles(numbers: Array) -> bool:
    """Whether any is so large that a double cannot tell it from the next whole number."""
    return bool((np.abs(numbers.astype(np.float64)) >= 2.0**53).any())


def categorised(cells: Cells, levels: tuple[str, ...] | None = None) -> Cells:
    """As a categorical with these levels, or else with its own labels in order."""
    labels, codes = as_labels(replace(cells, levels=levels))
    return replace(
        cells, values=np.array([*labels, ""], dtype=TEXT)[codes], levels=levels or tuple(labels), timed=False
    )


def _describe_ragged(value: Any, name: str) -> str:
    lengths = [len(row) if hasattr(row, "__len__") else 1 for row in value] if isinstance(value, Sequence) else []
    odd = next((i for i, length in enumerate(lengths) if length != lengths[0]), None)
    detail = "" if odd is None else f": row 1 has {lengths[0]} values and row {odd + 1} has {lengths[odd]}"
    return f"{name} is not a rectangular array{detail}. Mark a missing cell with None, null or NaN."


def _from_array(array: Array, name: str) -> Cells:
    kind = array.dtype.kind
    if kind in "biuf":
        return Cells(array)
    if kind == "c":
        raise DataError(f"{name} holds complex numbers. Give real ones.")
    if kind in "Mm":
        return Cells(spell_times(array), timed=True)
    items = [None if type(item).__name__ in _MISSING_TYPES else item for item in array.ravel().tolist()]
    timed = any(map(is_time, {type(item): item for item in items}.values()))
    if not timed and all(item is None or isinstance(item, numbers.Real | Decimal | np.bool_) for item in items):
        exact = all(
            item is None or isinstance(item, float) or item != item or not 2**53 < abs(item) < 10**300 for item in items
        )
        try:
            if exact:
                floats = [np.nan if item is None else float(item) for item in items]
                return Cells(np.array(floats).reshape(array.shape))
        except OverflowError:
            raise DataError(f"{name} holds a number that is too large for double precision.") from None
    return Cells(np.array([_cell_text(item, name) for item in items], dtype=TEXT).reshape(array.shape), timed=timed)


def _cell_text(item: object, name: str) -> str:
    if isinstance(item, bytes):
        return item.decode("utf-8", errors="replace").strip()
    if item is None or (isinstance(item, float) and item != item):
        return ""
    if not isinstance(item, str) and is_time(item):
        return time_text(item)
    if isinstance(item, str | numbers.Real | Decimal | np.bool_ | UUID) or hasattr(item, "left"):
        return str(item).encode("utf-8", errors="replace").decode().strip()
    raise DataError(f"{name} holds a {type(item).__name__} where a number or a label belongs: {quote(item)}.")


def _pandas_cells(value: Any, name: str) -> Cells:
    if value.dtype.name == "category":
        categorical = getattr(value, "array", value)
        levels = [label_text(time_text(level) if is_time(level) else level) for level in categorical.categories]
        values = np.array([*levels, ""], dtype=TEXT)[np.asarray(categorical.codes)]
        return Cells(values, levels=tuple(levels), ordered=bool(categorical.ordered))
    if hasattr(getattr(value.dtype, "pyarrow_dtype", None), "index_type"):  # Arrow's form of a categorical
        return as_cells(getattr(value, "array", value).__arrow_array__(), name)
    return _from_array(value.to_numpy() if isinstance(value.dtype, np.dtype) else value.to_numpy(dtype=object), name)


def _polars_cells(series: Any, name: str) -> Cells:
    kind = str(series.dtype).partition("(")[0]
    if kind in ("Int128", "UInt128", "Time", "List", "Struct", "Object"):
        return _from_array(np.fromiter(series.to_list(), dtype=object), name)
    if series.dtype.is_integer() and series.null_count():
        return as_cells(np.ma.array(series.fill_null(0).to_numpy(), mask=series.is_null().to_numpy()), name)
    cells = _from_array(series.to_numpy(), name)
    if kind == "Enum":
        return categorised(replace(cells, ordered=True), tuple(map(label_text, series.dtype.categories)))
    return categorised(cells) if kind == "Categorical" else cells


def as_column(values: Any, name: str, source: str) -> Cells:
    """A column that cannot be read is an error only if the model uses it."""
    what = f"Column {quote(name)} of {source}"
    try:
        cells = as_cells(values, what)
        if cells.values.ndim > 1 and made_by(values, "polars", "Series"):
            raise DataError(f"{what} holds several values in each cell.")
    except DataError as error:
        cells = Cells(np.array([quote(item) for item in values], dtype=TEXT), problem=str(error))
    if cells.values.ndim != 1:
        raise DataError(f"{what} is not a list of single values.")
    return replace(cells, name=label_text(name))


def _arrow_values(column: Any) -> Any:
    kind = {"double": "float64", "float": "float32"}.get(text := str(column.type), text)
    if kind.startswith(("float", "int", "uint")) and len(column):
        if hasattr(column, "combine_chunks"):
            column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        number = np.dtype(kind)
        if not column.null_count:  # `to_numpy` would import pandas, which takes as long as reading a million rows
            return np.frombuffer(column.buffers()[1], number, len(column), column.offset * number.itemsize)
        if number.kind != "f":
            return np.ma.array(np.asarray(column.fill_null(0)), mask=np.asarray(column.is_null()))
    return column.to_pandas()
