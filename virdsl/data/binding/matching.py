"""Find the array or the columns that each data variable names."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from virdsl.data.binding.sources import Sources
from virdsl.data.tables.cells import as_labels, label_text
from virdsl.data.tables.keys import find_group_key, find_row_keys
from virdsl.data.tables.objects import table_from_columns
from virdsl.data.tables.table import Cells, Table
from virdsl.data.tables.wording import did_you_mean, fold, listing, quote, warn
from virdsl.errors import DataError
from virdsl.language.graph.nodes import Graph, Variable

Pick = tuple[Table, Cells]

NOT_STACKED = "Tables are not stacked: put their rows in one table, or give a folder of Parquet files."


def read_bind(graph: Graph, bind: Any) -> dict[str, list[str]]:
    if bind is None:
        return {}
    if not isinstance(bind, Mapping):
        raise DataError('bind must map variables to columns, as in bind={"y": "type", "X": ["age", "bmi"]}.')
    names = [name for name, variable in graph.variables.items() if variable.role == "data"]
    wanted = {}
    for name, columns in bind.items():
        if name not in names:
            advice = f"{did_you_mean(str(name), names)} The form is variable=column; the variables: {listing(names)}."
            raise DataError(f"bind names {quote(name)}, which is not data in this model.{advice}")
        several = hasattr(columns, "__iter__") and not isinstance(columns, str)
        wanted[name] = [label_text(column) for column in (columns if several else [columns])]
        if not wanted[name] or len(set(wanted[name])) < len(wanted[name]):
            raise DataError(f"bind must give {name} at least one column, and each only once.")
    return wanted


def _in_fitted_order(columns: list[str], fitted: list[str]) -> list[str]:
    """Columns that a fit had go where they were, and the others fill the gaps in order."""
    given, known = {fold(column): column for column in columns}, set(map(fold, fitted))
    if not len(columns) == len(fitted) == len(given) == len(known):
        return columns
    others = (column for column in columns if fold(column) not in known)
    return [given[fold(name)] if fold(name) in given else next(others) for name in fitted]


@dataclass
class Matcher:
    """`remembered` are the columns that each variable had in a fit, or names with `from`; `labels` are a fit's."""

    graph: Graph
    sources: Sources
    notes: list[str]
    remembered: Mapping[str, list[str]] = field(default_factory=dict)
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    arrays: dict[str, Cells] = field(default_factory=dict)
    picks: dict[str, list[Pick]] = field(default_factory=dict)
    blank: list[Cells] = field(default_factory=list)  # spare columns that are empty, or one word throughout

    def match(self, variables: list[Variable], bind: dict[str, list[str]]) -> None:
        """Bind what `bind`, a fit or the variable's own name points to."""
        self._refuse_twin_tables(bind)
        lookups = {}
        bind = {name: _in_fitted_order(columns, self.remembered.get(name, [])) for name, columns in bind.items()}
        for variable in variables:
            if not self._match_entries(variable, bind.get(variable.name)):
                lookups[variable.name] = self._find_columns(variable, bind.get(variable.name))
        # A column that several tables have goes by the axes that the other columns give those tables.
        for name in sorted(lookups, key=lambda name: any(len(found) > 1 for found in lookups[name])):
            if lookups[name]:
                self.picks[name] = [self._choose(self.graph.variables[name], found) for found in lookups[name]]

    def _refuse_twin_tables(self, bind: dict[str, list[str]]) -> None:
        """Tables with the same columns hold more rows of the same things, unless each is named for a variable."""
        own = filter(self.is_own_name, self.graph.variables)
        named = {*map(fold, own), *(fold(name) for names in bind.values() for name in names)}
        seen: dict[frozenset[str], Table] = {}
        for table, stem in self.sources.tables.items():
            if table.headed and (len(table.columns) > 1 or fold(table.names[0]) in named) and fold(stem) not in named:
                twin = seen.setdefault(frozenset(map(fold, table.names)), table)
                if twin is not table:
                    raise DataError(f"{twin.source} and {table.source} have the same columns. {NOT_STACKED}")

    def unbound(self, variables: list[Variable]) -> list[Variable]:
        return [v for v in variables if v.name not in self.arrays and v.name not in self.picks]

    def take_whole(self, variable: Variable, given: Table | Cells, by_name: bool = True) -> None:
        if isinstance(given, Cells):
            self.arrays[variable.name] = given
            return
        columns = list(given.columns)
        if by_name and given.headed and len(variable.axes) == 2 and variable.name in self.remembered:
            columns = [
                given.find(name) or self._lacking(variable, name, [given]) for name in self.remembered[variable.name]
            ]
        elif len(columns) > 1 and len(variable.axes) == 1 and (column := given.find(variable.name)):
            columns = [column]
        self.picks[variable.name] = [(given, column) for column in columns]

    def _match_entries(self, variable: Variable, bound: list[str] | None) -> bool:
        entries, name = self.sources.entries, variable.name
        alike = [key for key in entries if fold(key) == fold(name) and not self.is_own_name(key)]
        options = [bound] if bound else [[name], self.remembered.get(name), alike if len(alike) == 1 else None]
        if variable.source and not bound:
            options = [self._keys_for(self.remembered[name]), [name]]
        for keys in options:
            if keys and all(key in entries for key in keys):
                given = [entries[key].given(name, self.notes) for key in keys]
                as_columns = keys != [name] or (variable.source and keys is options[0])
                if as_columns and all(isinstance(one, Cells) and one.values.ndim == 1 for one in given):
                    self.take_whole(
                        variable, table_from_columns(dict(zip(keys, given, strict=True)), "the data"), False
                    )
                elif len(keys) > 1:
                    columns = {key: entries[key].value for key in keys}
                    self.take_whole(variable, table_from_columns(columns, "the data"), False)
                else:
                    self.take_whole(variable, given[0])
                return True
        for table, stem in self.sources.tables.items():
            if bound == [stem] and not any(other.find(stem) for other in self.sources.tables):
                self.take_whole(variable, table)
                return True
        return False

    def _keys_for(self, columns: list[str]) -> list[str]:
        entries = self.sources.entries
        alike = {fold(key): key for key in entries}
        return [column if column in entries else alike.get(fold(column), column) for column in columns]

    def is_own_name(self, name: str) -> bool:
        variable = self.graph.variables.get(name)
        return name in self.graph.axes or (variable is not None and variable.role in ("data", "const"))

    def _lookup(self, name: str) -> list[Pick]:
        tables = self.sources.tables
        if exact := [(table, column) for table in tables if (column := table.find(name, loosely=False))]:
            loose = [(t, c) for t in tables if t not in dict(exact) and (c := t.find(name))]
        else:
            loose = [(table, column) for table in tables if (column := table.find(name))]
        data = [other for other, variable in self.graph.variables.items() if variable.role == "data"]
        return exact + [(table, column) for table, column in loose if column.name not in data]

    def _find_columns(self, variable: Variable, bound: list[str] | None) -> list[list[Pick]]:
        tables = list(self.sources.tables)
        if names := bound or self.remembered.get(variable.name):
            found = [self._lookup(name) for name in names]
            if all(found):
                return found
            if variable.source and not bound:
                return []  # an error only if it is needed, as a response is not in prediction
            if bound or any(found) or (len(names) > 1 and not variable.observed and any(t.headed for t in tables)):
                self._lacking(variable, names[[bool(picks) for picks in found].index(False)], tables)
        return [own] if len(variable.axes) < 2 and (own := self._lookup(variable.name)) else []

    def _lacking(self, variable: Variable, column: str, tables: list[Table]) -> Cells:
        known = [name for table in tables for name in table.names] or list(self.sources.entries)
        raise DataError(
            f"{variable.name} needs the column {quote(column)}, which the data lacks.{did_you_mean(column, known)} "
            f"It has: {listing(known, 30) or 'nothing'}."
        )

    def axes_of(self, table: Table) -> set[str]:
        users = (self.graph.variables[name] for name, picks in self.picks.items() if table in dict(picks))
        return {variable.axes[0] for variable in users if variable.axes}

    def _choose(self, variable: Variable, found: list[Pick]) -> Pick:
        if len(found) == 1:
            return found[0]
        axis = variable.axes[0] if variable.axes else None
        fitting = [pick for pick in found if axis in self.axes_of(pick[0])]
        fitting = fitting or [pick for pick in found if not self.axes_of(pick[0])] or found
        if len(fitting) > 1 and variable.values_on:
            return max(fitting, key=lambda pick: pick[0].length)
        if len(fitting) > 1:
            where = " and ".join(table.source for table, _ in fitting)
            raise DataError(
                f"The column {quote(found[0][1].name)} is in {where}. Keep it in one; tables are not stacked."
            )
        return fitting[0]

    def taken(self) -> set[Cells]:
        return {column for picks in self.picks.values() for _, column in picks}

    def keys(self, axis: str, tables: list[Table]) -> dict[Table, Cells]:
        """The column that names the rows of each of these tables on `axis`, where there is one."""
        users = [v for v in self.graph.variables.values() if v.role == "data" and v.values_on == axis]
        if not users:
            return find_row_keys(tables)
        columns = [column for v in users for _, column in self.picks.get(v.name, ())]
        arrays = [self.arrays[v.name] for v in users if v.name in self.arrays]
        used = {label for cells in (*columns, *arrays) for label in as_labels(cells)[0]} or set(
            self.labels.get(axis, ())
        )
        outside = [v for v in users if v.axes[:1] != (axis,)]
        names = [column.name for v in outside for _, column in self.picks.get(v.name, ()) if column.name]
        names += [*(v.name for v in outside), axis]
        on_axis = (picks for name, picks in self.picks.items() if self.graph.variables[name].axes[:1] == (axis,))
        values = {column for picks in on_axis for _, column in picks}
        return {table: key for table in tables if (key := find_group_key(table, names, used, values))}

    def tables_by_axis(self) -> dict[str, list[Table]]:
        tables: dict[str, dict[Table, None]] = defaultdict(dict)
        for name, variable in self.graph.variables.items():
            if name in self.picks and variable.axes:
                tables[variable.axes[0]].update(dict.fromkeys(table for table, _ in self.picks[name]))
        return {axis: list(found) for axis, found in tables.items()}

    def warn_of_idle_tables(self) -> None:
        for table in self.sources.tables:
            if not any(table in dict(picks) for picks in self.picks.values()):
                warn(f"The model has no use for {table.source}.")

    def describe_absent(self, absent: list[Variable]) -> DataError:
        variable = min(absent, key=lambda v: len(v.axes))
        name, tables = variable.name, self.sources.tables
        for column in self._keys_for(self.remembered[name]) if variable.source else ():
            if column not in self.sources.entries and not self._lookup(column):
                self._lacking(variable, column, list(tables))
        columns = [column for table in tables for column in table.names]
        known = [*columns, *(key for key in self.sources.entries if not self.is_own_name(key))]
        shape = f"[{', '.join(variable.axes)}]" if variable.axes else ""
        message = f"The model needs data {name}{shape}, and none was given.{did_you_mean(name, known)}"
        if others := [v.name for v in absent if v is not variable]:
            message += f" Also unbound: {listing(others)}."
        if known:
            example = "COLUMN" if len(variable.axes) < 2 else "COLUMN,COLUMN"
            message += (
                f"\nThe data has: {listing(known, 30)}. Say which with --bind {name}={example}, or bind= in Python."
            )
        else:
            message += "\nGive it with --data FILE, or in `data` in Python."
        return DataError(message)
