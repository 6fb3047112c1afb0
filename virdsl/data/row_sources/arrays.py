"""Sources that can be cut anywhere: what is in memory already, and arrays in files."""

from __future__ import annotations

import math
import mmap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from virdsl.data.row_sources.base import (
    Columns,
    Consecutive,
    Segment,
    Source,
    Wanted,
    bounds_of,
    columns_of,
    even_lengths,
    index_of,
    reading,
)
from virdsl.data.tables.objects import as_given
from virdsl.data.tables.table import Cells, Table


class HeldSource(Source):
    flexible = True

    def __init__(self, content: Table | Cells, title: str) -> None:
        self.content, self.title, self.is_table = content, title, isinstance(content, Table)
        if isinstance(content, Table):
            self.index = tuple(cells.name for cells in index_of(content))
            self.lengths = even_lengths(content.length, len(content.columns))
        else:
            self.lengths = even_lengths(len(content.values), math.prod(content.values.shape[1:]))

    def segments(self, lengths: Sequence[int]) -> list[Segment]:
        return [self._segment(start, stop) for start, stop in bounds_of(lengths)]

    def _segment(self, start: int, stop: int) -> Segment:
        content = self.content
        origin: Any = Consecutive(start, "")
        if isinstance(content, Table) and content.lines is not None:
            origin = _Lines(start, content.lines[start:stop], content.line_word, content.source)
        columns = columns_of(content, origin, None)
        return _HeldSegment({name: replace(cells, values=cells.values[start:stop]) for name, cells in columns.items()})

    def whole(self, notes: list[str]) -> Table | Cells:
        return self.content


@dataclass(frozen=True)
class _Lines:
    first: int
    lines: Any
    word: str
    title: str

    def __call__(self, row: int) -> tuple[int, str]:
        return self.first + row, f"{self.word} {self.lines[row]} of {self.title}"


@dataclass
class _HeldSegment(Segment):
    columns: Columns

    def blocks(self, wanted: Wanted, computed: Any) -> Iterator[Columns]:
        yield self.columns if wanted.names is None else {name: self.columns[name] for name in wanted.names}


@dataclass(frozen=True)
class _Mapping:
    """How to map an array in a file."""

    path: Path
    dtype: Any
    offset: int
    shape: tuple[int, ...]
    order: Any

    def rows(self, start: int, stop: int) -> Any:
        """A copy, from a map of its own: the pages of a map that stayed open would count as this process's memory."""
        return np.array(np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)[start:stop])


def maps_a_whole_file(value: Any) -> bool:
    """Not so of a view, whose offset is its parent's, or of a private copy."""
    mapped = isinstance(value, np.memmap) and isinstance(value.base, mmap.mmap) and value.mode != "c"
    return mapped and value.ndim > 0 and value.filename is not None and Path(value.filename).exists()


class MappedSource(Source):
    flexible = True

    def __init__(self, array: Any, title: str) -> None:
        order = "C" if array.flags.c_contiguous else "F"
        self.mapping = _Mapping(Path(array.filename).resolve(), array.dtype, array.offset, array.shape, order)
        self.title, self.is_table = title, bool(array.dtype.names)
        self.lengths = even_lengths(len(array), math.prod(array.shape[1:]) * len(array.dtype.names or "1"))

    def segments(self, lengths: Sequence[int]) -> list[Segment]:
        return [_MappedSegment(self.mapping, self.title, start, stop) for start, stop in bounds_of(lengths)]

    def whole(self, notes: list[str]) -> Table | Cells:
        with reading(self.title):
            return as_given(self.mapping.rows(0, sum(self.lengths)), self.title)


@dataclass
class _MappedSegment(Segment):
    mapping: _Mapping
    title: str
    start: int
    stop: int

    def blocks(self, wanted: Wanted, computed: Any) -> Iterator[Columns]:
        for start in range(self.start, self.stop, wanted.rows):
            with reading(self.title):
                content = as_given(self.mapping.rows(start, min(start + wanted.rows, self.stop)), self.title)
            yield columns_of(content, Consecutive(start, f"in {self.title}"), wanted.names)
