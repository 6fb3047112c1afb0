"""Updates of finite variables: scans, chains, selectors and swaps. Also the filter of a linear recursion."""

from __future__ import annotations

import math

from virdsl.native.declarations import Callback, Floats3, Floats4, Ints, Matrix, Vector, inline, kernel
from virdsl.native.kernels import draws, random
from virdsl.native.kernels import functions as fn
from virdsl.native.kernels.slices import count_classes
from virdsl.native.kernels.work import Work, ask, copy, failed
from virdsl.native.primitives import empty, zeros
from virdsl.runtime.moves.selector import MOST_SELECTIONS, SELECTION_BUDGET
from virdsl.runtime.moves.swap import SWEEPS_BETWEEN_SWAPS


@inline
def below(w: Work, count: int) -> int:
    return int(random.uniform(w) * count)


@kernel
def scan(w: Work, density: Callback, x: Vector, first: int, stop: int, classes: Ints, free: Vector) -> None:
    """Draw each class from its exact conditional, by trying every value."""
    n = len(x)
    trial, heights, logits, cells = empty(w, (n,)), zeros(w, (n,)), empty(w, (n, stop - first)), empty(w, (n,))
    w.trial, w.heights = trial, heights
    copy(x, trial)
    for group in range(count_classes(classes)):
        count = 0
        for i in range(n):
            cells[count] = i
            count += classes[i] == group and free[i] != 0
        for value in range(first, stop if count else first):
            for k in range(count):
                trial[int(cells[k])] = value
            shared = ask(w, density)
            for k in range(count):
                logits[k, value - first] = fn.or_impossible(shared + heights[int(cells[k])])
        for k in range(count):
            chosen = draws.categorical(w, logits[k]) - 1 + first
            if w.trouble:
                return
            x[int(cells[k])] = trial[int(cells[k])] = chosen


@kernel
def chain(w: Work, logits: Floats3, links: Floats4, first: int, paths: Matrix) -> None:
    """Filter forward and sample backward. `logits` are by (chain, time, value), and `links` also by the value before.

    One chain's links may serve for all. The filter keeps logs, since a value that underflows may be needed later.
    """
    count, length, values = logits.shape
    filtered, terms = empty(w, (length, values)), empty(w, (values,))
    for c in range(count):
        own = links[c % len(links)]
        for t in range(length):
            top = -math.inf
            for k in range(values):
                if t == 0:
                    total = _possible(own[0, k, k] + logits[c, 0, k])
                else:
                    total = filtered[t - 1, 0] + _possible(own[t, 0, k] + logits[c, t, k])
                    for j in range(1, values):
                        total = fn.logaddexp(total, filtered[t - 1, j] + _possible(own[t, j, k] + logits[c, t, k]))
                filtered[t, k], top = total, fn.larger(top, total)
            if not abs(top) < math.inf:
                failed(w)
                return
            for k in range(values):
                filtered[t, k] -= top
        later = 0
        for t in range(length - 1, -1, -1):
            for j in range(values):
                terms[j] = filtered[t, j] + (_possible(own[t + 1, j, later]) if t + 1 < length else 0.0)
            later = int(draws.categorical(w, terms)) - 1
            paths[c, t] = later + first


@inline
def _possible(log_weight: float) -> float:
    return log_weight if log_weight > -1e200 else -1e200


@kernel
def _propose(w: Work, trial: Vector, categories: int, cell: int) -> None:
    """A category nearby or anywhere; or indicators with `cell` flipped, or with two exchanged."""
    if categories:
        step = 1 + int(random.exponential(w) / fn.LOG_2) if random.uniform(w) < 0.6 else below(w, categories)
        trial[0] = (int(trial[0]) - 1 + (step if random.uniform(w) < 0.5 else -step)) % categories + 1
    elif random.uniform(w) < 0.8:
        trial[cell] = 1 - trial[cell]
    else:
        on = 0
        for i in range(len(trial)):
            on += trial[i] == 1
        if 0 < on < len(trial):
            nth_on, nth_off = below(w, on), below(w, len(trial) - on)
            for i in range(len(trial)):
                was_on = trial[i] == 1
                nth_on, nth_off = nth_on - was_on, nth_off - (not was_on)
                if (nth_on if was_on else nth_off) == -1:
                    trial[i] = 1 - trial[i]


@kernel
def selector(w: Work, density: Callback, x: Vector, categories: int, cost: float) -> None:
    """Metropolis steps, under a density that has the Gaussians integrated out."""
    w.trial, cells = empty(w, x.shape), empty(w, x.shape)
    copy(x, w.trial)
    height = fn.or_impossible(ask(w, density))
    count = max(2, min(MOST_SELECTIONS, int(SELECTION_BUDGET / (cost + 1))))
    for i in range(len(x)):
        cells[i] = i
    for step in range(min(count, 4 if categories else len(x))):
        if not categories:
            other = step + below(w, len(x) - step)
            cells[step], cells[other] = cells[other], cells[step]
        copy(x, w.trial)
        _propose(w, w.trial, categories, 0 if categories else int(cells[step]))
        new = ask(w, density)
        if height - random.exponential(w) < new < math.inf:
            copy(w.trial, x)
            height = new


@kernel
def swap(w: Work, renumber: Callback, weigh: Callback, count: int) -> bool:
    """Exchange two components, or put them back. `renumber` reads their order in `w.trial`."""
    if count < 2 or not (w.adapt or random.uniform(w) * SWEEPS_BETWEEN_SWAPS < 1):
        return False
    used, order, first = w.used, empty(w, (count,)), below(w, count)
    second = (first + 1 + below(w, count - 1)) % count
    for k in range(count):
        order[k] = second if k == first else first if k == second else k
    w.trial, old = order, ask(w, weigh)
    ask(w, renumber)
    new = ask(w, weigh)
    taken = new - old > -random.exponential(w) and not abs(new - old) <= 1e-9 + 1e-12 * fn.smaller(abs(old), 1e300)
    if not taken:
        ask(w, renumber)
    w.used = used
    return taken


@kernel
def argsort(w: Work, x: Vector) -> Vector:
    order = empty(w, x.shape)
    for i in range(len(x)):
        place = i
        while place and x[int(order[place - 1])] > x[i]:
            order[place], place = order[place - 1], place - 1
        order[place] = i
    return order


@kernel
def recursion(coefficients: Floats3, x: Matrix) -> None:
    """x[i] += sum(a[i, l] * x[i - l] for l from 1), along each series."""
    for series in range(len(x)):
        own, a = x[series], coefficients[series]
        for i in range(len(own)):
            total = own[i]
            for lag in range(min(a.shape[1], i)):
                total += a[i, lag] * own[i - lag - 1]
            own[i] = total
