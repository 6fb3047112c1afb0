"""Make a run of sweeps without leaving compiled code."""

from __future__ import annotations

from typing import Annotated, Any

from virdsl.native.declarations import Callback, Cells, Record, kernel
from virdsl.native.kernels.work import Stored, Work, ask


class Leg(Record):
    """Sweeps count from 1; those of warm-up come before it."""

    work: Work
    sweep: Callback
    first: int
    stop: int
    thin: int
    stored: Annotated[Any, Cells(Stored)]


@kernel
def advance(leg: Leg) -> None:
    w, row = leg.work, 0
    for number in range(leg.first, leg.stop):
        if w.stopped:
            return
        w.adapt = number <= 0
        ask(w, leg.sweep)
        if number > 0 and number % leg.thin == 0:
            for k in range(len(leg.stored)):
                each = leg.stored[k]
                size = len(each.value)
                if len(each.counts):
                    for i in range(size):
                        each.counts[row * size + i] = int(each.value[i])
                else:
                    for i in range(size):
                        each.floats[row * size + i] = each.value[i]
            row += 1
