"""The commands that work on a model without fitting it."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import click

from virdsl.cli import flags
from virdsl.cli.output import as_json, emit, say


@click.command(cls=flags.DataCommand)
@click.argument("name", metavar="MODEL")
@click.argument("variable", required=False)
@flags.data_flags
@flags.method_flags
@flags.format_flag("text", "latex", "markdown", "json")
@click.option("--why", is_flag=True, help="Show the natural parameters, and the source line of each term.")
def explain(name: str, variable: str | None, files: tuple[str, ...], settings: dict[str, Any], **options: Any) -> None:
    """Print the full conditionals and the update plan."""
    model = flags.load_model(name, files, settings)
    text = model.explain(variable, data=flags.gather_data(model._graph, files, settings), **flags.given(options))
    emit(str(text) if options["format"] == "text" else text)


@click.command(cls=flags.DataCommand)
@click.argument("name", metavar="MODEL")
@flags.data_flags
@flags.method_flags
@flags.native_flag
@flags.out_flag("Write the module here instead of printing it.")
def generate(name: str, files: tuple[str, ...], settings: dict[str, Any], out: Path | None, **options: Any) -> None:
    """Write the numpy module that fits a model.

    The module runs without virdsl, unless it is --native.
    Give --data if they have missing cells, or more columns than rows.
    """
    flags.refuse_overwriting(out, name, *files)
    model = flags.load_model(name, files, settings)
    source = model.generate(data=flags.gather_data(model._graph, files, settings), **flags.given(options))
    if out is None:
        click.echo(source.encode(), nl=False)  # Python reads a module as UTF-8, whatever the terminal's encoding
    else:
        emit(source, out)


@click.command(cls=flags.DataCommand)
@click.argument("name", metavar="MODEL")
@flags.data_flags
@flags.seed_flag
@flags.native_flag
def check(name: str, files: tuple[str, ...], settings: dict[str, Any], **options: Any) -> None:
    """Test the generated code against the model's log joint.

    With no --data it makes a small set of its own. The exit status is 1 if a test fails.
    """
    model = flags.load_model(name, files, settings)
    report = model.check(flags.gather_data(model._graph, files, settings), **flags.given(options))
    emit(str(report))
    if not report.passed:
        click.get_current_context().exit(1)


@click.command(cls=flags.DataCommand)
@click.argument("name", metavar="MODEL")
@flags.data_flags
@flags.seed_flag
@flags.out_flag("A .npz or .json file that `fit --data` reads.  [default: print JSON]")
def simulate(name: str, files: tuple[str, ...], settings: dict[str, Any], out: Path | None, **options: Any) -> None:
    """Draw data and latent variables from a model's priors.

    Give the sizes with --set, as in --set N=500 --set P=5. Whatever --data or --set fixes is not drawn.
    """
    import numpy as np

    from virdsl.inference.atomic_write import write_atomically

    if out is not None and out.suffix.lower() not in (".npz", ".json"):
        raise click.UsageError(f"--out must end in .npz or .json, not {out.name}.")
    flags.refuse_overwriting(out, name, *files)
    model = flags.load_model(name, files, settings)
    drawn = model.simulate(flags.gather_data(model._graph, files, settings), **flags.given(options))
    for key in (key for key, value in drawn.items() if hasattr(value, "categories")):
        say(f"The output does not record the order of the labels in {key}, which arrays on their axis follow.")
    # The consts go with the data, so that a later fit is of the same model.
    consts = {key: settings[key] for key, v in model._graph.variables.items() if v.role == "const" and key in settings}
    arrays = {key: np.asarray(value) for key, value in (drawn | consts).items()}
    arrays = {key: array.astype(str) if array.dtype == object else array for key, array in arrays.items()}
    if out is not None and out.suffix.lower() == ".npz":
        write_atomically(out, _as_npz(arrays))
    else:
        emit(as_json({key: array.tolist() for key, array in arrays.items()}), out)
    if out is not None:
        say(f"Wrote {', '.join(arrays)} to {out}")


def _as_npz(arrays: dict[str, Any]) -> bytes:
    """As numpy.savez, which cannot take a variable that is called `file`."""
    import zipfile

    import numpy as np

    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
    return buffer.getvalue()


@click.command(cls=flags.DataCommand)
@click.argument("name", metavar="MODEL")
@flags.files_flag
@flags.settings_flag
@flags.format_flag("dot", "mermaid")
@flags.out_flag("Write the text here instead of printing it.")
def graph(name: str, files: tuple[str, ...], settings: dict[str, Any], format: Any, out: Path | None) -> None:
    """Print a model's plate diagram, as DOT or Mermaid. Only a BUGS program needs --data."""
    from virdsl.results.plots.diagram import plate_diagram

    if out is not None and out.suffix.lower() in (".png", ".svg", ".pdf"):
        raise click.UsageError(
            f"graph writes text. For a picture, pipe it to Graphviz: dot -T{out.suffix[1:]} -o {out}"
        )
    flags.refuse_overwriting(out, name, *files)
    emit(plate_diagram(flags.load_model(name, files, settings)._graph, format), out)
