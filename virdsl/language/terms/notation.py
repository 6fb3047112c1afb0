"""Parse formula notation to a tree, and print the tree again. Nothing in it is ever run as Python."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedInput, v_args

from virdsl.errors import ModelError, Span
from virdsl.resources import resource_folder

_DEEPEST = 60
_PLAIN_NAME = re.compile(r"(?!\.?\d)[\w.]+")
_TRUTH = {"TRUE": 1.0, "True": 1.0, "FALSE": 0.0, "False": 0.0}
_ESCAPE = re.compile(r"\\(?:x([0-9a-f]{2})|u([0-9a-f]{4}))")
_LEVELS = ("~", "| ||", "&", "== != < <= > >=", "+", "* /", "%in%", ":", "neg", "^")
_PRECEDENCE = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators.split()}


@dataclass(frozen=True)
class Column:
    name: str


@dataclass(frozen=True)
class Constant:
    value: float | str


@dataclass(frozen=True)
class Rest:
    """The `.` that stands for the other columns."""


@dataclass(frozen=True)
class Operation:
    """`+` has any number of operands, and `a - b` is the sum of `a` and the `neg` of `b`."""

    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True)
class Call:
    function: str
    arguments: tuple[Expression, ...]
    keywords: tuple[tuple[str, Expression], ...] = ()


Expression = Column | Constant | Rest | Operation | Call


@v_args(inline=True)
class _Builder(Transformer[Token, Expression]):
    def binary(self, left: Expression, operator: Token, right: Expression) -> Expression:
        return Operation("^" if operator == "**" else str(operator), (left, right))

    def sum(self, first: Expression, *rest: Any) -> Expression:
        return Operation("+", (first, *map(self.signed, rest[::2], rest[1::2])))

    def signed(self, sign: Token, operand: Expression) -> Expression:
        return operand if sign == "+" else Operation("neg", (operand,))

    def negated(self, operand: Expression) -> Expression:
        return Operation("==", (operand, Constant(0.0)))

    def number(self, token: Token) -> Expression:
        if not math.isfinite(float(token)):
            raise ModelError(f"The number {token} is too large.")
        return Constant(float(token))

    def name(self, token: Token) -> Expression:
        return Rest() if token == "." else Constant(_TRUTH[token]) if token in _TRUTH else Column(str(token))

    def quoted_name(self, token: Token) -> Expression:
        return Column(_unquoted(token))

    def text(self, token: Token) -> Expression:
        return Constant(_unquoted(token))

    def argument(self, *parts: Any) -> tuple[str, Expression]:
        return str(parts[0]) if len(parts) > 1 else "", parts[-1]

    def call(self, function: Token, *given: tuple[str, Expression]) -> Expression:
        arguments = tuple(value for keyword, value in given if not keyword)
        return Call(function.removeprefix("np."), arguments, tuple(each for each in given if each[0]))


def _unquoted(token: str) -> str:
    return _ESCAPE.sub(lambda match: chr(int(match[1] or match[2], 16)), token[1:-1])


@cache
def _parser() -> Lark:
    grammar = (resource_folder("grammars") / "formula.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", lexer="basic", transformer=_Builder())


def parse_formula(text: str) -> Expression:
    try:
        parsed: Any = _parser().parse(text)
    except UnexpectedInput as failure:
        token = getattr(failure, "token", None)
        ended = token is not None and token.type == "$END"
        shown = "".join(each if each.isprintable() else " " for each in text)
        start = len(text.rstrip()) if ended else failure.pos_in_stream or 0
        span = Span("<formula>", 1, start + 1, 1 if ended or token is None else len(token), shown)
        if ended:
            raise ModelError("The formula ends too soon.", span, "Add the missing term or bracket.") from None
        advice = "A column's name goes between backquotes if it has spaces or signs, as in `dry weight`."
        raise ModelError("This cannot come here in a formula.", span, advice) from None
    level = [parsed]
    for _ in range(_DEEPEST):
        level = [child for each in level for child in children(each)]
    if level:
        raise ModelError(f"The formula is nested more than {_DEEPEST} deep.")
    expression: Expression = parsed
    return expression


def children(expression: Expression) -> tuple[Expression, ...]:
    if isinstance(expression, Call):
        return (*expression.arguments, *(value for _, value in expression.keywords))
    return expression.operands if isinstance(expression, Operation) else ()


def parts_of(*expressions: Expression) -> Iterator[Expression]:
    """Each expression and all that is in it, from left to right."""
    for expression in expressions:
        yield expression
        yield from parts_of(*children(expression))


def columns_in(*expressions: Expression) -> list[str]:
    return list(dict.fromkeys(part.name for part in parts_of(*expressions) if isinstance(part, Column)))


def joined_by(operator: str, expression: Expression) -> list[Expression]:
    """The a, b and c of `a:b:c`."""
    if isinstance(expression, Operation) and expression.operator == operator:
        return [part for operand in expression.operands for part in joined_by(operator, operand)]
    return [expression]


def spelt(expression: Expression, within: int = 0) -> str:
    """Text that parses to the same tree. It is on one line and has no double quote, so a .vir file can quote it."""
    match expression:
        case Column(name):
            plain = _PLAIN_NAME.fullmatch(name) and name not in (".", *_TRUTH)
            return name if plain else _quoted(name, "`")
        case Constant(value):
            return _quoted(value, "'") if isinstance(value, str) else repr(value).removesuffix(".0")
        case Call(function, arguments, keywords):
            given = [*map(spelt, arguments), *(f"{keyword}={spelt(value)}" for keyword, value in keywords)]
            return f"{function}({', '.join(given)})"
        case Operation(operator, operands):
            level = _PRECEDENCE[operator]
            if operator == "neg":
                text = f"-{spelt(operands[0], level)}"
            else:
                text = spelt(operands[0], level + (operator == "^" or operator[0] in "<>=!"))
            for operand in operands[1:]:
                sign = operator
                if operator == "+" and isinstance(operand, Operation) and operand.operator == "neg":
                    sign, operand = "-", operand.operands[0]
                text += (sign if sign in ":^" else f" {sign} ") + spelt(operand, level + 1)
            return f"({text})" if level < within else text
    return "."


def _quoted(text: str, mark: str) -> str:
    def escaped(character: str) -> str:
        breaks_line = unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")
        if character not in (mark, '"', "\\") and not breaks_line:
            return character
        return f"\\x{ord(character):02x}" if ord(character) < 256 else f"\\u{ord(character):04x}"

    return mark + "".join(map(escaped, text)) + mark
