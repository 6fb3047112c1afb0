"""A table that prints the notes of its run beneath it."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import Any

import pandas as pd


class NotedTable(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame in all else. Tables made from it are plain ones."""

    def __repr__(self) -> str:
        return "\n".join([super().__repr__(), *self.attrs.get("notes", ())])

    def _repr_html_(self) -> str | None:
        table: str | None = super()._repr_html_()
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", ()))
        return table and f'<div class="tex2jax_ignore mathjax_ignore">{table}{notes}</div>'


def with_notes(table: Any, notes: Sequence[str]) -> Any:
    table = NotedTable(table) if notes else table
    table.attrs["notes"] = list(notes)
    return table
