"""Make a module that was generated for rows in parts look like one for rows in memory, less its local variables.

The usual jobs then drive it, with their stopping rules, checkpoints and messages.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from virdsl.inference.jobs.catching_up import CATCHING_UP
from virdsl.inference.jobs.failures import NUMERICAL
from virdsl.inference.parts.first_pass import Survey
from virdsl.inference.parts.passes import Passes, row_sums
from virdsl.inference.parts.program import Program, join_rows, module_of
from virdsl.inference.parts.runner import Runner
from virdsl.inference.parts.stand_ins import StandIns
from virdsl.runtime.loops.cavi import begin_ascent
from virdsl.runtime.state import State

SAMPLE_ROWS = 50_000  # or fewer, if the rows are wide
SAMPLE_SWEEPS = 100
COASTING_SWEEPS = 200


def globals_only(module: ModuleType, **functions: Any) -> ModuleType:
    names = {name: attribute for name, attribute in module.NAMES.items() if attribute not in module.LOCAL}
    products = tuple(name for name in getattr(module, "PRODUCTS", ()) if name in names)
    view = ModuleType(module.__name__)
    vars(view).update(vars(module), NAMES=names, PRODUCTS=products, **functions)
    return view


class Whole:
    """A state holds the number of its chain, `passes`, by which its local variables are found."""

    def __init__(self, source: str, survey: Survey, runner: Runner, sampling: bool, seed: int) -> None:
        self.split, self.sampling, self.seed = module_of(source), sampling, seed
        self.holder = StandIns(survey.stand_ins) if survey.stand_ins and self.split.QUADRATIC_IN_ROWS else runner
        self.reads_rows = self.holder is runner and bool(row_sums(self.split))
        self.count = survey.count
        self.chains: dict[int, Passes] = {}
        self.failure: BaseException | None = None
        self.program = Program(source, survey.reader, self._choose_sample(survey))
        self.d = self.program.prepare()
        found = self.holder.set_up(self.program, survey.partitions, keep=self.reads_rows)
        if found.sums:
            self.split.finish(self.d, *found.sums)
        self.holder.share(self.d)
        self.sample = join_rows(found.sample) if found.sample else None
        starts = getattr(self.split, "STARTS", 1) if self.sample is None else 1
        self.module = globals_only(self.split, start=self.start, sweep=self.sweep, elbo=self.elbo, STARTS=starts)
        vars(self.module)["catch_up_in_parts"] = self._catch_up

    def _choose_sample(self, survey: Survey) -> Any:
        """Chunks that each clustered their own rows would disagree on which cluster is which, so a sample does it."""
        clusters = "start_clusters" in self.split.start_locals.__code__.co_names
        if not self.reads_rows or not (clusters or getattr(self.split, "STARTS", 1) > 1):
            return np.empty(0, np.int64)
        size = min(self.count, SAMPLE_ROWS, 4 * survey.reader.selection.rows + SAMPLE_ROWS // 10)
        return np.sort(np.random.default_rng([self.seed, 3]).choice(self.count, size, replace=False))

    def start(self, d: State, rng: np.random.Generator, init: Mapping[str, Any]) -> State:
        state: State = self.split.start(d, rng, init) if self.sample is None else self._start_on_sample(rng, init)
        state.passes = len(self.chains)
        if self.sample is not None:
            self._catch_up(state, rng)
            return state
        passes = self.chains[state.passes] = Passes(self.split, self.holder, state.passes)
        passes.start_locals(state, rng, self.count)
        drawing = rng if self.sampling else None
        if not init:
            self.split.settle(
                d,
                state,
                *[rng] * self.sampling,
                lambda function: passes.total(function, state),
                lambda function: passes.update(function.__name__, state, drawing),
            )
            if self.count > SAMPLE_ROWS and not self.sampling:
                self._coast(d, state, passes)
        return state

    def _coast(self, d: State, q: State, passes: Passes) -> None:
        """If only smooth blocks read the rows, let the priors settle against the rows' quadratics, with no pass."""
        held = {name: sums for name, (_, sums) in passes.latest.items()}
        if held and not self.split.LOCAL and all(hasattr(sums[0], "entries") for sums in held.values()):
            coasting, trial = State(**vars(d), coasting=True), State(**vars(q))
            with contextlib.suppress(*NUMERICAL):
                for _ in range(COASTING_SWEEPS):
                    self.split.update_globals(coasting, trial, lambda function: held[function.__name__])
                if self.elbo(d, q) < self.elbo(d, trial):
                    vars(q).update(vars(trial))

    def sweep(self, d: State, state: State, *rng: np.random.Generator) -> None:
        if state.passes not in self.chains:  # the run was resumed
            self._catch_up(state)
        passes = self.chains[state.passes]
        with self._no_replay():
            passes.begin_iteration(state, rng[0] if rng else None)
            self.split.update_globals(d, state, *rng, lambda function: passes.total(function, state))

    def elbo(self, d: State, q: State) -> float:
        with self._no_replay():
            return float(self.split.elbo(d, q, lambda function: self.chains[q.passes].total(function, q)))

    @contextlib.contextmanager
    def _no_replay(self) -> Iterator[None]:
        """A failed round is run again to find its iteration, but kept local variables cannot be wound back."""
        if self.failure is not None:
            raise self.failure
        try:
            yield
        except NUMERICAL as error:
            self.failure = error if self.split.COUPLED_LOCALS else None
            raise

    def _catch_up(self, state: State, rng: np.random.Generator | None = None) -> None:
        rng = rng or np.random.default_rng([self.seed, 4])
        passes = self.chains[state.passes] = Passes(self.split, self.holder, state.passes)
        if self.split.COUPLED_LOCALS:
            passes.start_locals(state, rng, self.count)
            for _ in range(CATCHING_UP):
                passes.update("update_locals", state, rng if self.sampling else None)

    def _start_on_sample(self, rng: np.random.Generator, init: Mapping[str, Any]) -> State:
        """The start that a fit of the sample alone would make."""
        split, rows, d, local = self.split, self.sample, self.program.prepare(), set(self.split.LOCAL)
        assert rows is not None
        if hasattr(split, "finish"):
            split.finish(d, *split.sum_rows_data(d, rows, None))

        def start(d: State, rng: np.random.Generator, init: Mapping[str, Any]) -> State:
            state: State = split.start(d, rng, init)
            shared, drawing = set(vars(state)), [rng] * self.sampling
            split.start_locals(d, rows, state, rng)
            local.update(vars(state).keys() - shared)
            if not init:
                split.settle(d, state, *drawing, lambda f: f(d, rows, state), lambda f: f(d, rows, state, *drawing))
            return state

        def sweep(d: State, state: State, *rng: np.random.Generator) -> None:
            split.update_locals(d, rows, state, *rng)
            split.update_globals(d, state, *rng, lambda f: f(d, rows, state))

        def elbo(d: State, q: State) -> float:
            return float(split.elbo(d, q, lambda f: f(d, rows, q)))

        if self.sampling:
            state = start(d, rng, init)
        else:
            state = begin_ascent(start, sweep, elbo, d, split.STARTS, self.seed, init).q
        for _ in range(SAMPLE_SWEEPS if rows.count < self.count and not init else 0):  # these save passes
            sweep(d, state, *[rng] * self.sampling)
        return State(**{name: value for name, value in vars(state).items() if name not in local})
