"""The `fit` command."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import virdsl
from virdsl.cli import flags
from virdsl.cli.cluster import open_client
from virdsl.cli.fits import print_summary
from virdsl.cli.output import say
from virdsl.errors import DataError, InferenceError

if TYPE_CHECKING:
    from virdsl.fit import Fit
    from virdsl.model import Model


@click.command(cls=flags.DataCommand)
@click.argument("name", metavar="[MODEL]", required=False)
@flags.formula_flags
@flags.data_flags
@flags.method_flags
@flags.seed_flag
@click.option("--draws", type=int, help="Gibbs: draws kept from each chain.  [default: 1000]")
@click.option("--warmup", type=int, help="Gibbs: sweeps thrown away first.  [default: 500]")
@click.option("--chains", type=int, help="Gibbs: how many chains.  [default: 4]")
@click.option("--thin", type=int, help="Gibbs: sweeps for each draw kept.  [default: 1]")
@flags.native_flag
@click.option("--max-iter", type=int, help="CAVI: the most iterations.  [default: 1000]")
@click.option("--rel-tol", type=float, help="CAVI: stop at this relative change in the ELBO over five iterations.")
@click.option("--n-iter", type=int, help="SVI: how many steps.")
@click.option("--batch-size", type=int, help="SVI: rows in each step.")
@click.option("--step", callback=flags.read_step, help="SVI: a constant rate, OMEGA,KAPPA, or adaptive.")
@click.option(
    "--init",
    multiple=True,
    metavar="FILE|NAME=VALUE",
    callback=flags.read_init,
    help="Start values: as in tau=1 or mu=-2,2, or a file, or a file for each chain.",
)
@flags.names_flag("--keep", "Store these too, though they are large and per row.")
@click.option("--cores", type=int, help="Gibbs chains to run side by side.  [default: all cores]")
@click.option("--progress/--no-progress", default=None, help="Show a bar on long runs.  [default: in a terminal]")
@flags.stream_flag
@click.option("--scheduler", metavar="ADDRESS", help="Fit on the Dask cluster at this address.")
@click.option("--workers", type=click.IntRange(1), metavar="N", help="Fit on a local Dask cluster of N processes.")
@flags.out_flag("Save the fit here, and a checkpoint at intervals.")
@click.option("--resume", is_flag=True, help="Go on from --out. --draws, --max-iter or --n-iter is then the total.")
@flags.variables_flag
@flags.level_flag
@flags.format_flag("table", "csv", "json")
def fit(
    name: str | None,
    files: tuple[str, ...],
    settings: dict[str, Any],
    out: Path | None,
    resume: bool,
    scheduler: str | None,
    workers: int | None,
    variables: list[str] | None,
    level: float,
    format: str,
    **options: Any,
) -> None:
    """Fit a model or a --formula to data, and print a summary.

    Columns bind to the model's data by name. --bind says otherwise, and a single unbound matrix takes the rest.
    """
    if resume and out is None:
        raise click.UsageError("--resume needs --out, the file that the earlier run saved to.")
    flags.refuse_overwriting(out, name or "", *files, *(options["init"] if isinstance(options["init"], list) else ()))
    model = flags.formula_model(name, files, options) or flags.load_model(str(name), files, settings)
    options = flags.given(options)
    data = flags.gather_data(model._graph, files, settings)
    options["client"] = click.get_current_context().with_resource(open_client(scheduler, workers))
    try:
        if resume and out is not None and out.exists():
            result = _resume(model, data, options, out)
        else:
            if resume:
                say(f"There is no {out} to resume from, so the run starts afresh.")
            result = _start(model, data, options, variables or [], out)
    except InferenceError as error:
        if out is not None and getattr(error, "fit", None) is not None:
            say(f"Saved what the run had made so far to {out}")
        raise
    if out is not None:
        result.save(out)
    print_summary(result, variables, level, format)
    if out is not None:
        say(f"Saved the fit to {out}" + (". Add --resume to the same command to finish it." if result.partial else ""))
    if result.partial:
        click.get_current_context().exit(1)


def _start(model: Model, data: Any, options: dict[str, Any], variables: list[str], out: Path | None) -> Fit:
    from virdsl.inference.options import suggest

    graph, method = model._graph, options.pop("method", "gibbs")
    for name in variables:
        if name not in graph.variables:
            raise DataError(f"--variables names {name}, which is not in the model. {suggest(name, graph.variables)}")
    uncertain = [name for name in variables if graph.variables[name].role in ("latent", "derived")]
    return model._fit(method, data, {**options, "keep": [*options.get("keep", ()), *uncertain]}, out)


def _resume(model: Model, data: Any, options: dict[str, Any], out: Path) -> Fit:
    """The command that began a run, with --resume added, finishes it."""
    from virdsl.fit import fit_of
    from virdsl.inference.options import BINDING, DEFAULTS, check_options
    from virdsl.inference.records.resume_checks import require_same_data
    from virdsl.inference.records.saved_values import length_so_far
    from virdsl.inference.resume import LENGTH, resume_in_parts, resume_run

    earlier, graph = virdsl.load_fit(out), model._graph
    run, length = earlier._run, LENGTH[earlier.method]
    if earlier._graph.source != graph.source:
        raise DataError(f"{out} is a fit of another model, or the model has changed since. Leave out --resume.")
    if options.pop("method", run.method) != run.method:
        raise DataError(f"{out} was made with --method {run.method}, and a resumed run keeps its method.")
    saved = {**DEFAULTS[run.method], **run.options, "seed": run.seed}  # an earlier release had fewer options
    checked = check_options(graph, run.method, {**saved, **options})
    for name in sorted(options.keys() & saved.keys() - {length, "keep", *BINDING}):
        if checked[name] != saved[name]:
            raise DataError(f"{out} was made with {name} {saved[name]}, and a resumed run keeps its options.")
    if not set(checked["keep"]) <= set(saved["keep"]):
        raise DataError(f"{out} did not keep {', '.join(checked['keep'])}, and a resumed run cannot add to --keep.")
    dataset = None if saved.get("stream") else model._bind(data, checked)
    if dataset is not None:
        if checked["client"] is not None:
            raise DataError(f"{out} was made in memory, and a resumed run cannot move to a cluster.")
        require_same_data(dataset, run)
    more = checked[length] - length_so_far(run)
    if more <= 0 or not (run.partial or checked[length] > saved[length]):
        say(f"Nothing is left to run. For a longer run, give a larger total with --{length.replace('_', '-')}.")
        return earlier
    running = {length: more, "cores": checked["cores"], "progress": checked["progress"]}
    if dataset is None:
        return fit_of(
            lambda save: resume_in_parts(graph, data, run, checkpoint=save, client=checked["client"], **running), out
        )
    return fit_of(lambda save: resume_run(graph, dataset, run, checkpoint=save, **running), out)
