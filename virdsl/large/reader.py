"""Bind and check one chunk of rows at a time, with the codings of the whole."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from virdsl.data.binding import Binder, data_variables
from virdsl.data.dataset import Dataset
from virdsl.data.finite import check_operations, has_missing_cells, hazards_of
from virdsl.data.inspection import Inspector, free_loops
from virdsl.data.support import DrawCheck
from virdsl.distributions import DISTRIBUTIONS
from virdsl.errors import DataError
from virdsl.graph.nodes import Draw, Graph, SizeOf, Statement
from virdsl.graph.walk import names_in, through_derived
from virdsl.large.inputs import Slot, assemble
from virdsl.large.layout import Selection
from virdsl.large.partitions import Partition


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
        for chunk in self.selection.chunks(partition, computed):
            sources = assemble([(self.slots[n], self.slots[n].content(chunk[n])) for n in sorted(chunk)])
            binder = Binder(graph, outline.row_axis, fitted=outline, by_row=by_row)
            inspector = binder.read(sources, self.bind, False, required, False)
            dataset = inspector.dataset
            if any(length != outline.sizes[axis] for axis, length in dataset.sizes.items() if axis != outline.row_axis):
                raise DataError("The data changed while they were being read. Fit a copy that nothing writes to.")
            inspector.dataset = replace(dataset, values=outline.values | dataset.values, missing=outline.missing)
            yield inspector


def check_cells(inspector: Inspector, means: dict[str, Any]) -> None:
    """Refuse infinite and unexplained missing cells, and add to `missing` the variables that have explained ones."""
    dataset, variables = inspector.dataset, inspector.graph.variables
    found = [name for name in inspector.bounds if has_missing_cells(inspector, variables[name], means.get(name))]
    dataset.missing = tuple(dict.fromkeys([*dataset.missing, *found]))


def statements_of(graph: Graph) -> list[Statement]:
    return [statement for variable in graph.variables.values() for statement in variable.statements]


def row_statements(graph: Graph, axis: str | None, with_statistics: bool = False) -> list[Statement]:
    """Those that read or give rows; or just the ones of them that depend on a statistic. The rest are checked once."""

    def wanted(statement: Statement) -> bool:
        read = [graph.variables[name] for name in through_derived(graph, names_in(statement))]
        on_rows = any(axis in variable.axes for variable in (graph.variables[statement.target.name], *read))
        return on_rows and (not with_statistics or any(variable.role == "statistic" for variable in read))

    return list(filter(wanted, statements_of(graph)))


def check_statements(inspector: Inspector, statements: list[Statement]) -> None:
    """Whatever needs a statistic that is not known yet is passed over."""
    for statement in statements:
        check_operations(inspector, statement)
        if isinstance(statement, Draw):
            DrawCheck(inspector, statement).run(observed=statement.target.name in inspector.bounds)


def checks_wait_for_statistics(graph: Graph, axis: str) -> bool:
    """Whether the rows may need checking once the statistics are known, as `log(x - mean(x))` does."""
    for statement in row_statements(graph, axis, with_statistics=True):
        if any(loop.last == SizeOf(axis) for node, _ in hazards_of(statement) for loop in free_loops(node)):
            return True
        if isinstance(statement, Draw):
            limits = (statement.lower, statement.upper, DISTRIBUTIONS[statement.distribution].bounds)
            if any(limit is not None for limit in limits):
                return True
    return False
