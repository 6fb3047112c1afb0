"""Decode text files, and split the delimited ones into cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from virdsl.data.tables.cells import is_number, is_word
from virdsl.data.tables.grid import table_from_rows
from virdsl.data.tables.table import Table
from virdsl.errors import DataError

SAMPLE_CHARACTERS = 1 << 20
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_SPACED_CELL = re.compile(r'"(?:[^"\\]|\\.|"")*"(?!\S)|\S+')
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(raw: bytes, source: str, notes: list[str]) -> str:
    """The file's text, with `\\n` for every line end."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and (head := raw[:2000]).count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise DataError(f"{source} is not a text file, or is cut short. Save it as CSV in UTF-8.") from None
        # Byte by byte, so that one stray byte does not spoil the rest of a UTF-8 file.
        text = raw.decode("utf-8", errors="surrogateescape").translate(_WINDOWS_1252)
        notes.append(f"{source} has bytes that are not UTF-8. They are read as Windows-1252.")
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x00\x1a")
    if control := re.search(r"[\x00-\x08]", text[:SAMPLE_CHARACTERS]):
        line = text.count("\n", 0, control.start()) + 1
        raise DataError(
            f"{source} has the control character {control[0]!r} on line {line}, so it is damaged or not in a known "
            "format. Use CSV, TSV, xlsx, Parquet, JSON, .npy, .npz or R dump."
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def read_delimited(text: str, source: str, suffix: str, notes: list[str]) -> Table:
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = find_delimiter(text[:SAMPLE_CHARACTERS], suffix)
    if delimiter == " ":
        text = _single_spaced(text)
    return table_from_rows(split_rows(text, delimiter, source), source, delimiter, notes, starts_quoted(text))


def starts_quoted(text: str) -> bool:
    return all(line.startswith('"') for line in text[:SAMPLE_CHARACTERS].split("\n", 5)[1:5] if line)


def _single_spaced(text: str) -> str:
    return "\n".join(" ".join(_SPACED_CELL.findall(line.removeprefix("#"))) for line in text.split("\n")).replace(
        '\\"', '""'
    )


def split_rows(text: str, delimiter: str, source: str, line: int = 1) -> Iterator[tuple[int, list[str]]]:
    first, unpaired = line, text.count('"') % 2
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != " ")
        for cells in reader:
            if unpaired and any("\n" in cell for cell in cells):
                raise DataError(f"Line {line} of {source} opens a quote that it does not close.")
            yield line, cells
            line = reader.line_num + first
    except (csv.Error, ValueError) as error:
        raise DataError(f"Line {line} of {source} cannot be read ({error}). Is a quote left open?") from None


def _agreement(text: str, delimiter: str) -> float:
    """The share of the first rows that split into the usual number of cells, if that is more than one."""
    try:
        rows = islice(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != " "), 100)
        widths = [len(row) for row in rows if any(cell.strip() for cell in row)]
    except csv.Error:
        return 0
    width, count = max(Counter(widths).items(), key=lambda item: item[::-1], default=(1, 0))
    return count / len(widths) if width > 1 else 0


def _is_spaced_table(spaced: str, body: list[str]) -> bool:
    """Whether spaces make a full table, and do not just split the cells of a single column."""
    header, *rows = (row for row in csv.reader(io.StringIO(spaced), delimiter=" ") if row)
    widths = {len(row) for row in rows}
    if widths != {len(header)} and not (widths == {len(header) + 1} and starts_quoted(spaced)):
        return False
    if re.match(r'"[^"\n]*" "', spaced) or min(len(header), len(rows)) > 2:
        return True
    columns = list(zip(*rows, strict=True))
    numeric = [any(map(is_number, column)) and not any(map(is_word, column)) for column in columns]
    if len(columns) == 2 and any(len(set(column)) == 1 and is_word(column[0]) for column in columns):
        return False  # such as "Site 1" or "5 mg"
    return any(numeric) and not all(is_number(line.strip()) for line in body if line.strip())


def find_delimiter(text: str, suffix: str) -> str:
    header, *body = text.strip().split("\n", 100)[:100]
    lone_numbers = all(re.fullmatch(r"(-?\d+(,\d+)?|NA)?", line.strip()) for line in body)
    if lone_numbers and "," not in header and any("," in line for line in body):
        return ";"  # one column, with decimal commas
    scores = {delimiter: _agreement(text, delimiter) for delimiter in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    if scores[best] and best in header:
        return best
    spaced = _single_spaced("\n".join([header, *body]))
    if _agreement(spaced, " ") > scores[best] / 2 and _is_spaced_table(spaced, body):
        return " "
    if scores[best]:
        return best
    if suffix not in (".csv", ".tsv") and _agreement(spaced, " "):
        return " "
    return next((delimiter for delimiter in "\t;" if delimiter in header), ",")
