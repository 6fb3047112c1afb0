"""Say in what order labels stand where the model depends on it, and warn if that order or their spacing looks wrong."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np

from virdsl.data.checks.inspection import line_of
from virdsl.data.tables.cells import as_labels, is_number
from virdsl.data.tables.table import Cells, Field
from virdsl.data.tables.times import duration_of, instant_of
from virdsl.data.tables.wording import listing, warn
from virdsl.evaluation.dataset import Dataset
from virdsl.language.graph.axis_order import first_picking, first_using_order, statement_using_order
from virdsl.language.graph.nodes import Graph
from virdsl.language.graph.walk import statements_of

_NUMBER = re.compile(r"(?<![^\W_])-\d+(?:\.\d+)?|\d+(?:\.\d+)?")
_YEAR_AND_PART = re.compile(r"(\d{4})[-/ ]?(Q|M|)(\d\d?)")
# Words that have an order of their own, which their spelling does not follow.
_ON_A_SCALE = re.compile(
    r"\b(low|mid|middle|medium|high|none|mild|moderate|severe|poor|fair|good|small|large|never|often|always|agree|"
    r"disagree|before|after|pre|post|early|late|young|old|first|second|worse|better|[ivx]{2,}|spring|summer|winter|"
    r"jan(uary)?|feb(ruary)?|apr(il)?|aug(ust)?|mon(day)?|tue(sday)?|fri(day)?)\b",
    re.IGNORECASE,
)
_STATE_THE_ORDER = "Give the labels as numbers, or state their order with a Categorical, an Enum or an R factor."


def check_label_order(graph: Graph, dataset: Dataset, fields: Mapping[str, Field]) -> None:
    for axis in graph.axes:
        if parts := [
            part for n, given in fields.items() if graph.variables[n].values_on == axis for part in given.parts
        ]:
            if len(dataset.labels.get(axis, ())) > 1 and axis not in dataset.coding["bases"]:
                _check_groups(graph, dataset, axis, parts)
        elif indices := [
            given.table.index.take(np.arange(given.shape[0]) if given.rows is None else given.rows)
            for name, given in fields.items()
            if graph.variables[name].axes[:1] == (axis,) and given.table and given.table.index
            if given.rows is not None or given.shape[0] == given.table.length
        ]:
            _check_rows(graph, axis, indices[0])


def _check_groups(graph: Graph, dataset: Dataset, axis: str, parts: list[Cells]) -> None:
    labels, statements = dataset.labels[axis], statements_of(graph)
    stepping = first_using_order(graph, statements, axis, shift=False)
    if not (statement := stepping or first_picking(graph, statements, axis)):
        return
    stated = any(part.levels for part in parts) and list(labels) != sorted(labels)
    places = _places(labels)
    rising = places is not None and all(a < b for a, b in itertools.pairwise(places))
    order = f"The labels of {axis} are in the order {listing(labels, 8)}"
    if stepping and places and (rising or stated) and (gap := _uneven_step(labels, places)):
        warn(
            f"{gap} on {axis}, but {line_of(statement)} takes each label as one step from the last. To keep the "
            "distances, list the labels between them too, as unused categories of a Categorical or in rows whose "
            "response is missing."
        )
    elif stated or (rising and all(map(is_number, labels))):
        return
    elif not rising and (places or _lack_an_order(labels, parts, bool(stepping))):
        warn(f"{order}, that of their spelling, and {line_of(statement)} depends on it. {_STATE_THE_ORDER}")
    else:
        dataset.notes.append(f"{order}, which line {statement.span.line} of the model depends on.")


def _lack_an_order(labels: Sequence[str], parts: list[Cells], stepping: bool) -> bool:
    if any(map(_ON_A_SCALE.search, labels)) or any(character.isdigit() for character in "".join(labels)):
        return True
    return stepping and not any(part.levels for part in parts) and any(len(label) > 1 for label in labels)


def _check_rows(graph: Graph, axis: str, index: Cells) -> None:
    """Rows stay as they were given, but their names may show that they are out of order or that some are absent."""
    if not (statement := statement_using_order(graph, axis, shift=False)):
        return
    labels, codes = as_labels(index)
    names = [labels[code] for code in codes.tolist()]
    if len(labels) < len(names) or not (places := _places(names)):
        return
    if backward := next((i for i, (a, b) in enumerate(itertools.pairwise(places), 1) if b < a), None):
        # Plain numbers are often those of rows that were sorted into the right order afterwards.
        if index.name or not all(map(is_number, names)):
            warn(
                f"The row named {names[backward]} comes after {names[backward - 1]}, and {line_of(statement)} takes "
                "the rows in the order given. Sort them, if they are not meant to run that way."
            )
    elif gap := _uneven_step(names, places):
        warn(
            f"{gap} among the names of the rows, but {line_of(statement)} takes each row as one step from the last. "
            "To keep the distances, add the rows between, with the response missing."
        )


def _places(labels: Sequence[str]) -> list[tuple[float, ...]] | None:
    """Where the labels lie, if they are dates, durations, or one pattern with numbers in it that can be compared."""
    for read in (instant_of, duration_of):
        if None not in (times := [read(label) for label in labels]):
            return [(time or 0,) for time in times]
    if len({_NUMBER.sub("0", label) for label in labels}) > 1:
        return None
    places = [tuple(map(float, _NUMBER.findall(label))) for label in labels]
    varying = [i for i, column in enumerate(zip(*places, strict=True)) if len(set(column)) > 1]
    year_first = all(re.match(r"\D*\d{4}", label) for label in labels)
    return (
        [tuple(place[i] for i in varying) for place in places]
        if len(varying) == 1 or (varying and year_first)
        else None
    )


def _uneven_step(labels: Sequence[str], places: list[tuple[float, ...]]) -> str | None:
    """Words for the longest step, if the steps differ. Months and years count as even."""
    calendars = [_months(labels), [place[0] for place in places] if len(places[0]) == 1 else None]
    found = [np.abs(np.diff(np.array(each, dtype=object))).astype(float) for each in calendars if each]
    if not found or any(np.allclose(steps, steps[0], rtol=1e-6, atol=0) for steps in found):
        return None
    at = int(np.argmax(found[0]))
    return f"The steps are uneven, as from {labels[at]} to {labels[at + 1]},"


def _months(labels: Sequence[str]) -> list[int] | None:
    """A count of months, for dates that are each in a month of their own, and for labels such as 2024-03 and 2024Q1."""
    dated = all(instant_of(label) is not None for label in labels)
    months = []
    for label in labels:
        if not (match := _YEAR_AND_PART.fullmatch(label[:7] if dated else label)) or not 0 < int(match[3]) <= 12:
            return None
        months.append(12 * int(match[1]) + int(match[3]) * (3 if match[2] == "Q" else 1))
    return months if len(set(months)) == len(months) else None
