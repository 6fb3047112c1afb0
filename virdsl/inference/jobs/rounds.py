"""Run a job in short rounds, between which its state is whole and can be shown, saved or given up on."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

from virdsl.evaluation.dataset import Dataset
from virdsl.inference.jobs.failures import FailedRound
from virdsl.inference.records.run import Run
from virdsl.language.graph.nodes import Graph
from virdsl.runtime.state import State

ROUND_SECONDS = 0.8


@dataclass(frozen=True)
class Setting:
    """What a job works on. `d` is the module's prepared data, and `stored` the part of its NAMES to keep."""

    graph: Graph
    dataset: Dataset
    source: str
    module: ModuleType
    d: State
    stored: dict[str, str]
    options: dict[str, Any]
    unread: dict[str, Any] = field(default_factory=dict)


class Job(ABC):
    """A run of one method. Its results must not depend on where the rounds fall."""

    title: str
    total: int
    warnings: tuple[str, ...] = ()
    growth = 8  # the most by which a round may be longer than the one before
    restarted = False  # whether it, or a run that it continues, took over from saved values

    @property
    @abstractmethod
    def done(self) -> int:
        """The iterations so far."""

    @property
    def finished(self) -> bool:
        return self.done >= self.total

    @property
    def waiting(self) -> bool:
        """Whether workers are starting, so that rounds should be short enough to hand over soon."""
        return False

    @abstractmethod
    def advance(self, stop: int) -> None:
        """Go on to iteration `stop`. Whatever this raises, the job is left as it was before."""

    @abstractmethod
    def record(self, run: Run) -> None:
        """Put the results so far, and the state to resume from, into `run`."""

    @abstractmethod
    def take_over(self, earlier: Run) -> None:
        """As a job that has just begun, follow on from a run whose state is of no use, after a warm-up."""

    def expect(self, seconds: float) -> None:  # noqa: B027
        """Hear how long the rest will take."""

    def close(self) -> None:  # noqa: B027
        """Let go of any workers."""


def run_rounds(job: Job, after_round: Callable[[], None]) -> None:
    """Finish the job, or else bring it to the last iteration before a failure and raise FailedRound."""
    length, fails_by = 1, 0
    while not job.finished:
        first, began = job.done, time.perf_counter()
        if first < fails_by:  # a replay is exact, so halving finds the iteration
            length = max((fails_by - first) // 2, 1)
        stop = min(first + length, job.total)
        try:
            job.advance(stop)
        except FailedRound:
            if stop == first + 1:
                raise
            fails_by = stop
            continue
        each = max(time.perf_counter() - began, 1e-6) / (stop - first)
        if each * (stop - first) > ROUND_SECONDS / 16 and first > 0:  # long enough to judge by
            job.expect(each * (job.total - stop))
        length = max(min(job.growth * length, int(ROUND_SECONDS / each / (8 if job.waiting else 1))), 1)
        after_round()


class Checkpoints:
    """Call `save` after a second, then less and less often, and never for more than a tenth of the time."""

    def __init__(self, save: Callable[[], None]) -> None:
        self.save, self.interval = save, 1.0
        self.due = time.monotonic() + self.interval

    def save_if_due(self) -> None:
        if (began := time.monotonic()) >= self.due:
            self.save()
            now = time.monotonic()
            self.interval = min(2 * self.interval, 30.0)
            self.due = now + max(self.interval, 10 * (now - began))
