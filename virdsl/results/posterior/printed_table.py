"""A table that prints all its columns, and the notes of its run beneath them."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import Any

import pandas as pd


class NotedTable(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame in all else. Tables made from it are plain ones."""

    def __repr__(self) -> str:
        # At 80 characters, pandas would hide the middle column of a Gibbs summary, which is the upper limit.
        with pd.option_context("display.max_columns", None, "display.expand_frame_repr", False):
            return "\n".join([super().__repr__(), *self.attrs.get("notes", ())])

    def _repr_html_(self) -> str | None:
        table: str | None = super()._repr_html_()
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.attrs.get("notes", ()))
        return table and f'<div class="tex2jax_ignore mathjax_ignore">{table}{notes}</div>'


def with_notes(table: Any, notes: Sequence[str]) -> Any:
    table = NotedTable(table)
    table.attrs["notes"] = list(notes)
    return table
