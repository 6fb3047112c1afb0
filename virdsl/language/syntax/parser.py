"""Parse a model, and say what is wrong with each statement that does not parse."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator
from functools import cache

from lark import Lark, ParseTree, Token, UnexpectedCharacters, UnexpectedToken
from lark.exceptions import VisitError

from virdsl.errors import ModelError
from virdsl.language.syntax import tree
from virdsl.language.syntax.builder import TreeBuilder
from virdsl.language.syntax.habits import habit_on_line
from virdsl.language.syntax.limits import MAX_ERRORS, MAX_NESTING, MAX_STATEMENTS
from virdsl.language.syntax.problems import Problems, either
from virdsl.language.syntax.source import Source, printable
from virdsl.resources import resource_folder

_CONTINUING = {"COMMA", "TILDE", "EQUALS", "COMPARISON", "PLUS", "MINUS", "TIMES", "DIVIDE", "MATMUL", "POWER"}
_EXPECTED = {"TILDE": "`~`", "EQUALS": "`=`", "IN": "`in`", "LBRACE": "`{`", "COMMA": "`,`", "CLOSE": "`)`"}
_EXPECTED |= {"CLOSE_SQUARE": "`]`", "PLUS": "an operator", "NAME": "a name", "_NEWLINE": "the end of the line"}
_EXPECTED |= {"LABEL": "text in quotes"}


@cache
def _grammar() -> Lark:
    return Lark((resource_folder("grammars") / "vir.lark").read_text(encoding="utf-8"), parser="lalr", lexer="basic")


def parse_model(text: str, file: str = "<model>") -> list[tree.Line]:
    source = Source(text, file)
    problems = Problems()
    lines = list(source.lines)
    for _ in range(MAX_ERRORS):
        reader = _Reader(source)
        try:
            parsed = reader.parse("\n".join(lines))
        except (UnexpectedCharacters, UnexpectedToken) as failure:
            error = reader.explain(failure)
            problems.add(error)
            if not _blank_statement(lines, reader.statement_line, error.line or 1):
                break
        else:
            problems.raise_if_any()
            return _build(parsed, source)
    problems.raise_if_any()
    raise AssertionError("a failed parse leaves a problem")


class _Reader:
    """One attempt at parsing, which joins continued lines and remembers which brackets are open."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.brackets: list[Token] = []
        self.braces: list[Token] = []
        self.statement_line = 1
        self.previous: Token | None = None

    def parse(self, text: str) -> ParseTree:
        parser = _grammar().parse_interactive("")
        for token in self._significant(_grammar().lex(text)):
            parser.feed_token(token)
        end = Token.new_borrow_pos("$END", "", self.previous) if self.previous else Token("$END", "", 0, 1, 1)
        parsed: ParseTree = parser.feed_token(end)
        return parsed

    def _significant(self, tokens: Iterator[Token]) -> Iterator[Token]:
        in_data = False
        for token in tokens:
            last = self.previous
            between_statements = last is None or last.type == "_NEWLINE"
            if token.type == "_NEWLINE":
                if between_statements or not (self.brackets or (last and (last.type in _CONTINUING or last == ".."))):
                    if not between_statements:
                        yield token
                        self.previous = token
                    self.statement_line = (token.line or 0) + 1
                continue
            in_data = token.type == "DATA" or (in_data and not between_statements)
            if in_data and token == "from" and last and last.type in ("CLOSE_SQUARE", "NAME"):
                token = Token.new_borrow_pos("_FROM", token, token)
            yield token
            self.previous = token
            if token in ("(", "[", "{"):
                (self.braces if token == "{" else self.brackets).append(token)
            elif token in (")", "]", "}"):
                (self.braces if token == "}" else self.brackets).pop()

    def explain(self, failure: UnexpectedCharacters | UnexpectedToken) -> ModelError:
        line = max(failure.line, 1)
        place = self.source.place(line, max(failure.column, 1))
        if isinstance(failure, UnexpectedCharacters):
            if failure.char.isprintable() and (habit := habit_on_line(self.source, line)):
                return habit
            if failure.char in "\"'“‘":
                return place.error("This quotation mark is never closed.", 'Write a label as in `skill["A"]`.')
            name = unicodedata.name(failure.char, f"U+{ord(failure.char):04X}").lower()
            cause = f"The character `{printable(failure.char)}` ({name}) has no meaning in a model."
            return place.error(cause, "Remove it, or start a comment with `#`.")
        token = failure.token
        at_end = token.type == "$END"
        starts_statement = token.type in ("TILDE", "DATA", "CONST", "REPORT", "RBRACE")
        starts_statement |= "~" in self.source.lines[line - 1] or token.type == "NAME"
        if self.brackets and (at_end or (starts_statement and self.brackets[0].line != line)):
            opened = [bracket for bracket in self.brackets if at_end or bracket.line != line]
            return self._unclosed(opened[-1])
        if at_end and self.braces and "RBRACE" in failure.expected:
            return self._unclosed(self.braces[-1])
        if habit := habit_on_line(self.source, line):
            return habit
        wanted = [words for kind, words in _EXPECTED.items() if kind in failure.expected]
        expected = "a value" if "NUMBER" in failure.expected else either(wanted or ["a statement"])
        if at_end or token.type == "_NEWLINE":
            return place.error("This statement ends too soon.", f"Expected {expected} next.")
        place = self.source.place(line, failure.column, len(token))
        return place.error(f"`{printable(token)}` cannot come here.", f"Expected {expected}.")

    def _unclosed(self, bracket: Token) -> ModelError:
        closing = {"(": ")", "[": "]", "{": "}"}[str(bracket)]
        place = self.source.place(bracket.line or 1, bracket.column or 1)
        return place.error(f"This `{bracket}` is never closed.", f"Add the matching `{closing}`.")


def _blank_statement(lines: list[str], first: int, failed: int) -> bool:
    """Take a bad statement out but keep its braces, so that later ones can be checked. False if they cannot be."""
    code = " ".join(line.split("#")[0] for line in lines[first - 1 : failed]).strip()
    balanced = code.count("(") + code.count("[") == code.count(")") + code.count("]")
    opened = code.count("{") - code.count("}")
    if failed < first or not code or not balanced or opened < 0 or code[-1] in ",+-*/@^~=":
        return False
    stand_in = "for _ in _ { " * opened
    if code == stand_in.strip():
        return False
    lines[first - 1 : failed] = [stand_in] + [""] * (failed - first)
    return not opened or "}" in "".join(lines[failed:])


def _build(parsed: ParseTree, source: Source) -> list[tree.Line]:
    try:
        lines = TreeBuilder(source).transform(parsed)
    except VisitError as error:
        raise error.orig_exc from None
    if len(lines) > MAX_STATEMENTS:
        raise ModelError(
            f"{source.file} has {len(lines):,} statements, and the limit is {MAX_STATEMENTS:,}.",
            suggestion="Write repeated statements once, with `for`.",
        )
    for line in lines:
        if isinstance(line, tree.Relation):
            _check_nesting([line.value, *line.indices, *tree.range_ends(line.ranges)])
        elif not isinstance(line, tree.Report):
            _check_nesting([line.value] if isinstance(line, tree.Const) else list(line.axes))
    return lines


def _check_nesting(expressions: list[tree.Expression]) -> None:
    pending = [(expression, 1) for expression in expressions]
    while pending:
        expression, depth = pending.pop()
        if depth > MAX_NESTING:
            raise expression.place.error(
                f"This expression is nested more than {MAX_NESTING} deep.", "Give its parts names, with `=` statements."
            )
        step = len(expression.ranges) if isinstance(expression, tree.Reduction) else 1
        pending.extend((child, depth + step) for child in tree.children(expression))
