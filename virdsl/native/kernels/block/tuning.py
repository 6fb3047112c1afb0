"""What warm-up learns for a move, and the proposals for its scales."""

from __future__ import annotations

import math

from virdsl.native.declarations import Matrix, Record, Vector, inline, kernel
from virdsl.native.kernels import functions as fn
from virdsl.native.kernels import linear, random
from virdsl.native.kernels.work import Work, copy, fill
from virdsl.native.primitives import empty, zeros
from virdsl.runtime.moves.scales import TAIL_DEGREES
from virdsl.runtime.moves.tuning import ACCEPTANCE, QUARTER_TURN, SLOW_TURNS

POWERS = 10  # of Box and Cox, from -0.95 to 0.95


class Tuning(Record):
    """All of a move that a chain must keep: the fields of the runtime's `BlockMove`, `Tuning` and `ScaleProposal`.

    `sites` and `pool` hold centres, slopes and curvatures in turn. `watch` has the first draw, the last, and
    three sums. `root` and `spread` are upper roots.
    """

    active: int
    fresh: int
    members_too: int
    scales_too: int
    sweeps: int
    watch: Matrix
    watched: int
    begun: int
    count: int
    sites: Vector
    pool: Vector
    pooled: float
    angle: float
    leapt: float
    jumped: float
    strayed: int
    turns: int
    history: Matrix
    remembered: int
    fitted: int
    stride: float
    root: Matrix
    origin: Vector
    powers: Vector
    centre: Vector
    spread: Matrix


@kernel
def watch(tuning: Tuning, x: Vector) -> float:
    """Note a draw of the other updates. Gives the effective draws a sweep of the slowest coordinate."""
    table, count, worst = tuning.watch, tuning.watched, 1.0
    tuning.watched += 1
    if not count:
        copy(x, table[0])
    for i in range(len(x) if count else 0):
        gap = x[i] - table[0, i]
        table[2, i] += gap
        table[3, i] += gap * gap
        table[4, i] += (gap - table[1, i]) ** 2
        table[1, i], spread = gap, table[3, i] - table[2, i] ** 2 / count
        jumps = table[4, i] / spread if spread > 0 else 2.0
        worst = fn.smaller(worst, jumps / fn.larger(4 - jumps, 1e-9))
    return worst


@kernel
def note_leap(tuning: Tuning, chance: float) -> None:
    tuning.leapt += (chance - tuning.leapt) / 20
    rate = 1.5 / (tuning.count + 4.0) ** 0.6
    tuning.angle = fn.clip(tuning.angle * math.exp(rate * (chance - ACCEPTANCE)), 1e-6, QUARTER_TURN)


@kernel
def note_scales(w: Work, tuning: Tuning, v: Vector) -> None:
    history, count = tuning.history, tuning.count
    if tuning.remembered == len(history):
        tuning.remembered >>= 1
        copy(history[len(history) - tuning.remembered :].flat, history.flat)
    copy(v, history[tuning.remembered])
    tuning.remembered = rows = tuning.remembered + 1
    if count >= 40 and count % (20 if count <= 200 else 50 if count <= 500 else 100) == 0:
        _refit(w, tuning, history[rows >> 1 if tuning.jumped < 0.2 else min(count // 3, 60) : rows])
    if count >= 300 and count % 100 == 0:
        for k in range(len(v)):
            mean = square = apart = 0.0
            for t in range(100, rows - 5):
                gap = history[t, k] - v[k]
                mean, square, apart = mean + gap, square + gap * gap, apart + (history[t + 5, k] - history[t, k]) ** 2
            if apart < 1.3 * (square - mean * mean / (rows - 105)):
                tuning.turns = SLOW_TURNS


@kernel
def _centred(x: Vector) -> float:
    """Take the mean off, and give it."""
    mean = 0.0
    for t in range(len(x)):
        mean += x[t] / len(x)
    for t in range(len(x)):
        x[t] -= mean
    return mean


@kernel
def _bend(x: Vector, power: float, out: Vector) -> float:
    for t in range(len(x)):
        out[t] = fn.expm1(power * x[t]) / power
    return _centred(out)


@kernel
def _shrunk_root(centred: Matrix, root: Matrix) -> bool:
    size, count = centred.shape
    fill(root.flat, 0.0)
    linear.add_gram(centred, 1 / (count - 1), root)
    for i in range(size):
        for j in range(i + 1, size):
            root[i, j] *= count / (10 + count)
    return linear.factorise(root)


@kernel
def _refit(w: Work, tuning: Tuning, draws: Matrix) -> None:
    count, size = draws.shape
    plain, bent, fit = empty(w, (size, count)), empty(w, (size, count)), empty(w, (3, size))
    root, spread = empty(w, (size, size)), empty(w, (size, size))
    for k in range(size):
        for t in range(count):
            plain[k, t] = draws[t, k]
        fit[0, k], least = _centred(plain[k]), math.inf
        unit = 0.95 / fn.larger(math.sqrt(linear.dot(plain[k], plain[k]) / count), 1.0)
        for number in range(POWERS):
            power = (2 * number / (POWERS - 1) - 1) * unit
            _bend(plain[k], power, bent[k])
            squares = linear.dot(bent[k], bent[k])
            if squares < least or not number:
                least, fit[1, k] = squares, power
        fit[2, k] = _bend(plain[k], fit[1, k], bent[k])
        if not least > 1e-24 * fit[0, k] ** 2:  # it has not moved
            return
    if _shrunk_root(plain, root) and _shrunk_root(bent, spread):
        tuning.stride, tuning.fitted = tuning.stride if tuning.fitted else 2.4 / math.sqrt(size), 1
        copy(root.flat, tuning.root.flat)
        copy(spread.flat, tuning.spread.flat)
        copy(fit[0], tuning.origin)
        copy(fit[1], tuning.powers)
        copy(fit[2], tuning.centre)


@inline
def _add_coloured(root: Matrix, noise: Vector, by: float, out: Vector) -> None:
    for j in range(len(noise)):
        for i in range(j, len(noise)):
            out[i] += by * noise[j] * root[j, i]


@kernel
def walk(w: Work, tuning: Tuning, v: Vector, trial: Vector) -> None:
    noise = empty(w, v.shape)
    for k in range(len(v)):
        noise[k], trial[k] = random.normal(w), v[k]
    _add_coloured(tuning.root, noise, tuning.stride, trial)


@kernel
def jump(w: Work, tuning: Tuning, v: Vector, mirror: float, trial: Vector) -> float:
    """Gives the log of the ratio of the proposal's densities."""
    size, powers, log_ratio = len(v), tuning.powers, 0.0
    white, noise = empty(w, v.shape), zeros(w, v.shape)
    for k in range(size):
        old = powers[k] * (v[k] - tuning.origin[k])
        white[k], trial[k], log_ratio = fn.expm1(old) / powers[k] - tuning.centre[k], tuning.centre[k], log_ratio + old
    linear.whiten(tuning.spread, white)
    before = TAIL_DEGREES + linear.dot(white, white)
    if mirror:
        sd = math.sqrt((1 - mirror**2) * before / (2 * random.gamma(w, (TAIL_DEGREES + size) / 2)))
    else:
        sd = math.sqrt(TAIL_DEGREES / (2 * random.gamma(w, TAIL_DEGREES / 2)))
    for k in range(size):
        noise[k] = sd * random.normal(w) - mirror * white[k]
    _add_coloured(tuning.spread, noise, 1.0, trial)
    for k in range(size):
        new = fn.log1p(powers[k] * trial[k])
        trial[k], log_ratio = tuning.origin[k] + new / powers[k], log_ratio - new
    return log_ratio + (TAIL_DEGREES + size) / 2 * math.log((TAIL_DEGREES + linear.dot(noise, noise)) / before)
