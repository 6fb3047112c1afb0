"""The work that a pass does on each chunk, wherever the chunk is."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, Literal

import numpy as np

from virdsl.data.parts.partitions import Shard
from virdsl.data.parts.reader import Reader, check_statements, late_statements
from virdsl.inference.jobs.failures import NUMERICAL
from virdsl.inference.modules.loading import load_module, module_input
from virdsl.runtime.loops.svi import take_rows
from virdsl.runtime.state import State

Sums = tuple[Any, ...] | None  # None for a guess that could not be worked out
Prepared = tuple[int, dict[str, Any]]  # how many rows come before a chunk, and what `prepare_rows` made of it
_loading = threading.Lock()


def module_of(source: str) -> ModuleType:
    """Threads must agree on one module, since its classes are pickled by name."""
    with _loading:
        return load_module(source)


def add_sums(first: Sums, second: Sums) -> Sums:
    if first is None or second is None:
        return None
    return tuple(a + b for a, b in zip(first, second, strict=True)) if first and second else first or second


def add_lists(lists: Iterable[list[Sums]]) -> list[Sums]:
    total: list[Sums] = []
    for sums in lists:
        total = [add_sums(*pair) for pair in zip(total, sums, strict=True)] if total else sums
    return total


def join_rows(pieces: list[dict[str, Any]]) -> State:
    names = pieces[0].keys() - {"count"}
    arrays = {name: np.concatenate([piece[name] for piece in pieces]) for name in names}
    return State(count=sum(piece["count"] for piece in pieces), **arrays)


@dataclass
class SetUp:
    """The sums of the data alone, and the pieces of a sample of rows."""

    sums: Sums = ()
    sample: list[dict[str, Any]] = field(default_factory=list)

    def add(self, other: SetUp) -> None:
        self.sums = add_sums(self.sums, other.sums)
        self.sample += other.sample


@dataclass(frozen=True)
class Program:
    """`sampled` are the sorted numbers of the rows to bring back."""

    source: str
    reader: Reader
    sampled: Any = ()

    def prepare(self) -> State:
        d: State = module_of(self.source).prepare(module_input(self.reader.outline))
        return d

    def rows(self, shard: Shard, check: bool = True) -> Iterator[Prepared]:
        """The first pass could not check what depends on the statistics or counts the rows, so the next one does."""
        module, d = module_of(self.source), self.prepare()
        unchecked = late_statements(self.reader.graph, self.reader.outline.row_axis) if check else []
        for partition, computed in shard:
            for inspector in self.reader.read(partition, computed):
                check_statements(inspector, unchecked)
                assert inspector.part is not None
                before = inspector.part.before
                yield before, vars(module.prepare_rows(d, {**module_input(inspector.dataset), "rows before": before}))

    def set_up(self, chunks: Iterable[Prepared]) -> SetUp:
        add_up, d, found = getattr(module_of(self.source), "sum_rows_data", None), self.prepare(), SetUp()
        for before, arrays in chunks:
            rows = State(**arrays)
            first, stop = np.searchsorted(self.sampled, [before, before + rows.count])
            sample = [vars(take_rows(rows, self.sampled[first:stop] - before))] if stop > first else []
            found.add(SetUp(add_up(d, rows, None) if add_up else (), sample))
        return found


@dataclass(frozen=True)
class Step:
    """A call of one of the module's functions of rows, given the global variables in `state`.

    `start` and `update` set the local variables, `keep` stores them for later passes, and `sum` and `guess` add up.
    `seed` is a generator's state and the number of rows for `start`, and the entropy of an `update` that draws.
    """

    kind: Literal["start", "update", "keep", "sum", "guess"]
    function: str = ""
    state: dict[str, Any] = field(default_factory=dict)
    seed: Any = None


class StartGenerator:
    """Gives a chunk the uniform numbers that its rows would get if all the rows started at once."""

    def __init__(self, state: dict[str, Any], count: int, before: int) -> None:
        self.state, self.count, self.before, self.used = state, count, before, 0
        self.own = np.random.default_rng([state["state"]["state"], before])

    def uniform(self, low: float, high: float, size: tuple[int, ...]) -> Any:
        bits, width = np.random.PCG64(0), math.prod(size[1:])
        bits.state = self.state  # type: ignore[assignment]
        bits.advance(self.used + self.before * width)
        self.used += self.count * width
        return np.random.Generator(bits).uniform(low, high, size)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.own, name)


def run_steps(
    module: ModuleType, d: State, chunk: Prepared, own: dict[str, Any], steps: list[Step], keep: Callable[[Any], None]
) -> list[Sums]:
    """`own` are the chunk's local variables. Its draws depend only on the step's seed and on where the chunk is."""
    before, rows, sums = chunk[0], State(**chunk[1]), list[Sums]()
    for step in steps:
        if step.kind == "keep":
            keep(own)
            continue
        function, state = getattr(module, step.function), State(**step.state, **own)
        if step.kind == "start":
            function(d, rows, state, StartGenerator(*step.seed, before))  # type: ignore[call-arg]
        elif step.kind == "update":
            function(d, rows, state, *([] if step.seed is None else [np.random.default_rng([step.seed, before])]))
        else:
            try:
                sums.append(function(d, rows, state))
            except (*NUMERICAL, AttributeError):  # a variable may still be at its start value, which has no moments
                if step.kind == "sum":
                    raise
                sums.append(None)
        own = {name: value for name, value in vars(state).items() if name not in step.state}
    return sums
