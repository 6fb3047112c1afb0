"""Read JSON, in any of the layouts that pandas, Polars and R write."""

from __future__ import annotations

import json
from dataclasses import replace
from typing import Any

from virdsl.data.tables.cells import label_text
from virdsl.data.tables.objects import as_table, table_from_columns
from virdsl.data.tables.table import Cells, Table, indexed_table
from virdsl.data.tables.values import as_cells, as_column, categorised
from virdsl.data.tables.wording import listing
from virdsl.errors import DataError


def read_json(text: str, source: str, stem: str) -> Table | dict[str, Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            raise DataError(f"{source} repeats a key among {listing(key for key, _ in pairs)}.")
        return found

    try:
        try:
            content = json.loads(text, object_pairs_hook=unique)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            content = [json.loads(line, object_pairs_hook=unique) for line in text.split("\n") if line.strip()]
    except json.JSONDecodeError as error:
        raise DataError(
            f"{source} is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}."
        ) from None
    except RecursionError:
        raise DataError(f"{source} is nested too deeply to be data.") from None
    if not isinstance(content, dict):
        return as_table(content, source) or {stem: content}
    if {"columns", "data"} <= set(content) <= {"columns", "data", "index"}:  # pandas' orient="split"
        columns = {name: [row[i] for row in content["data"]] for i, name in enumerate(content["columns"])}
        return table_from_columns(columns, source, _row_names(content.get("index", []), source))
    if set(content) == {"schema", "data"} and isinstance(content["schema"], dict):
        return _described_table(content, source)
    first = next(iter(content.values()), None)
    if isinstance(first, dict) and all(isinstance(v, dict) and list(v) == list(first) for v in content.values()):
        index = _row_names(list(first), source)
        return table_from_columns({name: list(column.values()) for name, column in content.items()}, source, index)
    return content


def _row_names(names: list[Any], source: str) -> Cells | None:
    plain = list(map(str, names)) == list(map(str, range(len(names))))
    return None if plain or isinstance(names[0], list) else as_cells(names, source)


def _described_table(content: dict[str, Any], source: str) -> Table:
    """pandas' orient="table", whose schema gives the categories, the dates and the index."""
    columns = {}
    for described in content["schema"]["fields"]:
        name = described["name"]
        cells = as_column([row.get(name) for row in content["data"]], str(name), source)
        if levels := described.get("constraints", {}).get("enum"):
            cells = categorised(cells, tuple(map(label_text, levels)))
        columns[cells.name] = replace(cells, timed=cells.is_text and described["type"] in ("datetime", "duration"))
    return indexed_table(source, columns, [label_text(name) for name in content["schema"].get("primaryKey", ())])
