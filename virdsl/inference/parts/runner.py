"""What runs passes over the rows: this process, or a cluster."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TypeVar

from virdsl.data.parts.partitions import Partition, Shard
from virdsl.inference.parts.program import Program, SetUp, Step, Sums
from virdsl.runtime.state import State

Task = TypeVar("Task")
Result = TypeVar("Result")


class Holder(ABC):
    """Holds the prepared rows of a fit."""

    @abstractmethod
    def set_up(self, program: Program, partitions: list[Partition], keep: bool) -> SetUp:
        """Prepare the rows, and sum what depends on the data alone. With `keep`, there will be more passes."""

    @abstractmethod
    def share(self, d: State) -> None:
        """Give the finished set-up to whatever runs the passes."""

    @abstractmethod
    def run(self, steps: list[Step], chain: int) -> list[Sums]:
        """One pass. Each chunk starts from the local variables that this chain last kept, if it kept any."""


class Runner(Holder):
    """A holder that reads the sources."""

    @abstractmethod
    def map(self, work: Callable[[Task, Shard], Result], task: Task, partitions: list[Partition]) -> Iterator[Result]:
        """The result for each shard, in the order of the rows."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the rows."""
