"""Find every label, and make a small stand-in for the data that holds them all.

Binding the stand-in gives the codings and label orders that binding all the rows would, however they are sorted.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from virdsl.data.parts.layout import Key, Layout, Selection, Tagged
from virdsl.data.parts.partitions import Chunk, Shard
from virdsl.data.row_sources.base import join, merged_levels, take
from virdsl.data.tables.cells import as_labels
from virdsl.data.tables.encoding import MOST_INDICATORS
from virdsl.data.tables.keys import says_nothing
from virdsl.data.tables.table import TEXT, Cells
from virdsl.inference.parts.runner import Runner

Sighting = tuple[Any, int, str]  # a label's value, and the row and the place where it first is


@dataclass
class Labels:
    """Those of one column, or of each column of an array."""

    columns: list[dict[str, Sighting]]
    levels: tuple[str, ...] | None = None
    is_text: bool = False
    timed: bool = False
    counts: Counter[str] = field(default_factory=Counter)  # of the labels that were kept
    combinations: dict[tuple[str, ...], None] = field(default_factory=dict)  # on the first of some crossed columns

    def add(self, other: Labels) -> None:
        for mine, theirs in zip(self.columns, other.columns, strict=True):
            mine.update({label: seen for label, seen in theirs.items() if label not in mine})
        self.levels, self.is_text = merged_levels([self.levels, other.levels]), self.is_text or other.is_text
        self.timed, self.counts = self.timed or other.timed, self.counts + other.counts
        self.combinations |= other.combinations


@dataclass
class _Tally:
    selection: Selection
    found: dict[Key, Labels] = field(default_factory=dict)

    def add(self, key: Key, cells: Cells) -> None:
        columns = cells.values.reshape(len(cells.values), -1).T
        known = self.found.setdefault(key, Labels([{} for _ in columns]))
        known.add(Labels([{} for _ in columns], cells.levels, cells.is_text, cells.timed))
        # Beyond this, a column can only be numbers or a mistake.
        most = np.inf if key in self.selection.labels else MOST_INDICATORS + 1
        for seen, values in zip(known.columns, columns, strict=True):
            if len(seen) < most:
                labels, codes = as_labels(replace(cells, values=values))
                new = np.flatnonzero(np.array([*(label not in seen for label in labels), False])[codes])
                for row in new[np.unique(codes[new], return_index=True)[1]].tolist():
                    if len(seen) < most:
                        seen[labels[codes[row]]] = (values[row], *(cells.origin(row) if cells.origin else (row, "")))
                if key not in self.selection.labels:
                    counts = np.bincount(codes[codes >= 0], minlength=len(labels)).tolist()
                    known.counts.update({label: n for label, n in zip(labels, counts, strict=True) if label in seen})

    def add_combinations(self, keys: tuple[Key, ...], chunk: Chunk) -> None:
        labels, codes = zip(*(as_labels(chunk[number][name]) for number, name in keys), strict=True)
        for row in np.unique(np.stack(codes, axis=1), axis=0).tolist():
            if min(row) >= 0:
                self.found[keys[0]].combinations[tuple(own[k] for own, k in zip(labels, row, strict=True))] = None


def count_labels(task: tuple[Selection, list[Key]], shard: Shard) -> dict[Key, Labels]:
    """Only the columns that are counted are read, unless the others decide which rows are dropped."""
    selection, counted = task
    tally, narrowed = _Tally(selection), selection if selection.drop_missing else replace(selection, keys=counted)
    for partition, computed in shard:
        for chunk in narrowed.chunks(partition, computed):
            for number, name in counted:
                tally.add((number, name), chunk[number][name])
            for keys in selection.crossed:
                tally.add_combinations(keys, chunk)
    return tally.found


def find_varying(task: tuple[Selection, dict[Key, Cells]], shard: Shard) -> set[Key]:
    """The columns that do not go on as they began: empty, or with one word."""
    selection, firsts = task
    return {
        (number, name)
        for partition, computed in shard
        for chunk in replace(selection, keys=list(firsts), drop_missing=False).chunks(partition, computed)
        for (number, name), first in firsts.items()
        if not says_nothing(join([{name: first}, {name: chunk[number][name]}])[name])
    }


def _take_varying(layout: Layout, runner: Runner) -> None:
    """Of the columns whose first rows say nothing, select just those whose later rows do."""
    firsts = {(n, name): replace(take(layout.heads[n][name], slice(1)), origin=None) for n, name in layout.unsure}
    selection = layout.selection
    varying = set[Key]().union(*runner.map(find_varying, (selection, firsts), layout.partitions))
    layout.unsure = [key for key in firsts if key not in varying]
    keys = [*(key for key in selection.keys if key not in firsts), *sorted(varying)]
    layout.selection = replace(selection, keys=keys, coded=selection.coded | varying)


def stand_in(layout: Layout, runner: Runner) -> Chunk:
    """The first rows, repeated if need be, with each column of labels replaced by all of its labels in turn."""
    if layout.unsure:
        _take_varying(layout, runner)
    selection, found = layout.selection, dict[Key, Labels]()
    if counted := [key for key in selection.keys if key in selection.coded]:
        for tally in runner.map(count_labels, (selection, counted), layout.partitions):
            for key, labels in tally.items():
                if found.setdefault(key, labels) is not labels:
                    found[key].add(labels)
    keys = {*selection.keys, *layout.unsure}
    turns: dict[Key, list[str]] = {}  # crossed columns go through the combinations that occur, and make up no others
    for crossed in selection.crossed:
        rows = [
            row
            for row in found[crossed[0]].combinations
            if all(label in found[key].columns[0] for key, label in zip(crossed, row, strict=True))
        ]
        turns |= {key: [row[place] for row in rows] for place, key in enumerate(crossed) if rows}
    lengths = [len(seen) for labels in found.values() for seen in labels.columns] + list(map(len, turns.values()))
    length = max(*lengths, *(len(layout.heads[number][name].values) for number, name in keys), 0)
    chunk: Chunk = {}
    for number in dict(selection.keys):
        for name, head in layout.heads[number].items():
            if (key := (number, name)) in keys:
                cells = take(head, np.arange(length) % len(head.values))
                if key in found and any(found[key].columns):
                    cells = _with_labels(cells, found[key], turns.get(key))
                if key in selection.keys:
                    cells = replace(cells, tally=found[key].counts if key in found else {})
                chunk.setdefault(number, {})[name] = replace(cells, origin=Tagged(key, cells.origin))
    return chunk


def _with_labels(cells: Cells, labels: Labels, turns: list[str] | None) -> Cells:
    # Whole numbers may be too large to share an array with the floats of other parts.
    if labels.is_text or any(abs(value) >= 2**53 for seen in labels.columns for value, _, _ in seen.values()):
        columns = [np.array(list(seen) or [""], dtype=TEXT) for seen in labels.columns]
    else:
        columns = [np.array([value for value, _, _ in seen.values()] or [np.nan]) for seen in labels.columns]
    length = len(cells.values)
    places = {label: place for place, label in enumerate(labels.columns[0])}
    order = np.resize([places[label] for label in turns], length) if turns else np.arange(length)
    values = np.stack([column[order % len(column)] for column in columns], axis=1)
    # Of an array's columns, the one with the most labels is the likeliest to hold a stray one.
    sightings = list(max(labels.columns, key=len).values())

    def origin(row: int) -> tuple[int, str]:
        return sightings[int(order[row % length]) % len(sightings)][1:]

    return replace(
        cells, values=values.reshape(cells.values.shape), levels=labels.levels, origin=origin, timed=labels.timed
    )
