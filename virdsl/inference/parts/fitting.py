"""Fit a model to rows that come in parts."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

import numpy as np

from virdsl.data.tables.wording import counted
from virdsl.errors import DataError, ModelError
from virdsl.inference.fitting import JOBS, begin_job, supervise
from virdsl.inference.initial import check_initial_values
from virdsl.inference.jobs.rounds import Job, Setting
from virdsl.inference.jobs.threads import one_blas_thread
from virdsl.inference.modules.cache import module_source
from virdsl.inference.modules.loading import make_request
from virdsl.inference.parts.cluster import Cluster
from virdsl.inference.parts.first_pass import Survey, survey
from virdsl.inference.parts.global_view import Whole, globals_only
from virdsl.inference.parts.program import Program, module_of
from virdsl.inference.parts.runner import Runner
from virdsl.inference.parts.scratch import Scratch, Shelf
from virdsl.inference.parts.shuffled import ShuffledSviJob
from virdsl.inference.parts.streaming import Stream
from virdsl.inference.records.resume_checks import require_same_data
from virdsl.inference.records.run import Outcome, Run, Save
from virdsl.language.graph.nodes import Graph
from virdsl.language.graph.rows import lies_on_rows, require_separate_rows, row_axis_of
from virdsl.language.graph.walk import through_derived


def check_request(graph: Graph, method: str, options: dict[str, Any]) -> tuple[str, str]:
    """Refuse what cannot be done in parts before any row is read. Give the row axis, and code for complete data."""
    if (axis := row_axis_of(graph, options["rows"])) is None:
        raise ModelError(
            "the model cannot be split by rows, because its observed variables share no first axis",
            suggestion='Name the row axis, as in rows="N" (--rows N).',
        )
    require_separate_rows(graph, axis)
    if computed := next((each for each in graph.variables.values() if each.fallback is not None), None):
        raise ModelError(
            f"`{computed.name}` has a default, which a fit in parts does not compute.",
            computed.span,
            "Fit in memory, or give it as a column and remove the default.",
        )
    source = module_source(graph, replace(make_request(graph, method, options, None), split=True))
    if method == "svi" and options["client"] is not None:
        raise DataError("SVI takes its small steps on one machine. On a cluster, use CAVI or Gibbs, which are exact.")
    for option, given in (("keep", options["keep"]), *(("init", start.values) for start in options["init"] or ())):
        if names := _needing_rows(graph, axis, given or ()):
            raise DataError(
                f"{option} names {names[0]}, which needs every row, and a fit in parts holds nothing for each row. "
                "Leave it out, or fit in memory. predict gives results row by row."
            )
    return axis, source


def _needing_rows(graph: Graph, axis: str, names: Iterable[str]) -> list[str]:
    def needs_rows(name: str) -> bool:
        return any(lies_on_rows(graph, each, axis) for each in (name, *through_derived(graph, (name,))))

    return [name for name in names if name in graph.variables and needs_rows(name)]


def fit_in_parts(
    graph: Graph,
    data: Any,
    method: str,
    options: dict[str, Any],
    earlier: Run | None = None,
    checkpoint: Save | None = None,
) -> Outcome:
    axis, source_before_data = check_request(graph, method, options)
    options = {**options, "stream": True, "cores": 1}
    quadratic = method != "svi" and module_of(source_before_data).QUADRATIC_IN_ROWS
    with ExitStack() as stack:
        runner = Stream() if options["client"] is None else Cluster(options["client"])
        stack.callback(runner.close)
        with one_blas_thread(), np.errstate(all="ignore"):
            found = survey(graph, data, axis, options, runner, quadratic)
        outline = found.reader.outline
        if earlier is not None:
            require_same_data(outline, earlier)
        where = "streamed" if options["client"] is None else "read by a cluster"
        outline.notes.append(
            f"The {found.count:,} rows were {where}, in {counted(len(found.partitions), 'partition')}."
        )
        if hidden := _needing_rows(graph, axis, graph.report):
            outline.notes.append(f"A fit in parts holds nothing for each row, so it cannot report {', '.join(hidden)}.")
        init = check_initial_values(graph, outline, options["init"], options.get("chains", 1))
        request = make_request(graph, method, options, replace(outline, missing=(*outline.missing, *found.missing)))
        source = module_source(graph, replace(request, split=True))
        module = module_of(source)
        if earlier is not None and method == "gibbs" and module.COUPLED_LOCALS:
            earlier = replace(earlier, state=None)  # it lacks the variables for each row, on which the chain depends

        def shuffled(setting: Setting, init: Mapping[str, Any], earlier: Run | None) -> Job:
            scratch, shelf = stack.enter_context(closing(Scratch())), stack.enter_context(closing(Shelf()))
            return ShuffledSviJob(setting, init, earlier, found, scratch, shelf)

        def begin() -> tuple[Setting, Job]:
            setting = _setting(graph, source, found, runner, method, options)
            return setting, begin_job(shuffled if method == "svi" else JOBS[method], setting, init, earlier)

        return supervise(module, method, begin, one_blas_thread(), checkpoint)


def _setting(graph: Graph, source: str, found: Survey, runner: Runner, method: str, options: dict[str, Any]) -> Setting:
    outline = found.reader.outline
    if method == "svi":
        module, d = globals_only(module_of(source)), Program(source, found.reader).prepare()
    else:
        whole = Whole(source, found, runner, method == "gibbs", options["seed"])
        module, d = whole.module, whole.d
    stored = {name: held for name, held in module.NAMES.items() if not lies_on_rows(graph, name, outline.row_axis)}
    return Setting(graph, outline, source, module, d, stored, options)
