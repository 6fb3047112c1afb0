"""Run passes on a Dask cluster.

The partitions are grouped into one shard for each worker thread, so a round's traffic depends on the cluster and the
model alone. Every task is a pure function of its inputs, so Dask can redo whatever a lost worker held. Values that
may be of a generated class travel as bytes, and are opened only once that module has been loaded.
"""

from __future__ import annotations

import itertools
import operator
import pickle
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from virdsl.data.parts.partitions import Partition, Shard
from virdsl.errors import DataError, InferenceError
from virdsl.inference.parts.program import Prepared, Program, SetUp, Step, Sums, add_lists, module_of, run_steps
from virdsl.inference.parts.runner import Result, Runner, Task
from virdsl.resources import install_advice
from virdsl.runtime.state import State

WAIT_SECONDS = 60  # for a first worker


def require_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise DataError(f"A cluster needs Dask. {install_advice('dask')}") from None
    return distributed


def _pack(value: Any) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


class Cluster(Runner):
    """`sent` and `received` count the bytes of the rounds' messages, less Dask's own."""

    def __init__(self, client: Any) -> None:
        distributed = require_dask()
        if not isinstance(client, distributed.Client) or client.status != "running":
            given = "a closed one" if isinstance(client, distributed.Client) else f"a {type(client).__name__}"
            raise DataError(f"client must be a running distributed.Client, not {given}.")
        try:
            client.wait_for_workers(1, WAIT_SECONDS)
        except TimeoutError:
            raise InferenceError(f"The cluster has had no workers for {WAIT_SECONDS} s. Start some.") from None
        self.client, self.lost = client, (distributed.KilledWorker, CancelledError)
        threads = sorted(client.nthreads().items())
        self.threads = [worker for worker, count in threads for _ in range(count)]
        self.shards: list[Any] = []
        self.kept: dict[int, list[Any]] = {}
        self.sent = self.received = 0

    def _shared(self, value: Any) -> Any:
        """A task's result, rather than scattered data, which could not be made again."""
        return self.client.submit(bytes, _pack(value), pure=False)

    def _group(self, partitions: list[Partition]) -> list[list[Partition]]:
        lengths = np.array([partition.length for partition in partitions])
        numbers = ((np.cumsum(lengths) - lengths / 2) * len(self.threads) // lengths.sum()).tolist()
        groups = itertools.groupby(zip(numbers, partitions, strict=True), key=operator.itemgetter(0))
        return [[partition for _, partition in group] for _, group in groups]

    def _submit(self, work: Callable[[Task, Shard], Any], task: Task, partitions: list[Partition]) -> list[Any]:
        import dask

        shared, futures = self._shared((work, task)), []
        for worker, group in zip(self.threads, self._group(partitions), strict=False):
            lazy = [partition.lazy for partition in group]
            if all(value is None for values in lazy for value in values):
                placed = {"workers": [worker], "allow_other_workers": True}
                futures.append(self.client.submit(_on_shard, shared, _pack(group), lazy, pure=False, **placed))
            else:
                key = f"virdsl-shard-{uuid.uuid4().hex}"
                futures.append(dask.delayed(_on_shard)(shared, _pack(group), lazy, dask_key_name=key))
        return list(self.client.compute(futures)) if hasattr(futures[0], "compute") else futures

    def _gather(self, futures: list[Any]) -> list[Any]:
        """In order, so that of several bad rows it is the first that is reported."""
        try:
            return [future.result() for future in futures]
        except self.lost as error:
            raise InferenceError(
                f"The cluster lost a part of the fit and could not redo it ({type(error).__name__}). Check that the "
                "workers have virdsl installed and enough memory for their share of the rows."
            ) from error

    def map(self, work: Callable[[Task, Shard], Result], task: Task, partitions: list[Partition]) -> Iterator[Result]:
        yield from self._gather(self._submit(work, task, partitions))

    def set_up(self, program: Program, partitions: list[Partition], keep: bool) -> SetUp:
        self.source, total = program.source, SetUp()
        if keep:
            self.shards, shared = self._submit(_load, program, partitions), self._shared(program)
            futures = [self.client.submit(_set_up_held, shared, shard, pure=False) for shard in self.shards]
        else:
            futures = self._submit(_set_up_passing, program, partitions)
        for raw in self._gather(futures):
            total.add(pickle.loads(raw))
        return total

    def share(self, d: State) -> None:
        self.shared = self._shared((self.source, _pack(d)))

    def run(self, steps: list[Step], chain: int) -> list[Sums]:
        message, before = _pack(steps), self.kept.get(chain, [None] * len(self.shards))
        # Not as a keyword of `map`, which would give a long message the same key in every round.
        each = zip(self.shards, before, strict=True)
        tasks = [self.client.submit(_run, *both, self.shared, message, pure=False) for both in each]
        if any(step.kind == "keep" for step in steps):
            self.kept[chain], tasks = tasks, self.client.map(operator.itemgetter(0), tasks, pure=False)
        answers = self._gather(tasks)
        self.sent += len(message) * len(tasks)
        self.received += sum(map(len, answers))
        return add_lists(map(pickle.loads, answers))

    def close(self) -> None:
        self.shards, self.kept, self.shared = [], {}, None


def _on_shard(shared: bytes, partitions: bytes, computed: list[list[Any]]) -> Any:
    work, task = pickle.loads(shared)
    with np.errstate(all="ignore"):
        return work(task, zip(pickle.loads(partitions), computed, strict=True))


def _load(program: Program, shard: Shard) -> list[Prepared]:
    return list(program.rows(shard))


def _set_up_held(shared: bytes, chunks: list[Prepared]) -> bytes:
    with np.errstate(all="ignore"):
        return _pack(pickle.loads(shared).set_up(chunks))


def _set_up_passing(program: Program, shard: Shard) -> bytes:
    return _pack(program.set_up(program.rows(shard)))


def _run(chunks: list[Prepared], earlier: tuple[bytes, list[bytes]] | None, shared: bytes, message: bytes) -> Any:
    """The shard's sums; or, if the steps keep the local variables, the sums and those."""
    source, packed = pickle.loads(shared)
    module, kept = module_of(source), list[bytes]()
    d, steps = pickle.loads(packed), pickle.loads(message)
    owns = map(pickle.loads, earlier[1]) if earlier else itertools.repeat({})
    with np.errstate(all="ignore"):
        each = zip(chunks, owns, strict=False)
        sums = add_lists(run_steps(module, d, *both, steps, lambda own: kept.append(_pack(own))) for both in each)
    return (_pack(sums), kept) if kept else _pack(sums)
