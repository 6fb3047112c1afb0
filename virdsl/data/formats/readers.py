"""Read one file, whatever its format. The content decides the format; the suffix only breaks ties."""

from __future__ import annotations

import bz2
import gzip
import importlib
import io
import lzma
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import numpy as np

from virdsl.data.formats.delimited import decode, read_delimited
from virdsl.data.formats.json_text import read_json
from virdsl.data.formats.rdump import looks_like_r_dump, read_r_dump
from virdsl.data.formats.rectangular import looks_rectangular, read_rectangular
from virdsl.data.formats.workbook import read_workbook
from virdsl.data.tables.arrow import table_from_arrow
from virdsl.data.tables.objects import as_table
from virdsl.data.tables.table import Table
from virdsl.data.tables.wording import did_you_mean
from virdsl.errors import DataError
from virdsl.resources import install_advice, resource_folder

Content = Table | dict[str, Any]

MOST_TEXT_BYTES = 2 << 30
EXAMPLES = ("pima.csv", "diabetes.csv")
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it, or use gzip, bzip2 or xz",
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
        return table_from_arrow(import_extra("pyarrow.parquet", "parquet", source).ParquetFile(file).read(), source)
    if head.startswith(b"ARROW1\0"):
        return table_from_arrow(import_extra("pyarrow.ipc", "parquet", source).open_file(file).read_all(), source)
    if head.startswith(b"PK\x03\x04"):
        return _read_archive(file, source, notes)
    text, suffix = decode(_read_bounded(file, source), source, notes), path.suffix.lower()
    if not text or text.isspace():
        raise DataError(f"{source} is empty.")
    match kind_of_text(text, suffix):
        case "rectangular":
            return read_rectangular(text, source)
        case "json":
            return read_json(text, source, stem_of(path))
        case "r":
            return read_r_dump(text, source, stem_of(path))
    return read_delimited(text, source, suffix, notes)


def kind_of_text(text: str, suffix: str) -> Literal["json", "r", "rectangular", "delimited"]:
    if looks_rectangular(text):
        return "rectangular"
    if suffix in (".json", ".jsonl", ".ndjson") or (suffix not in (".csv", ".tsv") and text.lstrip()[:1] in ("{", "[")):
        return "json"
    return "r" if suffix in (".r", ".rdump") or looks_like_r_dump(text) else "delimited"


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
    members = (packed := zipfile.ZipFile(file)).infolist()
    file.seek(0)
    if all(member.filename.endswith(".npy") for member in members):
        with np.load(file, allow_pickle=False) as archive:
            return dict(archive)
    if not any(member.filename.startswith("xl/") for member in members):
        files = [member for member in members if not member.is_dir() and not member.filename.startswith("__MACOSX")]
        if len(files) == 1 and not (content := _read_bounded(packed.open(files[0]), source)).startswith(b"PK"):
            return _read(io.BytesIO(content), Path(files[0].filename), source, notes)
        raise DataError(f"{source} is an archive, but not .xlsx, .npz or of one file. Unpack it, or save it as CSV.")
    if sum(member.file_size for member in members) > MOST_TEXT_BYTES:
        raise DataError(f"{source} unpacks to more than {MOST_TEXT_BYTES >> 30} GiB. Save it as Parquet or .npy.")
    return read_workbook(import_extra("openpyxl", "excel", source), file, source, notes)
