"""The `convert` command."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import virdsl
from virdsl.cli import flags
from virdsl.cli.output import emit


@click.command(cls=flags.DataCommand)
@click.argument("name", metavar="PROGRAM")
@flags.files_flag
@flags.settings_flag
@flags.out_flag("Write the model here instead of printing it.")
def convert(name: str, files: tuple[str, ...], settings: dict[str, Any], out: Path | None) -> None:
    """Translate a BUGS or JAGS program into a .vir model, which fits the same data."""
    flags.refuse_overwriting(out, name, *files)
    emit(str(virdsl.from_bugs(Path(name), [*files, settings])).rstrip(), out)
