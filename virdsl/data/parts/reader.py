"""Bind and check one chunk of rows at a time, with the codings of the whole."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from virdsl.data.binding.binder import Binder, data_variables
from virdsl.data.checks.finite import check_operations, has_missing_cells, hazards_of
from virdsl.data.checks.inspection import Inspector, free_loops
from virdsl.data.checks.possible import PossibleCheck
from virdsl.data.parts.inputs import Slot, assemble
from virdsl.data.parts.layout import Selection
from virdsl.data.parts.partitions import Partition
from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.interpreter import Part
from virdsl.language.distributions import DISTRIBUTIONS
from virdsl.language.graph.nodes import Draw, Graph, Node, SizeOf, Statement
from virdsl.language.graph.rows import counts_rows, fitted_statements
from virdsl.language.graph.walk import names_in, statements_of, through_derived


@dataclass(frozen=True)
class Reader:
    """`outline` is the dataset less its rows. A reader is all that a worker needs to make sense of a partition."""

    graph: Graph
    outline: Dataset
    slots: dict[int, Slot]
    selection: Selection
    bind: dict[str, Any]

    def read(self, partition: Partition, computed: Sequence[Any], by_row: bool = True) -> Iterator[Inspector]:
        graph, outline = self.graph, self.outline
        required = [variable for variable in data_variables(graph) if outline.row_axis in variable.axes]
        axis, before = outline.row_axis or "", partition.before
        for chunk in self.selection.chunks(partition, computed):
            sources = assemble([(self.slots[n], self.slots[n].content(chunk[n])) for n in sorted(chunk)])
            binder = Binder(graph, outline.row_axis, fitted=outline, by_row=by_row)
            inspector = binder.read(sources, self.bind, False, required, False)
            dataset = inspector.dataset
            if any(length != outline.sizes[other] for other, length in dataset.sizes.items() if other != axis):
                raise DataError("The data changed while they were being read. Fit a copy that nothing writes to.")
            inspector.dataset = replace(dataset, values=outline.values | dataset.values, missing=outline.missing)
            dataset.labels.pop(axis, None)  # they would name this chunk's rows alone
            inspector.part = Part(axis, before, outline.sizes[axis])
            before += dataset.sizes[axis]
            yield inspector


def check_cells(inspector: Inspector, means: dict[str, Any]) -> None:
    """Refuse infinite and unexplained missing cells, and add to `missing` the variables that have explained ones."""
    dataset, variables = inspector.dataset, inspector.graph.variables
    found = [name for name in inspector.bounds if has_missing_cells(inspector, variables[name], means.get(name))]
    dataset.missing = tuple(dict.fromkeys([*dataset.missing, *found]))


def touches_rows(graph: Graph, statement: Statement, axis: str | None) -> bool:
    names = (statement.target.name, *through_derived(graph, names_in(statement)))
    return any(axis in graph.variables[name].axes for name in names)


def row_statements(graph: Graph, axis: str | None) -> list[Statement]:
    """Those that are checked chunk by chunk. A derived variable that the fit does not read is never worked out."""
    used = set(map(id, fitted_statements(graph)))
    return [each for each in statements_of(graph) if id(each) in used and touches_rows(graph, each, axis)]


def late_statements(graph: Graph, axis: str | None) -> list[Statement]:
    """Those of them that the first pass cannot check in full: they need a statistic, or a count of the rows."""

    def reads_statistic(statement: Statement) -> bool:
        return any(graph.variables[name].role == "statistic" for name in through_derived(graph, names_in(statement)))

    return [s for s in row_statements(graph, axis) if reads_statistic(s) or counts_rows(graph, s, axis or "")]


def check_statements(inspector: Inspector, statements: list[Statement]) -> None:
    """Whatever needs a statistic that is not known yet is passed over."""
    for statement in statements:
        check_operations(inspector, statement)
        if isinstance(statement, Draw):
            PossibleCheck(inspector, statement).run(observed=statement.target.name in inspector.bounds)


def late_checks_need_rows(graph: Graph, axis: str) -> bool:
    """Whether the rows may need checking after the first pass, as `log(x - mean(x))` does."""
    for statement in late_statements(graph, axis):
        if any(loop.last == SizeOf(axis) for node, _ in hazards_of(statement) for loop in free_loops(node)):
            return True
        if isinstance(statement, Draw):
            limits = (statement.lower, statement.upper, DISTRIBUTIONS[statement.distribution].bounds)
            spreads = [statement.arguments.get(name) for name in ("sd", "var", "prec", "scale")]
            if any(limit is not None for limit in limits) or any(_is_weighted(graph, each, axis) for each in spreads):
                return True
    return False


def _is_weighted(graph: Graph, spread: Node | None, axis: str) -> bool:
    """Whether it reads both rows of data and a statistic, as `tau * w / mean(w)` does."""
    read = [graph.variables[name] for name in through_derived(graph, names_in(spread))] if spread else []
    return any(v.role == "statistic" for v in read) and any(v.role == "data" and axis in v.axes for v in read)
