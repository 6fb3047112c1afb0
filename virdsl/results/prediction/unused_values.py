"""Prediction runs from parents to children. Say so where new data give values that could have told it more."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from virdsl.evaluation.fields import Array
from virdsl.evaluation.law import covered_cells
from virdsl.evaluation.structure import inputs_of
from virdsl.language.graph.axis_order import row_indices
from virdsl.language.graph.nodes import Draw, Element, Variable
from virdsl.language.graph.walk import descendants, statements_behind
from virdsl.results.prediction.row_sums import REFIT
from virdsl.results.prediction.scenario import Scenario


def unused_values(target: Scenario, scenarios: Mapping[str, Scenario]) -> tuple[list[str], list[str]]:
    """Warnings if they bear on cells that were not given, and else only notes, as for a held-out table."""
    name, warned, noted = target.target.name, [], []
    if not target.is_new or (name not in target.dataset.values and not target.posterior.is_local(name)):
        return [], []
    absent = _cells(target, given=False)
    for other, source in scenarios.items():
        if not (given := _cells(source, given=True)).any():
            continue
        if absent.any() and _Link(source, given, target, absent).exists():
            warned.append(other)
        elif other != name and _Link(source, given, target, None).exists():
            noted.append(other)

    def said(names: list[str]) -> str:
        what = f"the missing cells of {name}" if name in names else name
        return f"The new data give values of {', '.join(names)} that bear on {what}, but prediction does not use them."

    advice = f"To condition on them, {REFIT}."
    return [f"{said(warned)} {advice}"] if warned else [], [f"{said(noted)} {advice}"] if noted else []


def _cells(scenario: Scenario, given: bool) -> Array:
    values = scenario.dataset.values.get(scenario.target.name, np.nan)
    return np.asarray(covered_cells(scenario.known, scenario.target) & (np.isnan(values) != given))


def _is_joint(variable: Variable) -> bool:
    return any(isinstance(s, Draw) and s.event and not variable.values_on for s in variable.statements)


class _Link:
    """Between the given cells of `source`, and the `wanted` cells of `target` (None for all of them)."""

    def __init__(self, source: Scenario, given: Array, target: Scenario, wanted: Array | None) -> None:
        self.source, self.target, self.graph = source, target, target.posterior.graph
        self.axis = next((a for a in target.target.axes if a in target.posterior.row_axes), None)
        self.given = self.rows(source.target, given)
        self.wanted = self.rows(target.target, np.ones((), dtype=bool) if wanted is None else wanted)
        self.all_wanted = wanted is None

    def rows(self, variable: Variable, cells: Array) -> Array:
        """Whether each row holds any of the cells."""
        count = self.target.known.size(self.axis) if self.axis else 1
        if self.axis not in variable.axes or not cells.ndim:
            return np.full(count, cells.any())
        return np.asarray(np.moveaxis(cells, variable.axes.index(self.axis), 0).reshape(count, -1).any(axis=1))

    def exists(self) -> bool:
        source, target = self.source, self.target
        same_row = bool((self.given & self.wanted).any())
        if source is target and _is_joint(target.target) and same_row:
            return True
        if self.all_wanted and target.target.name in inputs_of(self.graph, source.statements):
            return same_row
        shared = set(source.fresh) & {*target.fresh, target.target.name}
        return any(self.passes_through(self.graph.variables[name]) for name in shared)

    def passes_through(self, hidden: Variable) -> bool:
        """`hidden` is drawn afresh for both, though the given cells would have told of it."""
        if hidden.name in self.target.unseen:
            return self.share_a_new_group(hidden)
        unknown = np.isnan(self.target.dataset.values.get(hidden.name, np.nan))
        rows = self.rows(hidden, np.asarray(unknown))
        if self.is_read_across_rows(hidden):
            # An observed series is read forwards, so only what is given after a gap goes unused.
            return not hidden.observed or bool((self.given & (np.cumsum(rows) > 0)).any())
        own_cell = hidden.axes == self.target.target.axes and not _is_joint(hidden) and not hidden.observed
        if self.source is self.target and own_cell and hidden.name not in inputs_of(self.graph, hidden.statements):
            return False
        return bool((self.given & self.wanted & rows).any())

    def share_a_new_group(self, hidden: Variable) -> bool:
        values, fitted = self.target.dataset.values, self.target.posterior.dataset.sizes
        groups = [
            (values[name], fitted[v.values_on])
            for name, v in self.graph.variables.items()
            if v.values_on and v.values_on in hidden.axes and v.axes == (self.axis,) and name in values
        ]
        if not groups:
            return True
        given, wanted = ({*np.concatenate([g[at & (g > n)] for g, n in groups])} for at in (self.given, self.wanted))
        return not given.isdisjoint(wanted)

    def is_read_across_rows(self, hidden: Variable) -> bool:
        variables = self.graph.variables
        if self.axis is None or self.axis not in hidden.axes:
            return True
        fresh = [s for name in {*self.source.fresh, *self.target.fresh} for s in variables[name].statements]
        for statement in statements_behind(self.graph, [*self.source.statements, *self.target.statements, *fresh]):
            own = row_indices(self.graph, statement.target, self.axis)
            for read in (node for node in descendants(statement) if isinstance(node, Element)):
                elsewhere = any(index not in own for index in row_indices(self.graph, read, self.axis))
                if elsewhere and hidden.name in self.target.posterior.inputs(read.name):
                    return True
        return False
