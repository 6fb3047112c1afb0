"""The commands that read a saved fit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import virdsl
from virdsl.cli import flags
from virdsl.cli.output import as_csv, as_json, as_records, as_table, emit, emit_pieces, printable, say

if TYPE_CHECKING:
    from virdsl.fit import Fit

PICTURES = (".png", ".pdf", ".svg", ".eps", ".ps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
NOT_TEXT = (".xlsx", ".xls", ".parquet", ".npz", ".npy", ".gz")


def print_summary(fit: Fit, variables: list[str] | None, level: float, format: str) -> None:
    """Beside CSV and JSON, the title and the notes go to standard error."""
    table, heading = fit.summary(variables, level), [fit._title(), *fit._notes()]
    if format == "table":
        emit("\n".join([*map(printable, heading), "", as_table(table)]))
        return
    say("\n".join(heading))
    emit(as_csv(table) if format == "csv" else as_json(as_records(table)))


@click.command()
@click.argument("path", metavar="FIT")
@flags.variables_flag
@flags.level_flag
@flags.format_flag("table", "csv", "json")
def summary(path: str, variables: list[str] | None, level: float, format: str) -> None:
    """Print the summary of a saved fit."""
    print_summary(virdsl.load_fit(path), variables, level, format)


@click.command(cls=flags.DataCommand)
@click.argument("path", metavar="FIT")
@flags.new_data_flags
@flags.names_flag("--variables", "What to predict, derived and latent variables too.  [default: the observed ones]")
@flags.level_flag
@click.option("--format", type=click.Choice(["table", "csv", "json"]), help="[default: table, or as --out ends]")
@click.option("--forecast", is_flag=True, default=None, help="The new rows follow the fitted ones: go on from those.")
@click.option("--history", metavar="FILE", multiple=True, help="The fitted data, if the forecast reads them.")
@flags.stream_flag
@flags.out_flag("Write the predictions here instead of printing them.")
def predict(
    path: str, files: tuple[str, ...], settings: dict[str, Any], format: str | None, out: Path | None, **options: Any
) -> None:
    """Predict new rows from a saved fit, with intervals."""
    import pandas as pd

    from virdsl.data.parts.choice import should_stream

    if not files and not settings:
        raise click.UsageError("Give the new rows with --data FILE.")
    options["history"] = list(options["history"]) or None
    flags.refuse_overwriting(out, path, *files, *options["history"] or ())
    if out is not None and out.suffix.lower() in NOT_TEXT:
        raise click.UsageError(f"predict writes text, so --out cannot be {out.name}. End it in .csv or .json.")
    fit = virdsl.load_fit(path)
    data, format = flags.gather_data(fit._graph, files, settings), format or (out.suffix.lower()[1:] if out else None)
    if (
        format in ("csv", None)
        and not (options["forecast"] or options["history"])
        and should_stream(data, options["stream"])
    ):
        del options["stream"]
        emit_pieces(_csv_pieces(fit._predict_in_parts(data, **flags.given(options))), out)
        return
    tables = fit.predict(data, **flags.given(options))
    for note in dict.fromkeys(note for table in tables.values() for note in table.attrs.get("notes", ())):
        say(note)
    if format == "json":
        emit(as_json({name: as_records(table) for name, table in tables.items()}), out)
    elif format == "csv":
        emit(as_csv(pd.concat(tables, names=["variable"]) if len(tables) > 1 else next(iter(tables.values()))), out)
    else:
        emit("\n\n".join(f"{name}\n{as_table(table)}" for name, table in tables.items()), out)


def _csv_pieces(chunks: Iterable[dict[str, Any]]) -> Iterator[str]:
    """The first chunk has every variable, and so gives the header."""
    import pandas as pd

    columns, said = None, set()
    for tables in chunks:
        for note in (note for table in tables.values() for note in table.attrs.get("notes", ())):
            if note not in said:
                said.add(note)
                say(note)
        if columns is None:
            several, columns = len(tables) > 1, pd.concat(tables).columns
            header = True
        table = pd.concat(tables, names=["variable"]) if several else next(iter(tables.values()))
        yield as_csv(table.reindex(columns=columns), header)
        header = False


@click.command(cls=flags.DataCommand)
@click.argument("paths", metavar="FIT...", nargs=-1, required=True)
@flags.table_flags
@flags.format_flag("table", "csv", "json")
def compare(paths: tuple[str, ...], files: tuple[str, ...], bind: dict[str, Any] | None, format: str) -> None:
    """Rank saved fits of the same data by leave-one-out cross-validation, the best first."""
    if not files:
        raise click.UsageError("Give the data that were fitted with --data FILE, since a saved fit does not hold them.")
    names = [Path(path).stem for path in paths]
    fits = dict(zip(names if len(set(names)) == len(names) else paths, map(virdsl.load_fit, paths), strict=True))
    table = virdsl.compare(fits, list(files), bind=bind)
    for note in table.attrs["notes"]:
        say(note)
    emit(as_table(table) if format == "table" else as_csv(table) if format == "csv" else as_json(as_records(table)))


@click.command(cls=flags.DataCommand)
@click.argument("paths", metavar="FIT...", nargs=-1, required=True)
@click.option(
    "--kind", default="intervals", show_default=True, help="intervals, trace, density, elbo, predictive or curve."
)
@flags.table_flags
@click.option("--x", metavar="COLUMN", help="Curve: the predictor to draw it against.")
@click.option("--at", multiple=True, metavar="COLUMN=VALUE", callback=flags.read_texts, help="Curve: hold this there.")
@flags.variables_flag
@flags.level_flag
@flags.names_flag("--labels", "The legend, one for each fit.  [default: the methods]")
@flags.out_flag("The picture: .png, .pdf or .svg.", required=True)
def plot(paths: tuple[str, ...], kind: str, files: tuple[str, ...], out: Path, **options: Any) -> None:
    """Plot a saved fit, or several overlaid. The kinds predictive and curve need --data."""
    if out.suffix.lower() not in PICTURES:
        raise click.UsageError(f"--out must end in a picture's extension, such as .png, .pdf or .svg, not {out.name}.")
    flags.refuse_overwriting(out, *paths, *files)
    fit, *others = map(virdsl.load_fit, paths)
    figure = fit.plot(kind, others=others, **flags.given(options | {"data": list(files) or None}))
    figure.savefig(out, dpi=150)
    say(f"Wrote {out}")
