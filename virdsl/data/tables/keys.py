"""Find the column that names a table's rows, and join tables by it."""

from __future__ import annotations

import functools
import re
from collections.abc import Collection, Sequence

import numpy as np

from virdsl.data.tables.cells import SHEET_ERROR, as_labels, as_numbers, is_number, is_word
from virdsl.data.tables.table import TEXT, Array, Cells, Table
from virdsl.data.tables.wording import fold, quote, warn
from virdsl.errors import DataError

JUDGED_ROWS = 1000  # a streamed table cannot be searched for a repeated value, so no table is
_IDENTIFIER = re.compile(r"id|idx|index|level_0|row|obs|#|no\.|row_?(id|no|num|number|nr)|.+[_.]id")
_R_ROW_NAMES = re.compile(r"X(\.\d)?")  # what read.csv calls the unnamed column


def is_distinct(cells: Cells) -> bool:
    return len(as_labels(cells)[0]) == len(cells.values)


def holds_words(cells: Cells) -> bool:
    return cells.is_text and any(map(is_word, cells.values[:20].tolist()))


def names_rows(column: Cells, first: bool) -> bool:
    """Whether a column is row numbers, identifiers or names, and so no predictor."""
    if column.tally is not None:
        return False  # it was judged by its real rows
    column = column.take(np.arange(length := min(len(column.values), JUDGED_ROWS)))
    if _IDENTIFIER.fullmatch(fold(column.name)) and length > 2:
        return is_distinct(column) and all("." not in label for label in as_labels(column)[0])
    if first and _R_ROW_NAMES.fullmatch(column.name) and not holds_words(column):
        numbers = as_numbers(column, lambda at: column.name)[0]
        return bool(length > 2 and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())
    sample = column.values[:20].tolist()
    all_words = column.is_text and column.levels is None and all(is_word(cell) for cell in sample)
    return all_words and length > 5 and any(cell[:1].isalpha() for cell in sample) and is_distinct(column)


def says_nothing(column: Cells) -> bool:
    """Whether a column is empty, or one word throughout, as a spreadsheet's column of remarks may be."""
    values = column.values
    if column.tally is not None:
        return False
    if not column.is_text:
        return bool(values[0] != values[0] and np.isnan(values).all())
    word = str(values[0])
    meaningful = is_number(word) or word.casefold() in ("true", "false") or SHEET_ERROR.fullmatch(word)
    return not meaningful and bool((values == word).all())


def find_group_key(table: Table, names: Sequence[str], used: set[str], taken: Collection[Cells]) -> Cells | None:
    """The column of a table of groups that holds the labels. `used` are those that the label arrays use."""
    for name in names:
        if (column := table.find(name)) is not None and column not in taken:
            return column
    best, most = None, 0
    for column in (*table.row_names, *table.columns):
        named = column is table.index or bool(_IDENTIFIER.fullmatch(fold(column.name)))
        if column not in taken and (named or holds_words(column)):
            shared = len(used.intersection(as_labels(column)[0]))
            if shared > most and (shared == len(used) or holds_words(column)):
                best, most = column, shared
    return best or (table.index if table.index and holds_words(table.index) else None)


def find_row_keys(tables: Sequence[Table]) -> dict[Table, Cells]:
    """For tables on one axis: a column of distinct values that they share, or else row names that are words."""
    if len(tables) > 1:
        for column in tables[0].columns:
            found = [table.find(column.name) for table in tables] if column.headed and column.name else [None]
            if all(other is not None and is_distinct(other) for other in found):
                return {table: key for table, key in zip(tables, found, strict=True) if key is not None}
    indexed = {table: table.index for table in tables if table.index is not None} | _joint_keys(tables)
    keys = {table: index for table, index in indexed.items() if holds_words(index) and is_distinct(index)}
    numbered = [(table, index) for table, index in indexed.items() if table not in keys]
    plain = next((table for table in tables if not table.row_names), None)
    if plain and len(numbered) == 1 and not holds_words(index := numbered[0][1]) and not index.name:
        # Rows that were numbered in order and then shuffled may no longer line up with those that were not.
        numbers = np.sort(as_numbers(index, lambda at: "A row name")[0])
        if len(numbers) and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all():
            numbered.insert(0, (plain, Cells(numbers)))
    for table, index in numbered[1:]:
        first, other = numbered[0]
        if len(index.values) == len(other.values) and not same_names(index, other):
            warn(f"{first.source} and {table.source} number their rows differently. They are matched by position.")
    return keys


def same_names(first: Cells, second: Cells) -> bool:
    if first.is_text == second.is_text:
        return np.array_equal(first.values, second.values)
    (labels, codes), (others, other_codes) = as_labels(first), as_labels(second)
    return labels == others and np.array_equal(codes, other_codes)


def _joint_keys(tables: Sequence[Table]) -> dict[Table, Cells]:
    """One name for each row of the tables that name them by several columns, unless those are all alike."""
    indexed = [table for table in tables if table.index_parts]
    by_name = len({frozenset(part.name for part in table.index_parts) for table in indexed}) == 1
    parts = [sorted(table.index_parts, key=lambda part: part.name * by_name) for table in indexed]
    if all(len(each) == len(parts[0]) and all(map(same_names, each, parts[0])) for each in parts[1:]):
        return {}
    keys = {}
    for table, each in zip(indexed, parts, strict=True):
        texts = [np.array([*labels, ""], dtype=TEXT)[codes] for labels, codes in map(as_labels, each)]
        keys[table] = Cells(functools.reduce(lambda left, right: left + " / " + right, texts))
    return keys


def join_order(first: Table, first_key: Cells, table: Table, key: Cells) -> Array | None:
    """The rows of `table` in the order of `first`, or None if they are in it already or share no name."""
    (wanted, wanted_codes), (labels, codes) = as_labels(first_key), as_labels(key)
    if set(wanted).isdisjoint(labels) and not key.name:
        return None
    if odd := set(wanted).symmetric_difference(labels):
        label = min(odd)
        has, lacks = (first, table) if label in wanted else (table, first)
        raise DataError(f"{has.source} has a row named {quote(label)}, but {lacks.source} has none to join it to.")
    row_of = dict(zip(labels, np.argsort(codes).tolist(), strict=True))
    order = np.array([row_of[label] for label in wanted])[wanted_codes]
    return None if (order == np.arange(len(order))).all() else order
