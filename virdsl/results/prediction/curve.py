"""New rows along one predictor, with the other predictors held at typical values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from virdsl.data.binding.binder import Binder, required_of_new_data
from virdsl.data.row_sources.lazy import computed_whole
from virdsl.data.tables.cells import as_labels, as_numbers, label_text
from virdsl.data.tables.table import TEXT, Cells, Field, Table
from virdsl.data.tables.wording import did_you_mean, listing, quote
from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.fields import Array
from virdsl.results.posterior.posterior import Posterior

_POINTS = 100
_FEW_VALUES = 12  # a predictor with no more than these is drawn at those values alone


@dataclass(frozen=True)
class Curve:
    """`rows` are the data to predict, at the `grid` of `name`. `x` is that column in the `given` data."""

    name: str
    grid: Array
    rows: dict[str, Any]
    held: dict[str, str]
    x: Array
    given: Dataset


def curve_along(posterior: Posterior, data: Any, bind: Any, x: Any, at: Any) -> Curve:
    graph, axis = posterior.graph, posterior.dataset.row_axis
    if at is not None and not isinstance(at, Mapping):
        raise DataError('at must map columns to values, as in at={"sex": "male"}.')
    required = required_of_new_data(graph, posterior.dataset, axis, False)
    binder = Binder(graph, axis, fitted=posterior.dataset)
    drop = bool(posterior.run.options.get("drop_missing"))
    inspector = binder.read(computed_whole(data), bind, drop, required, False)
    fields = {v.name: binder.fields[v.name] for v in required if v.axes[:1] == (axis,)}
    columns = {_title(field, part): part for field in fields.values() for part in field.parts if part.values.ndim == 1}
    grouping = {_title(f, part) for name, f in fields.items() if graph.variables[name].values_on for part in f.parts}
    numbers = {name: values for name, part in columns.items() if (values := _numbers(part)) is not None}
    choices = [name for name in numbers if name not in grouping]
    if x is None and len(choices) == 1:
        x = choices[0]
    if not isinstance(x, str) or x not in choices:
        start = "A curve needs x=, a numeric predictor" if x is None else f"{quote(x)} is not a numeric predictor"
        raise DataError(f"{start}.{did_you_mean(str(x), choices)} This model has: {listing(choices, 20) or 'none'}.")
    for name in at or ():
        if name not in columns or name == x:
            raise DataError(
                f"at names {quote(name)}, which is not one of the other predictors: {listing(columns, 20)}."
            )
    distinct = np.unique(numbers[x][~np.isnan(numbers[x])])
    grid = distinct if len(distinct) <= _FEW_VALUES else np.linspace(distinct[0], distinct[-1], _POINTS)
    held: dict[str, str] = {}

    def along(field: Field, part: Cells) -> Cells:
        name = _title(field, part)
        if name == x:
            return Cells(grid, part.name)
        if part.values.ndim > 1:
            held[name] = "its mean"
            return Cells(
                np.repeat(np.asarray(part.values.mean(axis=0)).reshape(1, *part.values.shape[1:]), len(grid), 0)
            )
        value = (at or {}).get(name, _typical(part, None if name in grouping else numbers.get(name)))
        held[name] = value if isinstance(value, str) else f"{value:.4g}"
        return Cells(np.full(len(grid), label_text(value), dtype=TEXT), part.name)

    rows: dict[str, Any] = {}
    for name, field in fields.items():
        parts = tuple(along(field, part) for part in field.parts)
        rows[name] = parts[0] if field.table is None else Table(name, parts)
    return Curve(x, grid, rows, held, numbers[x], inspector.dataset)


def _title(field: Field, part: Cells) -> str:
    return part.name if field.table and part.name else field.name


def _numbers(part: Cells) -> Array | None:
    values, words = as_numbers(part, lambda at: part.name)
    return values if words is None and part.levels is None else None


def _typical(part: Cells, numbers: Array | None) -> str | float:
    """A value that occurs: the middle number, or the commonest label."""
    if numbers is not None:
        return float(np.nanquantile(numbers, 0.5, method="lower"))
    labels, codes = as_labels(part)
    return labels[int(np.bincount(codes[codes >= 0]).argmax())]
