"""Decide whether data must come in parts. It is asked before every fit, so it reads no rows and imports little."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from virdsl.data.formats.readers import holds_parquet
from virdsl.data.row_sources.lazy import is_dask

# Reading data whole takes about this many bytes for each byte of numbers, or of text.
COPIES, TEXT_COPIES = 4, 10
_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


def as_path(value: Any) -> Path | None:
    """The file or the folder that the value names, if there is one."""
    if isinstance(value, str | os.PathLike) and str(value):
        with contextlib.suppress(OSError, ValueError, RuntimeError):
            if (path := Path(value).expanduser()).is_file() or path.is_dir():
                return path
    return None


def format_of(path: Path) -> str | None:
    """Which of the formats that can be read in parts this is."""
    if path.is_dir():
        return "parquet" if holds_parquet(path) else None
    with path.open("rb") as file:
        head = file.read(6)
    if head.startswith((b"PAR1", b"\x93NUMPY")):
        return "parquet" if head.startswith(b"PAR1") else "npy"
    return "text" if path.suffix.lower() in (".csv", ".tsv", ".tab", ".txt") else None


def should_stream(data: Any, stream: bool | None) -> bool:
    return data is not None and (comes_in_parts(data) or is_too_large(data) if stream is None else stream)


def comes_in_parts(data: Any) -> bool:
    """Whether it is a Dask collection, or a folder of Parquet files."""
    folders = (path for value in _values(data) if (path := as_path(value)) and path.is_dir())
    return any(map(is_dask, _values(data))) or any(map(format_of, folders))


def is_too_large(data: Any) -> bool:
    needed = sum(map(_memory_needed, _values(data)))
    return needed > 0 and needed > memory_limit() / 2


def memory_limit() -> float:
    """The least of the machine's memory, the container's and the process's."""
    limits = []
    with contextlib.suppress(ImportError):
        import resource

        limits += [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), resource.getrlimit(resource.RLIMIT_AS)[0]]
    with contextlib.suppress(OSError, ValueError):
        limits.append(int(_CONTAINER_LIMIT.read_text()))
    return min((limit for limit in limits if limit > 0), default=8e9)


def _values(data: Any) -> Iterator[Any]:
    for item in data[:100] if isinstance(data, list | tuple) else [data]:  # a longer list is of records
        if isinstance(item, Mapping):
            yield from (value for value in item.values() if not isinstance(value, str) or Path(value).suffix)
        else:
            yield item


def _memory_needed(value: Any) -> float:
    if isinstance(value, np.memmap):
        return COPIES * 8 * value.size
    if (path := as_path(value)) is None or path.is_dir():
        return 0
    # A file that cannot be read is left to the usual reader, which says why.
    with contextlib.suppress(Exception):
        match format_of(path):
            case "parquet":
                from pyarrow.parquet import read_metadata

                footer = read_metadata(path)
                return float(COPIES * 8 * footer.num_rows * footer.num_columns)
            case "npy":
                return COPIES * path.stat().st_size
            case "text":
                from virdsl.data.formats.readers import MOST_TEXT_BYTES

                size = path.stat().st_size
                return TEXT_COPIES * size if size <= MOST_TEXT_BYTES else np.inf
    return 0
