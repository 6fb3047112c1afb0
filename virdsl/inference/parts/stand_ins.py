"""Run passes on the few made-up rows that stand in for all those of a quadratic model."""

from __future__ import annotations

from virdsl.data.parts.cross_products import Repeated
from virdsl.data.parts.partitions import Partition
from virdsl.inference.modules.loading import module_input
from virdsl.inference.parts.program import Program, SetUp, Step, Sums, add_lists, add_sums, module_of, run_steps
from virdsl.inference.parts.runner import Holder
from virdsl.runtime.state import State


def repeat_sums(sums: Sums, times: int) -> Sums:
    """By doubling, since a sum need only know how to be added."""
    if times == 1:
        return sums
    half = repeat_sums(sums, times // 2)
    return add_sums(add_sums(half, half), sums if times % 2 else ())


class StandIns(Holder):
    """Such a model has no local variables, so there is nothing to keep from one pass to the next."""

    def __init__(self, runs: list[Repeated]) -> None:
        self.runs = runs

    def set_up(self, program: Program, partitions: list[Partition], keep: bool) -> SetUp:
        self.module, d, outline = module_of(program.source), program.prepare(), program.reader.outline
        self.chunks, total = [], SetUp()
        for values, times in self.runs:
            length = {outline.row_axis or "": len(next(iter(values.values())))}
            chunk = (0, vars(self.module.prepare_rows(d, module_input(outline) | values | length)))
            self.chunks.append((chunk, times))
            total.add(SetUp(repeat_sums(program.set_up([chunk]).sums, times)))
        return total

    def share(self, d: State) -> None:
        self.d = d

    def run(self, steps: list[Step], chain: int) -> list[Sums]:
        return add_lists(
            [repeat_sums(sums, times) for sums in run_steps(self.module, self.d, chunk, {}, steps, lambda own: None)]
            for chunk, times in self.chunks
        )
