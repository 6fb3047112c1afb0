"""Collect independent mistakes, so that they are reported together."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

from virdsl.errors import ModelError
from virdsl.language.syntax.limits import MAX_ERRORS


class AlreadyReported(Exception):
    """Work cannot go on because of a mistake that has its own message."""


class Problems:
    def __init__(self) -> None:
        self.errors: dict[str, ModelError] = {}

    def add(self, error: ModelError) -> None:
        self.errors.setdefault(str(error), error)

    @contextmanager
    def collect(self) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            self.add(error)
        except AlreadyReported:
            pass

    def raise_if_any(self) -> None:
        """Raise one error, placed at the first mistake, whose text lists them all."""
        if not self.errors:
            return
        first, *others = sorted(self.errors.values(), key=lambda error: (error.line or 0, error.column or 0))
        if not others:
            raise first from None
        listed = [str(error) for error in others[: MAX_ERRORS - 1]]
        if len(others) > len(listed):
            listed.append(f"... and {len(others) - len(listed)} more.")
        rest = "\n\n".join(listed)
        raise ModelError(first.cause, first.span, f"{first.suggestion}\n\n{rest}" if first.suggestion else f"\n{rest}")


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` is most likely a slip for."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    matches = get_close_matches(word.lower()[:80], by_lower_case, n=1, cutoff=0.7)
    return by_lower_case[matches[0]] if matches else None


def either(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} or {last}" if others else last
