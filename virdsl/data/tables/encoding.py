"""Turn a field into numbers: plain ones, 0 and 1 for two labels, and indicator columns for text."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from virdsl.data.tables.cells import (
    MISSING_NUMBER,
    Place,
    as_labels,
    as_numbers,
    first_true,
    is_number,
    is_word,
    sort_labels,
)
from virdsl.data.tables.sparse import is_sparse
from virdsl.data.tables.table import Array, Cells, Field
from virdsl.data.tables.wording import did_you_mean, listing, quote, warn_of_twins
from virdsl.errors import DataError
from virdsl.language.graph.nodes import Variable
from virdsl.runtime.arrays import require_memory

Coding = dict[str, Any]

MOST_INDICATORS = 1000
_TRUTH = dict.fromkeys(("yes", "y", "true", "t", "1"), 1.0) | dict.fromkeys(("no", "n", "false", "f", "0"), 0.0)
# Dates, times, amounts and percentages: not numbers, but no categories either.
_MEASURE = re.compile(r"[-+(<>~$€£¥ ]*\d[\d.,' ]*[%)$€£¥ ]*|\d{1,4}([-/.:])\w{1,3}\1\d{1,4}.*|\d+:\d\d.*")
_DURATION = re.compile(r"-?\d+ days(?: \+?\d+:\d\d.*)?|-?\d+ days?, \d+:\d\d.*")
_WITH_UNIT = re.compile(r"[-+]?\d+(?:[.,]\d+)? ?([^\d\s]+)")


class NotANumber(DataError):
    """A word in a column that was taken for numbers."""


@dataclass(frozen=True)
class Bound:
    """A variable's numbers. If its columns came from a table, `names` names them and `parts` says where each was."""

    field: Field
    values: Array
    names: tuple[str, ...] | None = None
    parts: tuple[int, ...] = ()

    def place(self, at: tuple[int, ...]) -> str:
        return self.field.place(at[:1], self.parts[at[1]]) if self.parts else self.field.place(at)


def stack_columns(columns: list[Array], dtype: type = np.float64, by_row: bool = True) -> Array:
    if not by_row:
        return np.array(columns, dtype=dtype).T
    matrix: Array = np.empty((len(columns[0]), len(columns)), dtype=dtype)
    step = max(256, 131072 // len(columns))  # a block that stays in the cache while its columns are written
    for start in range(0, len(matrix), step):
        for number, column in enumerate(columns):
            matrix[start : start + step, number] = column[start : start + step]
    return matrix


def encode(
    variable: Variable,
    field: Field,
    support: str | None,
    coding: Coding,
    frozen: bool,
    notes: list[str],
    by_row: bool = True,
) -> Bound:
    """`coding` is this variable's. It is filled in or, if `frozen`, followed. `by_row` asks for C order."""
    if is_sparse(field.parts[0].values):
        return Bound(field, field.parts[0].values)
    if frozen and len(fitted := coding.get("columns", ())) == len(field.parts) and field.table:
        keys = list(fitted)
    else:
        keys = [part.name for part in field.parts] if field.by_column else [next(iter(coding.get("columns", ())), "")]
    if not frozen and field.table and all(part.headed and part.name for part in field.parts):
        coding["columns"] = keys = [part.name for part in field.parts]
    pooled = _pooled_pair(field) if support == "binary" and not frozen else None
    columns: list[Array] = []
    names: list[str] = []
    parts: list[int] = []
    for number, (key, part) in enumerate(zip(keys, field.parts, strict=True)):
        place = partial(field.place, part=number)
        if part.timed:
            refuse_times(part, place, field.by_column)
        if part.is_text and part.levels is None:
            numbers, words = as_numbers(part, place)
            part = part if words is not None else replace(part, values=numbers)
        if not frozen and (found := choose_labels(variable, part, place, support, pooled, field.by_column)):
            coding.setdefault("labels", {})[key] = found
            title = f"{field.name}[{listing([key])}]" if field.by_column else field.name
            notes.append(_describe(title, found, field.by_column and not variable.observed))
        labels = coding.get("labels", {}).get(key)
        if labels is None:
            new, suffixes = [plain_numbers(part, place, support)], [""]
        elif field.by_column and not variable.observed:
            codes = codes_among(part, labels, place, numeric_too=False)
            require_memory(f"the indicators of {quote(key)} in {field.name}", len(codes) * (len(labels) - 1))
            new = [np.where(codes < 0, np.nan, codes == level) for level in range(1, len(labels))]
            suffixes = [f"={label}" for label in labels[1:]]
        else:
            codes = codes_among(part, labels, place, numeric_too=True)
            new, suffixes = [np.where(codes < 0, np.nan, codes)], [""]
        columns += new
        names += [key + suffix for suffix in suffixes]
        parts += [number] * len(new)
    if not field.by_column:
        return Bound(field, np.asarray(columns[0], dtype=np.float64, order="C"))
    named = "columns" in coding or len(columns) > len(keys)
    return Bound(field, stack_columns(columns, by_row=by_row), tuple(names) if named else None, tuple(parts))


def refuse_times(cells: Cells, place: Place, in_matrix: bool) -> None:
    if (present := cells.values != "").any():
        at = first_true(present)
        raise DataError(
            f"{place(at)} is {quote(cells.values[at])}: a date, a time or a duration, which is no number until it has "
            "a unit. Write it as a plain number, such as days since the start, or declare it as labels with `in`"
            + (", or leave the column out with bind." if in_matrix else ".")
        )


def _describe(title: str, labels: list[str], indicators: bool) -> str:
    if indicators:
        return f"{title} becomes indicators of {listing(labels[1:])}; the baseline is {quote(labels[0])}."
    return f"In {title}, {quote(labels[1])} is 1 and {quote(labels[0])} is 0."


def plain_numbers(cells: Cells, place: Place, support: str | None) -> Array:
    numbers, words = as_numbers(cells, place)
    if words is None:
        return numbers
    labels, codes = _labels(cells)
    spellings = {label.casefold() for label in labels}
    if spellings <= (_TRUTH.keys() if support in ("binary", "count") else {"true", "false"}):
        return np.asarray(np.array([*(_TRUTH[label.casefold()] for label in labels), np.nan])[codes])
    at = first_true(words)
    raise NotANumber(f"{place(at)} is {quote(cells.values[at])}, which is not a number. Correct it, or leave it empty.")


def _labels(cells: Cells) -> tuple[list[str], Array]:
    """As `as_labels`, but a word such as `None` is a missing cell if it stands beside yes and no."""
    labels, codes = as_labels(cells)
    real = [label for label in labels if label.casefold() not in MISSING_NUMBER]
    if len(real) in (len(labels), 1) or not all(label.casefold() in _TRUTH for label in real):
        return labels, codes
    return real, np.asarray(np.array([real.index(label) if label in real else -1 for label in [*labels, ""]])[codes])


def _is_zero_one(cells: Cells) -> bool:
    values = cells.values
    return not cells.is_text and bool(((values == 0) | (values == 1) | (values != values)).all())


def _pooled_pair(field: Field) -> list[str] | None:
    """The two labels that all the columns share, if so: one of them may hold only one."""
    if len(field.parts) == 1 or all(map(_is_zero_one, field.parts)):
        return None
    if len({part.levels for part in field.parts}) == 1 and (declared := _declared_pair(field.parts[0])):
        return declared
    labels = sort_labels({label for part in field.parts for label in _labels(part)[0]})
    return labels if len(labels) == 2 or all(map(is_number, labels)) else None


def _declared_pair(cells: Cells) -> list[str] | None:
    """The two levels of a categorical, of which only one may occur. The numbers 0 and 1 mean themselves."""
    levels = cells.levels or ()
    return list(levels) if len(levels) == 2 and set(levels) != {"0", "1"} else None


def choose_labels(
    variable: Variable, cells: Cells, place: Place, support: str | None, pooled: list[str] | None, in_matrix: bool
) -> list[str] | None:
    """The labels of a column that is not numbers, with the one that means 0 first."""
    if support == "binary":
        return None if _is_zero_one(cells) and not pooled else _binary_labels(variable, cells, place, pooled)
    if not cells.is_text or (variable.observed and support != "count"):
        return None
    words = as_numbers(cells, place)[1]
    if words is None and not (cells.levels and in_matrix and not variable.observed):
        return None
    labels = _labels(cells)[0]
    if {label.casefold() for label in labels} <= {"true", "false"} or variable.observed:
        return None
    if words is not None and cells.levels is None and not _is_category(cells, labels, words, place):
        return None
    if in_matrix and len(labels) > MOST_INDICATORS:
        raise DataError(
            f"The column {quote(cells.name)} of {variable.name} has over {MOST_INDICATORS:,} labels, too many for "
            "indicator columns. Declare it as labels with `in`, or leave the column out with bind."
        )
    if not in_matrix:
        if len({label.casefold() for label in labels}) > 2 and not truth_pair(labels):
            raise DataError(
                f"{variable.name} holds the labels {listing(labels, 5)}, but the model uses it as a number. Declare "
                f"it as labels, as in `data {variable.name}[N] in J`, or make it a column of a predictor matrix."
            )
        return _binary_labels(variable, cells, place, None)
    if len(labels) == 1:
        raise DataError(
            f"The column {quote(cells.name)} of {variable.name} is always {quote(labels[0])}. Leave it out."
        )
    if not cells.levels and (pair := truth_pair(labels)):
        return pair
    warn_of_twins(labels, f"The column {quote(cells.name)}")
    return labels


def _is_category(cells: Cells, labels: list[str], words: Array, place: Place) -> bool:
    """False for numbers with stray words. Dates, amounts and free text are errors."""
    numeric = sum(map(is_number, labels))
    present, worded = int((as_labels(cells)[1] >= 0).sum()), int(words.sum())
    if cells.tally:
        present, worded = sum(cells.tally.values()), sum(n for label, n in cells.tally.items() if is_word(label))
    if numeric and (2 * worded <= present or 2 * numeric >= len(labels)):
        return False
    units = {match and match[1] for match in map(_WITH_UNIT.fullmatch, labels)}
    if 2 * sum(bool(_MEASURE.fullmatch(label) or _DURATION.fullmatch(label)) for label in labels) > len(labels) or (
        len(labels) > 5 and len(units) == 1 and None not in units
    ):
        kind = "a date, a duration, an amount or a number with a unit. Write it as a plain number"
    elif len(labels) > MOST_INDICATORS or len(labels) > max(20, present // 2):
        kind = f"one of {len(labels)} different words, too many for indicator columns. Declare it as labels with `in`"
    else:
        return True
    at = first_true(words)
    raise DataError(f"{place(at)} is {quote(cells.values[at])}: {kind}, or leave the column out with bind.")


def truth_pair(labels: list[str]) -> list[str] | None:
    """No and then yes, if all the labels are spellings of those."""
    if not all(label.casefold() in _TRUTH for label in labels):
        return None
    spelt = {_TRUTH[label.casefold()]: label for label in reversed(labels)}
    spellings = {label.casefold() for label in labels}
    if len(spellings) > len(spelt) and spellings & {"f", "t"}:  # N, F and T are more likely three kinds
        return None
    return [spelt.get(0.0, "no"), spelt.get(1.0, "yes")]


def _binary_labels(variable: Variable, cells: Cells, place: Place, pooled: list[str] | None) -> list[str] | None:
    if (declared := _declared_pair(cells)) and set(pooled or declared) == set(declared):
        return truth_pair(declared) or pooled or declared
    numbers, words = as_numbers(cells, place)
    if words is None and _is_zero_one(Cells(numbers)) and (not pooled or set(pooled) <= {"0", "1"}):
        return None
    own, codes = _labels(cells if words is not None or cells.levels else replace(cells, values=numbers, levels=None))
    labels = pooled or own
    if pair := truth_pair(labels):
        return pair
    if len(own) == 2 and set(own) == set(labels):
        labels = own  # in a categorical's order
    whole = [label for label in labels if not is_number(label) or re.fullmatch(r"-?\d+", label)]
    if len(labels) == len(whole) == 2 and is_number(labels[0]) == is_number(labels[1]):
        return labels
    counts = np.bincount(codes[codes >= 0], minlength=len(own))
    odd = [i for i, label in enumerate(own) if label.casefold() not in _TRUTH]
    if not odd:
        return None if pooled else truth_pair(own)
    at = first_true(codes == min(odd, key=lambda i: int(counts[i])))
    raise DataError(
        f"{place(at)} is {quote(own[codes[at]])}, but {variable.name} is binary: 0 and 1, no and yes, or any two "
        f"labels. It holds {listing(labels, 6)}."
    )


def codes_among(cells: Cells, known: list[str], place: Place, numeric_too: bool) -> Array:
    """Each cell's place in `known`, with -1 for a missing one."""
    if cells.levels is None and all(map(is_number, known)):
        numbers, words = as_numbers(cells, place)
        cells = cells if words is not None else Cells(numbers)
    labels, codes = _labels(cells)
    position = {label.casefold(): i for i, label in enumerate(known)}
    if len(known) == 2 and truth_pair(known) == known:
        position = {word: int(value) for word, value in _TRUTH.items()} | position
    elif numeric_too and not any(map(is_number, known)):
        position = {"0": 0, "1": 1, "false": 0, "true": 1} | position
    exact = {label: i for i, label in enumerate(known)}
    found = [exact.get(label, position.get(label.casefold(), -1)) for label in labels]
    if -1 in found:
        label = labels[found.index(-1)]
        raise DataError(
            f"{place(first_true(codes == found.index(-1)))} is {quote(label)}, which the fit did not see."
            f"{did_you_mean(label, known)} Its labels: {listing(known)}."
        )
    return np.asarray(np.array([*found, -1])[codes])
