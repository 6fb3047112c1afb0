"""The text of a model as it is written: its sections, and names that clash with nothing."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

from virdsl.language.terms.notation import Column, Expression, columns_in, parse_formula, spelt
from virdsl.language.terms.source import factor_of

_RESERVED = frozenset({"data", "const", "report", "for", "in", "end"})
_WIDTH = 110


def is_name(text: str) -> bool:
    return bool(re.fullmatch(r"[^\W\d]\w*", text)) and text not in _RESERVED and text == _normal(text)


def name_from(text: str) -> str:
    name = "_".join(re.findall(r"\w+", _normal(text)))[:40] or "column"
    return name if is_name(name) else f"{name}_" if name in _RESERVED else f"x{name}"


def _normal(text: str) -> str:
    return unicodedata.normalize("NFKC", text)


class Draft:
    """`used` are the columns that may become variables under their own names, and `present` all of the table's."""

    def __init__(self, used: Iterable[str], present: Iterable[str]) -> None:
        self.used, self.present = set(used), set(present)
        self.taken: set[str] = set()
        self.heading: list[str] = []
        self.data: list[str] = []
        self.consts: list[str] = []
        self.blocks: list[list[str]] = []
        self.report: list[str] = []
        self._declared: dict[tuple[Expression, bool], tuple[str, str]] = {}
        self._consts: dict[str, str] = {}
        self.rows = self.size("N")

    def name(self, wanted: str, avoided: Iterable[str] = ()) -> str:
        name, count, taken = wanted, 1, {*self.taken, *self.used, *avoided}
        while name in taken:
            count += 1
            name = f"{wanted}{'_' * wanted[-1].isdigit()}{count}"
        self.taken.add(name)
        return name

    def size(self, wanted: str) -> str:
        """An entry of a mapping would set a size or a const of its name, so these avoid every column."""
        return self.name(wanted, self.present)

    def loop(self, wanted: str) -> str:
        return wanted if wanted not in {*self.used, *self.taken} else self.name(wanted)

    def const(self, wanted: str, value: object, comment: str = "") -> str:
        if wanted not in self._consts:
            self._consts[wanted] = self.size(wanted)
            self.consts.append(f"const {self._consts[wanted]} = {value}" + (comment and f"  # {comment}"))
        return self._consts[wanted]

    def vector(self, expression: Expression, wanted: str = "") -> str:
        """Declare data with a number for each row. A plain column keeps its name."""
        return self._declare(expression, wanted, None)[0]

    def labels(self, expression: Expression, axis: str) -> tuple[str, str]:
        """The same for labels; and the name of their axis, in which `{}` stands for their own."""
        return self._declare(expression, "", axis)

    def _declare(self, expression: Expression, wanted: str, axis: str | None) -> tuple[str, str]:
        if (key := (expression, axis is not None)) not in self._declared:
            factor = factor_of(expression)
            inner = factor.value if factor else expression
            if isinstance(inner, Column) and is_name(inner.name) and inner.name not in self.taken:
                self.taken.add(name := inner.name)
            elif isinstance(inner, Column):
                name = self.name(name_from(inner.name), self.present - {inner.name})
            else:
                name = self.name(wanted or name_from(spelt(inner).removeprefix("I(")), self.present)
            on = self.size(axis.format(name)) if axis else ""
            source = "" if expression == Column(name) else f' from "{spelt(expression)}"'
            self.data.append(f"data {name}[{self.rows}]{on and f' in {on}'}{source}")
            self._declared[key] = name, on
        return self._declared[key]

    def matrix(self, wanted: str, axis: str, terms: Sequence[str]) -> tuple[str, str]:
        name, axis = self.name(wanted, columns_in(*map(parse_formula, terms))), self.size(axis)
        start, lines = f"data {name}[{self.rows}, {axis}] from ", [terms[0]]
        for term in terms[1:]:
            if len(start) + len(lines[-1]) + len(term) > _WIDTH:
                lines.append(term)
            else:
                lines[-1] += f" + {term}"
        self.data.append(start + ",\n    ".join(f'"{line}"' for line in lines))
        return name, axis

    def text(self) -> str:
        heading = [f"# {line}" for each in self.heading for line in textwrap.wrap(each, _WIDTH)]
        report = textwrap.wrap(f"report {', '.join(self.report)}", _WIDTH, subsequent_indent="    ")
        sections = [[*heading, *self.data, *self.consts], *self.blocks, report if self.report else []]
        return "\n\n".join("\n".join(lines) for lines in sections if lines) + "\n"
