"""Build the syntax tree from the parser's reductions: one method for each rule of the grammar."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from lark import Token, Transformer_NonRecursive, v_args

from virdsl.language.syntax import tree
from virdsl.language.syntax.limits import MAX_LOOPS
from virdsl.language.syntax.source import Place, Source
from virdsl.language.syntax.tree import Expression, Line, Range

_SPELLINGS = {"^": "**", "≤": "<=", "≥": ">=", "≠": "!="}
_TERMS_IN_A_RUN = 8

Subscript = tuple[tuple[Expression, ...], Place]


@v_args(inline=True)
class TreeBuilder(Transformer_NonRecursive[Token, list[Line]]):
    def __init__(self, source: Source) -> None:
        super().__init__(visit_tokens=False)
        self._source = source

    def _place(self, token: Token) -> Place:
        return self._source.place(token.line or 1, token.column or 1, len(token))

    def start(self, *statements: Line | list[Line]) -> list[Line]:
        return [line for each in statements for line in (each if isinstance(each, list) else [each])]

    def data(
        self,
        _: Token,
        name: Token,
        subscript: Subscript | None,
        labels_on: Token | None,
        source: tuple[tree.Label, ...] | None,
        _equals: Token | None,
        default: Expression | None,
    ) -> Line:
        axes = subscript[0] if subscript else ()
        return tree.Data(self.name(name), axes, self.name(labels_on) if labels_on else None, default, source or ())

    def source(self, *texts: Token) -> tuple[tree.Label, ...]:
        return tuple(map(self.label, texts))

    def const(self, _: Token, name: Token, _equals: Token, value: Expression) -> Line:
        return tree.Const(self.name(name), value)

    def report(self, _: Token, *names: Token) -> Line:
        return tree.Report(tuple(self.name(name) for name in names))

    def relation(
        self, name: Token, subscript: Subscript | None, sign: Token, value: Expression, ranges: tuple[Range, ...] | None
    ) -> Line:
        indices, last = subscript or ((), self._place(name))
        left = self._place(name).to(last)
        return tree.Relation(left.to(value.place), left, self.name(name), indices, sign == "~", value, ranges or ())

    def block(self, ranges: tuple[Range, ...], *statements: Line | list[Line]) -> list[Line]:
        repeated: list[Line] = []
        for line in self.start(*statements):
            if not isinstance(line, tree.Relation):
                name = line.names[0] if isinstance(line, tree.Report) else line.name
                raise name.place.error("Only `~` and `=` statements can be repeated.", "Move this out of the block.")
            repeated.append(replace(line, ranges=self.ranges(*ranges, *line.ranges)))
        return repeated

    def ranges(self, *ranges: Range) -> tuple[Range, ...]:
        if len(ranges) > MAX_LOOPS:
            raise ranges[-1].place.error(f"More than {MAX_LOOPS} loops are nested here.", "Use fewer loops.")
        return ranges

    def range(self, variable: Token, first: Expression, last: Expression | None) -> Range:
        place = self._place(variable).to((last or first).place)
        return Range(place, self.name(variable), first if last else None, last or first)

    def binary(self, left: Expression, operator: str, right: Expression) -> Expression:
        return tree.Operation(left.place.to(right.place), _SPELLINGS.get(operator, str(operator)), (left, right))

    def sum(self, *parts: Any) -> Expression:
        """A long sum is split in halves, so that its length does not count as nesting."""
        if len(parts) > 2 * _TERMS_IN_A_RUN:
            middle = len(parts) // 2 | 1
            rest = self.sum(self.signed(parts[middle], parts[middle + 1]), *parts[middle + 2 :])
            return self.binary(self.sum(*parts[:middle]), "+", rest)
        total: Expression = parts[0]
        for sign, term in zip(parts[1::2], parts[2::2], strict=True):
            total = self.binary(total, sign, term)
        return total

    def signed(self, sign: Token, operand: Expression) -> Expression:
        if sign == "+":
            return operand
        place = self._place(sign).to(operand.place)
        if isinstance(operand, tree.Numeral):
            return tree.Numeral(place, 0.0 - operand.value)
        return tree.Operation(place, "neg", (operand,))

    def number(self, token: Token) -> Expression:
        if not math.isfinite(float(token)):
            raise self._place(token).error("This number is too large.", "Numbers go up to about 1e308.")
        return tree.Numeral(self._place(token), float(token))

    def name(self, token: Token) -> tree.Name:
        return tree.Name(self._place(token), str(token))

    def label(self, token: Token) -> tree.Label:
        return tree.Label(self._place(token), token[1:-1])

    def end(self, token: Token) -> Expression:
        return tree.End(self._place(token))

    def whole(self, token: Token) -> Expression:
        return tree.Colon(self._place(token))

    def group(self, opening: Token, inner: Expression, closing: Token) -> Expression:
        return replace(inner, place=self._place(opening).to(self._place(closing)))

    def call(self, function: Token, _: Token, *rest: Any) -> Expression:
        return tree.Call(self._place(function).to(self._place(rest[-1])), self.name(function), rest[:-1])

    def reduction(
        self, function: Token, _: Token, body: Expression, ranges: tuple[Range, ...], closing: Token
    ) -> Expression:
        return tree.Reduction(self._place(function).to(self._place(closing)), self.name(function), body, ranges)

    def indexed(self, array: Expression, subscript: Subscript) -> Expression:
        return tree.Indexed(array.place.to(subscript[1]), array, subscript[0])

    def argument(self, *parts: Any) -> tree.Argument:
        return tree.Argument(self.name(parts[0]) if len(parts) > 1 else None, parts[-1])

    def pair(self, opening: Token, first: Expression, second: Expression, closing: Token) -> Expression:
        place = self._place(opening).to(self._place(closing))
        return tree.Operation(place, "pair", (_with_infinity(first), _with_infinity(second)))

    def subscript(self, *parts: Any) -> Subscript:
        return parts[:-1], self._place(parts[-1])


def _with_infinity(end: Expression) -> Expression:
    """`inf` and `-inf` are numbers as the ends of an interval, which `where` may choose, and nowhere else."""
    if isinstance(end, tree.Call) and end.function.text == "where":
        return replace(end, arguments=tuple(replace(each, value=_with_infinity(each.value)) for each in end.arguments))
    text = end.place.text.replace(" ", "").replace("−", "-")
    return tree.Numeral(end.place, float(text)) if text in ("inf", "-inf", "Inf", "-Inf") else end
