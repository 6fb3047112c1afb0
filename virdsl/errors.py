"""Every error and warning that a user can cause."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Span:
    """A place in a model file. Lines and columns count from 1; `text` is the whole source line."""

    file: str
    line: int
    column: int
    width: int
    text: str


class VirError(Exception):
    """The base of every error that a user can cause."""


class ModelError(VirError):
    """A mistake in a model, or a model that the chosen method cannot handle."""

    def __init__(self, cause: str, span: Span | None = None, suggestion: str | None = None) -> None:
        super().__init__(cause, span, suggestion)
        self.cause, self.span, self.suggestion = cause, span, suggestion
        self.line = span.line if span else None
        self.column = span.column if span else None

    def __str__(self) -> str:
        lines = [self.cause]
        if span := self.span:
            caret = " " * (span.column - 1) + "^" * max(span.width, 1)
            lines = [f"{span.file}:{span.line}:{span.column}: {self.cause}", f"    {span.text}", f"    {caret}"]
        return "\n".join([*lines, self.suggestion] if self.suggestion else lines)


class DataError(VirError):
    """Data, or an option, that does not fit the model."""


class InferenceError(VirError):
    """A run that failed. `fit` holds what it had reached, if anything."""

    fit: Any = None


class VirWarning(UserWarning):
    """A result that needs care, or input that was probably not meant."""
