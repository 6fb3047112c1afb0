"""Write an explanation as text, LaTeX, Markdown or JSON."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import Any

from virdsl.compiler.explain.display.ascii_text import for_standard_output
from virdsl.compiler.explain.display.document import Entry, Formula, Line, Piece, Prose, Section
from virdsl.compiler.explain.display.printer import SUM, LatexPrinter, TextPrinter
from virdsl.compiler.explain.display.spelling import Spelling, latex_text, printable
from virdsl.compiler.explain.display.tree import Apply, Law, Node, Plus

FORMATS = ("text", "latex", "markdown", "json")
_WIDTH = 100
# A typeset formula that is longer than this, as text, is broken into lines.
_TYPESET_WIDTH = 85


class Explanation(str):
    """Text that a notebook shows typeset."""

    markdown: str | None = None

    def __str__(self) -> str:
        """What `print` writes, which must not fail for want of Greek letters."""
        return for_standard_output(super().__str__())

    def _repr_markdown_(self) -> str | None:
        return self.markdown


def wrapped(text: str, width: int, indent: str = "", hanging: str = "    ", formula: bool = False) -> list[str]:
    """A formula is broken at an operator or a comma, as far outside its brackets as it can be."""
    lines, prefix = [], indent
    while len(prefix) + len(text) > width:
        room, depth, places = width - len(prefix), 0, []
        for place, character in enumerate(text[: room + 1]):
            depth += (character in "([{⟨") - (character in ")]}⟩")
            if character == " " and place:
                natural = text[place + 1 : place + 3] in ("+ ", "− ") or text[place - 1] == ","
                rank = (place > room // 4, natural, -depth, text[place - 1] == ",") if formula else ()
                places.append((rank, place))
        cut = max(places)[1] if places else room
        lines.append(prefix + text[:cut].rstrip())
        text, prefix = text[cut:].lstrip(), indent + hanging
    return [*lines, prefix + text]


class _Text:
    def __init__(self, spelling: Spelling) -> None:
        self.text, self.latex = TextPrinter(spelling), LatexPrinter(spelling)

    def piece(self, piece: Piece) -> str:
        return (
            self.text(piece) if isinstance(piece, Node) else printable(piece if isinstance(piece, str) else piece.text)
        )

    def sentence(self, pieces: Sequence[Piece]) -> str:
        return "".join(map(self.piece, pieces))

    def formula(self, line: Formula) -> str:
        return self.text(line.node) + (f"  for {', '.join(map(self.text, line.loops))}" if line.loops else "")

    def _broken(self, line: Formula, room: int) -> list[tuple[int, str]]:
        """A distribution that is too long for one line has a line for each parameter."""
        whole, node = self.formula(line), line.node
        if len(whole) <= room or not isinstance(node, Law):
            return [(0, whole)]
        closing = whole[len(self.text(node)) - 1 :]
        arguments = [(1, f"{self.text(argument)},") for argument in node.arguments]
        return [(0, f"{self.text(node.subject)} {node.family}("), *arguments, (0, closing)]

    def lines(self, lines: Sequence[Line], width: int, indent: str = "") -> list[str]:
        result = []
        for line in lines:
            if isinstance(line, Formula):
                for depth, row in self._broken(line, width - len(indent)):
                    result += wrapped(row, width, indent + "    " * depth, formula=True)
            else:
                result += wrapped("- " * line.item + self.sentence(line.pieces), width, indent + "  " * line.item, "  ")
        return result

    def section(self, section: Section) -> str:
        result = [section.title, "=" * len(section.title)]
        for number, entry in enumerate(section.entries, 1):
            label = f"{number}. " if section.numbered else ""
            result += [""] if number == 1 or not section.numbered else []
            result += wrapped(label + self.sentence(entry.title), _WIDTH, "", " " * len(label)) if entry.title else []
            result += self.lines(entry.lines, _WIDTH, " " * (len(label) + 2))
        return "\n".join(result)


class _Markdown(_Text):
    def piece(self, piece: Piece) -> str:
        if isinstance(piece, Node):
            return f"${self.latex(piece)}$"
        if isinstance(piece, str):
            return re.sub(r"([\\`*_\[\]<>$#|~&^])", r"\\\1", printable(piece))
        fence = "`" * (1 + max(map(len, re.findall("`+", piece.text)), default=0))
        return f"{fence} {printable(piece.text)} {fence}" if len(fence) > 1 else f"`{printable(piece.text)}`"

    def formula(self, line: Formula) -> str:
        loops = r", \quad " + r", \; ".join(map(self.latex, line.loops)) if line.loops else ""
        rows = self._rows(line.node) if len(self.text(line.node)) > _TYPESET_WIDTH else None
        if rows is None:
            return self.latex(line.node) + loops
        return r"\begin{aligned} " + r" \\ &\qquad ".join(rows) + loops + r" \end{aligned}"

    def _rows(self, node: Node) -> list[str] | None:
        match node:
            case Law(subject, family, arguments) if len(arguments) > 1:
                first, *rest = (f"{self.latex(argument)}," for argument in arguments)
                opening = rf"&{self.latex(subject)} \operatorname{{{family}}}\Big({first}"
                return [opening, *rest[:-1], rest[-1][:-1] + r"\Big)"]
            case Apply("==", (left, Plus(terms))):
                rows, length = [f"&{self.latex(left)} = {self.latex(terms[0], SUM)}"], len(self.text(terms[0]))
                for term in terms[1:]:
                    length += len(self.text.signed(term))
                    if length > _TYPESET_WIDTH - 20:
                        rows, length = [*rows, "{}"], len(self.text.signed(term))
                    rows[-1] += f" {self.latex.signed(term)}"
                return rows
        return None

    def line(self, line: Line) -> str:
        if isinstance(line, Formula):
            return f"$$\n{self.formula(line)}\n$$"
        return "- " * line.item + self.sentence(line.pieces)

    def heading(self, title: str, level: int) -> str:
        return f"{'#' * (level + 2)} {title}"

    def section(self, section: Section) -> str:
        result = [self.heading(section.title, 0)]
        for number, entry in enumerate(section.entries, 1):
            title = self.sentence(entry.title)
            if title:
                is_step = section.key == "plan"
                result.append(
                    f"Step {number}. " * section.numbered + f"{title}." if is_step else self.heading(title, 1)
                )
            result += map(self.line, entry.lines)
        return "\n\n".join(result)


class _Latex(_Markdown):
    """A fragment for a document that loads amsmath and amssymb."""

    def piece(self, piece: Piece) -> str:
        if isinstance(piece, Node):
            return rf"\({self.latex(piece)}\)"
        return latex_text(piece) if isinstance(piece, str) else rf"\texttt{{{latex_text(piece.text)}}}"

    def line(self, line: Line) -> str:
        if isinstance(line, Formula):
            return rf"\[ {self.formula(line)} \]"
        return r"\quad\textbullet\ " * line.item + self.sentence(line.pieces)

    def heading(self, title: str, level: int) -> str:
        return rf"\{'sub' * (level + 1)}section*{{{title}}}"


def _as_json(sections: Sequence[Section], spelling: Spelling, header: dict[str, Any]) -> str:
    text, latex = _Text(spelling), _Latex(spelling)

    def printed(node: Node) -> dict[str, str]:
        return {"text": text.text(node), "latex": text.latex(node)}

    def plain(entry: Entry) -> dict[str, Any]:
        lines = [
            text.formula(line) if isinstance(line, Formula) else text.sentence(line.pieces) for line in entry.lines
        ]
        formulas = [latex.formula(line) for line in entry.lines if not isinstance(line, Prose)]
        return {**entry.facts, "title": text.sentence(entry.title), "text": lines, "latex": formulas}

    body = {s.key: list(map(plain, s.entries)) if s.entries[0].title else plain(s.entries[0]) for s in sections}
    return json.dumps(header | body, indent=2, ensure_ascii=False, default=printed)


def render(sections: Sequence[Section], spelling: Spelling, format: str, header: dict[str, Any]) -> Explanation:
    if format == "json":
        return Explanation(_as_json(sections, spelling, header))
    writer = {"text": _Text, "markdown": _Markdown, "latex": _Latex}[format](spelling)
    result = Explanation("\n\n".join(map(writer.section, sections)))
    result.markdown = "\n\n".join(map(_Markdown(spelling).section, sections))
    return result


def render_lines(lines: Sequence[Line], spelling: Spelling, width: int) -> list[str]:
    return _Text(spelling).lines(lines, width)
