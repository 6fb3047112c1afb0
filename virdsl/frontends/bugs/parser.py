"""Parse a BUGS program, and keep each comment with the statement that it is about."""

from __future__ import annotations

import math
import re
from bisect import bisect_right
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from lark import Lark, Token, UnexpectedCharacters, UnexpectedToken

from virdsl.errors import ModelError
from virdsl.frontends.bugs.tree import BLANK, Call, Counter, Expression, Loop, Number, Program, Ref, Relation, Span
from virdsl.language.syntax.limits import MAX_AXES, MAX_LOOPS, MAX_NESTING, MAX_STATEMENTS
from virdsl.language.syntax.source import Place, Source, decode_model, printable
from virdsl.resources import resource_folder

_COMMENT = re.compile(r"#[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_OPENING = re.compile(r"\s*(?:(?:model|data)\s*+(?:[\w.]*+\s*+;?\s*+)\{|var\s+[A-Za-z][\w.]*+\s*+[\[,;])")
_INVERSE_LINKS = {"log": "exp", "logit": "ilogit", "probit": "phi", "cloglog": "icloglog"}

Scope = dict[str, Counter]


@cache
def _grammar() -> Lark:
    text = (resource_folder("grammars") / "bugs.lark").read_text(encoding="utf-8")
    return Lark(text, parser="lalr", propagate_positions=True)


def is_bugs_file(path: Path) -> bool:
    """A pipe can be read only once, so it is left to the reader of .vir."""
    if path.suffix.lower() == ".vir" or not path.is_file():
        return False
    try:
        text = decode_model(path.read_bytes(), str(path))
    except OSError:
        return False
    return path.suffix.lower() in (".bug", ".bugs", ".jags") or bool(_OPENING.match(_COMMENT.sub(" ", text)))


def parse_bugs(text: str, file: str, tight_ranges: bool = False) -> Program:
    """With `tight_ranges`, `:` binds more tightly than `+` and `-`, as in JAGS."""
    source = Source(text, file)
    _check_brackets(source)
    try:
        parsed = _grammar().parse(source.text)
    except (UnexpectedCharacters, UnexpectedToken) as failure:
        raise _explain(failure, source) from None
    builder = _Builder(source, tight_ranges)
    for part in parsed.children:
        builder.section(part)
    return builder.with_comments(parsed.meta.start_pos)


def _check_brackets(source: Source) -> None:
    opened: list[Place] = []
    for match in re.finditer(rf"{_COMMENT.pattern}|[][(){{}}\x1b]", source.text, re.DOTALL):
        sign, place = match[0], Place(source, match.start(), match.start() + 1)
        if sign.startswith("/*") and not sign[2:].endswith("*/"):
            raise place.error("This comment is never closed.", "End it with `*/`.")
        if sign == "\x1b":
            raise place.error("This is a terminal's colour code.", "Save the program as plain text.")
        if sign in ("(", "[", "{"):
            opened.append(place)
            if len(opened) > MAX_NESTING:
                raise place.error(f"Brackets are nested more than {MAX_NESTING} deep.", "Name some of the parts.")
        elif sign in (")", "]", "}") and opened:
            if opened[-1].text + sign not in ("()", "[]", "{}"):
                break
            opened.pop()
    if opened:
        raise opened[-1].error(f"This `{opened[-1].text}` is never closed.", "Add its closing bracket.")


def _explain(failure: UnexpectedCharacters | UnexpectedToken, source: Source) -> ModelError:
    token = failure.token if isinstance(failure, UnexpectedToken) else None
    start = max(failure.pos_in_stream or 0, 0)
    place = Place(source, start, start + max(len(token or ""), 1))
    expected = failure.expected if isinstance(failure, UnexpectedToken) else failure.allowed or set()
    advice = "A statement is `x ~ dname(...)`, `x <- ...` or `for (i in 1:N) { ... }`."
    if "MODEL" in expected:
        advice = "A BUGS program has the form `model { ... }`, after any `var` and `data` blocks."
    elif expected <= {"$END", "SEMICOLON", "<END-OF-FILE>"}:
        advice = "The model has ended here. Put data and start values in files of their own."
    if token is not None and token.type == "$END":
        return place.error("The program ends too soon.", advice)
    return place.error(f"`{printable(source.text[place.start : place.end][:40])}` is not expected here.", advice)


def _is_sum(node: Any) -> bool:
    return bool(node.data == "binary" and node.children[1] in ("+", "-"))


class _Builder:
    def __init__(self, source: Source, tight_ranges: bool) -> None:
        self.source, self.tight_ranges = source, tight_ranges
        self.loose_range: Place | None = None
        self.declared: dict[str, Ref] = {}
        self.relations: list[Relation] = []

    def place(self, node: Any) -> Place:
        where = node if isinstance(node, Token) else node.meta
        return Place(self.source, where.start_pos or 0, where.end_pos or 0)

    def section(self, node: Any) -> None:
        if node.data == "declarations":
            self.declared = {ref.name: ref for ref in (self.variable(child, {}) for child in node.children)}
            return
        self.statements([child for child in node.children if not isinstance(child, Token)], (), {})
        if node.data == "data" and (drawn := next((each for each in self.relations if each.random), None)):
            raise drawn.place.error(
                "A `data` block that draws random values has no translation.", "Simulate the data first, and give them."
            )

    def statements(self, nodes: list[Any], loops: tuple[Loop, ...], scope: Scope) -> None:
        for node in nodes:
            if node.data == "group":
                self.statements(node.children, loops, scope)
            elif node.data == "loop":
                name, values, *body = node.children
                if not isinstance(span := self.expression(values, scope), Span):
                    raise self.place(values).error("A loop over a vector has no translation.", "Loop over `1:N`.")
                if len(loops) == MAX_LOOPS:
                    raise self.place(name).error(f"Loops are nested more than {MAX_LOOPS} deep.", "Use fewer.")
                counter = Counter(str(name))
                self.statements(body, (*loops, Loop(counter, span.first, span.last)), {**scope, str(name): counter})
            elif len(self.relations) == MAX_STATEMENTS:
                raise self.place(node).error(f"There are more than {MAX_STATEMENTS:,} statements.", "Use `for` loops.")
            else:
                self.relations.append(self.relation(node, loops, scope))

    def relation(self, node: Any, loops: tuple[Loop, ...], scope: Scope) -> Relation:
        left, *right = node.children
        if node.data == "random":
            name, *arguments = right
            bounds = arguments.pop() if arguments and arguments[-1].data == "bounds" else None
            limits = bounds and self.call(bounds.children[0], bounds.children[1:], scope)
            law = self.call(name, arguments, scope)
            return Relation(self.variable(left, scope), law, True, loops, self.place(node), limits)
        *arrow, written = right
        if arrow and (sign := arrow[0].children[0]) != "<":
            raise self.place(sign).error(f"`{sign}` is not expected here.", "Define a variable with `<-`.")
        value = self.expression(written, scope)
        if left.data == "link":
            link, left = left.children
            if link not in _INVERSE_LINKS:
                raise self.place(link).error(f"`{link}` is not a link.", f"The links are {', '.join(_INVERSE_LINKS)}.")
            value = Call(_INVERSE_LINKS[link], (value,), place=self.place(link))
        return Relation(self.variable(left, scope), value, False, loops, self.place(node))

    def variable(self, node: Any, scope: Scope) -> Ref:
        name, *slots = node.children
        if len(slots) > MAX_AXES:
            raise self.place(node).error(f"`{name}` has more than {MAX_AXES} dimensions.", "Store it in long form.")
        indices = tuple(self.expression(slot.children[0] if slot.children else None, scope) for slot in slots)
        return Ref(str(name), indices, self.place(node))

    def call(self, name: Token, arguments: list[Any], scope: Scope) -> Call:
        return Call(str(name), tuple(self.expression(each, scope) for each in arguments), place=self.place(name))

    def expression(self, node: Any, scope: Scope) -> Expression:
        if node is None:
            return BLANK
        first, *others = node.children
        match node.data:
            case "number":
                if not math.isfinite(value := float(first)):
                    raise self.place(node).error("This number is too large.", "Use one below 1e308.")
                return Number(value)
            case "variable":
                return scope[first] if first in scope and not others else self.variable(node, scope)
            case "span":
                return self.span(node, scope)
            case "bracketed":
                return self.expression(first, scope)
            case "binary":
                return self.call(others[0], [first, others[1]], scope)
            case "unary" if first == "+":
                return self.expression(others[0], scope)
            case "unary" if first == "-":
                operand = self.expression(others[0], scope)
                return Number(-operand.value) if isinstance(operand, Number) else Call("(-)", (operand,))
        return self.call(first, others, scope)

    def span(self, node: Any, scope: Scope) -> Span:
        start, stop = node.children
        first, last = self.expression(start, scope), self.expression(stop, scope)
        if _is_sum(start) or _is_sum(stop):
            self.loose_range = self.loose_range or self.place(node)
        if not self.tight_ranges:
            return Span(first, last)
        if _is_sum(start):
            if start.children[1] == "-":
                raise self.place(node).error("A range that counts down has no translation.", "Count upwards.")
            last = Call("+", (last, self.expression(start.children[0], scope)))
        while _is_sum(stop):
            stop, sign, term = stop.children
            first = Call(str(sign), (first, self.expression(term, scope)))
        return Span(first, last)

    def with_comments(self, opening: int) -> Program:
        text, relations = self.source.text, list(self.relations)
        starts = [relation.place.start for relation in relations]
        above: list[list[str]] = [[] for _ in range(len(relations) + 1)]
        heading: list[str] = []
        last_declared = max((ref.place.end for ref in self.declared.values() if ref.place), default=0)
        declarations_end = last_declared and text.find("\n", last_declared)
        for match in _COMMENT.finditer(text):
            body = match[0].lstrip("#") if match[0][0] == "#" else match[0][2:-2]
            lines = [line for line in (printable(line).strip() for line in body.split("\n")) if line]
            following = bisect_right(starts, match.start())
            before = relations[following - 1] if following else None
            if match.start() < opening:
                heading += lines
            elif before and text.find("\n", before.place.end, match.start()) < 0:
                relations[following - 1] = replace(before, beside=" ".join([before.beside, *lines]).strip())
            elif match.start() > declarations_end:  # those of a `var` block have no statement to go with
                above[following] += lines
        relations = [replace(each, above=tuple(lines)) for each, lines in zip(relations, above, strict=False)]
        return Program(self.declared, relations, tuple(heading), tuple(above[-1]), self.loose_range)
