"""The move of a discrete selector, in words and as a formula."""

from __future__ import annotations

from virdsl.compiler.conjugacy.updates import SelectorMove
from virdsl.compiler.explain.display.document import Code, Line, Piece, listing, prose


def selector_summary(move: SelectorMove) -> list[Piece]:
    selector, *others = (Code(unknown.name) for unknown in move.variables)
    return ["Metropolis steps of ", selector, " with ", *listing(list(others)), " integrated out, and then drawn again"]


def selector_lines(move: SelectorMove) -> list[Line]:
    return [
        prose(
            "A value of ",
            Code(move.unknown.name),
            " has the log joint at the Gaussian conditional's mean Q⁻¹h, less log det(Q)/2, as its log probability.",
        )
    ]
