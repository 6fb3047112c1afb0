"""Fit a model to bound data, or carry on an earlier run."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from virdsl.data.dataset import Dataset
from virdsl.data.digest import fingerprint
from virdsl.errors import DataError, VirWarning
from virdsl.graph.nodes import Graph
from virdsl.inference.cache import module_source
from virdsl.inference.cavi import CaviJob
from virdsl.inference.failures import ADVICE, NUMERICAL, FailedRound, FailedRun, describe_failure
from virdsl.inference.gibbs import GibbsJob
from virdsl.inference.initial import check_initial_values
from virdsl.inference.program import load_module, make_request, module_input
from virdsl.inference.progress import ProgressBar
from virdsl.inference.rounds import Checkpoints, Job, Setting, run_rounds
from virdsl.inference.run import Run
from virdsl.inference.sameness import program_id, require_same_program
from virdsl.inference.storage import stored_names
from virdsl.inference.svi import SviJob
from virdsl.inference.threads import blas_threads
from virdsl.results import Fit

JOBS: dict[str, Callable[[Setting, Mapping[str, Any], Run | None], Job]] = {
    "gibbs": GibbsJob,
    "cavi": CaviJob,
    "svi": SviJob,
}
UNRECORDED = ("init", "cores", "progress", "seed", "client")
LESS_MEMORY = "Use fewer rows or columns, or a variational method with factorize= for the largest variable."


def fit_dataset(
    graph: Graph,
    dataset: Dataset,
    method: str,
    options: dict[str, Any],
    earlier: Run | None = None,
    checkpoint: Path | None = None,
) -> Fit:
    """Run `method` with checked options. A partial fit is saved to `checkpoint` at intervals, and if the run fails."""
    init = check_initial_values(graph, dataset, options["init"])
    source = module_source(graph, make_request(graph, method, options, dataset))
    if earlier is not None:
        require_same_program(source, earlier)
    module = load_module(source)
    stored = stored_names(graph, dataset, module.NAMES, options["keep"])

    def begin() -> tuple[Setting, Job]:
        setting = Setting(graph, dataset, source, module, module.prepare(module_input(dataset)), stored, options)
        return setting, JOBS[method](setting, init, earlier)

    return supervise(module, method, begin, blas_threads(graph, dataset, options.get("chains", 1)), checkpoint)


def supervise(
    module: ModuleType,
    method: str,
    begin: Callable[[], tuple[Setting, Job]],
    threads: AbstractContextManager[Any],
    checkpoint: Path | None,
) -> Fit:
    """Begin a job and see it through, with its failures and warnings put in the user's terms."""
    with (
        threads,
        np.errstate(all="ignore"),
        warnings.catch_warnings(record=True, action="default", category=RuntimeWarning) as caught,
    ):
        try:
            setting, job = begin()
        except MemoryError as error:
            raise DataError(f"{_out_of_memory(error)}\n{LESS_MEMORY}") from None
        except NUMERICAL as error:
            raise FailedRun(f"The run could not start: {describe_failure(module, None, error)}.\n{ADVICE}") from error
        fit, warned = _Supervisor(setting, method, job, caught if caught is not None else [], checkpoint).run()
    for message in warned:
        warnings.warn(message, VirWarning, stacklevel=6)
    return fit


def _out_of_memory(error: MemoryError) -> str:
    return str(error) or "There is not enough memory."


class _Supervisor:
    """Sees a job through, and keeps what it has made if it is interrupted or fails."""

    def __init__(
        self, setting: Setting, method: str, job: Job, caught: list[warnings.WarningMessage], checkpoint: Path | None
    ) -> None:
        self.setting, self.method, self.job, self.caught, self.checkpoint = setting, method, job, caught, checkpoint
        self.fingerprint = fingerprint(setting.dataset)

    def run(self) -> tuple[Fit, list[str]]:
        job, problems = self.job, []
        try:
            self._work()
        except KeyboardInterrupt:
            if not job.finished:
                problems.append(self._partial("was interrupted"))
                if not self._has_results():
                    self._save()
                    raise
        except FailedRound as failure:
            raise self._failed(f"{failure}.\n{ADVICE}") from failure.__cause__
        except MemoryError as error:
            raise self._failed(f"{_out_of_memory(error)}\n{LESS_MEMORY}") from None
        try:
            run = self._record(problems)
        except (*NUMERICAL, MemoryError) as error:
            cause = describe_failure(self.setting.module, None, error)
            raise FailedRun(f"{job.title} failed while gathering its results: {cause}.") from error
        return self._fit(run), run.warnings

    def _work(self) -> None:
        job, checkpoints = self.job, Checkpoints(self._save)
        bar = ProgressBar(job.title, self.setting.options["progress"])

        def after_round() -> None:
            bar.update(job.done, job.total)
            if not job.finished:
                checkpoints.save_if_due()

        try:
            run_rounds(job, after_round)
        finally:
            job.close()
            bar.close()

    def _has_results(self) -> bool:
        return (self.job.kept if isinstance(self.job, GibbsJob) else self.job.done) > 0

    def _partial(self, what: str) -> str:
        job = self.job
        return f"This fit is partial: {job.title} {what} after {job.done:,} of {job.total:,} iterations."

    def _failed(self, cause: str) -> FailedRun:
        error = FailedRun(f"{self.job.title} failed in iteration {self.job.done + 1:,}: {cause}")
        if self._has_results():
            try:
                error.fit = self._fit(self._record([self._partial("failed")]))
            except (*NUMERICAL, MemoryError):  # the same failure again, in SVI's last pass over the rows
                return error
            if self.checkpoint is not None:
                error.fit.save(self.checkpoint)
        return error

    def _save(self) -> None:
        if self.checkpoint is not None and self.job.done > 0:
            self._fit(self._record([self._partial("was saved")])).save(self.checkpoint)

    def _record(self, problems: list[str]) -> Run:
        options, finished = self.setting.options, self.job.finished
        run = Run(
            self.method,
            {name: value for name, value in options.items() if name not in UNRECORDED},
            options["seed"],
            fingerprint=self.fingerprint,
            program=program_id(self.setting.source),
            converged=finished,
            partial=not finished,
            warnings=[*problems, *getattr(self.setting.module, "WARNINGS", ())],
            notes=list(self.setting.module.NOTES),
        )
        self.job.record(run)
        run.warnings += dict.fromkeys(str(w.message) for w in self.caught if issubclass(w.category, RuntimeWarning))
        return run

    def _fit(self, run: Run) -> Fit:
        return Fit(self.setting.graph, self.setting.dataset, run)
