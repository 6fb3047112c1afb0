"""Several Gibbs chains, which all reach the same sweep at the end of each round."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from virdsl.errors import DataError
from virdsl.inference.initial import start_of_chain
from virdsl.inference.jobs.advice import advise_native
from virdsl.inference.jobs.catching_up import catch_up
from virdsl.inference.jobs.chains import Leg, run_leg
from virdsl.inference.jobs.diagnosis import out_of_range
from virdsl.inference.jobs.impossible import NO_WAY_OUT, impossible_cell, risky_statements
from virdsl.inference.jobs.rounds import Job, Setting
from virdsl.inference.jobs.storage import require_room_for_draws, shape_of
from virdsl.inference.jobs.workers import WorkerLost, Workers, available_cores
from virdsl.inference.modules.loading import module_input
from virdsl.inference.records.run import Run
from virdsl.inference.records.saved_values import last_draws, length_so_far
from virdsl.inference.records.serialise import Frozen, from_plain, to_plain
from virdsl.runtime.loops.shared import chain_generator
from virdsl.runtime.starts.choice import begin_chain
from virdsl.runtime.state import State

WORTH_WORKERS = 1.5  # seconds left to run; a worker takes about half a second to start
LEAST_FRESH_WARMUP = 100
SWEEPS_TO_ESCAPE = 10, 100  # the least and the most; between them it is the warm-up


class GibbsJob(Job):
    title = "Gibbs"

    def __init__(self, setting: Setting, init: Mapping[str, Any], earlier: Run | None) -> None:
        self.setting, options = setting, setting.options
        graph, dataset, chains = setting.graph, setting.dataset, options["chains"]
        self.thin: int = options["thin"]
        self._plan(earlier.state.get("carried", 0) if earlier else 0)
        self.cores = min(options["cores"] or available_cores(), chains)
        self.workers: Workers | None = None
        self.advice: list[str] | None = None
        self.risky = risky_statements(graph, dataset)  # until every chain is seen in a possible state
        require_room_for_draws(graph, dataset, setting.stored, chains, options["draws"])
        self.draws = {
            name: np.empty(
                (chains, options["draws"], *shape_of(graph, dataset, name)),
                dtype=np.int64 if graph.variables[name].values_on else float,
            )
            for name in setting.stored
        }
        # One attribute, so that an interrupt cannot fall between the count and the chains.
        self.position: tuple[int, list[Frozen]]
        if earlier is None:
            module = setting.module  # one for rows in parts compares no starts
            functions = module.start, self.sweep, getattr(module, "log_joint", None), module.STARTS
            generators = (chain_generator(options["seed"], chain) for chain in range(chains))
            self.position = (
                0,
                [
                    to_plain((begin_chain(*functions, setting.d, rng, start_of_chain(init, chain)), rng))
                    for chain, rng in enumerate(generators)
                ],
            )
        else:
            self.position = earlier.state["sweeps"], earlier.state["chains"]
            self._copy_draws(earlier)

    def sweep(self, d: State, s: State, rng: np.random.Generator) -> None:
        """One of those by which starts are compared."""
        self.setting.module.sweep(d, s, rng)

    def _plan(self, carried: int) -> None:
        """`carried` draws of each chain were made before the warm-up, by a run that this one took over from."""
        options, self.carried = self.setting.options, carried
        self.warmup: int = max(options["warmup"], LEAST_FRESH_WARMUP if carried else 0)
        self.total = self.warmup + (options["draws"] - carried) * self.thin

    def _copy_draws(self, earlier: Run) -> None:
        dataset = self.setting.dataset
        for name, values in self.draws.items():
            values[:, : self.kept] = earlier.draws[name]
            if name in dataset.missing:  # a saved fit holds only the imputed cells
                known = ~np.isnan(dataset.values[name])
                values[:, : self.kept, known] = dataset.values[name][known]

    def take_over(self, earlier: Run) -> None:
        if not (carried := length_so_far(earlier)):
            return
        setting, chains = self.setting, []
        for chain in range(setting.options["chains"]):
            # A stream of its own, or the new draws would use the random numbers of the old ones again.
            rng = np.random.default_rng(np.random.SeedSequence(earlier.seed, spawn_key=(chain, carried)))
            saved = last_draws(setting.graph, earlier, chain)
            state = setting.module.start(setting.d, rng, saved)
            catch_up(setting.module, setting.d, state, saved, rng)
            chains.append(to_plain((state, rng)))
        self._plan(carried)
        self.position = 0, chains
        self._copy_draws(earlier)

    @property
    def done(self) -> int:
        return self.position[0]

    @property
    def kept(self) -> int:
        return self.carried + max(self.done - self.warmup, 0) // self.thin

    @property
    def waiting(self) -> bool:
        return self.workers is not None and not all(start.done() for start in self.workers.starting)

    def advance(self, stop: int) -> None:
        """A chain may start where the density is zero, and has a few sweeps to leave. It never goes back."""
        last_chance = min(max(self.warmup, SWEEPS_TO_ESCAPE[0]), SWEEPS_TO_ESCAPE[1], self.total)
        if self.risky and self.done < last_chance < stop:
            self.advance(last_chance)
        sweeps = range(self.done + 1 - self.warmup, stop + 1 - self.warmup)
        legs = self._run_legs([(chain, self.setting.stored, sweeps, self.thin) for chain in self.position[1]])
        chains = [chain for chain, _ in legs]
        if self.risky and not (cell := self._impossible_cell(chains)):
            self.risky = []
        elif self.risky and stop >= last_chance:
            raise DataError(f"Gibbs found no possible state in {stop:,} sweeps. In the last, {cell}\n{NO_WAY_OUT}")
        self.position = stop, chains

    def _impossible_cell(self, chains: list[Frozen]) -> str | None:
        setting = self.setting
        for chain in chains:
            s = from_plain(*chain, vars(setting.module))[0]
            state = {name: getattr(s, attribute) for name, attribute in setting.module.NAMES.items()}
            if cell := impossible_cell(setting.graph, setting.dataset, state, self.risky):
                return cell
        return None

    def _run_legs(self, tasks: list[tuple[Any, ...]]) -> list[Leg]:
        """The draws land after those kept so far, where they count only once the position has moved."""
        module, d = self.setting.module, self.setting.d
        room = [
            {name: values[chain, self.kept :] for name, values in self.draws.items()} for chain in range(len(tasks))
        ]
        try:
            if self.workers is not None and self.workers.ready:
                legs = self.workers.run_legs(tasks)
                for out, (_, draws) in zip(room, legs, strict=True):
                    for name, values in draws.items():
                        out[name][: len(values)] = values
                return legs
        except WorkerLost:
            self.close()
        return [
            run_leg(module, d, chain, names, sweeps, thin, out)
            for (chain, names, sweeps, thin), out in zip(tasks, room, strict=True)
        ]

    def expect(self, seconds: float) -> None:
        if self.advice is None and self.done >= min(self.total // 20, 50):  # the first sweeps are not typical
            self.advice = advise_native(self.setting, seconds / self.cores)
        if self.cores > 1 and seconds > WORTH_WORKERS:
            count, self.cores = self.cores, 1  # only ever one attempt
            with contextlib.suppress(WorkerLost):
                self.workers = Workers(count, self.setting.source, module_input(self.setting.dataset))

    def close(self) -> None:
        if self.workers is not None:
            self.workers.close()
            self.workers = None

    def record(self, run: Run) -> None:
        run.draws = {name: values[:, : self.kept] for name, values in self.draws.items()}
        run.notes += self.advice or []
        run.warnings += out_of_range(run.draws)
        run.state = {"sweeps": self.done, "chains": self.position[1], "carried": self.carried}
