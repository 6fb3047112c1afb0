"""From what the caller gave to a checked dataset."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from virdsl.data.binding.axes import Axes
from virdsl.data.binding.fields import (
    build_fields,
    drop_incomplete_rows,
    label_axes,
    refuse_unusable_cells,
    warn_of_copied_responses,
)
from virdsl.data.binding.matching import Matcher, read_bind
from virdsl.data.binding.sizes import Sizes
from virdsl.data.binding.sources import Entry, Sources, gather, report_unused, take_settings
from virdsl.data.binding.statistics import compute_statistic, whole_moments
from virdsl.data.binding.terms import apply_terms
from virdsl.data.binding.unnamed_columns import match_leftovers
from virdsl.data.checks.censoring import examine_censoring, judge_censoring
from virdsl.data.checks.finite import check_operations, fill_unread_cells, has_missing_cells
from virdsl.data.checks.inspection import Inspector
from virdsl.data.checks.label_order import check_label_order
from virdsl.data.checks.memory import require_room_for_variables
from virdsl.data.checks.possible import PossibleCheck
from virdsl.data.row_sources.lazy import computed_whole
from virdsl.data.tables.encoding import Bound, encode
from virdsl.data.tables.table import Array, Field
from virdsl.data.tables.wording import did_you_mean, listing, number_text, quote
from virdsl.errors import DataError, VirWarning
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.fallbacks import fallback_values
from virdsl.language.graph.checks.extents import check_extents
from virdsl.language.graph.nodes import Draw, Graph, Summary, Variable
from virdsl.language.graph.rows import row_axis_of
from virdsl.language.graph.walk import names_in, statements_of, support_of, without_recording


def bind_data(
    graph: Graph,
    data: Any,
    *,
    bind: Any = None,
    drop_missing: bool = False,
    index_base: int | None = None,
    rows: str | None = None,
    partial: bool = False,
) -> Dataset:
    """Read, bind and check data for a fit. If `partial`, data may be absent and latent variables may be given."""
    if index_base is not None and index_base not in (0, 1):
        raise DataError(f"index_base must be 0 or 1, not {quote(index_base)}.")
    variables = data_variables(graph)
    if rows is not None and (not isinstance(rows, str) or rows not in graph.axes):
        advice = f"{did_you_mean(str(rows), graph.axes)} Its axes: {listing(graph.axes) or 'none'}."
        raise DataError(f"rows is {quote(rows)}, which is not an axis of the model.{advice}")
    binder = Binder(graph, row_axis_of(graph, rows), index_base=None if index_base is None else int(index_base))
    with _memory_guard():
        return binder.run(data, bind, drop_missing, required=[] if partial else variables, partial=partial)


def bind_new_data(
    graph: Graph,
    data: Any,
    training: Dataset,
    *,
    bind: Any = None,
    need_observed: bool = False,
    drop_missing: bool = False,
) -> Dataset:
    """Read new rows with the codings, consts and statistics of `training`. Unseen labels extend their axis."""
    row_axis = training.row_axis or training.coding.get("row_axis")
    required = required_of_new_data(graph, training, row_axis, need_observed)
    with _memory_guard():
        binder = Binder(graph, row_axis, fitted=training)
        dataset = binder.run(data, bind, drop_missing, required, partial=False)
    if row_axis and binder.kept is not None and not need_observed:  # so that predictions can be joined to their rows
        dataset.labels.setdefault(row_axis, tuple(str(row + 1) for row in binder.kept.tolist()))
    return dataset


def read_later_rows(graph: Graph, data: Any, training: Dataset, bind: Any = None) -> Dataset:
    """The same for rows that will follow the fitted ones. Alone they may be too few for the model, so go unchecked."""
    required = required_of_new_data(graph, training, training.row_axis, need_observed=False)
    with _memory_guard():
        binder = Binder(graph, training.row_axis, fitted=training)
        return binder.read(computed_whole(data), bind, False, required, partial=False).dataset


def required_of_new_data(graph: Graph, training: Dataset, row_axis: str | None, need_observed: bool) -> list[Variable]:
    spared = set() if need_observed else _censoring_indicators(graph)
    whole = training.values.keys() - training.coding.get("filled", ())  # new rows may read what the fit's did not
    return [
        variable
        for variable in data_variables(graph)
        if (need_observed if variable.observed else row_axis in variable.axes or variable.name not in whole)
        and variable.name not in spared
    ]


def _censoring_indicators(graph: Graph) -> set[str]:
    """The variables that only censoring and weights read. Predictions do without them."""
    statements = statements_of(graph)
    uncensored = [without_recording(statement) for statement in statements]
    return {name for s in statements for name in names_in(s)} - {name for s in uncensored for name in names_in(s)}


@contextmanager
def _memory_guard() -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise DataError(f"The data does not fit in memory. Use fewer rows or columns. {error}".strip()) from None


def data_variables(graph: Graph) -> list[Variable]:
    return [variable for variable in graph.variables.values() if variable.role == "data"]


def _fill_arrays(graph: Graph, sources: Sources, lengths: dict[str, float]) -> None:
    """One number fills an array whose sizes were given, as in `simulate --set N=50 --set n=10`."""
    for name, entry in sources.entries.items():
        axes = graph.variables[name].axes if name in graph.variables else ()
        if axes and isinstance(entry.value, int | float) and all(axis in lengths for axis in axes):
            entry.value = np.broadcast_to(entry.value, [int(lengths[axis]) for axis in axes])


@dataclass
class Binder:
    graph: Graph
    row_axis: str | None
    index_base: int | None = None
    fitted: Dataset | None = None
    notes: list[str] = field(default_factory=list)
    by_row: bool = True  # if not, a matrix of columns is left in Fortran order, which is quicker to make
    kept: Array | None = None  # the rows that remain, once any are dropped
    fields: dict[str, Field] = field(default_factory=dict)  # what was given for each variable, in those rows

    def run(self, data: Any, bind: Any, drop_missing: bool, required: list[Variable], partial: bool) -> Dataset:
        data = self._with_fallbacks(computed_whole(data), bind, required, partial)
        inspector = self.read(data, bind, drop_missing, required, partial)
        dataset = inspector.dataset
        if not partial:
            latents = [name for name, variable in self.graph.variables.items() if variable.role == "latent"]
            require_room_for_variables(self.graph, dataset.sizes, latents)
        consts = {name: float(dataset.values[name]) for name, v in self.graph.variables.items() if v.role == "const"}
        with np.errstate(all="ignore"):
            check_extents(self.graph, dataset.sizes, consts, dataset.labels)
            self._check(inspector)
            if not self.fitted and not partial:
                judge_censoring(self.graph, dataset, examine_censoring(inspector), self.kept is not None)
        return dataset

    def _with_fallbacks(self, data: Any, bind: Any, required: list[Variable], partial: bool) -> Any:
        """Data that have a default, and that are not given, are computed from a first reading of the rest."""
        graph = self.graph
        needed = [variable for variable in data_variables(graph) if not variable.observed] if partial else required
        if not (wanted := [variable.name for variable in needed if variable.fallback is not None]):
            return data
        sources, others = gather(graph, data, self.notes), [each for each in required if each.fallback is None]
        with warnings.catch_warnings(action="ignore", category=VirWarning):  # the second reading gives them
            found = replace(self, notes=[]).read(sources, bind, False, others, partial).dataset
        sources.entries |= {name: Entry(values, "") for name, values in fallback_values(graph, found, wanted).items()}
        return sources

    def read(self, data: Any, bind: Any, drop_missing: bool, required: list[Variable], partial: bool) -> Inspector:
        """The data as numbers, with no statistics found and no values checked yet."""
        graph, fitted = self.graph, self.fitted
        coding: dict[str, Any] = copy.deepcopy(fitted.coding) if fitted else {"row_axis": self.row_axis}
        codings = coding.setdefault("variables", {})
        sources = gather(graph, data, self.notes)
        settings = take_settings(graph, sources)
        consts = self._consts(settings)
        if partial:
            _fill_arrays(graph, sources, consts | settings)
        fields = self._match(sources, read_bind(graph, bind), required, partial)
        if drop_missing:
            self._drop(fields, settings)
        self.fields = dict(fields)
        for name, given in fields.items():
            refuse_unusable_cells(given, bool(graph.variables[name].values_on))
        sizes = self._known_sizes(settings, consts)
        with np.errstate(all="ignore"):
            made = {}
            for name in [name for name in fields if graph.variables[name].source]:
                terms = coding.setdefault("terms", {})
                found = apply_terms(graph.variables[name], fields[name], terms, bool(fitted), self.notes, self.by_row)
                if isinstance(found, Bound):
                    made[name] = found
                else:
                    fields[name] = found
            bounds = {
                name: made.get(name)
                or encode(
                    v, given, self._support(v), codings.setdefault(name, {}), bool(fitted), self.notes, self.by_row
                )
                for name, given in fields.items()
                if (v := graph.variables[name]).values_on is None
            }
            axes = Axes(graph, fields, bounds, sizes, self.row_axis, self.index_base, fitted, self.notes)
            axes.settle()
            self._complete_sizes(sizes, consts)
            for name in fields:
                if graph.variables[name].values_on and not fitted and fields[name].table and fields[name].parts[0].name:
                    codings[name] = {"columns": [part.name for part in fields[name].parts]}
            values = {name: np.asarray(value, dtype=np.float64) for name, value in consts.items()}
            values |= self._carried_over(bounds, axes) | {name: bound.values for name, bound in bounds.items()}
            coding["bases"] = axes.bases
            if axes.carried_on:
                coding["carried_on"] = axes.carried_on
            coding["statistics"] = [name for name, v in graph.variables.items() if v.role == "statistic"]
            dataset = Dataset(values, sizes.lengths, axes.labels, (), self.row_axis, coding, self.notes)
        if not fitted:
            warn_of_copied_responses(graph, bounds)
            check_label_order(graph, dataset, {name: bound.field for name, bound in bounds.items()})
        return Inspector(graph, dataset, bounds)

    def _support(self, variable: Variable) -> str | None:
        return support_of(self.graph, variable.name) if variable.statements else None

    def find(self, sources: Sources, bind: dict[str, list[str]], required: list[Variable], partial: bool) -> Matcher:
        """Which array or columns each variable takes."""
        graph, variables = self.graph, data_variables(self.graph)
        codings = self.fitted.coding.get("variables", {}) if self.fitted else {}
        remembered = {name: coding["columns"] for name, coding in codings.items() if "columns" in coding}
        terms = self.fitted.coding.get("terms", {}) if self.fitted else {}
        remembered |= {v.name: terms.get(v.name, {}).get("columns", v.source.columns) for v in variables if v.source}
        matcher = Matcher(graph, sources, self.notes, remembered, self.fitted.labels if self.fitted else {})
        latent = [
            v for name, v in graph.variables.items() if partial and v.role == "latent" and name in sources.entries
        ]
        matcher.match([*variables, *latent], bind)
        for takers in ([v for v in variables if not v.observed], variables) if partial else (required,):
            match_leftovers(matcher, [variable for variable in takers if not variable.source])
        return matcher

    def _match(
        self, sources: Sources, bind: dict[str, list[str]], required: list[Variable], partial: bool
    ) -> dict[str, Field]:
        graph, variables = self.graph, data_variables(self.graph)
        matcher = self.find(sources, bind, required, partial)
        if absent := matcher.unbound(required):
            raise matcher.describe_absent(absent)
        report_unused(graph, sources, [v.name for v in matcher.unbound(variables)], self.notes, not self.fitted)
        matcher.warn_of_idle_tables()
        return build_fields(graph, matcher)

    def _drop(self, fields: dict[str, Field], settings: dict[str, float]) -> None:
        if self.row_axis is None:
            raise DataError(
                'drop_missing needs a row axis, and the observed variables share none. Name it, as in rows="N".'
            )
        if (incomplete := drop_incomplete_rows(self.graph, fields, self.row_axis, self.notes)) is not None:
            self.kept = np.flatnonzero(~incomplete)
            if self.row_axis in settings:
                settings[self.row_axis] -= int(incomplete.sum())

    def _consts(self, settings: dict[str, float]) -> dict[str, float]:
        consts = {}
        for name, variable in self.graph.variables.items():
            if variable.role != "const":
                continue
            value = settings.get(name, variable.default)
            if self.fitted and name in self.fitted.values and (name != self.row_axis or name not in settings):
                value = float(self.fitted.values[name])
                if settings.get(name, value) != value:
                    raise DataError(f"{name} was {number_text(value)} in the fit, and new data cannot change it.")
            if value is not None:  # else it follows from sizes
                consts[name] = value
        return consts

    def _known_sizes(self, settings: dict[str, float], consts: dict[str, float]) -> Sizes:
        fitted = self.fitted
        rules = tuple(rule for rule in self.graph.size_rules if not (rule.default and rule.axis in consts))
        sizes = Sizes(self.graph, rules=rules)
        for axis, literal in self.graph.axes.items():
            if literal is not None:
                sizes.fix(axis, literal, f"the model says {literal}")
            elif fitted and axis != self.row_axis:
                if axis not in label_axes(self.graph) or axis not in fitted.labels:
                    sizes.fix(axis, fitted.sizes[axis], f"it was {fitted.sizes[axis]} in the fit")
                    if axis in settings:
                        sizes.fix(axis, int(settings[axis]), f"it is now given as {int(settings[axis])}")
            elif axis in settings:
                sizes.fix(axis, int(settings[axis]), f"it is given as {int(settings[axis])}")
            elif axis in consts and not fitted:
                sizes.fix(axis, int(consts[axis]), f"const {axis} is {number_text(consts[axis])}")
        return sizes

    def _complete_sizes(self, sizes: Sizes, consts: dict[str, float]) -> None:
        if self.fitted:
            sizes.lengths = {**self.fitted.sizes, **sizes.lengths}
        sizes.require_all()
        consts.update({name: float(sizes.lengths[name]) for name in sizes.lengths if name in self.graph.variables})

    def _carried_over(self, bounds: dict[str, Bound], axes: Axes) -> dict[str, Any]:
        """The fit's statistics, and the data off the row axis that was not given again."""
        carried = {}
        for name, values in self.fitted.values.items() if self.fitted else ():
            variable = self.graph.variables[name]
            off_rows = variable.role == "data" and not variable.observed and name not in bounds
            if off_rows or variable.role == "statistic":
                for axis, length in zip(variable.axes, np.shape(values), strict=False):
                    if axis in axes.labels and (unseen := axes.labels[axis][length:]):
                        advice = f"Give {name} with the new data, in a table with a column of labels."
                        raise DataError(
                            f"The fit did not see {listing(unseen)} on {axis}, so it has no {name} for them. "
                            + (advice if off_rows else "That is fixed at the fit: fit again with these rows added.")
                        )
                carried[name] = values
        return carried

    def _check(self, inspector: Inspector) -> None:
        graph, dataset = self.graph, inspector.dataset
        moments = {} if self.fitted else whole_moments(graph, dataset)
        for name in list(inspector.bounds):
            fill_unread_cells(inspector, graph.variables[name], moments[name][0] if name in moments else None)
        if not moments.keys().isdisjoint(dataset.coding.get("filled", ())):
            moments = whole_moments(graph, dataset)
        means = {name: mean for name, (mean, _) in moments.items()}
        given = [variable for name, variable in graph.variables.items() if name in inspector.bounds]
        dataset.missing = tuple(v.name for v in given if has_missing_cells(inspector, v, means.get(v.name)))
        for name in dataset.missing if not self.fitted else ():
            count = int(np.isnan(dataset.values[name]).sum())
            self.notes.append(
                f"{name} has {count} missing of its {dataset.values[name].size} cells, which are imputed."
            )
        for name, variable in graph.variables.items():
            for statement in variable.statements:
                check_operations(inspector, statement)
                if isinstance(statement, Summary) and name not in dataset.values and inspector.known(statement.value):
                    dataset.values[name] = compute_statistic(inspector, statement, moments)
                if isinstance(statement, Draw):
                    PossibleCheck(inspector, statement).run(observed=name in inspector.bounds)
