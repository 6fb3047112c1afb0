"""A Parquet file, or a folder of them."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from virdsl.data.formats.readers import import_extra, read_file
from virdsl.data.row_sources import base
from virdsl.data.row_sources.base import Columns, Consecutive, Segment, Source, Wanted, join, reading
from virdsl.data.tables.arrow import ArrowColumns, find_levels
from virdsl.data.tables.cells import label_text, sort_labels
from virdsl.data.tables.table import TEXT, Cells, Table, indexed_table
from virdsl.data.tables.wording import listing
from virdsl.errors import DataError

_BUFFER_BYTES = 1 << 18  # for each column, so that a long row group is never held whole
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def parquet_files(folder: Path) -> list[Path]:
    """In natural order, less the hidden files and markers that writers leave."""
    found = [
        path
        for path in folder.rglob("*")
        if path.is_file() and not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    ]
    return sorted(found, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))


def footer_of(path: Path) -> Any:
    status = path.stat()
    return _footer(path, status.st_mtime_ns, status.st_size)


@functools.lru_cache(maxsize=2)
def _footer(path: Path, *version: int) -> Any:
    return import_extra("pyarrow.parquet", "parquet", str(path)).read_metadata(path)


def _batches(path: Path, column: str) -> Iterator[Any]:
    with import_extra("pyarrow.parquet", "parquet", str(path)).ParquetFile(path) as file:
        yield from file.iter_batches(columns=[column])


class ParquetSource(Source):
    """A folder named like `year=2024` gives the files below it a column."""

    def __init__(self, path: Path, title: str) -> None:
        self.path, self.title = path, title
        self.parts: list[_ParquetSegment] = []
        files = parquet_files(path) if path.is_dir() else [path]
        if not files:
            raise DataError(f"{title} is a folder with no Parquet files.")
        first: set[str] = set()
        schemas: list[ArrowColumns] = []
        for file in files:
            shown = str(Path(title) / file.relative_to(path))
            folders = [name.partition("=") for name in file.relative_to(path).parts[:-1] if "=" in name]
            constants = {unquote(name): unquote(value).replace(_HIVE_NULL, "") for name, _, value in folders}
            with reading(shown):
                schemas.append(self._add_file(file.resolve(), shown, constants))
            names = {*schemas[-1].names, *constants} - {""}
            if odd := names.symmetric_difference(first := first or names):
                raise DataError(f"{shown} and {files[0].name} differ in their columns: {listing(sorted(odd))}.")
        if not all("" in schema.names for schema in schemas):  # row names with no name of their own
            for schema in schemas:
                schema.stored.pop("", None)
                schema.ranges.pop("", None)
        self.index = tuple(name for name in schemas[0].index if name in schemas[0].names)
        with reading(title):
            find_levels(schemas, lambda number, column: _batches(files[number], column))
        for name in schemas[0].categorical.intersection(self.parts[0].constants if self.parts else ()):
            levels = sort_labels({label_text(part.constants[name]) for part in self.parts} - {""})
            for schema in schemas:
                schema.levels.setdefault(name, tuple(levels))
        self.lengths = [part.length for part in self.parts]

    def _add_file(self, path: Path, title: str, constants: dict[str, str]) -> ArrowColumns:
        footer = footer_of(path)
        schema = ArrowColumns(footer.schema.to_arrow_schema(), footer.num_rows, title)
        first, groups, length = 0, [], 0
        for group in range(footer.num_row_groups):
            groups.append(group)
            length += footer.row_group(group).num_rows
            if length * len(schema.stored) >= base.PARTITION_CELLS or group + 1 == footer.num_row_groups:
                self.parts.append(_ParquetSegment(path, title, schema, constants, groups, first, length))
                first, groups, length = first + length, [], 0
        return schema

    def segments(self, lengths: Sequence[int]) -> list[Segment]:
        return list(self.parts)

    def whole(self, notes: list[str]) -> Table:
        if self.path.is_file():
            table = read_file(self.path, notes)
            assert isinstance(table, Table)
            return table
        columns = join(block for part in self.parts for block in part.blocks(Wanted(None, (), 1 << 20), None))
        return indexed_table(self.title, columns, self.index)


@dataclass
class _ParquetSegment(Segment):
    path: Path
    title: str
    schema: ArrowColumns
    constants: dict[str, str]
    groups: list[int]
    first: int
    length: int

    def blocks(self, wanted: Wanted, computed: Any) -> Iterator[Columns]:
        parquet = import_extra("pyarrow.parquet", "parquet", self.title)
        names = dict.fromkeys([*self.schema.names, *self.constants]) if wanted.names is None else wanted.names
        first, known = self.first, self.schema.stored
        stored = [known[name] for name in names if name in known] or list(known.values())[:1]
        with (
            reading(self.title),
            parquet.ParquetFile(
                self.path, metadata=footer_of(self.path), buffer_size=_BUFFER_BYTES, pre_buffer=False
            ) as file,
            ThreadPoolExecutor(1) as decoder,
        ):
            batches = file.iter_batches(wanted.rows, self.groups, stored, use_threads=False)
            coming = decoder.submit(next, batches, None)
            while (batch := coming.result()) is not None:
                coming = decoder.submit(next, batches, None)  # it is decoded while this one is used
                origin = Consecutive(first, f"in {self.title}")
                yield {name: self._cells(batch, name, origin) for name in names}
                first += batch.num_rows

    def _cells(self, batch: Any, name: str, origin: Consecutive) -> Cells:
        if name not in self.schema.stored and name not in self.schema.ranges:
            values = np.full(batch.num_rows, self.constants[name], dtype=TEXT)
            return Cells(values, name, self.schema.levels.get(name), origin=origin)
        return replace(self.schema.cells(batch, name, origin.first), origin=origin)
