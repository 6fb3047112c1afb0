"""The `convert` command."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import virdsl
from virdsl.cli import flags
from virdsl.cli.output import emit


@click.command(cls=flags.DataCommand)
@click.argument("name", metavar="[PROGRAM]", required=False)
@flags.formula_flags
@flags.files_flag
@flags.settings_flag
@flags.out_flag("Write the model here instead of printing it.")
def convert(
    name: str | None, files: tuple[str, ...], settings: dict[str, Any], out: Path | None, **options: Any
) -> None:
    """Translate a BUGS or JAGS program, or a --formula, into a .vir model, which fits the same data."""
    flags.refuse_overwriting(out, name or "", *files)
    if settings and options["formula"]:
        raise click.UsageError("--set does not change the text of a formula's model. Give it to `fit`.")
    model = flags.formula_model(name, files, options) or virdsl.from_bugs(Path(str(name)), [*files, settings])
    emit(str(model).rstrip(), out)
