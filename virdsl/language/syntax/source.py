"""A model's text as people save and paste it, and places in it."""

from __future__ import annotations

import codecs
import re
import unicodedata
from bisect import bisect_right
from dataclasses import dataclass

from virdsl.errors import ModelError, Span
from virdsl.language.syntax.limits import MAX_CHARACTERS

# The UTF-32 marks come first, since one of them begins with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_LOOKALIKES = {
    "-": "−–—‐‑‒﹣－",
    "~": "∼˜～⁓",
    "*": "×∗·⋅",
    "^": "ˆ",
    " ": "\t\f\v\x1a\u00a0\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B))),
    "": "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff",
    "ff": "ﬀ",
    "fi": "ﬁ",
    "fl": "ﬂ",
}
_TO_PLAIN = {ord(character): plain for plain, characters in _LOOKALIKES.items() for character in characters}
_VERBATIM = re.compile(r"""(#[^\n]*|"[^"\n]*"|'[^'\n]*'|“[^“”\n]*”|‘[^‘’\n]*’)""")
_RESERVED = ("data", "const", "report", "for", "in", "end")
_LINE_END = re.compile("\r*\n|[\r\x85\u2028\u2029]")


def decode_model(raw: bytes, file: str) -> str:
    """The text of a model file saved as UTF-8, UTF-16, UTF-32 or Windows-1252."""
    if len(raw) > 4 * MAX_CHARACTERS + 4:
        raise _too_long(file)
    for encoding in _likely_encodings(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return _LINE_END.sub("\n", text)
    raise ModelError(f"{file} is not a text file.", suggestion="Save the model as plain text, in UTF-8.")


def _likely_encodings(raw: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return (encoding,)
    if b"\0" in raw:
        return ("utf-16-le",) if raw[1::2].count(0) > raw[::2].count(0) else ("utf-16-be",)
    return ("utf-8", "cp1252")


def _too_long(file: str) -> ModelError:
    return ModelError(
        f"{file} is longer than the limit of {MAX_CHARACTERS:,} characters.",
        suggestion="Check that it is the model and not the data. Write repeated statements once, with `for`.",
    )


def model_name(name: str) -> str:
    """How a model spells a name from R or BUGS, which may hold dots or be a reserved word."""
    return name.replace(".", "_") + "_" * (name in _RESERVED)


def printable(text: str) -> str:
    """Text that cannot act on the terminal that shows it."""
    return "".join(character if character.isprintable() else " " if character.isspace() else "?" for character in text)


class Source:
    """The text with one kind of line end, and plain signs outside its comments and quoted labels."""

    def __init__(self, text: str, file: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise _too_long(file)
        parts = _VERBATIM.split(_LINE_END.sub("\n", text))
        parts[::2] = [unicodedata.normalize("NFC", part.translate(_TO_PLAIN)) for part in parts[::2]]
        self.file = file
        self.text = "".join(parts)
        self.lines = self.text.split("\n")
        self._shown: dict[int, str] = {}
        self._starts = [0, *(match.end() for match in re.finditer("\n", self.text))]

    def place(self, line: int, column: int, width: int = 1) -> Place:
        start = self._starts[line - 1] + column - 1
        return Place(self, start, start + width)

    def span(self, start: int, end: int) -> Span:
        row = bisect_right(self._starts, start) - 1
        if row not in self._shown:
            self._shown[row] = printable(self.lines[row]).rstrip()
        text, offset = self._shown[row], start - self._starts[row]
        return Span(self.file, row + 1, offset + 1, min(end - start, len(text) - offset), text)


@dataclass(frozen=True)
class Place:
    """A stretch of the source."""

    source: Source
    start: int
    end: int

    @property
    def span(self) -> Span:
        return self.source.span(self.start, self.end)

    @property
    def text(self) -> str:
        """What was typed, on one line and without comments."""
        parts = _VERBATIM.split(self.source.text[self.start : self.end])
        return printable(re.sub(r" *\n\s*", " ", "".join(part for part in parts if not part.startswith("#"))))

    def to(self, last: Place) -> Place:
        return Place(self.source, self.start, last.end)

    def error(self, cause: str, suggestion: str) -> ModelError:
        return ModelError(cause, self.span, suggestion)
