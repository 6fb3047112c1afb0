"""Read the sheets of an xlsx workbook."""

from __future__ import annotations

import datetime
import re
import warnings
import zipfile
from dataclasses import replace
from typing import Any

from virdsl.data.tables.cells import UNCOMPUTED
from virdsl.data.tables.grid import table_from_rows
from virdsl.data.tables.table import Table
from virdsl.data.tables.times import is_time, time_text
from virdsl.data.tables.wording import quote
from virdsl.errors import DataError

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell ")
_RECALCULATE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


def read_workbook(openpyxl: Any, file: Any, source: str, notes: list[str]) -> Table | dict[str, Any]:
    """Each visible sheet that has rows is a table. A formula gives the value that was saved with it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        sheets = _read_sheets(openpyxl, file)
    tables: dict[str, Any] = {}
    failure = DataError(f"{source} is empty.")
    for title, rows in sheets.items():
        name = source if len(sheets) == 1 else f"{source}, sheet {quote(title)}"
        try:
            texts = ([_text(value) for value in row] for row in rows)
            tables[title] = _with_times(table_from_rows(enumerate(texts, 1), name, None, notes), rows)
        except DataError as error:
            failure = error
            notes.append(f"{error} That sheet is skipped.")
    if not tables:
        raise failure
    return tables if len(tables) > 1 else next(iter(tables.values()))


def _text(value: Any) -> str:
    return "" if value is None else time_text(value) if is_time(value) else str(value)


def _with_times(table: Table, rows: list[list[Any]]) -> Table:
    """Mark the columns of durations, whose labels do not sort as they are spelt."""
    spelt = {time_text(value) for row in rows for value in row if isinstance(value, datetime.timedelta)}
    if not spelt:
        return table
    timed = (replace(column, timed=set(column.values.tolist()) - {""} <= spelt) for column in table.columns)
    return replace(table, columns=tuple(timed))


def _read_sheets(openpyxl: Any, file: Any) -> dict[str, list[list[Any]]]:
    archive = zipfile.ZipFile(file)
    marks = set()
    for name in archive.namelist():
        if name.startswith(("xl/worksheets/", "xl/workbook")):
            text = archive.read(name)
            marks |= {mark for mark in (_FORMULA, _MERGED, _RECALCULATE) if mark.search(text)}
    streamed = _MERGED not in marks  # the quicker reader knows nothing of merged cells
    values = openpyxl.load_workbook(file, read_only=streamed, data_only=True)
    formulas = openpyxl.load_workbook(file, read_only=True) if _FORMULA in marks else None
    sheets = {}
    for sheet in (sheet for sheet in values.worksheets if sheet.sheet_state == "visible"):
        if streamed:
            sheet.reset_dimensions()
        rows = [list(row) for row in sheet.iter_rows(values_only=True)]
        if formulas is not None:
            for row, column in _uncomputed(sheet, formulas[sheet.title], _RECALCULATE in marks):
                rows[row][column] = UNCOMPUTED
        for area in () if streamed else sheet.merged_cells.ranges:
            for cells in rows[area.min_row : area.max_row]:  # a cell that spans rows belongs to each of them
                cells[area.min_col - 1] = rows[area.min_row - 1][area.min_col - 1]
        if any(value not in (None, "") for cells in rows for value in cells):
            sheets[sheet.title] = rows
    return sheets


def _uncomputed(values: Any, formulas: Any, recalculate: bool) -> list[tuple[int, int]]:
    """A library that writes a formula saves no value, or saves 0 and asks for the workbook to be recalculated."""
    formulas.reset_dimensions()
    saved = {
        (row, column): cell
        for row, (cells, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=False))
        for column, (cell, formula) in enumerate(zip(cells, written, strict=False))
        if formula.data_type == "f"
    }
    if recalculate and all(cell.value in (0, None) for cell in saved.values()):
        return list(saved)
    return [at for at, cell in saved.items() if cell.value is None and cell.data_type == "n"]
