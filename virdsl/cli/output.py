"""Print results on standard output, and all else on standard error. A user's labels always stay plain text."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import click

CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
ROUNDING = {"ess_bulk": ".0f", "ess_tail": ".0f", "r_hat": ".3f"}
ROUNDING |= dict.fromkeys(("elpd", "se", "p", "elpd_diff", "dse"), ".1f")


def printable(text: str) -> str:
    """The text, with anything that a terminal would obey spelled out."""
    return CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def say(message: str) -> None:
    click.echo(printable(message), err=True)


def warn(message: str) -> None:
    """Print a warning once, however many routes it comes by."""
    seen = click.get_current_context().meta.setdefault("virdsl.warned", set())
    if message not in seen:
        seen.add(message)
        say(f"Warning: {message}")


def emit(text: str, out: Path | None = None) -> None:
    """Print the text, or write it to `out`."""
    text = text if text.endswith("\n") else text + "\n"
    if out is not None:
        from virdsl.inference.atomic_write import write_atomically

        write_atomically(out, text.encode())
        return
    try:
        click.echo(text, nl=False)
    except UnicodeEncodeError:  # a stream in a narrow encoding cannot take Greek letters
        click.echo(text.encode(), nl=False)


def emit_pieces(pieces: Iterable[str], out: Path | None) -> None:
    """The same for a text that is too long to hold."""
    if out is None:
        for piece in pieces:
            emit(piece)
        return
    from virdsl.inference.atomic_write import write_atomically

    write_atomically(out, (piece.encode() for piece in pieces))


def as_table(frame: Any) -> str:
    """Aligned columns, with each row rounded to suit its own uncertainty."""
    columns = [str(column) for column in frame.columns]
    lines = [["", *map(printable, columns)]]
    for label, values in zip(frame.index, frame.itertuples(index=False, name=None), strict=True):
        row = dict(zip(columns, values, strict=True))
        spread = row["sd"] if "sd" in row else _width(row) / 4
        lines.append([printable(str(label)), *(_cell(column, value, spread) for column, value in row.items())])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip() for first, *rest in lines
    )


def _width(row: dict[str, Any]) -> float:
    lower, upper = row.get("lower"), row.get("upper")
    return upper - lower if isinstance(lower, float) and isinstance(upper, float) else math.nan


def _cell(column: str, value: Any, spread: float) -> str:
    if not isinstance(value, float):
        return printable(str(value))
    if column in ROUNDING:
        return format(value, ROUNDING[column])
    if not (0 < spread < math.inf and math.isfinite(value)):
        return f"{value:.4g}"
    decimals = 2 - math.floor(math.log10(spread))
    if -6 <= decimals <= 7:
        return f"{value:z.{max(decimals, 0)}f}"
    digits = math.floor(math.log10(max(abs(value), spread))) + decimals
    return f"{value:.{min(digits, 16)}e}"


def as_csv(frame: Any, header: bool = True) -> str:
    """Full precision. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    return str(frame.map(_inert).rename(index=_inert, columns=_inert).to_csv(header=header, lineterminator="\n"))


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    return printable(f"'{cell}" if re.match(r"\s*[=+@-]", cell) and not re.fullmatch(r"-[\d.]+", cell) else cell)


def as_records(frame: Any) -> dict[str, Any]:
    """Each row by its label, ready for JSON, which has no NaN or infinity."""
    rows = zip(frame.index, frame.to_dict("records"), strict=True)
    return {
        str(label): {str(k): None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()}
        for label, row in rows
    }


def as_json(value: Any) -> str:
    return json.dumps(value, indent=2)
