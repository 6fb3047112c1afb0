"""Flags that several commands share, and their translation to the Python options."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

import virdsl
from virdsl.errors import DataError

if TYPE_CHECKING:
    from virdsl.language.graph.nodes import Graph
    from virdsl.model import Model

Function = TypeVar("Function", bound=Callable[..., Any])
_OF_FITS = ("predict", "compare", "plot")


class DataCommand(click.Command):
    """A command whose `--data` may be followed by several files."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spread: list[str] = []
        subject_first = bool(args) and not args[0].startswith("-")
        for argument in args:
            after_file = spread[-2:-1] == ["--data"] or (bool(spread) and spread[-1].startswith("--data="))
            # MODEL, VARIABLE or FIT may also come after the files.
            suffix = Path(argument).suffix
            is_file = suffix not in ("", ".vir", ".bug", ".bugs", ".jags") and (
                subject_first or suffix != ".npz" or self.name not in _OF_FITS
            )
            spread += ["--data", argument] if after_file and is_file and not argument.startswith("-") else [argument]
        return super().parse_args(ctx, spread)


def together(*decorators: Callable[[Any], Any]) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def _pairs(entries: Iterable[str], example: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for entry in entries:
        name, _, value = (part.strip() for part in entry.partition("="))
        if not name or not value:
            raise click.BadParameter(f"{entry!r} should have the form {example}.")
        if name in pairs:
            raise click.BadParameter(f"{name} is given twice.")
        pairs[name] = value
    return pairs


def _read_columns(ctx: click.Context, flag: click.Parameter, entries: tuple[str, ...]) -> dict[str, Any] | None:
    pairs = _pairs(entries, "y=type or X=age,bmi").items()
    return {name: _split([text]) if "," in text else text for name, text in pairs} or None


def read_texts(ctx: click.Context, flag: click.Parameter, entries: tuple[str, ...]) -> dict[str, str] | None:
    return _pairs(entries, "sex=male or age=40") or None


def _read_values(ctx: click.Context, flag: click.Parameter, entries: tuple[str, ...]) -> dict[str, Any]:
    return {name: _numbers(text) for name, text in _pairs(entries, "K=3 or w=0.2,0.8").items()}


def read_init(ctx: click.Context, flag: click.Parameter, entries: tuple[str, ...]) -> Any:
    files = [entry for entry in entries if "=" not in entry or os.path.exists(entry)]
    if files and len(files) < len(entries):
        raise click.BadParameter("give either files or values such as tau=1, and not both.")
    return files or _read_values(ctx, flag, entries) or None


def _numbers(text: str) -> Any:
    try:
        if text.startswith("["):
            return json.loads(text)
        values = [int(part) if part.isdecimal() else float(part) for part in text.split(",")]
    except (ValueError, RecursionError):
        raise click.BadParameter(f"{text!r} is not a number, or numbers with commas between them.") from None
    return values if len(values) > 1 else values[0]


def read_step(ctx: click.Context, flag: click.Parameter, text: str | None) -> Any:
    return text if text is None or text.isalpha() else _numbers(text.strip("()"))


def _split(entries: Iterable[str]) -> list[str]:
    return [name.strip() for entry in entries for name in entry.split(",") if name.strip()]


def names_flag(flag: str, help: str) -> Callable[[Function], Function]:
    return click.option(flag, multiple=True, metavar="NAME,...", callback=lambda c, p, v: _split(v) or None, help=help)


def values_flag(*names: str, help: str) -> Callable[[Function], Function]:
    return click.option(*names, multiple=True, metavar="NAME=VALUE", callback=_read_values, help=help)


def switch(flag: str, help: str) -> Callable[[Function], Function]:
    """A flag that is None, not False, when it is left out."""
    return click.option(flag, is_flag=True, callback=lambda c, p, on: on or None, help=help)


def format_flag(*choices: str) -> Callable[[Function], Function]:
    return click.option("--format", type=click.Choice(choices), default=choices[0], show_default=True)


def out_flag(help: str, required: bool = False) -> Callable[[Function], Function]:
    return click.option("-o", "--out", metavar="FILE", required=required, callback=_check_out, help=help)


def _check_out(ctx: click.Context, flag: click.Parameter, text: str | None) -> Path | None:
    """Try the path now, rather than after a long run."""
    import tempfile

    if text is None:
        return None
    if not text:
        raise click.BadParameter("the name is empty. Give a file's name.")
    path = Path(os.path.expanduser(text))
    if os.path.isdir(path) or text.endswith(("/", os.sep)):
        raise click.BadParameter(f"{text} is a folder. Give a file's name.")
    if not os.path.isdir(path.parent):
        raise click.BadParameter(f"the folder {path.parent} does not exist.")
    try:
        if path.exists() and not path.is_file():
            raise click.BadParameter(f"{text} is not an ordinary file.")
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise click.BadParameter(f"{text} cannot be written: {error.strerror}.") from None
    return path


def refuse_overwriting(out: Path | None, *inputs: str) -> None:
    if out is not None and out.exists():
        for path in inputs:
            if os.path.exists(path) and out.samefile(path):
                raise click.UsageError(f"--out would overwrite {path}, which this command reads. Choose another file.")


files_flag = click.option(
    "--data", "files", multiple=True, metavar="FILE...", help="CSV, xlsx, Parquet, JSON, numpy or R dump."
)
settings_flag = values_flag("--set", "settings", help="A const, a size or a value, as in K=3.")
table_flags = together(
    files_flag,
    click.option(
        "--bind",
        multiple=True,
        metavar="NAME=COLUMNS",
        callback=_read_columns,
        help="The columns of a variable, as in y=type or X=age,bmi.",
    ),
)
new_data_flags = together(
    table_flags,
    settings_flag,
    switch("--drop-missing", "Leave out the rows that have missing cells."),
)
data_flags = together(
    new_data_flags,
    click.option("--index-base", type=int, metavar="0|1", help="Where integer codes start."),
    click.option("--rows", metavar="AXIS", help="The row axis, if the observed variables differ in it."),
)
stream_flag = click.option(
    "--stream/--no-stream", default=None, help="Read the rows a part at a time.  [default: if they would not fit]"
)
native_flag = switch("--native", "Gibbs: compile the sweep with numba, from the extra `native`.")
seed_flag = click.option("--seed", type=int, help="Makes the result repeatable.  [default: a fresh one]")
level_flag = click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    show_default=True,
    help="The probability within the intervals.",
)
variables_flag = names_flag("--variables", "What to show.  [default: the model's report]")
method_flags = together(
    click.option("--method", type=click.Choice(["gibbs", "cavi", "svi"]), help="[default: gibbs]"),
    names_flag("--factorize", "CAVI, SVI: give each element of these its own factor."),
    switch("--calibrate", "CAVI, SVI: correct the intervals that mean field makes too narrow."),
)


formula_flags = together(
    click.option("--formula", metavar="TEXT", help='Write the model from a formula, such as "y ~ x + (1 | g)".'),
    click.option("--family", help="For --formula: bernoulli, poisson, ordinal and others.  [default: gaussian]"),
    click.option("--link", help="For --formula: logit, probit, log and others.  [default: the family's]"),
    click.option("--prior", help="For --formula: ridge, lasso or horseshoe.  [default: wide normals]"),
)


def formula_model(name: str | None, files: Iterable[str], options: dict[str, Any]) -> Model | None:
    """The model of --formula, or None if a file is named instead. Its flags are taken out of `options`."""
    own = given({key: options.pop(key) for key in ("formula", "family", "link", "prior")})
    if (name is None) == ("formula" not in own):
        raise click.UsageError("Name a model or give --formula" + ("." if name is None else ", and not both."))
    if name is not None:
        if own:
            raise click.UsageError(f"--{next(iter(own))} goes with --formula. In a model, write it in the text.")
        return None
    if not files:
        raise click.UsageError("--formula needs the table, with --data FILE.")
    return virdsl.from_formula(data=list(files), **own)


def load_model(name: str, files: Iterable[str], settings: dict[str, Any]) -> Model:
    """MODEL may also be a BUGS program, which is translated for these data."""
    from virdsl.frontends.bugs.parser import is_bugs_file
    from virdsl.language.library import find_model

    path = find_model(name)
    return virdsl.from_bugs(path, [*files, settings]) if is_bugs_file(path) else virdsl.load(name)


def gather_data(graph: Graph, files: Iterable[str], settings: dict[str, Any]) -> list[Any] | None:
    """`--data` and `--set` as one `data` argument, or None if neither was given."""
    from virdsl.inference.options import suggest
    from virdsl.language.syntax.source import model_name

    known = [*graph.axes, *(name for name, variable in graph.variables.items() if variable.role != "statistic")]
    for name in settings:
        if model_name(name) not in known:
            raise DataError(f"--set names {name}, which is not in the model. {suggest(name, dict.fromkeys(known))}")
    return [*files, *([settings] if settings else [])] or None


def given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
