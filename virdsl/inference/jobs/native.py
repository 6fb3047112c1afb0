"""Gibbs chains whose sweeps run in compiled code, on threads."""

from __future__ import annotations

import queue
import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from virdsl.inference.jobs.chains import Leg, run_leg
from virdsl.inference.jobs.gibbs import GibbsJob
from virdsl.inference.jobs.rounds import Job, Setting
from virdsl.inference.modules.machine_code import compiled_address, require_numba
from virdsl.inference.records.run import Run
from virdsl.runtime.loops.shared import chain_generator
from virdsl.runtime.starts.choice import begin_chain
from virdsl.runtime.state import State

if TYPE_CHECKING:
    from virdsl.native.sampler import Sampler

IN_NUMPY = "This run is in numpy, although native was asked for: {}."


def compiled_sampler(namespace: dict[str, Any], d: State) -> Sampler:
    from virdsl.native.sampler import Sampler

    return Sampler(namespace, d, compiled_address)


def native_job(setting: Setting, init: Mapping[str, Any], earlier: Run | None) -> Job:
    """Or a job in numpy, which says why."""
    from virdsl.native.declarations import NotCompiled

    try:
        sampler = compiled_sampler(vars(setting.module), setting.d)
    except NotCompiled as reason:
        job = GibbsJob(setting, init, earlier)
        job.warnings = (IN_NUMPY.format(reason),)
        return job
    return NativeJob(sampler, setting, init, earlier)


class NativeJob(GibbsJob):
    """The main thread only waits, even for one core, so that Ctrl-C reaches it at once."""

    growth = 10_000

    def __init__(self, sampler: Sampler, setting: Setting, init: Mapping[str, Any], earlier: Run | None) -> None:
        self.samplers = [sampler]
        self.on_trial: tuple[State, Callable[[], None]] | None = None
        super().__init__(setting, init, earlier)
        self.samplers += [sampler.twin() for _ in range(self.cores - 1)]

    def sweep(self, d: State, s: State, rng: np.random.Generator) -> None:
        if self.on_trial is None or self.on_trial[0] is not s:
            self.on_trial = s, self.samplers[0].loaded(s, rng, range(1), 1, [], None)
        self.on_trial[1]()

    def expect(self, seconds: float) -> None:
        """Threads need no notice."""

    def _run_legs(self, tasks: list[tuple[Any, ...]]) -> list[Leg]:
        waiting, results = list(enumerate(tasks))[::-1], dict[int, Any]()
        module, d, ended = self.setting.module, self.setting.d, queue.SimpleQueue[BaseException | None]()

        def work(sampler: Sampler) -> None:
            sampler.on_lack_of_memory = ended.put
            with np.errstate(all="ignore"):
                while not sampler.cancelled:
                    try:
                        chain, (state, names, sweeps, thin) = waiting.pop()
                    except IndexError:
                        break
                    try:
                        room = {name: values[chain, self.kept :] for name, values in self.draws.items()}
                        results[chain] = run_leg(module, d, state, names, sweeps, thin, room, sampler.advance)
                    except BaseException as error:
                        results[chain] = error
            ended.put(None)

        threads = [threading.Thread(target=work, args=(sampler,), daemon=True) for sampler in self.samplers]
        try:
            for thread in threads:
                thread.start()
            for _ in threads:
                if lack := ended.get():
                    raise lack
        except BaseException:
            for sampler in self.samplers:
                sampler.cancel()
            for thread, sampler in zip(threads, self.samplers, strict=True):
                while thread.is_alive() and not sampler.parked:
                    thread.join(0.05)
            raise
        legs = [results[chain] for chain in range(len(tasks))]
        if failure := next((leg for leg in legs if isinstance(leg, BaseException)), None):
            raise failure
        return legs


def run_compiled(
    namespace: dict[str, Any],
    data: Mapping[str, Any],
    seed: int | None = None,
    draws: int = 1000,
    warmup: int = 500,
    thin: int = 1,
    init: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """The `run` of a generated module: one chain's draws of each latent variable."""
    require_numba()
    module = State(**namespace)
    with np.errstate(all="ignore"):
        d, rng = module.prepare(data), chain_generator(seed)
        sampler = compiled_sampler(namespace, d)
        s = begin_chain(module.start, module.sweep, module.log_joint, module.STARTS, d, rng, init or {})
        return sampler.advance(None, d, s, rng, module.NAMES, range(1 - warmup, 1 + draws * thin), thin)
