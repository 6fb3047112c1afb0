"""Forecasts: new rows that follow the fitted ones, so that each series goes on from where it ended."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from virdsl.data.checks.finite import check_operations
from virdsl.data.checks.inspection import Inspector, line_of
from virdsl.data.tables.sparse import is_sparse
from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.fields import Array
from virdsl.evaluation.structure import inputs_of
from virdsl.language.graph.axis_order import row_indices, runs_along
from virdsl.language.graph.nodes import Apply, Draw, Element, Graph, Node, SizeOf, Statement, Variable
from virdsl.language.graph.rows import fitted_statements
from virdsl.language.graph.walk import descendants, statements_behind
from virdsl.results.posterior.posterior import Posterior
from virdsl.results.posterior.summary import axis_labels
from virdsl.results.prediction.new_groups import singles_out_the_last, ties_the_groups
from virdsl.results.prediction.row_sums import REFIT
from virdsl.results.prediction.scenario import Scenario


def time_axis(posterior: Posterior) -> str:
    """The rows, if the model says the same of the fitted ones however many follow."""
    graph, axis = posterior.graph, posterior.dataset.row_axis
    if axis is None:
        raise DataError('A forecast goes on along the rows, and this fit has none. Name them in it, as in rows="T".')
    for variable in graph.variables.values():
        if variable.values_on == axis or (variable.role == "data" and variable.axes.count(axis) > 1):
            raise DataError(f"{variable.name} relates the rows to each other, so none can be added. Instead, {REFIT}.")
    for statement in fitted_statements(graph):
        reads = (node for node in descendants(statement) if isinstance(node, Element))
        ends = (index for read in reads for index in row_indices(graph, read, axis))
        if (
            singles_out_the_last(statement, axis)
            or ties_the_groups(statement, axis)
            or (isinstance(statement, Draw) and _is_joint_along(statement, axis) and "prec" in statement.arguments)
            or any(_counts_from_the_end(index, axis) for index in ends)
        ):
            raise DataError(
                f"There is no forecast, since more rows would change what {line_of(statement)} says of the fitted "
                f"ones. Instead, {REFIT}."
            )
    return axis


def _counts_from_the_end(index: Node, axis: str) -> bool:
    """As `end` and `T - t` do. A loop's range does not, nor do the limits that keep an index within its axis."""
    if not isinstance(index, Apply):
        return index == SizeOf(axis)
    parts = index.arguments[:1] if index.function in ("clip", "index") else index.arguments
    return any(_counts_from_the_end(part, axis) for part in parts)


def _is_joint_along(statement: Statement, axis: str) -> bool:
    return isinstance(statement, Draw) and any(runs_along(loop, axis) for loop in statement.event)


def read_across_rows(posterior: Posterior, statements: Iterable[Statement], axis: str) -> list[str]:
    """The variables on the rows whose values in one row bear on another."""
    graph, found = posterior.graph, list[str]()
    for statement in statements_behind(graph, statements):
        own = row_indices(graph, statement.target, axis)
        if _is_joint_along(statement, axis):
            found += [statement.target.name, *inputs_of(graph, [statement])]
        for read in (node for node in descendants(statement) if isinstance(node, Element)):
            if any(index not in own for index in row_indices(graph, read, axis)):
                found += posterior.inputs(read.name)
    return [name for name, variable in graph.variables.items() if name in found and axis in variable.axes]


def appended(posterior: Posterior, new: Dataset) -> Dataset:
    """The fitted rows and then the new ones, in which the values of an observed series are left to be forecast."""
    graph, fitted, axis = posterior.graph, posterior.dataset, time_axis(posterior)
    before, values, notes = posterior.known.size(axis), dict(new.values), list(new.notes)
    series = read_across_rows(posterior, fitted_statements(graph), axis)
    for name, variable in graph.variables.items():
        if variable.role != "data" or axis not in variable.axes:
            continue
        place, later = variable.axes.index(axis), new.values.get(name)
        if variable.observed and (later is None or name in series):
            notes += [] if later is None else [f"The new values of {name} are not used: they are what is forecast."]
            later = np.full([new.sizes[each] for each in variable.axes], np.nan)
        if later is not None:
            values[name] = _joined(variable, fitted.values.get(name), later, place, before)
    labels = dict(new.labels)
    if axis in fitted.labels or axis in labels:
        positions = (str(before + row + 1) for row in range(new.sizes[axis]))
        labels[axis] = (*axis_labels(fitted, axis, before), *new.labels.get(axis, positions))
    sizes = new.sizes | {axis: before + new.sizes[axis]}
    observed = (name for name, variable in graph.variables.items() if variable.observed and name in values)
    missing = tuple(name for name in observed if np.isnan(values[name]).any())
    joined = replace(new, values=values, sizes=sizes, labels=labels, missing=missing, notes=notes)
    _check(graph, joined)
    return joined


def _joined(variable: Variable, earlier: Any, later: Any, place: int, before: int) -> Any:
    if earlier is None:  # a saved fit has no rows, and a forecast that reads them is refused
        copies = later[np.zeros(before, int)] if is_sparse(later) else later.take(np.zeros(before, int), place)
        earlier = np.nan * copies if variable.observed else copies
    if is_sparse(earlier) or is_sparse(later):
        return sparse.csr_array(sparse.vstack([earlier, later]))
    if np.delete(earlier.shape, place).tolist() != np.delete(later.shape, place).tolist():
        raise DataError(f"The new rows of {variable.name} have labels that the fit has not seen, and so no past.")
    return np.concatenate([earlier, later], axis=place)


def _check(graph: Graph, joined: Dataset) -> None:
    inspector = Inspector(graph, joined, {})
    with np.errstate(all="ignore"):
        for statement in fitted_statements(graph):
            check_operations(inspector, statement)


class Forecast(Scenario):
    """`new` has the fitted rows and then others. A series has its posterior draws in the first, and is drawn after."""

    def __init__(
        self, posterior: Posterior, new: Dataset | None, target: Variable, reads: Iterable[str] | None = None
    ) -> None:
        super().__init__(posterior, new, target, reads)
        self.axis = axis = time_axis(posterior)
        self.before, variables = posterior.known.size(axis), self.posterior.graph.variables
        if axis not in target.axes:
            raise DataError(f"{target.name} is not on the rows, {axis}, so it has no forecast.")
        self.pieces = [
            *self.statements,
            *(s for name in (target.name, *self.fresh) for s in variables[name].statements),
        ]
        series = read_across_rows(self.posterior, self.pieces, axis)
        if lost := [name for name in series if variables[name].role == "data" and name not in posterior.dataset.values]:
            raise DataError(
                f"This forecast reads the fitted values of {lost[0]}, which a saved fit does not hold. "
                "Give the fitted data as history= (--history)."
            )
        carried = posterior.plan(filter(posterior.is_uncertain, series))[0]
        self.stored = [name for name in variables if name in (*self.stored, *carried)]

    def warnings(self) -> list[str]:
        return self.group_warnings()

    def row_notes(self) -> list[str]:
        return [f"This is a forecast along {self.axis}, from the end of the {self.before:,} rows that were fitted."]

    def wanted(self) -> Array:
        rows = np.indices(self.known.shape(self.target.name))[self.target.axes.index(self.axis)]
        return np.asarray(rows >= self.before)

    def _carried(self, name: str, draws: Array) -> Array:
        variable = self.posterior.graph.variables[name]
        if not self.posterior.is_local(name):
            return super()._carried(name, draws)
        whole = np.full((len(draws), *self.known.shape(variable.name)), np.nan)
        whole[tuple(map(slice, draws.shape))] = draws
        given = self.dataset.values.get(name)
        return whole if given is None else np.where(np.isnan(given), whole, given)

    def _chunked_axis(self) -> None:
        return None

    def _cells_held(self, names: Iterable[str]) -> int:
        """A vector along the rows has a covariance matrix in each draw."""
        joint = (s.target.name for s in self.pieces if _is_joint_along(s, self.axis))
        matrices = sum(math.prod(self.known.shape(name)) * self.known.size(self.axis) for name in set(joint))
        return super()._cells_held(names) + matrices // 4


def is_drawn_whole(posterior: Posterior, variable: Variable) -> bool:
    """Whether its new cells must be drawn given its fitted ones, as those of a Gaussian process are."""
    return any(_is_joint_along(each, axis) for each in variable.statements for axis in posterior.row_axes)
