"""Break a long generated statement across lines."""

from __future__ import annotations

import re

WIDTH = 120


def _cuts(text: str, separators: tuple[str, ...]) -> list[int]:
    """Where one of the separators starts outside all brackets and strings."""
    blanked = re.sub(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\"""", lambda match: "_" * len(match[0]), text)
    depth, found = 0, []
    for place, character in enumerate(blanked):
        depth += (character in "([{") - (character in ")]}")
        if depth == 0 and blanked.startswith(separators, place):
            found.append(place)
    return found


def _split(text: str, separators: tuple[str, ...]) -> list[str]:
    cuts = _cuts(text, separators)
    return [text[start:stop].strip() for start, stop in zip([0, *cuts], [*cuts, len(text)], strict=True)]


def wrapped(statement: str, indent: int) -> list[str]:
    """A sum goes one term to a line, and a call or a collection one item to a line."""
    if indent + len(statement) <= WIDTH:
        return [statement]
    start = 7 if statement.startswith("return ") else next((cut + 2 for cut in _cuts(statement, ("= ",))), 0)
    head, value = statement[:start], statement[start:]
    terms = _split(value, (" + ", " - "))
    if len(terms) > 1 and not _cuts(value, (", ",)):
        return [f"{head}(", *(f"    {term}" for term in terms), ")"]
    call = re.fullmatch(r"([\w.]*[({])(.*)([)}])", value)
    if call and len(items := _split(call[2], (", ",))) > 1 and not _cuts(value, (" ",)) and _balanced(call[2]):
        return [head + call[1], *(f"    {item.removeprefix(', ').rstrip(',')}," for item in items), call[3]]
    return [statement]


def _balanced(text: str) -> bool:
    """Whether no bracket closes before it opens, as one does inside `f(a).g(b)`."""
    depth = 0
    return all((depth := depth + (character in "([{") - (character in ")]}")) >= 0 for character in text)
