"""Parse the data files that R's dump() and dput() write. Nothing is evaluated."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from virdsl.data.tables.cells import label_text
from virdsl.data.tables.objects import as_cells, table_from_columns
from virdsl.data.tables.table import TEXT, Cells, Table
from virdsl.data.tables.wording import quote
from virdsl.errors import DataError

DEEPEST_NESTING = 20
MOST_GENERATED_VALUES = 5_000_000  # from ranges such as 1:n, which take no room in the file

_TOKEN = re.compile(
    r"""(?:\s|\#[^\n]*+)*+(?:(?P<number>(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?)L?"""
    r"""|(?P<name>(?:[^\W\d]|\.)[\w.]*+)"""
    r"""|(?P<text>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|`[^`]*+`)"""
    r"""|(?P<sign><-|.)|(?P<end>\Z))""",
    re.DOTALL,
)
_CONSTANTS: dict[str, float | None] = {
    **dict.fromkeys(("NA", "NA_real_", "NA_integer_", "NA_character_", "NaN")),
    **{"TRUE": True, "T": True, "FALSE": False, "F": False, "Inf": math.inf},
}
_ATTRIBUTES = {".Dim": "dim", ".Dimnames": "dimnames", ".Names": "names", ".Label": "levels"}
_EMPTY = ("integer", "numeric", "double", "logical", "character")


@dataclass
class _Value:
    """An R vector or list, with its attributes."""

    items: list[Any]
    is_list: bool = False
    attributes: dict[str, _Value] = field(default_factory=dict)

    def attribute(self, name: str) -> list[Any]:
        return self.attributes[name].items if name in self.attributes else []


def looks_like_r_dump(text: str) -> bool:
    return bool(re.match(r"""(?:\s|#[^\n]*+)*+(?:["'`]?[\w.]++["'`]?\s*+<-|(?:list|structure)\s*+\()""", text))


def read_r_dump(text: str, source: str) -> dict[str, Table | Cells]:
    parser = _Parser(text, source)
    found: dict[str, Table | Cells] = {}
    for name, value in parser.assignments():
        spread = value.is_list and "row.names" not in value.attributes
        names = value.attribute("names") if spread else [name]
        members = value.items if spread else [value]
        if len(names) != len(members) or (spread and not all(names)):
            raise DataError(f"{source}: every member of a list needs a name.")
        for key, member in zip(map(str, names), members, strict=True):
            if key in found:
                raise DataError(f"{source} gives {quote(key)} twice.")
            found[key] = _convert(member, f"{quote(key)} in {source}", row_major_unknown=spread)
    return found


class _Parser:
    def __init__(self, text: str, source: str) -> None:
        self.text, self.source, self.tokens = text, source, _TOKEN.finditer(text)
        self.generated = 0
        self.token = next(self.tokens)
        self.following = next(self.tokens, self.token)

    def advance(self) -> re.Match[str]:
        taken, self.token = self.token, self.following
        self.following = next(self.tokens, self.following)
        return taken

    def accept(self, sign: str) -> bool:
        return self.token["sign"] == sign and bool(self.advance())

    def fail(self, cause: str) -> DataError:
        line = self.text.count("\n", 0, self.token.end()) + 1
        return DataError(f"Line {line} of {self.source}: {cause}. The file is parsed as dump() writes it, never run.")

    def expected(self, what: str) -> DataError:
        kind = self.token.lastgroup or "end"
        return self.fail(f"expected {what} but found {'the end' if kind == 'end' else quote(self.token[kind])}")

    def name_before(self, *signs: str) -> str | None:
        if self.token.lastgroup not in ("name", "text") or self.following["sign"] not in signs:
            return None
        token, _ = self.advance(), self.advance()
        return token["name"] or _unquote(token["text"])

    def assignments(self) -> list[tuple[str, _Value]]:
        found = []
        while self.token.lastgroup != "end":
            name = self.name_before("<-", "=")
            if name is None and self.token["name"] not in ("list", "structure"):
                raise self.expected("a name and <-")
            found.append((name or "data", self.value(0)))
            self.accept(";")
        return found

    def value(self, depth: int) -> _Value:
        if depth > DEEPEST_NESTING:
            raise self.fail(f"calls are nested more than {DEEPEST_NESTING} deep")
        if self.token["name"] and self.following["sign"] == "(":
            return self.call(depth)
        if self.token["text"]:
            return _Value([_unquote(self.advance()["text"])])
        if self.token["name"] == "NULL":
            self.advance()
            return _Value([])
        first = self.number()
        if not self.accept(":"):
            return _Value([first])
        last = self.number()
        if first is None or last is None or not abs(last - first) + self.generated < MOST_GENERATED_VALUES:
            raise self.fail(f"ranges may hold at most {MOST_GENERATED_VALUES:,} values in all")
        count = int(abs(last - first)) + 1
        self.generated += count
        return _Value((first + np.arange(count) * (1 if last >= first else -1)).tolist())

    def number(self) -> float | None:
        negative = self.accept("-")
        if not negative:
            self.accept("+")
        if self.token["number"]:
            number: float | None = float(self.advance()["number"])
        elif self.token["name"] in _CONSTANTS:
            number = _CONSTANTS[self.advance()["name"]]
        else:
            raise self.expected("a value")
        return -number if negative and number is not None else number

    def call(self, depth: int) -> _Value:
        if (function := self.token["name"]) not in ("c", "list", "structure", *_EMPTY):
            raise self.fail(f"{quote(function)} is a function, and only c, list and structure are understood")
        self.name_before("(")
        arguments: list[tuple[str, _Value]] = []
        while not self.accept(")"):
            if arguments and not self.accept(","):
                raise self.expected("a comma or a closing bracket")
            arguments.append((self.name_before("=") or "", self.value(depth + 1)))
        names, values = [name for name, _ in arguments], [value for _, value in arguments]
        attributes = {"names": _Value(names)} if any(names) else {}
        if function == "list":
            return _Value(values, True, attributes)
        if function == "c" and not any(value.is_list for value in values):
            return _Value([item for value in values for item in value.items], False, attributes)
        if function == "structure" and values:
            data = names.index(".Data") if ".Data" in names else 0
            given = {_ATTRIBUTES.get(name, name): value for name, value in arguments}
            return replace(values[data], attributes=values[data].attributes | given)
        if function in _EMPTY and [value.items for value in values] in ([], [[0]]):
            return _Value([])
        raise self.fail(f"this use of {function}() is not understood")


def _unquote(token: str) -> str:
    escapes = {"n": "\n", "t": "\t"}
    return re.sub(r"\\(.)", lambda match: escapes.get(match[1], match[1]), token[1:-1])


def _vector(value: _Value, what: str) -> Cells:
    if value.is_list:
        raise DataError(f"{what} is a list within a list. Give vectors, matrices, arrays or a data frame.")
    if "levels" not in value.attributes:
        return as_cells(value.items, what)
    levels = [label_text(level) for level in value.attribute("levels")]
    spelling: dict[Any, str] = {None: "", **dict(enumerate(levels, 1))}
    if not all(code in spelling for code in value.items):
        raise DataError(f"{what} is a factor with a code that has no level.")
    return Cells(np.array([spelling[code] for code in value.items], dtype=TEXT), levels=tuple(levels))


def _row_names(names: list[Any], length: int, what: str) -> Cells | None:
    named = len(names) == length and length > 0 and all(isinstance(name, str) and name for name in names)
    return as_cells(names, what) if named else None


def _convert(value: _Value, what: str, row_major_unknown: bool) -> Table | Cells:
    if value.is_list and "row.names" in value.attributes:
        names = [str(name) for name in value.attribute("names")]
        if not names or len(set(names)) != len(value.items) or len(names) != len(value.items):
            raise DataError(f"{what} is a data frame whose columns need one name each.")
        columns = {name: _vector(column, what) for name, column in zip(names, value.items, strict=True)}
        index = _row_names(value.attribute("row.names"), len(value.items[0].items), what)
        return table_from_columns(columns, what, index)
    cells, count = _vector(value, what), len(value.items)
    if not (lengths := value.attribute("dim")):
        if index := _row_names(value.attribute("names"), count, what):
            return Table(what, (cells,), index)
        return replace(cells, values=cells.values.reshape(())) if count == 1 else cells
    whole = len(lengths) <= 16 and all(isinstance(n, float) and n.is_integer() and 0 < n <= count for n in lengths)
    if not whole or math.prod(lengths) != count:
        raise DataError(f"{what} has {count} values, which do not fill its dimensions.")
    by_row = value.attribute("byrow")
    if row_major_unknown and ".Data" in value.attributes and not by_row and sum(n > 1 for n in lengths) > 1:
        raise DataError(
            f"{what} is in WinBUGS's list(...) form. WinBUGS fills such an array row by row, and R and JAGS column "
            "by column. Say which by adding byrow=TRUE or byrow=FALSE to its structure(...)."
        )
    values = cells.values.reshape([int(n) for n in lengths], order="C" if by_row == [True] else "F")
    labels = [item.items for item in value.attribute("dimnames") if isinstance(item, _Value)]
    if values.ndim == 2 and len(labels) == 2 and len(set(map(str, labels[1]))) == len(labels[1]) == values.shape[1]:
        by_name = {str(name): Cells(values[:, i]) for i, name in enumerate(labels[1])}
        return table_from_columns(by_name, what, _row_names(labels[0], len(values), what))
    return replace(cells, values=values)
