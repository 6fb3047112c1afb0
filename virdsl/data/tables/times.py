"""One spelling for each date, time and duration, whichever library or format it came from."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np

from virdsl.data.tables.table import TEXT, Array

_DAY = 86_400 * 10**9  # in nanoseconds, as all lengths of time here are
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?"
_INSTANT = re.compile(rf"(\d{{4}}-\d\d-\d\d)(?:[T ]{_CLOCK} ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?")
_TIME_OF_DAY = re.compile(r"(\d\d:\d\d:\d\d)\.(\d+)")
_DURATION = re.compile(rf"(-?\d+) days(?: \+?{_CLOCK})?")
_ISO_DURATION = re.compile(r"P(-?\d+)DT(\d+)H(\d+)M(\d+)(?:\.(\d{1,9}))?S")


def _nanoseconds(hours: str | None, minutes: str | None, seconds: str | None, fraction: str | None) -> int:
    whole = (int(hours or 0) * 60 + int(minutes or 0)) * 60 + int(seconds or 0)
    return whole * 10**9 + int((fraction or "").ljust(9, "0"))


def _with_clock(day: str, nanoseconds: int) -> str:
    seconds, fraction = divmod(nanoseconds, 10**9)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}" + f".{fraction:09}".rstrip("0").rstrip(
        "."
    )
    return f"{day} {clock}" if nanoseconds else day


def duration_of(text: str) -> int | None:
    match = _DURATION.fullmatch(text) or _ISO_DURATION.fullmatch(text)
    return match and int(match[1]) * _DAY + _nanoseconds(*match.group(2, 3, 4, 5))


def instant_of(text: str) -> int | None:
    """The time since 1970 began, in UTC if the text has a zone."""
    if not (match := _INSTANT.fullmatch(text)):
        return None
    try:
        days = (datetime.date.fromisoformat(match[1]) - datetime.date(1970, 1, 1)).days
    except ValueError:
        return None
    zone = (match[6] or "").strip("ZUTC").replace(":", "")
    offset = _nanoseconds(zone[1:3], zone[3:], None, None) * (-1 if zone.startswith("-") else 1)
    return days * _DAY + _nanoseconds(*match.group(2, 3, 4, 5)) - offset


def duration_text(nanoseconds: int) -> str:
    days, rest = divmod(nanoseconds, _DAY)
    return _with_clock(f"{days} days", rest)


def instant_text(nanoseconds: int) -> str:
    days, rest = divmod(nanoseconds, _DAY)
    return _with_clock(str(np.datetime64(days, "D")), rest)


def respelt(text: str) -> str:
    """Any other text is left as it is."""
    if ":" in text and (instant := instant_of(text)) is not None:
        return instant_text(instant)
    if (duration := duration_of(text)) is not None:
        return duration_text(duration)
    if match := _TIME_OF_DAY.fullmatch(text):
        return match[1] + f".{match[2]}".rstrip("0").rstrip(".")
    return text


def is_time(item: object) -> bool:
    """Whether it is a date, a time of day, a duration or a pandas period."""
    kinds = datetime.date | datetime.time | datetime.timedelta | np.datetime64 | np.timedelta64
    return isinstance(item, kinds) or type(item).__name__ == "Period"


def time_text(item: Any) -> str:
    if isinstance(item, np.datetime64 | np.timedelta64):
        return str(spell_times(np.array([item]))[0])
    if isinstance(item, datetime.timedelta):
        seconds = item.days * 86_400 + item.seconds
        return duration_text(seconds * 10**9 + item.microseconds * 1000 + getattr(item, "nanoseconds", 0))
    return respelt(str(item))


def _spell_dates(array: Array) -> Array:
    if np.datetime_data(array.dtype)[0] in ("Y", "M"):
        return array.astype(TEXT)
    days, seconds = array.astype("M8[D]"), array.astype("M8[s]")
    if (midnight := (array == days) | np.isnat(array)).all():
        return days.astype(TEXT)
    text = np.strings.replace(seconds.astype(TEXT), "T", " ")
    text[midnight] = days[midnight].astype(TEXT)
    finer = (array != seconds) & ~midnight
    text[finer] = np.strings.rstrip(np.strings.replace(array[finer].astype(TEXT), "T", " "), "0")
    return text


def spell_times(array: Array) -> Array:
    """An array of numpy's dates or durations as text, with an empty cell for NaT."""
    if not array.ndim:
        return spell_times(array[None]).reshape(())
    if array.dtype.kind == "M":
        text = _spell_dates(array)
    elif np.datetime_data(array.dtype)[0] in ("Y", "M", "generic"):  # of no fixed length
        text = array.astype(str)
    else:
        unit = int(np.array(1).astype(array.dtype) / np.timedelta64(1, "ns"))
        distinct, codes = np.unique(array.astype(np.int64), return_inverse=True)
        text = np.array([duration_text(count * unit) for count in distinct.tolist()], dtype=TEXT)[codes]
    return np.where(np.isnat(array), "", text).astype(TEXT)
