"""Stochastic variational inference, in rounds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from virdsl.inference.jobs.calibration.correct import correct_run, needs_correction
from virdsl.inference.jobs.calibration.held import Refit
from virdsl.inference.jobs.cavi import fork_state
from virdsl.inference.jobs.diagnosis import collapsed_products, collapsed_scales, rival_optima, unsettled
from virdsl.inference.jobs.failures import NUMERICAL, FailedRound, describe_failure
from virdsl.inference.jobs.rounds import Job, Setting
from virdsl.inference.modules.loading import module_input
from virdsl.inference.records.run import Run
from virdsl.inference.records.serialise import from_plain, to_plain
from virdsl.runtime.loops.cavi import locate_factors
from virdsl.runtime.loops.steps import Blend, plan_batches
from virdsl.runtime.loops.svi import advance_course, begin_course, count_sites, factors_on_all_rows, split_rows
from virdsl.runtime.state import State

MARKS = 12  # how often the global means are noted in the second half of a run, to see whether they have settled


class SviJob(Job):
    title = "SVI"

    def __init__(self, setting: Setting, init: Mapping[str, Any], earlier: Run | None) -> None:
        self.setting, options = setting, setting.options
        self.model = model = State(**vars(setting.module))
        self.globals = [attribute for attribute in model.NAMES.values() if attribute not in model.LOCAL]
        rows = self.count_rows()
        if earlier is None:
            count, self.total = plan_batches(rows, options["n_iter"], options["batch_size"])
            self.batches, sample = self.deal_rows(count)
            plan = count, self.total, options["step"], options["seed"]
            self.course = begin_course(model, setting.d, sample, *plan, init, rows / sample.count)
            self.course.marks = {}
        else:
            self.course = from_plain(*to_plain(earlier.state), vars(setting.module))
            self.total = options["n_iter"]
            self.batches = self.deal_rows(self.course.batches)[0]
        # Scales follow the step size as well as the fit, so drift is judged on the locations if there are any.
        located = [name for name in self.globals if getattr(self.course.q, name).family in ("Normal", "MvNormal")]
        self.globals = located or self.globals
        self.marks = sorted({self.total - k * self.total // (2 * MARKS) for k in range(MARKS)})

    def take_over(self, earlier: Run) -> None:
        """The running averages are built up again by as many steps as the earlier run took, on its schedule."""
        course = self.course
        course.planned = earlier.options["n_iter"]
        advance_course(self.model, self.setting.d, self.batches, course, len(earlier.elbo))
        course.trace = list(map(float, earlier.elbo))

    @cached_property
    def rows(self) -> State:
        rows: State = self.model.prepare_rows(self.setting.d, module_input(self.setting.dataset, self.setting.unread))
        return rows

    def all_rows(self) -> State:
        return self.rows

    def count_rows(self) -> int:
        return int(self.rows.count)

    def deal_rows(self, number: int) -> tuple[Sequence[State], State]:
        """That many batches, and the rows to start from."""
        return split_rows(self.rows, number, self.setting.options["seed"]), self.rows

    @property
    def done(self) -> int:
        return len(self.course.trace)

    def advance(self, stop: int) -> None:
        course = fork_state(self.course)
        try:
            for mark in self.marks:
                if self.done < mark <= stop:
                    advance_course(self.model, self.setting.d, self.batches, course, mark)
                    course.marks[mark] = locate_factors(course.q, self.globals)[0]
            advance_course(self.model, self.setting.d, self.batches, course, stop)
        except NUMERICAL as error:
            raise FailedRound(describe_failure(self.setting.module, course.q, error)) from error
        self.course = course

    def record(self, run: Run) -> None:
        course, stored = self.course, self.setting.stored
        q = course.q
        if any(attribute in self.model.LOCAL for attribute in stored.values()):
            q = factors_on_all_rows(self.model, self.setting.d, self.rows, course)
        run.factors = {name: getattr(q, attribute) for name, attribute in stored.items()}
        run.elbo, run.state = np.array(course.trace), course
        run.options["n_iter"] = self.total
        if self.finished:
            means = [means for mark, means in sorted(course.marks.items()) if 2 * mark > self.total]
            problems = unsettled(means, locate_factors(q, self.globals)[1], self.done, course.batches)
            run.converged = not problems
            run.warnings += problems + collapsed_products(self.setting.module, q)
            run.notes += rival_optima(course) + collapsed_scales(self.setting, q)
            if needs_correction(self.setting):
                self.correct(run)

    def correct(self, run: Run) -> None:
        """Each refit takes full steps on all the rows, since a batch's noise would swamp the correction."""
        model, d, rows = self.model, self.setting.d, self.all_rows()
        q = factors_on_all_rows(model, d, rows, self.course)
        count_sites(model, q, 1.0)

        def sweep(q: State) -> None:
            model.update_locals(d, rows, q)
            model.update_globals(d, rows, q, Blend({}, 1.0))

        correct_run(self.setting, run, q, Refit(sweep, lambda q: model.elbo(d, rows, q, 1.0)))
