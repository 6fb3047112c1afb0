"""A delimited text file. Its first lines say how it is laid out, just as for a file that is read whole."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from virdsl.data.formats.delimited import decode, find_delimiter, split_rows, starts_quoted
from virdsl.data.formats.readers import import_extra, kind_of_text, read_file
from virdsl.data.row_sources.base import Columns, Segment, Source, Wanted, reading
from virdsl.data.tables.cells import is_word
from virdsl.data.tables.grid import table_from_rows
from virdsl.data.tables.table import TEXT, Array, Cells, Table
from virdsl.data.tables.wording import counted
from virdsl.errors import DataError

BLOCK_BYTES = 1 << 23
_HEAD_BYTES = 1 << 18
_TAIL_BYTES = 1 << 16
_QUOTE, _NEWLINE, _RETURN = b'"\n\r'


class Irregular(Exception):
    """A text file that can only be read whole."""


@dataclass(frozen=True)
class _Layout:
    """`columns` are empty cells by their position in a line. Those in `numeric` begin with numbers."""

    path: Path
    title: str
    delimiter: str
    width: int
    columns: dict[int, Cells]
    numeric: frozenset[int]

    @property
    def padding(self) -> bytes:
        """A line of these alone is no row. With one column, it is a missing cell."""
        return b' \t\r"' + self.delimiter.encode() if self.width > 1 else b""


def _records(raw: bytes, padding: bytes = b"") -> tuple[int, Array]:
    """How many bytes the complete records take, and the line of each that is not blank, counted from 0."""
    codes = np.frombuffer(raw, np.uint8)
    ends = np.flatnonzero(codes == _NEWLINE)
    lines = np.arange(1, len(ends) + 1)
    if _QUOTE in raw:
        outside = np.searchsorted(np.flatnonzero(codes == _QUOTE), ends) % 2 == 0
        ends, lines = ends[outside], lines[outside]
    lengths = np.diff(ends, prepend=-1) - 1
    filled = lengths > (codes[ends - 1] == _RETURN)
    for line in np.flatnonzero(np.isin(codes[ends - lengths], list(padding))).tolist():
        filled[line] = bool(raw[ends[line] - lengths[line] : ends[line]].strip(padding))
    return int(ends[-1]) + 1 if len(ends) else 0, np.append(0, lines)[:-1][filled]


class TextSource(Source):
    def __init__(self, path: Path, title: str, notes: list[str]) -> None:
        self.path, self.title = path, title
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES) + b"".join(file.readline(BLOCK_BYTES) for _ in range(20))
            head += b"\n" * (not head.endswith(b"\n"))
            layout, line = self._read_layout(head := head[: _records(head)[0]], found := list[str]())
            end = self._end_of_rows(file, head, layout.delimiter, found)
            file.seek(0)
            for _ in range(line - 1):
                file.readline()
            self.parts = list(self._cut(file, layout, line, end))
        notes += found
        self.lengths = [part.length for part in self.parts]

    def _read_layout(self, head: bytes, notes: list[str]) -> tuple[_Layout, int]:
        """With the line of the first row."""
        if (
            not head.strip()
            or 0 in head
            or _RETURN in head.replace(b"\r\n", b"")
            or head.startswith((b"sep=", b'"sep='))
        ):
            raise Irregular
        found: list[str] = []
        text = decode(head, self.title, found)
        if kind_of_text(text, self.path.suffix.lower()) != "delimited":
            raise Irregular
        if (delimiter := find_delimiter(text, self.path.suffix.lower())) == " ":
            raise Irregular
        rows = dict(split_rows(text, delimiter, self.title))
        table = table_from_rows(rows.items(), self.title, delimiter, found, starts_quoted(text))
        assert table.lines is not None
        line, skipped = int(table.lines[0]), int(table.index is not None)
        lone_gaps = len(table.columns) == 1 and (np.diff(table.lines) > 1).any()
        unnamed = table.headed and not all(column.headed for column in table.columns)
        if lone_gaps or unnamed or len(rows[line]) != skipped + len(table.columns):
            raise Irregular
        notes += found
        columns = dict(enumerate((*table.row_names, *table.columns)))
        self.index = ("",) * skipped
        numeric = [
            i
            for i, c in columns.items()
            if c.name and c.mark == "point" and not any(map(is_word, c.values[:50].tolist()))
        ]
        blank = {i: replace(cells, values=np.empty(0)) for i, cells in columns.items()}
        return _Layout(self.path.resolve(), self.title, delimiter, len(rows[line]), blank, frozenset(numeric)), line

    def _end_of_rows(self, file: Any, head: bytes, delimiter: str, notes: list[str]) -> int:
        """Where any total or footnotes begin, as the first and the last lines together show."""
        size = file.seek(0, 2)
        start = file.seek(max(size - _TAIL_BYTES, len(head)))
        start += len(file.readline()) if start > len(head) else 0
        if (tail := file.read()).count(b'"') % 2 or _RETURN in tail.replace(b"\r\n", b""):
            return int(size)
        text = decode(sample := head + tail, self.title, [])
        try:
            rows = dict(split_rows(text, delimiter, self.title))
            lines = table_from_rows(rows.items(), self.title, delimiter, [], starts_quoted(text)).lines
        except DataError:
            return int(size)  # the pass that meets the bad row names its line
        assert lines is not None
        footer = [line for line, cells in rows.items() if line > lines[-1] and any(map(str.strip, cells))]
        if not footer:
            return int(size)
        end = len(sample) - len(sample.split(b"\n", footer[0] - 1)[-1])
        end = end if end < len(head) else end - len(head) + start
        file.seek(0)
        word = next(filter(None, map(str.strip, rows[footer[0]]))).encode()
        if sum(block.count(word) for block in iter(lambda: file.read(BLOCK_BYTES), b"")) > sample.count(word):
            raise Irregular  # a total that is not the only one may be a label
        if size > len(head):
            notes.append(f"{self.title}: skipped the last {counted(len(footer), 'line')} as a total or a footnote.")
        return int(end)

    def _cut(self, file: Any, layout: _Layout, line: int, end: int) -> Iterator[_TextSegment]:
        """Find where records end, without parsing them."""
        start, first, first_line = file.tell(), 0, line
        while raw := (file.read(BLOCK_BYTES) + file.readline(BLOCK_BYTES))[: max(end - start, 0)]:
            complete = start + len(raw) < end or raw.endswith(b"\n")
            size, lines = _records(raw if complete else raw + b"\n", layout.padding)
            if layout.width == 1 and len(lines) and line + lines[-1] != first_line + first + len(lines) - 1:
                raise Irregular  # an empty line may be a missing cell
            if not size:
                raise DataError(f"Line {line} of {self.title} opens a quote that it does not close.")
            yield _TextSegment(layout, start, size, line, first, len(lines))
            start, line, first = start + size, line + raw.count(b"\n", 0, size), first + len(lines)
            file.seek(start)

    def segments(self, lengths: Sequence[int]) -> list[Segment]:
        return list(self.parts)

    def whole(self, notes: list[str]) -> Table:
        table = read_file(self.path, notes)
        assert isinstance(table, Table)
        return table


@dataclass
class _TextSegment(Segment):
    layout: _Layout
    start: int
    size: int
    line: int
    first: int
    length: int

    def blocks(self, wanted: Wanted, computed: Any) -> Iterator[Columns]:
        layout = self.layout
        arrow = import_extra("pyarrow", "parquet", f"{layout.title} in parts")
        with reading(layout.title), layout.path.open("rb") as file:
            file.seek(self.start)
            raw = file.read(self.size).removeprefix(b"\xef\xbb\xbf")
        raw += b"\n" * (not raw.endswith(b"\n"))
        places = {cells.name: place for place, cells in layout.columns.items()}
        chosen = [places[name] for name in (places if wanted.names is None else wanted.names)]
        numeric = layout.numeric - {places[name] for name in wanted.labels}
        try:
            values = self._parse_quickly(arrow, raw, chosen, numeric)
        except arrow.ArrowInvalid:
            values = self._parse_as_text(raw, chosen)
        if len(values[0]) != self.length:
            raise DataError(
                f"{layout.title} has a stray quote or line end after line {self.line - 1}, so it cannot be cut into "
                "rows. Quote each cell that holds one, or save the file as Parquet."
            )

        lines = functools.cache(lambda: _records(raw, layout.padding)[1])

        def origin(row: int) -> tuple[int, str]:
            return self.first + row, f"line {self.line + lines()[row]} of {layout.title}"

        columns = (replace(layout.columns[i], values=v, origin=origin) for i, v in zip(chosen, values, strict=True))
        yield {cells.name: cells for cells in columns}

    def _parse_quickly(self, arrow: Any, raw: bytes, chosen: list[int], numeric: frozenset[int]) -> list[Array]:
        from pyarrow import csv

        table = csv.read_csv(
            arrow.py_buffer(raw),
            csv.ReadOptions(column_names=list(map(str, range(self.layout.width))), block_size=len(raw) + 1),
            csv.ParseOptions(delimiter=self.layout.delimiter, newlines_in_values=True),
            csv.ConvertOptions(
                column_types={str(i): arrow.float64() if i in numeric else arrow.string() for i in chosen},
                include_columns=list(map(str, chosen)),
                null_values=["", "NA"],
            ),
        )
        if not raw.isascii() and any(mark.encode() in raw for mark in "\ufeff\u200b"):
            raise arrow.ArrowInvalid("some characters are invisible")
        if table.num_rows != self.length:
            raise arrow.ArrowInvalid("some rows are empty")
        values = [column.to_numpy() for column in table.columns]
        values = [v if i in numeric else np.strings.strip(v.astype(TEXT)) for i, v in zip(chosen, values, strict=True)]
        if any(v.dtype.kind == "T" and np.strings.startswith(v, '"').any() for v in values):
            raise arrow.ArrowInvalid("a space comes before a quote")
        return values

    def _parse_as_text(self, raw: bytes, chosen: list[int]) -> list[Array]:
        """Leaves odd cells to the usual cleaning, which reads them or says where they are."""
        layout, rows = self.layout, []
        for line, cells in split_rows(decode(raw, layout.title, []), layout.delimiter, layout.title, self.line):
            if layout.width > 1 and not any(map(str.strip, cells)):
                continue
            if cells and (len(cells) < layout.width or any(map(str.strip, cells[layout.width :]))):
                raise DataError(
                    f"Line {line} of {layout.title} has {counted(len(cells), 'cell')}, but the first rows have "
                    f"{layout.width}. Quote any cell that holds the separator, keep empty cells, and remove footnotes."
                )
            if cells:
                rows.append([cells[i].strip() for i in chosen])
        return list(np.array(rows, dtype=TEXT).reshape(len(rows), len(chosen)).T)
