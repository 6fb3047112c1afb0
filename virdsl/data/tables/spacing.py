"""Place labels that spell numbers, dates or durations along a line."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from virdsl.data.tables.times import duration_of, instant_of

_NUMBER = re.compile(r"(?<![^\W_])-\d+(?:\.\d+)?|\d+(?:\.\d+)?")
_YEAR_AND_PART = re.compile(r"(\d{4})[-/ ]?(Q|M|)(\d\d?)")


def places_of(labels: Sequence[str]) -> list[tuple[float, ...]] | None:
    """Where the labels lie, if they are dates, durations, or one pattern with numbers in it that can be compared."""
    for read in (instant_of, duration_of):
        if None not in (times := [read(label) for label in labels]):
            return [(time or 0,) for time in times]
    if len({_NUMBER.sub("0", label) for label in labels}) > 1:
        return None
    places = [tuple(map(float, _NUMBER.findall(label))) for label in labels]
    varying = [i for i, column in enumerate(zip(*places, strict=True)) if len(set(column)) > 1]
    year_first = all(re.match(r"\D*\d{4}", label) for label in labels)
    return (
        [tuple(place[i] for i in varying) for place in places]
        if len(varying) == 1 or (varying and year_first)
        else None
    )


def uneven_step(labels: Sequence[str]) -> str | None:
    """The longest step, as in "2003 to 2010", if the steps differ. Months and years count as even."""
    if len(labels) < 3 or not (places := places_of(labels)):
        return None
    calendars = [_months(labels), [place[0] for place in places] if len(places[0]) == 1 else None]
    found = [np.abs(np.diff(np.array(each, dtype=object))).astype(float) for each in calendars if each]
    if not found or any(np.allclose(steps, steps[0], rtol=1e-6, atol=0) for steps in found):
        return None
    at = int(np.argmax(found[0]))
    return f"{labels[at]} to {labels[at + 1]}"


def _months(labels: Sequence[str]) -> list[int] | None:
    """A count of months, for dates that are each in a month of their own, and for labels such as 2024-03 and 2024Q1."""
    dated = all(instant_of(label) is not None for label in labels)
    months = []
    for label in labels:
        if not (match := _YEAR_AND_PART.fullmatch(label[:7] if dated else label)) or not 0 < int(match[3]) <= 12:
            return None
        months.append(12 * int(match[1]) + int(match[3]) * (3 if match[2] == "Q" else 1))
    return months if len(set(months)) == len(months) else None
