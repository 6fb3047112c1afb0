"""Give the columns and files that nothing names to the variables that still lack data."""

from __future__ import annotations

import re

from virdsl.data.binding.matching import NOT_STACKED, Matcher, Pick
from virdsl.data.tables.keys import names_rows, says_nothing
from virdsl.data.tables.objects import table_from_columns
from virdsl.data.tables.table import Table
from virdsl.data.tables.wording import fold, listing, quote
from virdsl.errors import DataError
from virdsl.language.graph.nodes import Variable


def match_leftovers(matcher: Matcher, takers: list[Variable]) -> None:
    for step in (_match_by_file_name, _match_by_prefix, _match_leftover):
        for variable in matcher.unbound(takers):
            step(matcher, variable, matcher.unbound(takers))


def _free_columns(matcher: Matcher, variable: Variable, tables: list[Table]) -> list[Pick]:
    axis, taken = variable.axes[0], matcher.taken()
    companions = [table for table in matcher.sources.tables if axis in matcher.axes_of(table)]
    taken.update(matcher.keys(axis, list(dict.fromkeys([*companions, *tables]))).values())
    free = [(table, column) for table in tables for column in table.columns if column not in taken]
    blank = [column for table, column in free if len(free) > 1 and table.length > 2 and says_nothing(column)]
    ids = [c for table, c in free if len(free) > 1 and c not in blank and names_rows(c, c is table.columns[0])]
    matcher.blank += blank
    if blank and len(blank) + len(ids) < len(free):
        matcher.notes.append(f"{variable.name} leaves out {listing(c.name for c in blank)}: empty, or always one word.")
        free = [(table, column) for table, column in free if column not in blank]
    if ids:
        matcher.notes.append(f"{variable.name} leaves out {listing(c.name for c in ids)}, which names the rows.")
    beside = list(dict.fromkeys([*companions, *tables])) if len(tables) > 1 else []
    for table, column in free:
        twin = next((other for other in beside if other is not table and column.name in other.names), None)
        if twin and column.headed and column not in ids:
            raise DataError(
                f"The column {quote(column.name)} is in {twin.source} and {table.source}. Keep it in one, or list the "
                f"columns of {variable.name} with bind. {NOT_STACKED}"
            )
        if table.lines is not None and table.headed and not column.headed and column not in ids:
            raise DataError(
                f"Column {column.name} of {table.source} has no name, so it is not taken into {variable.name}. "
                "Give it a name, remove it, or list the columns with bind."
            )
    return [(table, column) for table, column in free if column not in ids]


def _take_free(matcher: Matcher, variable: Variable, picks: list[Pick]) -> None:
    if picks:
        matcher.picks[variable.name] = picks
        matcher.notes.append(f"{variable.name} is the columns {listing((c.name for _, c in picks), 40)}.")


def _match_by_file_name(matcher: Matcher, variable: Variable, _: list[Variable]) -> None:
    for table, stem in matcher.sources.tables.items():
        if fold(stem) == fold(variable.name) and (stem == variable.name or not matcher.is_own_name(stem)):
            if len(variable.axes) == 2 and len(matcher.sources.tables) > 1:
                _take_free(matcher, variable, _free_columns(matcher, variable, [table]))
            elif len(table.columns) == 1:
                matcher.take_whole(variable, table)


def _match_by_prefix(matcher: Matcher, variable: Variable, unbound: list[Variable]) -> None:
    """Of two matrices, Y takes Y1, Y.2, Y_a or Y[3]."""
    rivals = [v for v in unbound if len(v.axes) == 2 and v.axes[:1] == variable.axes[:1]]
    if len(variable.axes) == 2 and len(rivals) > 1:
        pattern, taken = re.compile(re.escape(fold(variable.name)) + r"(\d+|[._\[].+)"), matcher.taken()
        picks = [(table, column) for table in matcher.sources.tables for column in table.columns]
        _take_free(matcher, variable, [p for p in picks if p[1] not in taken and pattern.fullmatch(fold(p[1].name))])


def _match_leftover(matcher: Matcher, variable: Variable, unbound: list[Variable]) -> None:
    """The one matrix on an axis takes that axis's remaining columns; the one variable, the one unused file."""
    idle = [table for table in matcher.sources.tables if not any(table in dict(p) for p in matcher.picks.values())]
    loose = {
        k: e for k, e in matcher.sources.entries.items() if not (e.used or e.single or k in matcher.graph.variables)
    }
    files = [key for key, entry in loose.items() if entry.whole_file]
    if len(unbound) == 1 and len(files) == 1 and not idle:
        matcher.take_whole(variable, loose[files[0]].given(variable.name, matcher.notes))
        matcher.notes.append(f"{variable.name} is read from {loose[files[0]].source}.")
    elif len(unbound) == 1 and len(variable.axes) == 1 and [len(table.columns) for table in idle] == [1]:
        _take_free(matcher, variable, [(idle[0], idle[0].columns[0])])
    elif [v for v in unbound if len(v.axes) == 2 and v.axes[:1] == variable.axes[:1]] == [variable]:
        axis = variable.axes[0]
        tables = [table for table in matcher.sources.tables if axis in matcher.axes_of(table) and table not in idle]
        grouped = any(v.values_on == axis and v.role == "data" for v in matcher.graph.variables.values())
        if grouped or not tables:
            tables += idle if len(idle) == 1 or not grouped else list(matcher.keys(axis, idle))
        else:
            tables += [table for table in idle if table.length == tables[0].length]
        if not tables and len(loose) > 1:
            given = {key: entry.given(key, matcher.notes) for key, entry in loose.items()}
            if all(len(g.columns) == 1 if isinstance(g, Table) else g.values.ndim == 1 for g in given.values()):
                tables = [table_from_columns({key: entry.value for key, entry in loose.items()}, "the data")]
        _take_free(matcher, variable, _free_columns(matcher, variable, tables))
