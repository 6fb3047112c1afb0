"""An explanation before it is put into a format."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from virdsl.compiler.explain.display.tree import Loop, Node
from virdsl.errors import Span


@dataclass(frozen=True)
class Code:
    """A name or a line of the model, exactly as the user typed it."""

    text: str


Piece = str | Code | Node


@dataclass(frozen=True)
class Formula:
    """A displayed line of mathematics, which holds for each value of `loops`."""

    node: Node
    loops: tuple[Loop, ...] = ()


@dataclass(frozen=True)
class Prose:
    """A sentence, or with `item` an entry of a list."""

    pieces: tuple[Piece, ...]
    item: bool = False


Line = Formula | Prose


@dataclass
class Entry:
    """`facts` is what the JSON form gives besides the lines. Any display trees in it are printed."""

    title: tuple[Piece, ...]
    lines: list[Line] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)


@dataclass
class Section:
    key: str
    title: str
    entries: list[Entry]
    numbered: bool = False


def prose(*pieces: Piece) -> Prose:
    return Prose(pieces)


def listing(pieces: list[Piece]) -> list[Piece]:
    """a, b and c."""
    joints = [*[", "] * (len(pieces) - 2), " and ", ""][-len(pieces) :]
    return [part for pair in zip(pieces, joints, strict=False) for part in pair if part]


def source(span: Span) -> tuple[Piece, ...]:
    return f"line {span.line}, ", Code(span.text.strip())


def nodes_in(lines: list[Line]) -> Iterator[Node]:
    for line in lines:
        for piece in (line.node, *line.loops) if isinstance(line, Formula) else line.pieces:
            if isinstance(piece, Node):
                yield from piece.walk()
