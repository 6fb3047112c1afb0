"""Cut several sources at the same rows, and read them side by side in chunks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from virdsl.data.row_sources.base import Columns, Segment, Source, Wanted, join, length_of, take
from virdsl.data.row_sources.lazy import compute
from virdsl.data.tables.cells import missing_cells
from virdsl.data.tables.table import Array, Cells
from virdsl.errors import DataError

Chunk = dict[int, Columns]  # the same rows of each source, by its number


@dataclass
class Partition:
    """The unit of work of a pass. The first segment is read block by block, and the others whole."""

    segments: dict[int, Segment]
    length: int
    before: int = 0  # rows in earlier partitions, less any that are dropped

    @property
    def lazy(self) -> list[Any]:
        return [segment.lazy for segment in self.segments.values()]

    def chunks(self, wanted: Mapping[int, Wanted], computed: Sequence[Any]) -> Iterator[Chunk]:
        (leader, blocks), *others = (
            (number, segment.blocks(wanted[number], value))
            for (number, segment), value in zip(self.segments.items(), computed, strict=True)
            if number in wanted
        )
        followers = {number: join(rest) for number, rest in others}
        step, done = wanted[leader].rows, 0
        for block in blocks:
            length = length_of(block)
            for start in range(0, length, step):
                stop = min(start + step, length)
                chunk = {number: _cut(columns, done + start, done + stop) for number, columns in followers.items()}
                yield {leader: block if length <= step else _cut(block, start, stop), **chunk}
            done += length
        if {done, *map(length_of, followers.values())} != {self.length}:
            raise DataError("The data changed while they were being read. Fit a copy that nothing writes to.")


def _cut(columns: Columns, start: int, stop: int) -> Columns:
    return {name: take(cells, slice(start, stop)) for name, cells in columns.items()}


def cut_alike(sources: Mapping[int, Source]) -> list[Partition]:
    """Empty partitions are left out."""
    order = sorted(sources, key=lambda number: (sources[number].flexible, -len(sources[number].lengths)))
    leader = sources[order[0]]
    for source in sources.values():
        if sum(source.lengths) != sum(leader.lengths):
            raise DataError(
                f"{leader.title} has {sum(leader.lengths):,} rows, but {source.title} has {sum(source.lengths):,}."
            )
        if not source.flexible and source.lengths != leader.lengths:
            raise DataError(
                f"{leader.title} and {source.title} are cut into parts at different rows, so they cannot be read side "
                "by side. Put their columns in one table, or save one of them as .npy."
            )
    segments = {number: sources[number].segments(leader.lengths) for number in order}
    return [
        Partition({number: each[place] for number, each in segments.items()}, length)
        for place, length in enumerate(leader.lengths)
        if length
    ]


def incomplete_rows(chunk: Chunk, holds_labels: set[tuple[int, str]]) -> Array:
    """A mask of the rows that have a missing cell."""
    incomplete: Any = False
    for number, columns in chunk.items():
        for name, cells in columns.items():
            missing = missing_cells(cells, lambda at, c=cells: _place(c, at), (number, name) in holds_labels)  # type: ignore[misc]
            incomplete = incomplete | missing.reshape(len(missing), -1).any(axis=1)
    return np.asarray(incomplete)


def without_rows(chunk: Chunk, incomplete: Array) -> Chunk | None:
    """None if no rows remain."""
    if not incomplete.any():
        return chunk
    if incomplete.all():
        return None
    kept = np.flatnonzero(~incomplete)
    return {number: {name: take(cells, kept) for name, cells in columns.items()} for number, columns in chunk.items()}


def _place(cells: Cells, at: tuple[int, ...]) -> str:
    row, where = cells.origin(at[0]) if cells.origin else (at[0], "")
    return f"{cells.name or 'The cell'} at row {row + 1}" + (where and f" ({where})")


Shard = Iterable[tuple[Partition, Sequence[Any]]]  # consecutive partitions, with the values of their lazy parts


def shard_of(partitions: list[Partition]) -> Shard:
    return ((partition, compute(partition.lazy, None)) for partition in partitions)
