"""Read `init`: a mapping, the path of a file, or a list of those with one for each chain."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from virdsl.data.binding.sources import numbers_of
from virdsl.data.formats.delimited import decode
from virdsl.data.formats.r_syntax import parse_r
from virdsl.data.formats.rdump import looks_like_r_dump, named_values
from virdsl.data.formats.readers import Content, read_file
from virdsl.data.tables.objects import as_given
from virdsl.data.tables.table import Table
from virdsl.errors import DataError


@dataclass(frozen=True)
class Start:
    values: Mapping[str, Any]
    file: str = ""


def read_starts(init: Any) -> list[Start]:
    starts = []
    for item in init if isinstance(init, list | tuple) else [init]:
        if isinstance(item, Start):
            starts.append(item)
        elif isinstance(item, Mapping):
            starts.append(Start(item))
        elif isinstance(item, str | os.PathLike):
            starts += [Start(_numbers(content), str(item)) for content in _sets_in(Path(item))]
        else:
            raise DataError(
                "init must be a mapping whose keys are the model's variables, a path, or a list of those with one for "
                f"each chain, not {type(item).__name__}."
            )
    return starts


def _sets_in(path: Path) -> list[Content]:
    """WinBUGS writes a list(...) for each chain, and R a list of lists."""
    try:
        text = decode(path.expanduser().read_bytes(), str(path), [])
    except (OSError, DataError):
        text = ""  # the reader of all formats says what is wrong
    if not looks_like_r_dump(text):
        return [read_file(path, [])]
    parsed = parse_r(text, str(path))
    if len(parsed) == 1 and parsed[0][1].is_list and all(item.is_list for item in parsed[0][1].items):
        parsed = [(parsed[0][0], item) for item in parsed[0][1].items]
    sets = [[each] for each in parsed] if all(value.is_list for _, value in parsed) else [parsed]
    return [named_values(each, str(path), path.stem) for each in sets]


def _numbers(content: Content) -> dict[str, Any]:
    """JAGS keeps the state of its generator under names that begin with a dot."""
    named = {column.name: column for column in content.columns} if isinstance(content, Table) else content
    return {name: numbers_of(as_given(value, name), name) for name, value in named.items() if not name.startswith(".")}
