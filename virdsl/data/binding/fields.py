"""Give what was matched to each variable that variable's number of axes, and join and cut its rows."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from virdsl.data.binding.matching import Matcher, Pick
from virdsl.data.checks.inspection import line_of
from virdsl.data.tables.cells import SHEET_ERROR, UNCOMPUTED, first_true, is_word, missing_cells
from virdsl.data.tables.encoding import Bound
from virdsl.data.tables.keys import join_order
from virdsl.data.tables.sparse import cells_where, is_sparse, made_dense, stays_sparse
from virdsl.data.tables.table import Array, Cells, Field, Table
from virdsl.data.tables.wording import counted, listing, quote, warn
from virdsl.errors import DataError
from virdsl.language.graph.axis_order import statement_using_order
from virdsl.language.graph.nodes import Draw, Graph, Variable
from virdsl.language.graph.walk import statements_of


def label_axes(graph: Graph) -> list[str]:
    """The axes whose positions some data gives as labels."""
    return list(dict.fromkeys(v.values_on for v in graph.variables.values() if v.role == "data" and v.values_on))


def declared(variable: Variable) -> str:
    return f"{variable.name}[{', '.join(variable.axes)}]" if variable.axes else variable.name


def build_fields(graph: Graph, matcher: Matcher) -> dict[str, Field]:
    keys: dict[tuple[str, Table], Cells] = {}
    orders: dict[tuple[str, Table], Array] = {}
    for axis, tables in matcher.tables_by_axis().items():
        found = list(matcher.keys(axis, tables).items())
        keys |= {(axis, table): key for table, key in found}
        spans_tables = any(len(set(dict(picks)) & set(tables)) > 1 for picks in matcher.picks.values())
        # Groups are put in order later, label by label.
        for table, key in found[1:] if spans_tables or axis not in label_axes(graph) else ():
            if (order := join_order(*found[0], table, key)) is not None:
                orders[axis, table], keys[axis, table] = order, key.take(order)
                matcher.notes.append(f"The rows of {table.source} are joined by name to those of {found[0][0].source}.")
    fields = {}
    for name, variable in graph.variables.items():
        if name in matcher.arrays:
            cells = matcher.arrays[name]
            if is_sparse(cells.values) and not stays_sparse(graph, variable):
                cells = Cells(made_dense(cells.values, name))
                matcher.notes.append(f"{name} is made dense, since the model does not use it as a matrix in products.")
            fields[name] = _from_array(variable, cells)
        elif picks := matcher.picks.get(name):
            axis = variable.axes[0] if variable.axes else ""
            origins = [(table, orders.get((axis, table))) for table, _ in picks]
            fields[name] = replace(_from_columns(variable, picks, origins), key=keys.get((axis, picks[0][0])))
        if name in fields and 0 in fields[name].shape:
            raise DataError(f"{name} has no {'rows' if fields[name].shape[0] == 0 else 'columns'}.")
    return fields


def _from_array(variable: Variable, cells: Cells) -> Field:
    values, rank = cells.values, len(variable.axes)
    if values.ndim > rank and sum(length != 1 for length in values.shape) <= rank <= 1:
        values = values.reshape((-1,) * rank)
    elif values.ndim == rank - 1 and rank <= 2:  # one predictor, or R's vector of length 1
        values = values[..., None]
    if values.ndim != rank:
        given = " × ".join(map(str, cells.values.shape)) or "one value"
        wanted = "1 axis" if rank == 1 else f"{rank} axes"
        raise DataError(f"{declared(variable)} has {wanted} in the model, but its data is {given}.")
    if cells.is_text and rank == 2 and variable.values_on is None and values.size:
        columns = tuple(
            replace(cells, values=column, name=str(i), headed=False) for i, column in enumerate(values.T, 1)
        )
        return Field(variable.name, columns, Table(variable.name, columns), by_column=True)
    return Field(variable.name, (replace(cells, values=values),))


def _from_columns(variable: Variable, picks: list[Pick], origins: list[tuple[Table, Array | None]]) -> Field:
    name, rank, table = variable.name, len(variable.axes), picks[0][0]
    if rank > 2:
        raise DataError(f"{declared(variable)} has {rank} axes, so it cannot be columns of a table. Give an array.")
    if rank < 2 and len(picks) > 1 and not variable.source:
        names = listing(column.name for _, column in picks)
        raise DataError(f"{declared(variable)} takes one column, but it was given {len(picks)}: {names}.")
    if other := next((other for other, _ in picks if other.length != table.length), None):
        raise DataError(
            f"{name} has columns from {table.source}, with {counted(table.length, 'row')}, "
            f"and from {other.source}, with {other.length}. List its columns with bind."
        )
    parts = [c if order is None else c.take(order) for (_, c), (_, order) in zip(picks, origins, strict=True)]
    if rank == 0:
        if table.length != 1:
            raise DataError(f"{name} is one number in the model, but its column has {table.length} rows.")
        parts = [replace(parts[0], values=parts[0].values.reshape(()))]
    return Field(name, tuple(parts), table, by_column=rank == 2, part_origins=tuple(origins))


def refuse_unusable_cells(field: Field, holds_labels: bool) -> None:
    for number, part in enumerate(field.parts):
        if part.problem:
            raise DataError(part.problem + f" Leave it out of {field.name} with bind." * field.by_column)
        if not part.is_text:
            continue
        marked = np.strings.startswith(part.values, "#") | np.strings.startswith(part.values, "Err:")
        found = set(filter(SHEET_ERROR.fullmatch, set(part.values[marked].tolist())))
        if found and not holds_labels and not any(map(is_word, part.values[~marked][:50].tolist())):
            found.discard("#NULL!")  # it is how SPSS exports a missing number
        if found:
            at = first_true(np.asarray(part.values == min(found)))
            if part.values[at] == UNCOMPUTED:
                raise DataError(
                    f"{field.place(at, number)} is a formula with no saved value. Open the file in a spreadsheet "
                    "program, recalculate it and save it; or write values in place of the formulas."
                )
            raise DataError(
                f"{field.place(at, number)} is the spreadsheet error {quote(part.values[at])}. "
                "Correct it, or leave it empty."
            )


def refuse_dropping_intervals(graph: Graph) -> None:
    for draw in statements_of(graph):
        if isinstance(draw, Draw) and draw.censored_from:
            raise DataError(
                f"A missing {draw.target.name} is censored to an interval (line {draw.span.line}), and drop_missing "
                "would bias the fit by dropping its row. Remove the rows that are incomplete yourself."
            )


def warn_of_copied_responses(graph: Graph, bounds: dict[str, Bound]) -> None:
    """A whole frame that is given as the predictors may still hold the response."""
    for name, response in bounds.items():
        own = {name, response.field.parts[0].name} if graph.variables[name].observed else set()
        for matrix in (bound for other, bound in bounds.items() if own and not graph.variables[other].observed):
            for place, column in enumerate(matrix.names or ()):
                if column in own and np.array_equal(matrix.values[:, place], response.values, equal_nan=True):
                    warn(f"The column {quote(column)} of {matrix.field.name} is the response {name}. Leave it out.")


def drop_incomplete_rows(graph: Graph, fields: dict[str, Field], axis: str, notes: list[str]) -> Array | None:
    """Remove each row that has a missing cell in any variable, and return a mask of those, if any."""
    refuse_dropping_intervals(graph)
    on_axis = {name: graph.variables[name].axes for name in fields if axis in graph.variables[name].axes}
    lengths = {fields[name].shape[i] for name, axes in on_axis.items() for i, a in enumerate(axes) if a == axis}
    if len(lengths) != 1:
        return None  # the check of sizes says which disagree
    incomplete = np.zeros(lengths.pop(), dtype=bool)
    for name, axes in on_axis.items():
        field = fields[name]
        for number, part in enumerate(field.parts if axes[0] == axis else ()):
            if is_sparse(part.values):
                incomplete[cells_where(part.values, np.isnan(part.values.data))[0]] = True
                continue
            missing = missing_cells(part, partial(field.place, part=number), bool(graph.variables[name].values_on))
            incomplete |= missing.reshape(len(incomplete), -1).any(axis=1)
    if not (count := int(incomplete.sum())):
        return None
    if count == len(incomplete):
        raise DataError(f"Each of the {count} rows has a missing cell, so drop_missing leaves no rows.")
    if axis in label_axes(graph):
        raise DataError(f"drop_missing cannot remove rows of {axis}, since labels refer to them. Remove them yourself.")
    kept = np.flatnonzero(~incomplete)
    if kept[-1] - kept[0] >= len(kept):
        refuse_gaps(graph, axis)
    for name, axes in on_axis.items():
        if axis in axes[1:]:
            raise DataError(f"drop_missing cannot cut {name}, since it has {axis} as an axis other than its first.")
        fields[name] = fields[name].take(kept)
    notes.append(f"Dropped {counted(count, 'row')} with a missing cell; {len(incomplete) - count} remain.")
    if kept[0] and statement_using_order(graph, axis, shift=True):
        notes.append(f"Positions on {axis} count from the first row that remains, which is row {kept[0] + 1}.")
    return incomplete


def refuse_gaps(graph: Graph, axis: str) -> None:
    if statement := statement_using_order(graph, axis, shift=True):
        raise DataError(
            f"drop_missing would close up the rows of {axis}, but {line_of(statement)} depends on their positions. "
            "Leave the option out, and give any predictor with missing cells a distribution, so that they are imputed."
        )
