"""Read cells as numbers, or as labels."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable

import numpy as np

from virdsl.data.tables.table import Array, Cells, DecimalMark
from virdsl.data.tables.times import duration_of, respelt
from virdsl.data.tables.wording import number_text, quote
from virdsl.errors import DataError

Place = Callable[[tuple[int, ...]], str]

MISSING = frozenset({"", "na", "n/a", "nan", "null", "#n/a", "<na>", "n.a.", ".", "?", "\\n"})
# Among words these may be real labels, as in None, Mild and Severe.
MISSING_NUMBER = MISSING | {"none", "nil", "missing", "-", "--", "–", "—", "..", "#null!"}
# A spreadsheet marks a calculation that failed. This mark is for one that was never made.
UNCOMPUTED = "#FORMULA!"
SHEET_ERROR = re.compile(r"#[¡¿]?[A-ZÀ-ÞА-Я]{3,}(?:/0)?[!?]|Err:\d{3}")  # such as #REF!, in any language

_PLAIN = re.compile(r"[+-]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|(?i:inf|infinity))")
_GROUPED_FOR_POINT = re.compile(r"[+-]?[1-9][0-9]{0,2}(?:(?:[, '][0-9]{3})+|(?:,[0-9]{2})+,[0-9]{3})(?:\.[0-9]*)?")
_WITH_COMMA = re.compile(r"[+-]?(?:[0-9]*|[1-9][0-9]{0,2}(?:[. '][0-9]{3})+)(?:,[0-9]+(?:[eE][+-]?[0-9]+)?)?")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_LABEL_WITH_POINT = re.compile(r"-?(?:0|[1-9][0-9]*)\.0+")


def readings(text: str) -> tuple[float | None, float | None]:
    """The number that `text` is with a decimal point, and with a decimal comma."""
    text = text.translate(_TYPOGRAPHY)
    point = comma = None
    if _PLAIN.fullmatch(text):
        point = float(text)
        if "." not in text:
            return point, point
    elif _GROUPED_FOR_POINT.fullmatch(text):
        point = float(re.sub("[, ']", "", text))
    if text.strip("+-") and _WITH_COMMA.fullmatch(text):
        comma = float(re.sub("[. ']", "", text).replace(",", "."))
    return point, comma


def is_number(text: str) -> bool:
    return readings(text) != (None, None)


def is_word(text: str) -> bool:
    return text.casefold() not in MISSING_NUMBER and not is_number(text)


def marks_shown(pairs: Iterable[tuple[float | None, float | None]]) -> set[DecimalMark]:
    """The decimal marks that some of these readings need."""
    return {"point" if comma is None else "comma" for point, comma in pairs if (point is None) != (comma is None)}


def first_true(mask: Array) -> tuple[int, ...]:
    return tuple(int(i) for i in np.unravel_index(int(np.argmax(mask)), np.shape(mask)))


def _factorise(values: Array) -> tuple[list[str], Array]:
    seen: dict[str, int] = {}
    codes = [seen.setdefault(text, len(seen)) for text in values.ravel().tolist()]
    return list(seen), np.array(codes, dtype=np.int64).reshape(values.shape)


def _plain_numbers(cells: Cells) -> Array | None:
    """The usual case, with no pattern to match."""
    texts = cells.values.ravel().tolist()
    joined = "".join(texts)
    if "_" in joined or (cells.mark != "point" and "." in joined):  # float() would take 1_2 for 12
        return None
    if "NA" in joined or not all(texts):
        texts = ["nan" if text in ("", "NA") else text for text in texts]
    try:
        return np.fromiter(map(float, texts), np.float64, len(texts)).reshape(cells.values.shape)
    except ValueError:
        return None


def as_numbers(cells: Cells, place: Place) -> tuple[Array, Array | None]:
    """The cells as numbers, with NaN for the rest; and which cells are words, if any are."""
    if not cells.is_text:
        return cells.values, None
    if (plain := _plain_numbers(cells)) is not None:
        return plain, None
    distinct, codes = _factorise(cells.values)
    pairs = [readings(text) for text in distinct]

    def cell(number: int) -> str:
        return f"{place(first_true(codes == number))} is {quote(distinct[number])}"

    marks = marks_shown(pairs)
    if len(marks) > 1:
        point, comma = (
            next(i for i, pair in enumerate(pairs) if marks_shown([pair]) == {m}) for m in sorted(marks)[::-1]
        )
        raise DataError(f"{cell(comma)}, but {cell(point)}. Use one decimal mark in a column.")
    mark = marks.pop() if marks else cells.mark
    if mark == "unknown" and (doubtful := [i for i, (point, comma) in enumerate(pairs) if point != comma]):
        either = " or ".join(number_text(value or 0) for value in pairs[doubtful[0]])
        raise DataError(
            f"{cell(doubtful[0])}, which could be {either}, and the rest of the file does not say which. "
            "Save it with commas between columns, decimal points and no thousands separators."
        )
    numbers = np.array([pair[mark == "comma"] for pair in pairs], dtype=np.float64)
    words = np.isnan(numbers) & np.array([text.casefold() not in MISSING_NUMBER for text in distinct], dtype=bool)
    return np.asarray(numbers[codes]), np.asarray(words[codes]) if words.any() else None


def label_text(value: object) -> str:
    """One spelling for each label, so that 3, 3.0 and "3" are the same one."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, float | np.floating):
        return number_text(float(value))
    text = unicodedata.normalize("NFC", str(value).strip())
    if _LABEL_WITH_POINT.fullmatch(text):
        return text.partition(".")[0]
    return respelt(text) if ":" in text or text.startswith("P") else text


def as_labels(cells: Cells) -> tuple[list[str], Array]:
    """The distinct labels in order, and each cell's place among them, with -1 for a missing cell."""
    values = cells.values
    if not cells.is_text:
        present = values == values
        numbers, inverse = np.unique(values[present], return_inverse=True)
        codes = np.full(values.shape, -1, dtype=np.int64)
        codes[present] = inverse
        return [label_text(number) for number in numbers.tolist()], codes
    distinct, codes = _factorise(values)
    spelt = [label_text(text) for text in distinct]
    if cells.levels is not None:
        present_labels = set(spelt)
        labels = [level for level in cells.levels if level in present_labels]
    else:
        labels = sort_labels({text for text in spelt if text.casefold() not in MISSING}, cells.timed)
    position = {label: i for i, label in enumerate(labels)}
    return labels, np.asarray(np.array([position.get(text, -1) for text in spelt], dtype=np.int64)[codes])


def sort_labels(labels: Iterable[str], timed: bool = False) -> list[str]:
    ordered = sorted(labels)
    if timed:  # dates and times sort as they are spelt, but durations do not
        return sorted(ordered, key=lambda label: duration_of(label) or 0)
    return sorted(ordered, key=float) if all(_PLAIN.fullmatch(label) for label in ordered) else ordered


def missing_cells(cells: Cells, place: Place, holds_labels: bool) -> Array:
    if not holds_labels and cells.levels is None:
        numbers, words = as_numbers(cells, place)
        if words is None:
            return np.asarray(numbers != numbers)
    return np.asarray(as_labels(cells)[1] < 0)
