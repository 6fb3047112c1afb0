"""Fit a model to bound data, or carry on an earlier run."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from virdsl.data.fingerprint import fingerprint
from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.inference.initial import check_initial_values
from virdsl.inference.jobs.cavi import CaviJob
from virdsl.inference.jobs.failures import ADVICE, NUMERICAL, FailedRound, FailedRun, describe_failure
from virdsl.inference.jobs.gibbs import GibbsJob
from virdsl.inference.jobs.impossible import IMPOSSIBLE, impossible_factors, why_no_start
from virdsl.inference.jobs.native import native_job
from virdsl.inference.jobs.progress import ProgressBar
from virdsl.inference.jobs.rounds import Checkpoints, Job, Setting, run_rounds
from virdsl.inference.jobs.storage import stored_names
from virdsl.inference.jobs.svi import SviJob
from virdsl.inference.jobs.threads import blas_threads
from virdsl.inference.modules.cache import module_source
from virdsl.inference.modules.loading import load_module, make_request, module_input, unread_for
from virdsl.inference.modules.machine_code import require_numba
from virdsl.inference.records.resume_checks import can_continue, program_id
from virdsl.inference.records.run import Outcome, Run, Save
from virdsl.inference.records.saved_values import factor_centres
from virdsl.language.graph.nodes import Graph

MakeJob = Callable[[Setting, Mapping[str, Any], Run | None], Job]
JOBS: dict[str, MakeJob] = {
    "gibbs": GibbsJob,
    "cavi": CaviJob,
    "svi": SviJob,
}
UNRECORDED = ("init", "cores", "progress", "seed", "client")
LESS_MEMORY = "Use fewer rows or columns, or a variational method with factorize= for the largest variable."
RESTARTED = (
    "This run was resumed from its saved values, after a fresh warm-up, because the sampler's own state was from "
    "another version of virdsl or was not saved. It is valid, but no longer bit for bit the same as an unbroken run."
)


def fit_dataset(
    graph: Graph,
    dataset: Dataset,
    method: str,
    options: dict[str, Any],
    earlier: Run | None = None,
    checkpoint: Save | None = None,
) -> Outcome:
    """Run `method` with checked options. `checkpoint` is given the partial run at intervals, and if it fails."""
    init = check_initial_values(graph, dataset, options["init"], options.get("chains", 1))
    unread = unread_for(graph, method, options, dataset)
    source = module_source(graph, make_request(graph, method, options, dataset, unread))
    if options.get("native"):
        require_numba()
    module = load_module(source)
    stored = stored_names(graph, dataset, module.NAMES, options["keep"], unread)

    def begin() -> tuple[Setting, Job]:
        d = module.prepare(module_input(dataset, unread))
        setting = Setting(graph, dataset, source, module, d, stored, options, unread)
        return setting, begin_job(native_job if options.get("native") else JOBS[method], setting, init, earlier)

    try:
        return supervise(module, method, begin, blas_threads(graph, dataset, options.get("chains", 1)), checkpoint)
    except FailedRun as error:
        if error.iteration <= 1 and (reason := why_no_start(graph, dataset)):
            error.args = (str(error).replace(ADVICE, reason),)
        raise


def begin_job(make: MakeJob, setting: Setting, init: Mapping[str, Any], earlier: Run | None) -> Job:
    """A new job, or one that goes on from an earlier run: from its state if it can, and else from its values."""
    if earlier is None:
        return make(setting, init, None)
    if earlier.method == "gibbs":  # a variable cannot join part of the way through
        setting = replace(
            setting, stored={name: held for name, held in setting.stored.items() if name in earlier.draws}
        )
    if can_continue(setting.source, earlier):
        job = make(setting, init, earlier)
        job.restarted = RESTARTED in earlier.notes
        return job
    local = getattr(setting.module, "LOCAL", ())  # these start on a sample of the rows
    centres = factor_centres(setting.graph, earlier)
    job = make(setting, {k: v for k, v in centres.items() if setting.module.NAMES.get(k) not in local}, None)
    job.take_over(earlier)
    job.restarted = True
    return job


def supervise(
    module: ModuleType,
    method: str,
    begin: Callable[[], tuple[Setting, Job]],
    threads: AbstractContextManager[Any],
    checkpoint: Save | None,
) -> Outcome:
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
        return _Supervisor(setting, method, job, caught if caught is not None else [], checkpoint).run()


def _out_of_memory(error: MemoryError) -> str:
    return str(error) or "There is not enough memory."


class _Supervisor:
    """Sees a job through, and keeps what it has made if it is interrupted or fails."""

    def __init__(
        self, setting: Setting, method: str, job: Job, caught: list[warnings.WarningMessage], checkpoint: Save | None
    ) -> None:
        self.setting, self.method, self.job, self.caught, self.checkpoint = setting, method, job, caught, checkpoint
        self.fingerprint = fingerprint(setting.dataset)

    def run(self) -> Outcome:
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
        if not run.partial and run.elbo is not None and run.elbo[-1] < IMPOSSIBLE:
            raise impossible_factors(self.setting.graph, self.setting.dataset, run, job.title)
        return self._outcome(run)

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
        error.iteration = self.job.done + 1
        if self._has_results():
            try:
                error.outcome = self._outcome(self._record([self._partial("failed")]))
            except (*NUMERICAL, MemoryError):  # the same failure again, in SVI's last pass over the rows
                return error
            if self.checkpoint is not None:
                self.checkpoint(error.outcome)
        return error

    def _save(self) -> None:
        if self.checkpoint is not None and self.job.done > 0:
            self.checkpoint(self._outcome(self._record([self._partial("was saved")])))

    def _record(self, problems: list[str]) -> Run:
        options, finished = self.setting.options, self.job.finished
        biases = list(getattr(self.setting.module, "WARNINGS", ()))
        awaits_verdict = finished and bool(options.get("calibrate"))
        run = Run(
            self.method,
            {name: value for name, value in options.items() if name not in UNRECORDED},
            options["seed"],
            fingerprint=self.fingerprint,
            program=program_id(self.setting.source),
            unread={name: mask for name, mask in self.setting.unread.items() if name in self.setting.stored},
            converged=finished,
            partial=not finished,
            warnings=[*problems, *self.job.warnings, *biases * (not awaits_verdict)],
            notes=[*self.setting.module.NOTES, *[RESTARTED] * self.job.restarted],
        )
        run.doubts += biases * awaits_verdict
        self.job.record(run)
        run.warnings += dict.fromkeys(str(w.message) for w in self.caught if issubclass(w.category, RuntimeWarning))
        return run

    def _outcome(self, run: Run) -> Outcome:
        return Outcome(self.setting.graph, self.setting.dataset, run)
