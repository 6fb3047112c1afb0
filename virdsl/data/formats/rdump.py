"""Turn the values in a file from R's dump() or dput() into cells and tables, as their attributes say."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from virdsl.data.formats.r_syntax import RValue, parse_r
from virdsl.data.tables.cells import label_text
from virdsl.data.tables.objects import named_array, table_from_columns
from virdsl.data.tables.table import TEXT, Cells, Table
from virdsl.data.tables.times import duration_text, instant_text
from virdsl.data.tables.values import as_cells
from virdsl.data.tables.wording import quote
from virdsl.errors import DataError

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_CALENDAR = ("year", "mon", "mday", "hour", "min", "sec")


def looks_like_r_dump(text: str) -> bool:
    return bool(re.match(r"""(?:\s|#[^\n]*+)*+(?:["'`]?[\w.]++["'`]?\s*+<-|(?:list|structure|c)\s*+\()""", text))


def read_r_dump(text: str, source: str, stem: str = "data") -> dict[str, Table | Cells]:
    """A list gives each of its members. An array that is assigned to nothing is named `stem`."""
    return named_values(parse_r(text, source), source, stem)


def named_values(parsed: list[tuple[str | None, RValue]], source: str, stem: str) -> dict[str, Table | Cells]:
    found: dict[str, Table | Cells] = {}
    for name, value in parsed:
        spread = value.is_list and not _is_frame(value) and "POSIXlt" not in value.attribute("class")
        names = value.attribute("names") if spread else [name or ("data" if _is_frame(value) else stem)]
        members = value.items if spread else [value]
        if len(names) != len(members) or (spread and not all(names)):
            raise DataError(f"{source}: every member of a list needs a name.")
        for key, member in zip(map(str, names), members, strict=True):
            if key in found:
                raise DataError(f"{source} gives {quote(key)} twice.")
            if spread and name is None and ".Data" in member.attributes:  # as WinBUGS writes it, and R never does
                member = replace(member, attributes={"byrow": RValue([True])} | member.attributes)
            found[key] = convert(member, f"{quote(key)} in {source}", row_major_unknown=spread)
    return found


def convert(value: RValue, what: str, row_major_unknown: bool = False) -> Table | Cells:
    """`row_major_unknown` says that the value may have been written for WinBUGS, which fills arrays row by row."""
    if _is_frame(value):
        columns = list(_columns(value, what))
        if len(dict(columns)) < len(columns):
            raise DataError(f"{what} is a data frame whose columns need one name each.")
        names = _names(value.attribute("row.names"), what)
        named = bool(columns) and len(names.values) == len(columns[0][1].values) > 0
        return table_from_columns(dict(columns), what, names if named else None)
    cells = _vector(value, what)
    count = len(cells.values)
    if not (lengths := value.attribute("dim")):
        names = _names([] if value.is_list else value.attribute("names"), what)
        if len(names.values) == count > 0:
            return Table(what, (cells,), names)
        return replace(cells, values=cells.values.reshape(())) if count == 1 else cells
    whole = len(lengths) <= 16 and all(isinstance(n, float) and n.is_integer() and 0 <= n < 2**31 for n in lengths)
    if not whole or math.prod(lengths) != count or math.prod(filter(None, lengths)) >= 2**31:
        raise DataError(f"{what} has {count} values, which do not fill its dimensions.")
    by_row = value.attribute("byrow")
    if row_major_unknown and ".Data" in value.attributes and not by_row and sum(n > 1 for n in lengths) > 1:
        raise DataError(
            f"{what} is R code in WinBUGS's form. WinBUGS fills such an array row by row, and R and JAGS column "
            "by column. Say which by adding byrow=TRUE or byrow=FALSE to its structure(...)."
        )
    values = cells.values.reshape([int(n) for n in lengths], order="C" if by_row == [True] else "F")
    dimnames = [_names(item.items, what) for item in value.attribute("dimnames") if isinstance(item, RValue)]
    return named_array(replace(cells, values=values), dimnames if count else [], what)


def _is_frame(value: RValue) -> bool:
    return value.is_list and ("row.names" in value.attributes or "data.frame" in value.attribute("class"))


def _names(names: list[Any], what: str) -> Cells:
    return as_cells(names if all(isinstance(name, str) and name for name in names) else [], what)


def _columns(frame: RValue, what: str) -> Iterator[tuple[str, Cells]]:
    """A column that is a matrix or a frame gives several, named as write.csv names them."""
    names = [str(name) for name in frame.attribute("names")]
    if not names or len(names) != len(frame.items):
        raise DataError(f"{what} is a data frame whose columns need one name each.")
    for name, column in zip(names, frame.items, strict=True):
        given = convert(column, f"Column {quote(name)} of {what}")
        if isinstance(given, Table):
            parts = list(given.columns)
        else:
            arrays = np.atleast_2d(given.values.T)
            parts = [replace(given, values=values, name=str(number)) for number, values in enumerate(arrays, 1)]
        for part in parts:
            yield name if len(parts) == 1 else f"{name}.{part.name}", replace(part, headed=True)


def _vector(value: RValue, what: str) -> Cells:
    classes = value.attribute("class")
    if "POSIXlt" in classes and value.is_list:
        return _calendar_times(value, what)
    if value.is_list:
        return _unusable(value, f"{what} is a list within a list. Give vectors, matrices, arrays or a data frame.")
    if "integer64" in classes:
        return _unusable(value, f"{what} is an integer64, which R does not dump exactly. Use as.character() on it.")
    if "levels" in value.attributes:
        levels = ["NA" if level is None else label_text(level) for level in value.attribute("levels")]
        spelling: dict[Any, str] = {None: "", **dict(enumerate(levels, 1))}
        if not all(code in spelling for code in value.items):
            raise DataError(f"{what} is a factor with a code that has no level.")
        words = np.array([spelling[code] for code in value.items], dtype=TEXT)
        return Cells(words, levels=tuple(levels), ordered="ordered" in classes)
    if "difftime" in classes:
        return _times(value, _SECONDS.get("".join(map(str, value.attribute("units"))), 1), duration_text, what)
    if "Date" in classes or "POSIXct" in classes:
        return _times(value, _SECONDS["days"] if "Date" in classes else 1, instant_text, what)
    return as_cells(value.items, what)


def _unusable(value: RValue, problem: str) -> Cells:
    return Cells(np.arange(len(value.items)).astype(TEXT), problem=problem)


def _times(value: RValue, seconds: int, spell: Any, what: str) -> Cells:
    """R counts in doubles, which hold a time to about a microsecond."""
    if not all(item is None or (isinstance(item, float) and abs(item) < 1e12) for item in value.items):
        raise DataError(f"{what} holds a date or a duration that is not a finite number.")
    texts = ["" if item is None else spell(round(item * seconds * 1e6) * 1000) for item in value.items]
    return Cells(np.array(texts, dtype=TEXT), timed=True)


def _calendar_times(value: RValue, what: str) -> Cells:
    """strptime() gives a list of years from 1900, months from 0 and so on."""
    members = dict(zip(value.attribute("names"), value.items, strict=False))
    try:
        seconds = [
            None if None in parts else _seconds_since_1970(*parts)
            for parts in zip(*(members[name].items for name in _CALENDAR), strict=True)
        ]
    except (KeyError, ValueError, TypeError, OverflowError):
        raise DataError(f"{what} is not a complete POSIXlt time. Convert it with as.POSIXct().") from None
    return _times(RValue(seconds), 1, instant_text, what)


def _seconds_since_1970(year: float, month: float, day: float, hour: float, minute: float, second: float) -> float:
    first = np.datetime64(int((year - 70) * 12 + month), "M").astype("M8[D]").astype(np.int64)
    return float((((first + day - 1) * 24 + hour) * 60 + minute) * 60 + second)
