"""SVI on batches that are shuffled through a temporary file.

Each batch takes an equal, random share of every chunk, so the order of the rows in the source does not matter.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from virdsl.data.parts.partitions import shard_of
from virdsl.inference.jobs.calibration.correct import correctable_names
from virdsl.inference.jobs.rounds import Setting
from virdsl.inference.jobs.svi import SviJob
from virdsl.inference.parts.first_pass import Survey
from virdsl.inference.parts.program import Prepared, Program, join_rows
from virdsl.inference.parts.scratch import Scratch, Shelf, has_room, no_room
from virdsl.inference.records.run import Run
from virdsl.runtime.state import State

START_ROWS = 4000
MOST_JOINED = 250_000  # rows, which a correction of the intervals holds in memory


class Batches(Sequence[State]):
    """Rows are dealt like cards: after a shuffle within its chunk, row i goes to batch i mod `number`."""

    def __init__(self, chunks: Iterable[Prepared], total: int, number: int, seed: int, scratch: Scratch) -> None:
        self.total, self.number, self.scratch = total, number, scratch
        self.longest = -(-total // number)
        rng = np.random.default_rng([seed, 1])
        for before, rows in chunks:
            arrays = {name: array for name, array in rows.items() if name != "count"}
            self.record = np.dtype([(name, array.dtype, array.shape[1:]) for name, array in arrays.items()])
            if before == 0 and not has_room(size := total * self.record.itemsize):
                raise no_room(f"shuffling them takes {size / 1e9:,.1f} GB")
            records = np.empty(rows["count"], self.record)
            for name, array in arrays.items():
                records[name] = array
            self._deal(records.view(np.uint8).reshape(len(records), -1), before, rng.permutation(len(records)))

    def _deal(self, records: Any, before: int, order: Any) -> None:
        for first in range(min(self.number, len(records))):
            place, batch = divmod(before + first, self.number)
            hand = records[order[first :: self.number]]
            self.scratch.write((batch * self.longest + place) * self.record.itemsize, hand.data)

    def __len__(self) -> int:
        return self.number

    def __getitem__(self, batch: Any) -> Any:
        if not 0 <= batch < self.number:
            raise IndexError(batch)
        count, size = len(range(batch, self.total, self.number)), self.record.itemsize
        records = np.frombuffer(self.scratch.read(batch * self.longest * size, count * size), self.record)
        return State(count=count, **{name: records[name].copy() for name in self.record.names or ()})


class ShuffledSviJob(SviJob):
    """`shelf` holds each batch's local variables, for the models that carry them from one visit to the next."""

    def __init__(
        self,
        setting: Setting,
        init: Mapping[str, Any],
        earlier: Run | None,
        survey: Survey,
        scratch: Scratch,
        shelf: Shelf,
    ) -> None:
        self.survey, self.scratch = survey, scratch
        super().__init__(setting, init, earlier)
        self.course.locals = shelf

    def all_rows(self) -> State:
        return join_rows([vars(batch) for batch in self.batches])

    def correct(self, run: Run) -> None:
        if self.survey.count <= MOST_JOINED:
            super().correct(run)
        elif names := ", ".join(correctable_names(self.setting)):
            run.warnings.append(
                f"Streamed SVI on over {MOST_JOINED:,} rows cannot correct the intervals of {names}, which may be "
                "far too narrow. Use CAVI, which can."
            )

    def count_rows(self) -> int:
        return self.survey.count

    def deal_rows(self, number: int) -> tuple[Sequence[State], State]:
        chunks = Program(self.setting.source, self.survey.reader).rows(shard_of(self.survey.partitions))
        batches = Batches(chunks, self.survey.count, number, self.setting.options["seed"], self.scratch)
        enough = min(-(-START_ROWS // batches.longest), number)
        return batches, join_rows([vars(batches[batch]) for batch in range(enough)])

    def record(self, run: Run) -> None:
        super().record(run)
        run.state = State(**{**vars(self.course), "locals": {}})
