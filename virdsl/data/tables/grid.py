"""Find the table in a grid of text, as a spreadsheet or a CSV file holds it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import islice

import numpy as np

from virdsl.data.tables.cells import as_labels, is_number, is_word, marks_shown, readings
from virdsl.data.tables.table import TEXT, Array, Cells, DecimalMark, Table
from virdsl.data.tables.wording import counted, quote
from virdsl.errors import DataError

HEAD_ROWS = 200
CHUNK_ROWS = 4096
MOST_CELLS = 500_000_000
_INDEX_HEADER = re.compile(r"|Unnamed: 0(\.\d+)?|__index_level_\d+__|\.\.\.1|row\.?names", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?totals?:?", re.IGNORECASE)


def table_from_rows(
    rows: Iterable[tuple[int, list[str]]], source: str, delimiter: str | None, notes: list[str], quoted: bool = False
) -> Table:
    """`rows` are line numbers with their cells. `delimiter` is None for a sheet. `quoted` says that the
    first cell of each row was in quotes.
    """
    word = "line" if delimiter else "sheet row"
    grid, lines, widths = _stack(rows, source)
    kept = (grid != "").any(axis=1)
    if not kept.any():
        raise DataError(f"{source} is empty.")
    if not kept.all():
        grid, lines, widths = grid[kept], lines[kept], widths[kept]
    first = _count_title_rows(grid[:HEAD_ROWS].tolist(), lines)
    last = len(grid) - _count_footer_rows(grid[first:], lines[first:])
    if skipped := [*lines[:first], *lines[last:]]:
        notes.append(f"{source}: skipped {word} {', '.join(map(str, skipped))} as a title, a total or a footnote.")
    grid, lines, widths = grid[first:last], lines[first:last], widths[first:last]

    headed = _is_header(grid[:HEAD_ROWS].tolist())
    header = [" ".join(name.split()) for name in grid[0].tolist()] if headed else [""] * grid.shape[1]
    header[0] = header[0].removeprefix("# ")
    if delimiter:
        # With commas, a cell too many in each row may come of a decimal comma, so row numbers must be in order.
        in_order = delimiter == "," and not quoted
        header = _check_widths(header, headed, grid, lines, widths, source, in_order)
    if headed:
        grid, lines = grid[1:], lines[1:]
    else:
        notes.append(f"{source} has no header, so its columns are named by position.")
    if not len(grid):
        raise DataError(f"{source} has a header but no rows.")

    mark = _decimal_mark(grid[: 10 * HEAD_ROWS], delimiter, source, notes)
    used = [i for i, filled in enumerate((grid != "").any(axis=0)) if filled or header[i]]
    index = None
    while headed and len(used) > 1 and is_index_header(header[used[0]]) and (index is None or header[used[0]]):
        index = Cells(grid[:, used.pop(0)])
    columns = [
        Cells(grid[:, i], header[i] or str(number), mark=mark, headed=bool(header[i]))
        for number, i in enumerate(used, 1)
    ]
    if len(columns) == 1 and index is None:
        columns[0], lines = _restore_gaps(columns[0], lines, source, notes)
    return Table(source, tuple(columns), index, lines, word)


def is_index_header(name: str) -> bool:
    return bool(_INDEX_HEADER.fullmatch(name))


def _stack(rows: Iterable[tuple[int, list[str]]], source: str) -> tuple[Array, Array, Array]:
    """Rows padded to one width, their lines and their own widths. Chunks keep few Python strings alive."""
    remaining = (row for row in rows if row[1])
    chunks: list[Array] = []
    lines: list[int] = []
    widths: list[int] = []
    widest = 1
    while chunk := list(islice(remaining, CHUNK_ROWS)):
        lines += [line for line, _ in chunk]
        widths += [len(cells) for _, cells in chunk]
        widest = max(widest, *widths[-len(chunk) :])
        if len(lines) * widest > MOST_CELLS:
            raise DataError(f"{source} has more than {MOST_CELLS:,} cells. Save it as Parquet or .npy.")
        padded = [[*map(str.strip, cells), *[""] * (widest - len(cells))] for _, cells in chunk]
        chunks.append(np.array(padded, dtype=TEXT, order="F"))
    grid = np.zeros((len(lines), widest), dtype=TEXT, order="F")
    for start in range(0, len(lines), CHUNK_ROWS):
        block = chunks.pop(0)
        grid[start : start + len(block), : block.shape[1]] = block
    return grid, np.array(lines), np.array(widths)


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    sample = rows[len(rows) // 2 :][:20]
    columns = enumerate(zip(*sample, strict=True))
    return [i for i, cells in columns if sum(map(is_number, cells)) > sum(map(is_word, cells))]


def _count_title_rows(rows: list[list[str]], lines: Array) -> int:
    filled = [[cell for cell in row if cell] for row in rows]
    width = max(map(len, filled[len(rows) // 2 :]))
    numeric = _numeric_columns(rows)
    for i in range(len(rows) - 2):
        count, below = len(filled[i]), rows[i + 1]
        if not is_word(filled[i][0]):
            return i
        header_below = any(is_word(below[c]) for c in numeric) and not any(is_number(below[c]) for c in numeric)
        set_apart = lines[i + 1] - lines[i] > lines[i + 2] - lines[i + 1] or filled[i][0].startswith("#")
        if width == 1:
            title = (header_below or not numeric) and (set_apart or count > 1)
        elif header_below and (count != len(filled[i + 1]) or set_apart):
            title = count < width or set_apart or len(filled[i + 1]) >= width
        else:
            title = 2 * count <= width and (width > 2 or (bool(rows[i][0]) and not any(map(is_number, below))))
        if not title:
            return i
    return max(len(rows) - 2, 0)


def _count_footer_rows(grid: Array, lines: Array) -> int:
    """Lone words after a gap or a `#`, and a last row that calls itself a total."""
    footer = 0
    for back in range(1, min(len(grid) - 2, 10) + 1):
        filled = [cell for cell in grid[-back].tolist() if cell]
        lone = len(filled) == 1 and is_word(filled[0]) and np.count_nonzero(grid[0] != "") > 1
        if filled[0].startswith("# "):
            footer = back
        elif _TOTAL.fullmatch(filled[0]) and np.count_nonzero(grid == filled[0]) == 1:
            return back
        elif not lone:
            break
        elif lines[-back] - lines[-back - 1] > 1:
            footer = back
    return footer


def _is_header(rows: list[list[str]]) -> bool:
    first, body = rows[0], rows[1:]
    if len(names := [cell for cell in first if cell]) > 1 and names == [str(i) for i in range(len(names))]:
        # What pandas writes for unnamed columns; unless the rows below look just the same.
        return not body or not all(cell.isdigit() for row in body for cell in row if cell)
    if not first[0] and body and [row[0] for row in body] in ([str(i + n) for i in range(len(body))] for n in (0, 1)):
        return True
    words = [i for i, cell in enumerate(first) if is_word(cell)]
    recurring = all(any(row[i] == first[i] for row in body) for i in words)
    return bool(words) and not (recurring and any(map(is_number, first)))


def _check_widths(
    header: list[str], headed: bool, grid: Array, lines: Array, widths: Array, source: str, in_order: bool
) -> list[str]:
    """Refuse short and long rows, and make room for the row names that R's write.table leaves unnamed."""
    width = int(widths[0])
    needed = max(i for i, cell in enumerate(grid[0].tolist()) if cell) + 1
    long = (grid[:, width:] != "").any(axis=1)
    if headed and long.any() and (widths[1:] == width + 1).all() and _are_row_names(grid[1:, 0], in_order):
        return ["", *header[:-1]]
    if (wrong := long | (widths < needed)).any():
        row = int(np.argmax(wrong))
        raise DataError(
            f"Line {lines[row]} of {source} has {counted(int(widths[row]), 'cell')}, but line {lines[0]} has {width}. "
            f"It starts with {quote(grid[row, 0])}. Quote any cell that holds the separator, and keep empty cells."
        )
    return header


def _are_row_names(column: Array, in_order: bool) -> bool:
    """R numbers a row that was sampled again like 12.1."""
    names = column.tolist()
    if len(set(names)) < len(names) or not all(names):
        return False
    if any(map(is_word, names)):
        return True
    if in_order:
        return all(map(str.isdigit, names)) and bool((np.diff(as_labels(Cells(column))[1]) > 0).all())
    whole = {name for name in names if name.isdigit()}
    return 2 * sum(name.partition(".")[0] in whole for name in names) > len(names)


def _decimal_mark(grid: Array, delimiter: str | None, source: str, notes: list[str]) -> DecimalMark:
    """What the file as a whole says about a cell like 1,234 or 1.234."""
    with_comma = [cell for cell in grid[np.strings.find(grid, ",") >= 0].tolist() if is_number(cell)]
    if not with_comma and delimiter != ";":
        return "point"
    marks = marks_shown(map(readings, {*with_comma, *grid[np.strings.find(grid, ".") >= 0].tolist()}))
    if not marks and delimiter == ",":
        marks = {"point"}
    if len(marks) != 1:
        return "unknown"
    mark = marks.pop()
    if with_comma:
        meaning = "the decimal mark" if mark == "comma" else "a thousands separator"
        notes.append(f"{source}: a comma in a number, as in {quote(with_comma[0])}, is read as {meaning}.")
    return mark


def _restore_gaps(column: Cells, lines: Array, source: str, notes: list[str]) -> tuple[Cells, Array]:
    """An empty row between the values of a lone column is a missing cell, unless the file is double-spaced."""
    steps = np.diff(lines)
    if not len(steps) or steps.min() > 1 or steps.max() == 1:
        return column, lines
    values = np.zeros(lines[-1] - lines[0] + 1, dtype=TEXT)
    values[lines - lines[0]] = column.values
    notes.append(f"{source} has one column, so each empty row within it is read as a missing value.")
    return Cells(values, column.name, mark=column.mark, headed=column.headed), np.arange(lines[0], lines[-1] + 1)
