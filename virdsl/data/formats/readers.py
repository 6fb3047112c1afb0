"""Read one file, whatever its format. The content decides the format; the suffix only breaks ties."""

from __future__ import annotations

import bz2
import gzip
import importlib
import io
import json
import lzma
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from virdsl.data.formats.delimited import decode, read_delimited
from virdsl.data.formats.rdump import looks_like_r_dump, read_r_dump
from virdsl.data.tables.grid import table_from_rows
from virdsl.data.tables.objects import as_cells, as_table, table_from_columns
from virdsl.data.tables.table import Table
from virdsl.data.tables.wording import did_you_mean, listing, quote
from virdsl.errors import DataError
from virdsl.resources import install_advice, resource_folder

Content = Table | dict[str, Any]

MOST_TEXT_BYTES = 2 << 30
EXAMPLES = ("pima.csv", "diabetes.csv")
_COMPRESSED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or CSV",
    b"RDX": "a binary R file. Write it with dump() or write.csv()",
    b"X\n\x00\x00": "a binary R file. Write it with dump() or write.csv()",
    b"\x80\x04\x95": "a pickle, which is never loaded. Save it as Parquet, .npz or CSV",
    b"\x80\x05\x95": "a pickle, which is never loaded. Save it as Parquet, .npz or CSV",
}


def stem_of(path: Path) -> str:
    return path.name.partition(".")[0]


def holds_parquet(path: Path) -> bool:
    return path.is_dir() and (any(path.rglob("*.parq*")) or any(path.rglob("*.pq")))


def read_file(path: Path, notes: list[str]) -> Content:
    source = str(path)
    try:
        path = _locate(path, notes)
        with path.open("rb") as file:
            # A pipe can be read only once.
            return _read(file if file.seekable() else io.BytesIO(file.read()), path, source, notes)
    except DataError:
        raise
    except MemoryError:
        raise DataError(f"{source} does not fit in memory. Use fewer rows or columns.") from None
    except Exception as error:  # the readers of binary formats raise almost anything on a damaged file
        reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
        if "allow_pickle" in reason:
            reason = "it holds pickled objects, which are never loaded; save numbers or fixed-width strings"
        raise DataError(f"{source} cannot be read: {reason[:200]}") from error


def _locate(path: Path, notes: list[str]) -> Path:
    if path.expanduser().is_dir():
        raise DataError(f"{path} is a folder with no Parquet files. Give the data files themselves.")
    if path.expanduser().exists():
        return path.expanduser()
    if str(path) in EXAMPLES:
        notes.append(f"There is no {path} here, so the example of that name from the model library is used.")
        return resource_folder("model_library") / "data" / path
    beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
    raise DataError(f"There is no file {path}.{did_you_mean(path.name, [*EXAMPLES, *beside])}")


def _read(file: Any, path: Path, source: str, notes: list[str]) -> Content:
    head = file.read(8)
    file.seek(0)
    opener = next((opener for magic, opener in _COMPRESSED.items() if head.startswith(magic)), None)
    if opener:
        file = io.BytesIO(_read_bounded(opener(file), source))
        head, path = file.getvalue()[:8], path.with_suffix("")
    for magic, what in _UNREADABLE.items():
        if head.startswith(magic):
            raise DataError(f"{source} is {what}.")
    if head.startswith(b"\x93NUMPY"):
        array = np.load(file, allow_pickle=False)
        return as_table(array, source) or {stem_of(path): array}
    if head.startswith(b"PAR1"):
        table = import_extra("pyarrow.parquet", "parquet", source).read_table(file)
        return as_table(table, source) or {}
    if head.startswith(b"PK\x03\x04"):
        return _read_archive(file, source, notes)
    text, suffix = decode(_read_bounded(file, source), source, notes), path.suffix.lower()
    if not text or text.isspace():
        raise DataError(f"{source} is empty.")
    if suffix in (".json", ".jsonl", ".ndjson") or (suffix not in (".csv", ".tsv") and text.lstrip()[:1] in ("{", "[")):
        return _read_json(text, source, stem_of(path))
    if suffix in (".r", ".rdump") or looks_like_r_dump(text):
        return read_r_dump(text, source)
    return read_delimited(text, source, suffix, notes)


def _read_bounded(file: Any, source: str) -> bytes:
    pieces, size = [], 0
    while piece := file.read(1 << 24):
        pieces.append(piece)
        if (size := size + len(piece)) > MOST_TEXT_BYTES:
            raise DataError(
                f"{source} holds more than {MOST_TEXT_BYTES >> 30} GiB of text. Save it as Parquet or .npy."
            )
    return b"".join(pieces)


def import_extra(module: str, extra: str, source: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(f"Reading {source} needs {module.partition('.')[0]}. {install_advice(extra)}") from None


def _read_archive(file: Any, source: str, notes: list[str]) -> Content:
    members = zipfile.ZipFile(file).infolist()
    file.seek(0)
    if all(member.filename.endswith(".npy") for member in members):
        with np.load(file, allow_pickle=False) as archive:
            return dict(archive)
    if not any(member.filename.startswith("xl/") for member in members):
        raise DataError(f"{source} is an archive, but not .xlsx or .npz. Unpack it, or save it as CSV.")
    if sum(member.file_size for member in members) > MOST_TEXT_BYTES:
        raise DataError(f"{source} unpacks to more than {MOST_TEXT_BYTES >> 30} GiB. Save it as Parquet or .npy.")
    return _read_workbook(file, source, notes)


def _read_workbook(file: Any, source: str, notes: list[str]) -> Content:
    """Each sheet that has rows is a table. A formula gives the value that was saved with it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        workbook = import_extra("openpyxl", "excel", source).load_workbook(file, read_only=True, data_only=True)
        sheets = {}
        for sheet in workbook.worksheets:
            sheet.reset_dimensions()
            rows = [["" if cell is None else str(cell) for cell in row] for row in sheet.iter_rows(values_only=True)]
            if sheet.sheet_state == "visible" and any(map(any, rows)):
                sheets[sheet.title] = rows
    tables: dict[str, Any] = {}
    failure = DataError(f"{source} is empty.")
    for title, rows in sheets.items():
        name = source if len(sheets) == 1 else f"{source}, sheet {quote(title)}"
        try:
            tables[title] = table_from_rows(enumerate(rows, 1), name, None, notes)
        except DataError as error:
            failure = error
            notes.append(f"{error} That sheet is skipped.")
    if not tables:
        raise failure
    return tables if len(tables) > 1 else next(iter(tables.values()))


def _read_json(text: str, source: str, stem: str) -> Content:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            raise DataError(f"{source} repeats a key among {listing(key for key, _ in pairs)}.")
        return found

    try:
        try:
            content = json.loads(text, object_pairs_hook=unique)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            content = [json.loads(line, object_pairs_hook=unique) for line in text.split("\n") if line.strip()]
    except json.JSONDecodeError as error:
        raise DataError(
            f"{source} is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}."
        ) from None
    except RecursionError:
        raise DataError(f"{source} is nested too deeply to be data.") from None
    if not isinstance(content, dict):
        return as_table(content, source) or {stem: content}
    if {"columns", "data"} <= set(content) <= {"columns", "data", "index"}:  # pandas' orient="split"
        columns = {name: [row[i] for row in content["data"]] for i, name in enumerate(content["columns"])}
        return table_from_columns(columns, source)
    first = next(iter(content.values()), None)
    if isinstance(first, dict) and all(isinstance(v, dict) and list(v) == list(first) for v in content.values()):
        index = None if list(first) == [str(i) for i in range(len(first))] else as_cells(list(first), source)
        return table_from_columns({name: list(column.values()) for name, column in content.items()}, source, index)
    return content
