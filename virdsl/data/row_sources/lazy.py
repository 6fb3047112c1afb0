"""Dask arrays, frames and series. Their partitions are computed where they are read."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from virdsl.data.row_sources.base import Columns, Consecutive, Segment, Source, Wanted, bounds_of, columns_of, reading
from virdsl.data.tables.objects import as_given
from virdsl.data.tables.table import Cells, Table


def is_dask(value: Any) -> bool:
    """Not so of xarray's arrays, which only borrow Dask's protocol."""
    return hasattr(type(value), "to_delayed") and bool(getattr(value, "ndim", 0))


def computed_whole(data: Any) -> Any:
    """What the caller gave as data, with each Dask collection in it brought into memory."""

    def whole(item: Any) -> Any:
        if isinstance(item, Mapping) and any(map(is_dask, item.values())):
            return {name: whole(value) for name, value in item.items()}
        if not is_dask(item):
            return item
        with reading("A Dask collection"):
            return compute([item], None)[0]

    return list(map(whole, data)) if isinstance(data, list | tuple) else whole(data)


def compute(values: Sequence[Any], client: Any) -> list[Any]:
    """On the caller's cluster, or else wherever Dask would. A value may be None."""
    if all(value is None for value in values):
        return list(values)
    import dask

    return list(dask.compute(*values, scheduler=client))


def _numbers_rows(index: Any) -> bool:
    return index.name is None and index.dtype.kind in "iu"


class DaskSource(Source):
    def __init__(self, value: Any, title: str, client: Any) -> None:
        self.title, self.client = title, client
        self.flexible = hasattr(value, "rechunk")
        self.is_table = not self.flexible
        if self.flexible:
            if any(length != length for length in value.shape):
                import dask

                with dask.config.set(scheduler=client):
                    value = value.copy().compute_chunk_sizes()
            self.lengths = list(value.chunks[0])
        else:
            self.index = () if _numbers_rows(value.index) else (str(value.index.name or ""),)
            self.lengths = compute([value.map_partitions(len)], client)[0].tolist()
        self.value = value

    def segments(self, lengths: Sequence[int]) -> list[Segment]:
        if self.flexible:
            pieces = self.value.rechunk((tuple(lengths), *self.value.shape[1:])).to_delayed().ravel()
        else:
            pieces = self.value.to_delayed()
        starts = (start for start, _ in bounds_of(lengths))
        return [_DaskSegment(self.title, *both) for both in zip(range(len(pieces)), starts, pieces, strict=True)]

    def whole(self, notes: list[str]) -> Table | Cells:
        return as_given(compute([self.value], self.client)[0], self.title)


@dataclass
class _DaskSegment(Segment):
    title: str
    number: int
    first: int
    lazy: Any

    def __getstate__(self) -> dict[str, Any]:
        """Dask hands a task the value of `lazy` by itself."""
        return {**vars(self), "lazy": None}

    def blocks(self, wanted: Wanted, computed: Any) -> Iterator[Columns]:
        if hasattr(computed, "index") and _numbers_rows(computed.index):
            computed = computed.reset_index(drop=True)
        origin = Consecutive(self.first, f"in partition {self.number} of {self.title}")
        yield columns_of(as_given(computed, self.title), origin, wanted.names)
