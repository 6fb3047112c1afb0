"""What all sources of rows share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from virdsl.data.tables.cells import label_text
from virdsl.data.tables.table import TEXT, Array, Cells, Table
from virdsl.data.tables.values import exceeds_doubles
from virdsl.errors import DataError

Columns = dict[str, Cells]  # some rows of a source; an array is the one column WHOLE
Origin = Callable[[int], tuple[int, str]]

WHOLE = "\0"
PARTITION_CELLS = 1 << 22


@dataclass(frozen=True)
class Consecutive:
    """The origin of a run of rows that starts at row `first` of its source."""

    first: int
    where: str

    def __call__(self, row: int) -> tuple[int, str]:
        return self.first + row, self.where


@dataclass(frozen=True)
class Wanted:
    """The columns to read (None for all), those of them that hold labels, and the most rows in a block."""

    names: Sequence[str] | None
    labels: Collection[str]
    rows: int


class Segment(ABC):
    """A run of a source's rows, small enough to send to a worker. `lazy` is a Dask value that reading it needs."""

    lazy: Any = None

    @abstractmethod
    def blocks(self, wanted: Wanted, computed: Any) -> Iterator[Columns]:
        """`computed` is the value of `lazy`. A block may be longer than was asked for."""


class Source(ABC):
    """`index` are the columns that name the rows. A `flexible` source can be cut anywhere, others at `lengths`."""

    title: str
    lengths: list[int]
    index: tuple[str, ...] = ()
    flexible = False
    is_table = True

    @abstractmethod
    def segments(self, lengths: Sequence[int]) -> list[Segment]:
        """Consecutive runs of these lengths."""

    @abstractmethod
    def whole(self, notes: list[str]) -> Table | Cells:
        """All of it at once, for data that is not on the row axis."""


def even_lengths(count: int, width: int) -> list[int]:
    step = max(PARTITION_CELLS // max(width, 1), 1)
    return [min(step, count - start) for start in range(0, count, step)]


def bounds_of(lengths: Sequence[int]) -> list[tuple[int, int]]:
    stops = np.cumsum(lengths, dtype=np.int64).tolist()
    return [(stop - length, stop) for stop, length in zip(stops, lengths, strict=True)]


def length_of(columns: Columns) -> int:
    return len(next(iter(columns.values())).values)


def index_of(table: Table) -> list[Cells]:
    return [cells for cells in table.row_names if cells.name not in table.names]


def columns_of(content: Table | Cells, origin: Origin, names: Sequence[str] | None) -> Columns:
    if isinstance(content, Cells):
        return {WHOLE: replace(content, origin=origin)}
    found = {cells.name: cells for cells in (*content.columns, *index_of(content))}
    return {name: replace(found[name], origin=origin) for name in (found if names is None else names)}


def take(cells: Cells, rows: slice | Array) -> Cells:
    """Some of the rows, which still know where they came from."""
    before = cells.origin
    numbers = range(len(cells.values))[rows] if isinstance(rows, slice) else rows
    return replace(cells, values=cells.values[rows], origin=before and (lambda row: before(int(numbers[row]))))


def join(blocks: Iterable[Columns]) -> Columns:
    first, *others = blocks
    return {name: _joined([block[name] for block in (first, *others)]) for name in first} if others else first


def _joined(pieces: list[Cells]) -> Cells:
    arrays, stops = [piece.values for piece in pieces], np.cumsum([len(piece.values) for piece in pieces])
    mixed = len({piece.values.dtype for piece in pieces}) > 1
    if mixed and any(p.is_text or (p.values.dtype.kind in "iu" and exceeds_doubles(p.values)) for p in pieces):
        arrays = [piece.values if piece.is_text else _as_text(piece.values) for piece in pieces]

    def origin(row: int) -> tuple[int, str]:
        number = int(np.searchsorted(stops, row, side="right"))
        own = pieces[number].origin
        return own(row - int(stops[number]) + len(arrays[number])) if own else (row, "")

    levels = merged_levels(piece.levels for piece in pieces)
    timed, problem = any(piece.timed for piece in pieces), max(piece.problem for piece in pieces)
    return replace(pieces[0], values=np.concatenate(arrays), levels=levels, origin=origin, timed=timed, problem=problem)


def _as_text(values: Array) -> Array:
    texts = ["" if value != value else label_text(value) for value in values.ravel().tolist()]
    return np.array(texts, dtype=TEXT).reshape(values.shape)


def merged_levels(each: Iterable[tuple[str, ...] | None]) -> tuple[str, ...] | None:
    return tuple(dict.fromkeys(level for levels in each for level in levels or ())) or None


@contextmanager
def reading(title: str) -> Iterator[None]:
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:  # the readers of binary formats raise almost anything on a damaged file
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise DataError(f"{title} cannot be read: {reason[:200]}") from error
