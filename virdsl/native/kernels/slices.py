"""The slice sampler of the numpy runtime, with the same tuning.

A model's density reads `w.trial`. It returns what all cells share, and writes each cell's own part in `w.heights`.
"""

from __future__ import annotations

import math

from virdsl.native.declarations import Callback, Ints, Matrix, Record, Vector, inline, kernel
from virdsl.native.kernels import functions as fn
from virdsl.native.kernels import random
from virdsl.native.kernels.work import Work, ask, copy, failed
from virdsl.native.primitives import empty, zeros
from virdsl.runtime.fallback.slice import SLICE_LENGTH, SLICE_SHRINKS

# The rows of a table of limits. A cell that may not move has a NaN lower bound, and one with no end a NaN end.
LOWER, UPPER, LOW_END, LOW_POWER, HIGH_END, HIGH_POWER = range(6)


class Tuning(Record):
    """The arrays of a `SliceTuning`."""

    centre: Vector
    width: Vector
    count: Vector


@kernel
def _to_line(x: float, lower: float, upper: float) -> float:
    if lower == -math.inf:
        return x if upper == math.inf else -math.log(upper - x)
    return math.log(x - lower) if upper == math.inf else math.log(x - lower) - math.log(upper - x)


@inline
def _from_line(v: float, lower: float, upper: float) -> float:
    if upper == math.inf:
        return v if lower == -math.inf else lower + math.exp(v)
    if lower == -math.inf:
        return upper - math.exp(-v)
    gap = (upper - lower) / (1 + math.exp(abs(v)))
    return lower + gap if v < 0 else upper - gap


@inline
def _log_slope(x: float, lower: float, upper: float, cosh: float) -> float:
    """Of x in u, up to a constant."""
    slope = cosh * (x - lower if lower > -math.inf else 1.0) * (upper - x if upper < math.inf else 1.0)
    return math.log(slope) if lower < x < upper else -math.inf


@kernel
def _place(v: float, cosh: float, limits: Matrix, i: int, whole: bool, trial: Vector) -> float:
    """Put the value for v in `trial`, if it is within the bounds. Gives its log weight, which is -inf if it is not."""
    lower, upper, fall = limits[LOWER, i], limits[UPPER, i], 0.0
    if whole:
        x = fn.rint(v)
        weight = math.log(cosh) if lower <= x <= upper else -math.inf
    else:
        x = _from_line(v, lower, upper)
        if len(limits) > LOW_END and (x < limits[LOW_END, i] or x > limits[HIGH_END, i]):
            end = LOW_END if x < limits[LOW_END, i] else HIGH_END
            x = limits[end, i]
            fall = limits[end + 1, i] * abs(v - _to_line(x, lower, upper))
        weight = _log_slope(x, lower, upper, cosh) - fall
    if weight > -math.inf:
        trial[i] = x
    return weight


@inline
def _on_line(w: Work, x: float, limits: Matrix, i: int, whole: bool) -> float:
    if whole:
        return x + random.uniform(w) - 0.5
    v = _to_line(x, limits[LOWER, i], limits[UPPER, i])
    if len(limits) > LOW_END and x == limits[LOW_END, i]:
        return v - random.exponential(w) / limits[LOW_POWER, i]
    if len(limits) > LOW_END and x == limits[HIGH_END, i]:
        return v + random.exponential(w) / limits[HIGH_POWER, i]
    return v


@inline
def _learn(tuning: Tuning, k: int, u: float) -> None:
    tuning.count[k] += 1
    rate, distance = 1 / math.sqrt(tuning.count[k]), 6 * abs(math.sinh(u))
    tuning.centre[k] += tuning.width[k] * math.sinh(rate * u)
    tuning.width[k] *= (0.01 + distance / (1 + distance / 12)) ** rate
    tuning.width[k] += 1e-15 * abs(tuning.centre[k]) + 1e-100


@kernel
def count_classes(classes: Ints) -> int:
    count = 1
    for i in range(len(classes)):
        count = max(count, classes[i] + 1)
    return count


@kernel
def step(w: Work, density: Callback, x: Vector, tuning: Tuning, limits: Matrix, classes: Ints, whole: bool) -> None:
    """Move each cell of x. Cells of one class share no term; with no `classes`, all are of one."""
    w.trial = empty(w, x.shape)
    scan(w, density, x, w.trial, tuning, 0, limits, classes, whole)


@kernel
def scan(
    w: Work,
    density: Callback,
    x: Vector,
    trial: Vector,
    tuning: Tuning,
    first: int,
    limits: Matrix,
    classes: Ints,
    whole: bool,
) -> None:
    """The tuning may have several places for each cell, of which this uses the one at `first`."""
    n, stride = len(x), len(tuning.centre) // max(len(x), 1)
    heights, table, known = zeros(w, (n,)), empty(w, (7, n)), False
    start, left, right, level, u, weight, pending = table[0], table[1], table[2], table[3], table[4], table[5], table[6]
    w.heights, shared = heights, 0.0
    copy(x, trial)
    for group in range(count_classes(classes)):
        count = 0
        for i in range(n):
            pending[count] = i
            count += (not len(classes) or classes[i] == group) and limits[LOWER, i] == limits[LOWER, i]
        if count and not known:
            shared = ask(w, density)
        for place in range(count):
            i = int(pending[place])
            k, v = i * stride + first, _on_line(w, x[i], limits, i, whole)
            sinh = (v - tuning.centre[k]) / tuning.width[k]
            cosh = math.sqrt(1 + sinh * sinh)
            start[i] = math.log(abs(sinh) + cosh) * (1 if sinh > 0 else -1)
            inside = limits[LOWER, i] < x[i] < limits[UPPER, i] or whole
            own = _place(v, cosh, limits, i, whole, trial) if inside else -math.inf
            if not (abs(shared + heights[i] + own) < 1e99 and abs(v) < (1e17 if whole else 1e100)):
                failed(w)
                return
            level[i], trial[i] = shared + heights[i] + own - random.exponential(w), x[i]
            left[i] = start[i] - SLICE_LENGTH * random.uniform(w)
            right[i] = left[i] + SLICE_LENGTH
        for _ in range(SLICE_SHRINKS):
            if not count:
                break
            for place in range(count):
                i = int(pending[place])
                k, u[i] = i * stride + first, left[i] + (right[i] - left[i]) * random.uniform(w)
                rise = math.exp(u[i]) / 2
                v = tuning.centre[k] + tuning.width[k] * (rise - 0.25 / rise)
                weight[i] = _place(v, rise + 0.25 / rise, limits, i, whole, trial)
            shared, waiting, known = ask(w, density), 0, True
            for place in range(count):
                i = int(pending[place])
                if level[i] < shared + heights[i] + weight[i] < math.inf:
                    x[i] = trial[i]
                    if w.adapt:
                        _learn(tuning, i * stride + first, u[i])
                    continue
                if u[i] < start[i]:
                    left[i] = u[i]
                else:
                    right[i] = u[i]
                trial[i], pending[waiting], waiting, known = x[i], i, waiting + 1, False
            count = waiting
