"""Parse the R code that dump() and dput() write into plain values. Nothing is run."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from virdsl.data.tables.cells import label_text
from virdsl.data.tables.wording import quote
from virdsl.errors import DataError

DEEPEST_NESTING = 20
MOST_GENERATED_VALUES = 5_000_000  # from ranges such as 1:n, which take no room in the file

_TOKEN = re.compile(
    r"""(?:\s|\#[^\n]*+)*+(?:(?P<number>0[xX][0-9a-fA-F]++(?:\.[0-9a-fA-F]*+)?(?:[pP][+-]?[0-9]{1,4})?"""
    r"""|(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?)L?"""
    r"""|(?P<name>(?:[^\W\d]|\.)[\w.]*+)"""
    r"""|(?P<text>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|`[^`]*+`)"""
    r"""|(?P<sign><-|.)|(?P<end>\Z))""",
    re.DOTALL,
)
_ESCAPE = re.compile(r"\\(?:[uU]\{([0-9a-fA-F]{1,8})\}|u([0-9a-fA-F]{1,4})|U([0-9a-fA-F]{1,8})|(.))", re.DOTALL)
_BYTES = re.compile(r"\\\\|((?:\\x[0-9a-fA-F]{1,2}|\\[0-3][0-7]{2})+)")
_CONSTANTS: dict[str, float | None] = {
    **dict.fromkeys(("NA", "NA_real_", "NA_integer_", "NA_character_", "NaN")),
    **{"TRUE": True, "T": True, "FALSE": False, "F": False, "Inf": math.inf},
}
_OLD_SPELLINGS = {".Dim": "dim", ".Dimnames": "dimnames", ".Names": "names", ".Label": "levels"}
# Any other attribute, such as a formula or a pointer, says nothing about the values, and is passed over.
_ATTRIBUTES = {*_OLD_SPELLINGS, *_OLD_SPELLINGS.values(), ".Data", "row.names", "class", "units", "byrow"}
_FILLED = {"integer": 0.0, "numeric": 0.0, "double": 0.0, "logical": False, "character": ""}
_CONVERSIONS: dict[str, Callable[[Any], Any]] = {
    "as.integer": lambda item: float(math.trunc(float(item))),
    "as.numeric": float,
    "as.double": float,
    "as.logical": lambda item: bool(float(item)),
    "as.character": label_text,
}
_PARAMETERS = {
    "rep": ("x", "times", "each"),
    "matrix": ("data", "nrow", "ncol", "byrow", "dimnames"),
    "array": ("data", "dim", "dimnames"),
    **dict.fromkeys(_FILLED, ("length",)),
    **dict.fromkeys(_CONVERSIONS, ("x",)),
}
_FUNCTIONS = ("c", "list", "structure", *_PARAMETERS)


@dataclass
class RValue:
    """A vector of floats, booleans, strings and None for NA; or a list of other values. NULL is an empty vector."""

    items: list[Any]
    is_list: bool = False
    attributes: dict[str, RValue] = field(default_factory=dict)

    def attribute(self, name: str) -> list[Any]:
        return self.attributes[name].items if name in self.attributes else []


def parse_r(text: str, source: str) -> list[tuple[str | None, RValue]]:
    """Each value in turn, with the name that it is assigned to, if any. Functions and formulas are left out."""
    return _Parser(text, source).assignments()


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

    def assignments(self) -> list[tuple[str | None, RValue]]:
        found: list[tuple[str | None, RValue]] = []
        while self.token.lastgroup != "end":
            name = self.name_before("<-", "=")
            if name is None and found and self.token["name"] not in ("list", "structure"):
                raise self.expected("a name and <-")
            if self.token["name"] == "function" or "~" in (self.token["sign"], self.following["sign"]):
                self.skip_until(lambda: self.following["sign"] == "<-" and "\n" in self.token[0])
            else:
                found.append((name, self.value(0)))
            self.accept(";")
        return found

    def skip_until(self, ends: Callable[[], bool]) -> None:
        """Pass over any code, up to an end that is outside its brackets."""
        depth = 0
        while self.token.lastgroup != "end" and (depth or not ends()):
            sign = self.advance()["sign"]
            depth += (sign in ("(", "[", "{")) - (sign in (")", "]", "}"))

    def value(self, depth: int) -> RValue:
        if depth > DEEPEST_NESTING:
            raise self.fail(f"calls are nested more than {DEEPEST_NESTING} deep")
        if self.token["name"] and self.following["sign"] == "(":
            return self.call(depth)
        if self.token["text"]:
            return RValue([_unquote(self.advance()["text"])])
        if self.token["name"] == "NULL":
            self.advance()
            return RValue([])
        first = self.number()
        if not self.accept(":"):
            return RValue([first])
        if (last := self.number()) is None or first is None:
            raise self.fail("a range cannot end in NA")
        count = self.generate(abs(last - first) + 1)
        return RValue((first + np.arange(count) * (1 if last >= first else -1)).tolist())

    def generate(self, count: float) -> int:
        if not 0 <= count <= MOST_GENERATED_VALUES - self.generated:
            raise self.fail(f"ranges and repeats may hold at most {MOST_GENERATED_VALUES:,} values in all")
        self.generated += int(count)
        return int(count)

    def number(self) -> float | None:
        negative = self.accept("-")
        if not negative:
            self.accept("+")
        if digits := self.token["number"]:
            self.advance()
            number: float | None = _hexadecimal(digits) if digits[1:2] in ("x", "X") else float(digits)
        elif self.token["name"] in _CONSTANTS:
            number = _CONSTANTS[self.advance()["name"]]
        else:
            raise self.expected("a value")
        return -number if negative and number is not None else number

    def call(self, depth: int) -> RValue:
        if (function := self.token["name"]) not in _FUNCTIONS:
            raise self.fail(f"{quote(function)} is a function, and only those that spell out data are understood")
        self.name_before("(")
        arguments: list[tuple[str, RValue]] = []
        while not self.accept(")"):
            name = self.name_before("=") or ""
            if function == "structure" and name and name not in _ATTRIBUTES:
                self.skip_until(lambda: self.token["sign"] in (",", ")"))
            else:
                arguments.append((name, self.value(depth + 1)))
            if self.token["sign"] != ")" and not self.accept(","):
                raise self.expected("a comma or a closing bracket")
        try:
            return self.apply(function, arguments)
        except (ValueError, TypeError, LookupError, ArithmeticError):
            raise self.fail(f"this use of {function}() is not understood") from None

    def apply(self, function: str, arguments: list[tuple[str, RValue]]) -> RValue:
        names, values = [name for name, _ in arguments], [value for _, value in arguments]
        attributes = {"names": RValue(names)} if any(names) else {}
        if function == "list":
            return RValue(values, True, attributes)
        if function == "structure":
            data = values[names.index(".Data") if ".Data" in names else 0]
            given = {_OLD_SPELLINGS.get(name, name): value for name, value in arguments if name}
            return replace(data, attributes=data.attributes | given)
        if function == "c" and not any(value.is_list for value in values):
            return RValue([item for value in values for item in value.items], False, attributes)
        given = {name: value for name, value in arguments if name}
        free = (name for name in _PARAMETERS[function] if name not in given)
        given |= dict(zip(list(free), (value for name, value in arguments if not name), strict=False))
        if len(given) < len(arguments) or not given.keys() <= set(_PARAMETERS[function]):
            raise ValueError
        if function in _FILLED:
            return RValue([_FILLED[function]] * self.generate(sum(given["length"].items) if given else 0))
        if (data := given.pop(_PARAMETERS[function][0])).is_list:
            raise ValueError
        if function in _CONVERSIONS:
            return RValue([None if item is None else _CONVERSIONS[function](item) for item in data.items])
        return self.repeated(data.items, given) if function == "rep" else self.shaped(data.items, given)

    def repeated(self, items: list[Any], given: dict[str, RValue]) -> RValue:
        (each,), times = (given[name].items if name in given else [1] for name in ("each", "times"))
        items = [item for item in items for _ in range(self.generate(each))]
        if len(times) == 1:
            return RValue(items * (self.generate(times[0] * len(items)) // len(items)))
        return RValue([item for item, count in zip(items, times, strict=True) for _ in range(self.generate(count))])

    def shaped(self, items: list[Any], given: dict[str, RValue]) -> RValue:
        """What matrix() and array() make. One value fills it all."""
        if "dim" not in given:
            rows, columns = (given.pop(name).items[0] if name in given else None for name in ("nrow", "ncol"))
            rows = rows or len(items) / (columns or 1)
            given["dim"] = RValue([rows, columns or len(items) / rows])
        if len(items) == 1:
            items = items * self.generate(math.prod(given["dim"].items))
        return RValue(items, False, given)


def _hexadecimal(digits: str) -> float:
    try:
        return float.fromhex(digits)
    except OverflowError:
        return math.inf


def _unquote(token: str) -> str:
    def from_bytes(match: re.Match[str]) -> str:
        if not match[1]:
            return match[0]
        raw = bytes(int(code[1:], 16) if code[0] == "x" else int(code, 8) for code in match[1].split("\\")[1:])
        try:
            return raw.decode().replace("\\", "\\\\")
        except UnicodeDecodeError:
            return raw.decode("cp1252", errors="replace").replace("\\", "\\\\")

    def character(match: re.Match[str]) -> str:
        if match[4]:
            return {"n": "\n", "t": "\t", "r": "\r"}.get(match[4], match[4])
        code = int(match[1] or match[2] or match[3], 16)
        return chr(code) if code < 0xD800 or 0xE000 <= code < 0x110000 else "\ufffd"

    text = token[1:-1]
    return _ESCAPE.sub(character, _BYTES.sub(from_bytes, text)) if "\\" in text else text
