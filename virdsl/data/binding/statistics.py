"""The statistics of data that a fit fixes: means, sds and knots."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.data.checks.inspection import Inspector, line_of
from virdsl.data.tables.sparse import is_sparse
from virdsl.data.tables.table import Array
from virdsl.data.tables.wording import number_text, quote
from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.language.graph.axis_order import is_whole
from virdsl.language.graph.nodes import Element, Graph, Summary
from virdsl.language.graph.walk import statements_of
from virdsl.runtime.sparse.matrix import SparseMatrix
from virdsl.runtime.statistics import column_moments, column_sd, spline_knots


def whole_variable(graph: Graph, summary: Summary) -> str | None:
    """The data variable that the statistic is of, if it is just that."""
    value, loops = summary.value, (summary.over, *summary.loops)
    if not isinstance(value, Element) or value.indices != loops or graph.variables[value.name].role != "data":
        return None
    axes = graph.variables[value.name].axes
    whole = all(is_whole(loop, axis) for loop, axis in zip(loops, axes, strict=True))
    return value.name if whole else None


def whole_moments(graph: Graph, dataset: Dataset) -> dict[str, tuple[Array, Array]]:
    """Means and sums of squares of the data that statistics need. A finite mean shows that every cell is finite."""
    summaries = (s for s in statements_of(graph) if isinstance(s, Summary))
    names = {whole_variable(graph, summary) for summary in summaries}
    return {name: column_moments(_matrix(dataset, name)) for name in dataset.values if name in names}


def _matrix(dataset: Dataset, name: str) -> Any:
    values = dataset.values[name]
    return SparseMatrix(values) if is_sparse(values) else values


def compute_statistic(inspector: Inspector, summary: Summary, moments: dict[str, tuple[Array, Array]]) -> Array:
    dataset, name = inspector.dataset, summary.target.name
    whole = whole_variable(inspector.graph, summary)
    loops = (summary.over, *summary.loops)
    values = _matrix(dataset, whole) if whole else inspector.evaluate(summary.value, loops, sparse=True)
    mean, squares = moments[whole] if whole else column_moments(values)
    counts = np.asarray(len(values))
    if gaps := inspector.incomplete(summary.value):
        counts = np.sum(~np.isnan(values), axis=0)
        mean = np.nansum(values, axis=0) / counts
        dataset.notes.append(f"{name} is of the cells that are not missing.")
    if counts.min() < (1 if summary.function == "mean" else 2):
        raise DataError(f"There are too few rows for {name}, on {line_of(summary)}.")
    if summary.function == "mean":
        result = mean
    elif summary.size is not None:
        reject_constant(inspector, summary, values, np.ones(values.shape[1:], dtype=bool))
        if (size := int(inspector.evaluate(summary.size, ()))) < 4:
            raise DataError(f"A cubic spline needs at least 4 basis functions, not {size}, on {line_of(summary)}.")
        result = spline_knots(values, size)
    else:
        result = np.nanstd(values, axis=0, ddof=1) if gaps else column_sd(values, (mean, squares))
        reject_constant(inspector, summary, values, np.asarray(result <= 1e-9 * np.abs(mean)))
    if not np.isfinite(result).all():
        raise DataError(f"{name} is not finite, on {line_of(summary)}. Rescale the data.")
    return np.asarray(result, dtype=np.float64, order="C")


def reject_constant(inspector: Inspector, summary: Summary, values: Array, suspects: Array) -> None:
    for at in map(tuple, np.argwhere(suspects)):
        column = values[(slice(None), *at)]
        low, high = np.nanmin(column), np.nanmax(column)
        if high - low > 4 * np.spacing(abs(high)):
            continue
        what = summary.value.name if isinstance(summary.value, Element) else f"The argument of {summary.target.name}"
        if at:
            labels = inspector.dataset.labels.get(inspector.graph.variables[summary.target.name].axes[0])
            what = f"Column {quote(labels[at[0]]) if labels else at[0] + 1} of {what}"
        needs = "it cannot be standardised" if summary.function == "sd" else "it has no range for a spline"
        raise DataError(
            f"{what} is constant (always {number_text(float(high))}), so {needs} on {line_of(summary)}. "
            "Leave it out; a model with an intercept needs no column of ones."
        )
