"""Find every label, and make a small stand-in for the data that holds them all.

Binding the stand-in gives the codings and label orders that binding all the rows would, however they are sorted.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from virdsl.data.parts.layout import Key, Layout, Selection, Tagged
from virdsl.data.parts.partitions import Chunk, Partition, Shard
from virdsl.data.row_sources.base import merged_levels, take
from virdsl.data.tables.cells import as_labels
from virdsl.data.tables.encoding import MOST_INDICATORS
from virdsl.data.tables.table import TEXT, Cells
from virdsl.inference.parts.runner import Runner

Sighting = tuple[Any, int, str]  # a label's value, and the row and the place where it first is


@dataclass
class Labels:
    """Those of one column, or of each column of an array."""

    columns: list[dict[str, Sighting]]
    levels: tuple[str, ...] | None = None
    is_text: bool = False

    def add(self, other: Labels) -> None:
        for mine, theirs in zip(self.columns, other.columns, strict=True):
            mine.update({label: seen for label, seen in theirs.items() if label not in mine})
        self.levels, self.is_text = merged_levels([self.levels, other.levels]), self.is_text or other.is_text


@dataclass
class _Tally:
    selection: Selection
    found: dict[Key, Labels] = field(default_factory=dict)

    def add(self, key: Key, cells: Cells) -> None:
        columns = cells.values.reshape(len(cells.values), -1).T
        known = self.found.setdefault(key, Labels([{} for _ in columns]))
        known.add(Labels([{} for _ in columns], cells.levels, cells.is_text))
        # Beyond this, a column can only be numbers or a mistake.
        most = np.inf if key in self.selection.labels else MOST_INDICATORS + 1
        for seen, values in zip(known.columns, columns, strict=True):
            if len(seen) < most:
                labels, codes = as_labels(replace(cells, values=values))
                new = np.flatnonzero(np.array([*(label not in seen for label in labels), False])[codes])
                for row in new[np.unique(codes[new], return_index=True)[1]].tolist():
                    if len(seen) < most:
                        seen[labels[codes[row]]] = (values[row], *(cells.origin(row) if cells.origin else (row, "")))


def count_labels(task: tuple[Selection, list[Key], list[Key]], shard: Shard) -> dict[Key, Labels]:
    selection, counted, unsure = task
    tally = _Tally(selection)
    for partition, computed in shard:
        for keys, chunk in _chunks(selection, counted, unsure, partition, computed):
            for number, name in keys:
                tally.add((number, name), chunk[number][name])
    return tally.found


def _chunks(
    selection: Selection, counted: list[Key], unsure: list[Key], partition: Partition, computed: Any
) -> Iterator[tuple[list[Key], Chunk]]:
    """Only the columns that are counted are read, unless the others decide which rows are dropped."""
    if counted:
        narrowed = selection if selection.drop_missing else replace(selection, keys=counted)
        yield from ((counted, chunk) for chunk in narrowed.chunks(partition, computed))
    if unsure:
        apart = replace(selection, keys=unsure, drop_missing=False)
        yield from ((unsure, chunk) for chunk in apart.chunks(partition, computed))


def stand_in(layout: Layout, runner: Runner) -> Chunk:
    """The first rows, repeated if need be, with each column of labels replaced by all of its labels in turn."""
    selection, found = layout.selection, dict[Key, Labels]()
    counted = [key for key in selection.keys if key in selection.coded]
    if counted or layout.unsure:
        for tally in runner.map(count_labels, (selection, counted, layout.unsure), layout.partitions):
            for key, labels in tally.items():
                found.setdefault(key, labels).add(labels)
    # A column is taken for categories only if its words recur.
    lengths = [len(seen) * (1 if key in selection.labels else 2) for key in found for seen in found[key].columns]
    keys = {*selection.keys, *layout.unsure}
    length = max(*lengths, *(len(layout.heads[number][name].values) for number, name in keys), 0)
    chunk: Chunk = {}
    for number in dict(selection.keys):
        for name, head in layout.heads[number].items():
            if (key := (number, name)) in keys:
                cells = take(head, np.arange(length) % len(head.values))
                if key in found and any(found[key].columns):
                    cells = _with_labels(cells, found[key])
                chunk.setdefault(number, {})[name] = replace(cells, origin=Tagged(key, cells.origin))
    return chunk


def _with_labels(cells: Cells, labels: Labels) -> Cells:
    if labels.is_text:
        columns = [np.array(list(seen) or [""], dtype=TEXT) for seen in labels.columns]
    else:
        columns = [np.array([value for value, _, _ in seen.values()] or [np.nan]) for seen in labels.columns]
    length = len(cells.values)
    values = np.stack([column[np.arange(length) % len(column)] for column in columns], axis=1)
    # Of an array's columns, the one with the most labels is the likeliest to hold a stray one.
    sightings = list(max(labels.columns, key=len).values())

    def origin(row: int) -> tuple[int, str]:
        return sightings[row % len(sightings)][1:]

    return replace(cells, values=values.reshape(cells.values.shape), levels=labels.levels, origin=origin)
