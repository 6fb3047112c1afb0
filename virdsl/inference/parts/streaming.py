"""Run passes in this process, one chunk at a time."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from virdsl.data.parts.partitions import Partition, Shard, shard_of
from virdsl.inference.parts.program import Prepared, Program, SetUp, Step, Sums, add_lists, module_of, run_steps
from virdsl.inference.parts.runner import Result, Runner, Task
from virdsl.inference.parts.scratch import Shelf, has_room
from virdsl.runtime.state import State


def row_bytes(chunk: Prepared) -> int:
    return sum(np.asarray(array[0]).nbytes for name, array in chunk[1].items() if name != "count")


class Stream(Runner):
    """Prepared rows are shelved on disk if there is room, which makes later passes several times quicker."""

    def __init__(self) -> None:
        self.shelf = Shelf()
        self.shelved: list[int] = []

    def map(self, work: Callable[[Task, Shard], Result], task: Task, partitions: list[Partition]) -> Iterator[Result]:
        yield work(task, shard_of(partitions))

    def set_up(self, program: Program, partitions: list[Partition], keep: bool) -> SetUp:
        self.program, self.partitions = program, partitions
        chunks = program.rows(shard_of(partitions))
        return program.set_up(self._shelving(chunks) if keep else chunks)

    def _shelving(self, chunks: Iterable[Prepared]) -> Iterator[Prepared]:
        count = sum(partition.length for partition in self.partitions)
        for number, chunk in enumerate(chunks):
            if self.shelved or (number == 0 and has_room(count * row_bytes(chunk))):
                self.shelf[chunk[0]] = chunk
                self.shelved.append(chunk[0])
            yield chunk

    def share(self, d: State) -> None:
        self.d = d

    def run(self, steps: list[Step], chain: int) -> list[Sums]:
        if self.shelved:
            chunks: Iterable[Prepared] = (self.shelf[before] for before in self.shelved)
        else:
            chunks = self.program.rows(shard_of(self.partitions), check=False)
        return add_lists(self._run_chunk(chunk, steps, (chain, chunk[0])) for chunk in chunks)

    def _run_chunk(self, chunk: Prepared, steps: list[Step], key: tuple[int, int]) -> list[Sums]:
        own = self.shelf[key] if key in self.shelf else {}  # noqa: SIM401 (a shelf is no mapping)
        keep = functools.partial(self.shelf.__setitem__, key)
        return run_steps(module_of(self.program.source), self.d, chunk, own, steps, keep)

    def close(self) -> None:
        self.shelf.close()
