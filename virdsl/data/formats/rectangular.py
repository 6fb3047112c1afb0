"""Read the rectangular format of WinBUGS: a heading such as `x[] Y[,1] Y[,2]`, rows of numbers, and END."""

from __future__ import annotations

import math
import re

import numpy as np

from virdsl.data.tables.table import Cells
from virdsl.data.tables.wording import quote
from virdsl.errors import DataError

MOST_CELLS_IN_A_ROW = 1_000_000
_COLUMN = re.compile(r"\s*+([A-Za-z][\w.]*+) ?\[((?: *+, *+[0-9]{1,6}){0,7}) *+\]")
_NUMBER = re.compile(r"NA|[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def looks_rectangular(text: str) -> bool:
    return bool(re.match(rf"(?:\s|#[^\n]*+)*+{_COLUMN.pattern}(?!\s*+[,;])", text))


def read_rectangular(text: str, source: str) -> dict[str, Cells]:
    text, at = re.sub(r"#[^\n]*", "", text), 0
    columns: dict[str, dict[tuple[int, ...], int]] = {}
    width = 0
    while heading := _COLUMN.match(text, at):
        cell = tuple(int(index) for index in heading[2].split(",")[1:])
        cells = columns.setdefault(heading[1], {})
        if cell in cells or 0 in cell or len(cell) != len(next(iter(cells), cell)):
            raise DataError(
                f"{source}: the column {quote(heading[0].strip())} is repeated, or does not fit the others."
            )
        cells[cell], width, at = width, width + 1, heading.end()
    rows = _rows(text, at, width, source)
    found = {}
    for name, cells in columns.items():
        shape = tuple(map(max, zip(*cells, strict=True)))
        if math.prod(shape) > min(MOST_CELLS_IN_A_ROW, 100 * len(cells)):
            raise DataError(f"{source} gives only {len(cells)} of the {math.prod(shape):,} columns of {name}.")
        values = np.full((len(rows), *shape), np.nan)
        for cell, column in cells.items():
            np.moveaxis(values, 0, -1)[tuple(index - 1 for index in cell)] = rows[:, column]
        found[name] = Cells(values)
    return found


def _rows(text: str, start: int, width: int, source: str) -> np.ndarray:
    """A row may run over several lines, but it ends with one."""
    words: list[str] = []
    lines = text[start:].split("\n")
    first = text.count("\n", 0, start) + 1
    for number, line in enumerate(lines, first):
        cells, done = line.split(), len(words) % width
        if cells == ["END"]:
            if "".join(lines[number - first + 1 :]).strip():
                raise DataError(f"Line {number} of {source}: more follows END. Put it in a file of its own.")
            break
        if word := next((cell for cell in cells if not _NUMBER.fullmatch(cell)), None):
            raise DataError(f"Line {number} of {source}: {quote(word)} is not a number or NA.")
        if done + len(cells) > width:
            raise DataError(f"Line {number} of {source}: this row, or the one before, does not have {width} values.")
        words += cells
    if len(words) % width or not words:
        raise DataError(f"{source}: the last row has {len(words) % width} of its {width} values.")
    return np.array([math.nan if word == "NA" else float(word) for word in words]).reshape(-1, width)
