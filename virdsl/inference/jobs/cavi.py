"""Coordinate ascent, in rounds."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from virdsl.inference.jobs.calibration.correct import correct_run, needs_correction
from virdsl.inference.jobs.calibration.held import Refit
from virdsl.inference.jobs.catching_up import catch_up
from virdsl.inference.jobs.diagnosis import collapsed_products, collapsed_scales, rival_optima
from virdsl.inference.jobs.failures import NUMERICAL, FailedRound, describe_failure
from virdsl.inference.jobs.rounds import Job, Setting
from virdsl.inference.records.run import Run
from virdsl.inference.records.serialise import from_plain, to_plain
from virdsl.runtime.loops.cavi import advance_ascent, begin_ascent
from virdsl.runtime.state import State

FRESH_WARMUP = 50  # iterations at most, in which factors that start at their saved means regain their spread


def fork_state(state: State) -> State:
    """A copy to work on. Factors and arrays are never written to, so only their containers are copied."""
    containers = (list, dict, type(state.q))
    forked = State(**{k: copy.copy(v) if isinstance(v, containers) else v for k, v in vars(state).items()})
    if hasattr(state, "rng"):
        forked.rng = copy.deepcopy(state.rng)
    return forked


class CaviJob(Job):
    title = "CAVI"

    def __init__(self, setting: Setting, init: Mapping[str, Any], earlier: Run | None) -> None:
        self.setting, module = setting, setting.module
        self.total = setting.options["max_iter"]
        if earlier is None:
            functions = module.start, module.sweep, module.elbo
            self.ascent = begin_ascent(*functions, setting.d, module.STARTS, setting.options["seed"], init)
        else:
            self.ascent = from_plain(*to_plain(earlier.state), vars(module))
            self.ascent.converged = False

    def take_over(self, earlier: Run) -> None:
        module, d, ascent = self.setting.module, self.setting.d, self.ascent
        catch_up(module, d, ascent.q, earlier.factors)
        advance_ascent(module.sweep, module.elbo, d, ascent, module.NAMES, self.done + FRESH_WARMUP, None)
        ascent.trace, ascent.converged = list(map(float, earlier.elbo)), False

    @property
    def done(self) -> int:
        return len(self.ascent.trace)

    @property
    def finished(self) -> bool:
        return self.ascent.converged or super().finished

    def advance(self, stop: int) -> None:
        module, ascent, rel_tol = self.setting.module, fork_state(self.ascent), self.setting.options["rel_tol"]
        try:
            advance_ascent(module.sweep, module.elbo, self.setting.d, ascent, module.NAMES, stop, rel_tol)
        except NUMERICAL as error:
            raise FailedRound(describe_failure(module, ascent.q, error)) from error
        self.ascent = ascent

    def record(self, run: Run) -> None:
        q, module = self.ascent.q, self.setting.module
        run.factors = {name: getattr(q, attribute) for name, attribute in self.setting.stored.items()}
        run.elbo, run.state = np.array(self.ascent.trace), self.ascent
        if self.finished:
            # With rel_tol=0 there is no rule to miss: the caller asked for just this many iterations.
            run.converged = self.ascent.converged or self.setting.options["rel_tol"] == 0
            if not run.converged:
                run.warnings.append(f"CAVI did not converge in {self.done:,} iterations. Raise max_iter, or resume it.")
            run.warnings += collapsed_products(module, q)
            run.notes += rival_optima(self.ascent) + collapsed_scales(self.setting, q)
            if needs_correction(self.setting):
                d = self.setting.d
                renew = partial(module.renew_products, d) if hasattr(module, "renew_products") else None
                correct_run(self.setting, run, q, Refit(partial(module.sweep, d), partial(module.elbo, d), renew))
