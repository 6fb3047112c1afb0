"""Make the columns of a matrix from the terms that follow `from`: numbers, indicators and their products."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from virdsl.data.tables.arithmetic import Columns
from virdsl.data.tables.cells import as_labels, as_numbers, first_true
from virdsl.data.tables.encoding import (
    Bound,
    NotANumber,
    choose_labels,
    codes_among,
    plain_numbers,
    refuse_times,
    stack_columns,
)
from virdsl.data.tables.table import Array
from virdsl.data.tables.wording import listing, quote
from virdsl.errors import DataError
from virdsl.language.graph.nodes import Variable
from virdsl.language.terms.algebra import Term, term_text
from virdsl.language.terms.notation import Column, Expression, spelt
from virdsl.language.terms.source import factor_of
from virdsl.runtime.arrays import require_memory

_MOST_COMBINATIONS = 20_000


@dataclass(frozen=True)
class _Values:
    """Of one factor of a term: numbers, or each row's place among `labels`. Either is NaN in a missing cell."""

    title: str
    values: Array
    labels: list[str] | None


def design_matrix(variable: Variable, columns: Columns, notes: list[str], by_row: bool) -> Bound:
    source, coding, field = columns.source, columns.coding, columns.field
    factors = dict.fromkeys(factor for term in source.terms for factor in term)
    read = {factor: _read(variable, columns, factor) for factor in factors}
    labelled = {factor for factor in factors if read[factor].labels}
    length, has_constant = field.shape[0], source.intercept is not False
    made: list[tuple[str, Array, int]] = [("Intercept", np.ones(length), 0)] if source.intercept else []
    for number, term in enumerate(source.terms):
        own = [factor for factor in term if factor in labelled]
        # A label is the baseline where an earlier term already stands for the rest of this one.
        starts = [int(_is_spanned(set(term) - {f}, source.terms[:number], labelled, has_constant)) for f in own]
        cells = _cells(columns, term, {factor: read[factor] for factor in own}, starts, notes)
        if has_constant and len(own) == len(term) and not any(starts):
            cells = cells[1:]  # all of them together would repeat the intercept
        require_memory(f"the columns of {field.name}", length * (len(made) + len(cells)))
        incomplete = [factor for factor in term if np.isnan(read[factor].values).any()]
        part = columns.part((incomplete or term)[0])
        for cell in cells:
            places = dict(zip(own, cell, strict=True))
            pieces = [_column(read[factor], places.get(factor)) for factor in term]
            made.append(
                (":".join(name for name, _ in pieces), reduce(np.multiply, (values for _, values in pieces)), part)
            )
    names, values, parts = zip(*made, strict=True) if made else ((), (), ())
    if not made or len(set(names)) < len(names):
        problem = "has two columns of one name" if made else "has no columns"
        raise DataError(f"{field.name} {problem}: its terms are {listing(map(term_text, source.terms))}.")
    if not columns.frozen and source.intercept is not False:
        baselines = [f"{read[f].title}={coding['labels'][spelt(f)][0]}" for f in factors if f in labelled]
        notes += [f"In {field.name}, the baseline is {listing(baselines)}."] if baselines else []
    return Bound(field, stack_columns(list(values), by_row=by_row), names, parts)


def _read(variable: Variable, columns: Columns, expression: Expression) -> _Values:
    cells, place, factor = columns.cells(expression), columns.place(expression), factor_of(expression)
    named = factor.value if factor else expression
    title, known = named.name if isinstance(named, Column) else spelt(named), columns.coding.setdefault("labels", {})
    if cells.timed:
        refuse_times(cells, place, False)
    if cells.is_text and cells.levels is None:
        numbers, words = as_numbers(cells, place)
        cells = cells if words is not None else replace(cells, values=numbers)
    if not columns.frozen:
        found = choose_labels(variable, cells, place, None, None, True) or (factor and as_labels(cells)[0])
        if found:
            known[spelt(expression)] = found
    if (labels := known.get(spelt(expression))) is None:
        try:
            return _Values(title, np.asarray(plain_numbers(cells, place, None), dtype=float), None)
        except NotANumber as error:
            hint = "" if columns.frozen else f" If its values are labels, write C({spelt(expression)})."
            raise NotANumber(f"{error}{hint}") from None
    codes = codes_among(cells, labels, place, numeric_too=False)
    return _Values(title, np.where(codes < 0, np.nan, codes), labels)


def _is_spanned(rest: set[Expression], earlier: tuple[Term, ...], labelled: set[Expression], constant: bool) -> bool:
    return (constant and not rest) or any(rest <= set(term) and set(term) - rest <= labelled for term in earlier)


def _cells(
    columns: Columns, term: Term, own: dict[Expression, _Values], starts: list[int], notes: list[str]
) -> list[tuple[int, ...]]:
    """The combinations of labels that get a column, with the first factor's changing fastest, as in R."""
    ranges = [range(start, len(each.labels or ())) for start, each in zip(starts, own.values(), strict=True)]
    text, name = term_text(term), columns.field.name
    if math.prod(map(len, ranges)) > _MOST_COMBINATIONS:
        raise DataError(f"{text} has over {_MOST_COMBINATIONS:,} combinations of labels. Make it a group effect.")
    cells = [cell[::-1] for cell in itertools.product(*ranges[::-1])]
    if len(own) < 2:
        return cells

    def said(cell: tuple[int, ...]) -> str:
        return ":".join(_name(each, place) for each, place in zip(own.values(), cell, strict=True))

    def rows_of(cell: tuple[int, ...]) -> Array:
        return np.asarray(np.all([each.values == k for each, k in zip(own.values(), cell, strict=True)], axis=0))

    empty = columns.coding.setdefault("empty", {})
    if not columns.frozen:
        empty[text] = [list(cell) for cell in cells if not rows_of(cell).any()]
        if empty[text]:
            notes.append(f"No row has {listing(map(said, empty[text]), 5)}, so {name} has no column for that.")
    left_out = set(map(tuple, empty[text]))
    for cell in left_out if columns.frozen else ():
        if (rows := rows_of(cell)).any():
            raise DataError(
                f"{columns.place(term[0])(first_true(rows))} has {quote(said(cell))}, a combination that the fit did "
                f"not see, so {text} has no effect for it."
            )
    return [cell for cell in cells if cell not in left_out]


def _name(read: _Values, place: int) -> str:
    return f"{read.title}={(read.labels or ())[place]}"


def _column(read: _Values, place: int | None) -> tuple[str, Array]:
    if place is None:
        return read.title, read.values
    return _name(read, place), np.where(np.isnan(read.values), np.nan, read.values == place)
