"""Say in what order labels stand where the model depends on it, and warn if that order or their spacing looks wrong."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np

from virdsl.data.checks.inspection import line_of
from virdsl.data.tables.cells import as_labels, is_number
from virdsl.data.tables.spacing import places_of, uneven_step
from virdsl.data.tables.table import TEXT, Cells, Field
from virdsl.data.tables.wording import listing, warn
from virdsl.evaluation.dataset import Dataset
from virdsl.language.graph.axis_order import first_picking, first_using_order, statement_using_order
from virdsl.language.graph.nodes import Graph
from virdsl.language.graph.walk import statements_of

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
            _check_sequence(graph, axis, indices[0], "row")
        elif any(given.by_column and graph.variables[name].axes[1] == axis for name, given in fields.items()):
            _check_sequence(graph, axis, Cells(np.array(dataset.labels.get(axis, ()), dtype=TEXT), axis), "column")


def _check_groups(graph: Graph, dataset: Dataset, axis: str, parts: list[Cells]) -> None:
    labels, statements = dataset.labels[axis], statements_of(graph)
    stepping = first_using_order(graph, statements, axis, shift=False)
    if not (statement := stepping or first_picking(graph, statements, axis)):
        return
    stated = any(part.levels for part in parts) and list(labels) != sorted(labels)
    places = places_of(labels)
    rising = places is not None and all(a < b for a, b in itertools.pairwise(places))
    order = f"The labels of {axis} are in the order {listing(labels, 8)}"
    if stepping and places and (rising or stated) and (gap := uneven_step(labels)):
        warn(
            f"The labels of {axis} are unevenly spaced, as from {gap}, but {line_of(statement)} takes each as one "
            "step from the last. To keep the distances, list the labels between them too, as unused categories of a "
            "Categorical or in rows whose response is missing."
        )
    elif stated or (rising and all(map(str.isdecimal, labels)) and int(labels[-1]) - int(labels[0]) < len(labels)):
        return
    elif not rising and (places or _lack_an_order(labels, parts, bool(stepping))):
        warn(f"{order}, that of their spelling, and {line_of(statement)} depends on it. {_STATE_THE_ORDER}")
    else:
        dataset.notes.append(f"{order}, which line {statement.span.line} of the model depends on.")


def _lack_an_order(labels: Sequence[str], parts: list[Cells], stepping: bool) -> bool:
    if any(map(_ON_A_SCALE.search, labels)) or any(character.isdigit() for character in "".join(labels)):
        return True
    return stepping and not any(part.levels for part in parts) and any(len(label) > 1 for label in labels)


def _check_sequence(graph: Graph, axis: str, index: Cells, kind: str) -> None:
    """Rows and columns stay as they were given, but their names may show a wrong order, or that some are absent."""
    if not (statement := statement_using_order(graph, axis, shift=False)):
        return
    labels, codes = as_labels(index)
    names = [labels[code] for code in codes.tolist()]
    if not 1 < len(labels) == len(names) or not (places := places_of(names)):
        return
    if backward := next((i for i, (a, b) in enumerate(itertools.pairwise(places), 1) if b < a), None):
        # Plain numbers are often those of rows that were sorted into the right order afterwards.
        if index.name or not all(map(is_number, names)):
            warn(
                f"The {kind} named {names[backward]} comes after {names[backward - 1]}, and {line_of(statement)} takes "
                f"the {kind}s in the order given. Sort them, if they are not meant to run that way."
            )
    elif gap := uneven_step(names):
        warn(
            f"The {kind}s are unevenly spaced by their names, as from {gap}, but {line_of(statement)} takes each as "
            f"one step from the last. To keep the distances, add the {kind}s between, with the response missing."
        )
