"""What a formula needs to know of its table: the names of the columns, and what kind of values they hold."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from virdsl.data.binding.sources import Sources, gather
from virdsl.data.parts.choice import should_stream
from virdsl.data.parts.inputs import Inputs, assemble
from virdsl.data.parts.layout import head_of
from virdsl.data.tables import arithmetic
from virdsl.data.tables.cells import as_labels, as_numbers
from virdsl.data.tables.keys import names_rows, says_nothing
from virdsl.data.tables.table import Cells, Field, Table
from virdsl.data.tables.wording import did_you_mean, fold, listing, quote
from virdsl.errors import DataError
from virdsl.language.graph.nodes import Graph
from virdsl.language.terms.notation import Column, Expression, spelt
from virdsl.language.terms.source import factor_of, source_of


class Columns:
    """Of a table that is too large for memory, they hold only the first rows."""

    def __init__(self, data: Any) -> None:
        sources = _sources(data)
        self.cells = {c.name: c for table in sources.tables for c in table.columns}
        self.names = list(self.cells)
        self.cells |= {c.name: c for table in sources.tables for c in table.row_names if c.name not in self.cells}
        for name, entry in sources.entries.items():
            with contextlib.suppress(DataError):  # it is an error only if the formula uses it
                given = entry.given(name, [])
                first, *others = given.columns if isinstance(given, Table) else [given]
                if not others and first.values.ndim == 1:
                    self.cells[name] = replace(first, name=name)
                    self.names.append(name)
        if not self.names:
            raise DataError("A formula needs a table: a frame, a file, or a mapping of names to columns.")

    def find(self, name: str) -> Cells:
        alike = [cells for key, cells in self.cells.items() if fold(key) == fold(name)]
        if name not in self.cells and len(alike) != 1:
            raise DataError(
                f"The formula names the column {quote(name)}, which the data lacks.{did_you_mean(name, self.names)} "
                f"It has: {listing(self.names, 30)}."
            )
        return self.cells.get(name) or alike[0]

    def labels(self, name: str) -> list[str]:
        return as_labels(self.find(name))[0]

    def labels_of(self, expression: Expression) -> list[str]:
        """The distinct values of arithmetic on columns."""
        source = source_of([expression], matrix=False, labels=False)
        field = Field(spelt(expression), tuple(map(self.find, source.columns)))
        with np.errstate(all="ignore"):
            return as_labels(arithmetic.Columns(source, field, {}, frozen=False).cells(expression))[0]

    def is_numeric(self, factor: Expression) -> bool:
        if not isinstance(factor, Column):
            return factor_of(factor) is None
        cells = self.find(factor.name)
        return cells.levels is None and as_numbers(cells, lambda at: cells.name)[1] is None

    def has_fractions(self, name: str) -> bool:
        return self.is_numeric(Column(name)) and any("." in label for label in self.labels(name))

    def says_nothing(self, name: str) -> bool:
        """Whether it only names the rows, or is empty or one word throughout."""
        cells = self.cells[name]
        return names_rows(cells, name == self.names[0]) or (np.size(cells.values) > 2 and says_nothing(cells))


def _sources(data: Any) -> Sources:
    no_model = Graph({}, {}, (), "", "")
    if not should_stream(data, None):
        return gather(no_model, data, [])
    opened = Inputs(no_model, data, None, []).sources
    return assemble([(slot, slot.content(head_of(source), source.index)) for slot, source in opened])
