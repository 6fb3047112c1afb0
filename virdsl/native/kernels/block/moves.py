"""Hamiltonian steps of the vector, and Metropolis steps of the scales with the vector whitened."""

from __future__ import annotations

import math

from virdsl.native.declarations import Vector, inline, kernel
from virdsl.native.kernels import functions as fn
from virdsl.native.kernels import linear, random
from virdsl.native.kernels.block import layouts, mode, roots, target
from virdsl.native.kernels.block import tuning as learning
from virdsl.native.kernels.block.target import Move, Near
from virdsl.native.kernels.work import Work, copy, same
from virdsl.native.primitives import empty
from virdsl.runtime.moves.block import MIRROR, SEARCHING, SETTLING, WALK_SHARE
from virdsl.runtime.moves.tuning import MOST_LEAPS, MOST_SCALES, QUARTER_TURN, WATCH_FROM, WATCH_UNTIL


@inline
def is_due(w: Work, m: Move) -> bool:
    m.tuning.sweeps += w.adapt
    return m.tuning.active != 0 or (w.adapt != 0 and WATCH_FROM <= m.tuning.sweeps <= WATCH_UNTIL)


@kernel
def _coloured(near: Near, white: Vector, theta: Vector) -> None:
    copy(white, theta)
    roots.colour(near.root, theta)
    linear.add_multiple(theta, 1.0, near.root.mean)


@kernel
def _leap(w: Work, m: Move, white: Vector) -> float:
    """Leaves the noise of wherever the chain then is in `white`. Gives the chance that the steps had."""
    near, size, used = m.here, len(white), w.used
    noise, speed, theta, kick = empty(w, (size,)), empty(w, (size,)), empty(w, (size,)), empty(w, (size,))
    for i in range(size):
        speed[i], white[i] = random.normal(w), m.position[i] - near.root.mean[i]
    if len(m.smooth) or len(m.bounded):
        roots.uncolour(near.root, white)
    gain = 0.0
    if len(m.smooth):
        leaps = min(int(QUARTER_TURN / m.tuning.angle + random.uniform(w)), MOST_LEAPS)
        angle = QUARTER_TURN / leaps if leaps < MOST_LEAPS else fn.smaller(m.tuning.angle, QUARTER_TURN / leaps)
        angle *= 0.8 + 0.45 * random.uniform(w)
        gain, half_cos, half_sin = (
            linear.dot(white, white) + linear.dot(speed, speed),
            math.cos(angle / 2),
            math.sin(angle / 2),
        )
        copy(white, noise)
        for number in range(leaps + 1):
            whole = 0 < number < leaps
            cos, sin = (2 * half_cos**2 - 1, 2 * half_sin * half_cos) if whole else (half_cos, half_sin)
            for i in range(size):
                noise[i], speed[i] = cos * noise[i] + sin * speed[i], cos * speed[i] - sin * noise[i]
            if number < leaps:
                _coloured(near, noise, theta)
                target.force(w, m, near, theta, kick)
                roots.whiten(near.root, kick)
                linear.add_multiple(speed, angle, kick)
        gain = (gain - linear.dot(noise, noise) - linear.dot(speed, speed)) / 2 - m.rest
    else:
        noise = speed
    _coloured(near, noise, theta)
    rest = target.remainder(w, m, near, theta)
    gain += rest
    chance = math.exp(fn.smaller(gain, 0.0)) if gain == gain else 0.0
    if chance == 1 or random.uniform(w) < chance:
        copy(theta, m.position)
        copy(noise, white)
        m.rest = rest
    w.used = used
    return chance


@kernel
def _move_scales(w: Work, m: Move, white: Vector, v: Vector, trial: Vector, log_ratio: float) -> bool:
    """One Metropolis step from `v` to `trial`."""
    layout, slack, here, there = m.scale_layout, random.exponential(w), m.here, m.there
    if not (
        abs(log_ratio) < math.inf and layouts.is_moderate(layout, trial, 1.0) and layouts.is_moderate(layout, v, 1.0)
    ):
        return False
    log_ratio -= layouts.values(layout, v, m.scales)
    log_ratio += layouts.values(layout, trial, m.scales)
    if not target.find_near(w, m, there, 0.0):
        return False
    log_ratio += target.level(w, m, there) - target.level(w, m, here)
    if not len(m.smooth) and not -slack < log_ratio:
        return False
    theta = empty(w, white.shape)
    _coloured(there, white, theta)
    rest = target.remainder(w, m, there, theta)
    if not -slack < log_ratio + rest - m.rest < math.inf:
        return False
    m.here, m.there, m.rest = there, here, rest
    copy(theta, m.position)
    copy(trial, v)
    return True


@kernel
def _step_scales(w: Work, m: Move, white: Vector, v: Vector) -> None:
    """A random step, a fresh draw from the fitted proposal, or both."""
    tuning, used, trial = m.tuning, w.used, empty(w, v.shape)
    walks = not tuning.fitted or random.uniform(w) < WALK_SHARE or (w.adapt != 0 and tuning.count < SEARCHING)
    if walks or m.rounds > 1:
        learning.walk(w, tuning, v, trial)
        walked = _move_scales(w, m, white, v, trial, 0.0)
        if w.adapt:
            tuning.stride *= math.exp((walked - 0.3) / math.sqrt(tuning.count + 4.0))
    if tuning.fitted and (w.adapt or not walks or m.rounds > 1):
        log_ratio = learning.jump(w, tuning, v, MIRROR * (tuning.jumped > 0.65), trial)
        tuning.jumped += w.adapt * (_move_scales(w, m, white, v, trial, log_ratio) - tuning.jumped) / 50
    w.used = used


@kernel
def _settle(w: Work, m: Move) -> bool:
    """Find the Gaussian and the remainder where the chain is, unless they are known. Gives whether there is one."""
    theta = empty(w, m.position.shape)
    for k in range(len(m.fixed)):
        m.theta[m.fixed[k]] = random.normal(w)
    for place in range(len(theta)):
        theta[place] = m.theta[m.order[place]]
    kept = m.has_here != 0 and m.steady != 0 and same(m.scales, m.here.scales)
    m.has_here = kept or target.find_near(w, m, m.here, 0.0)
    if m.has_here and not (kept and same(theta, m.position)):
        copy(theta, m.position)
        m.rest = target.remainder(w, m, m.here, theta)
    return m.has_here != 0


@kernel
def _learn(w: Work, m: Move, v: Vector, movable: bool, chance: float) -> None:
    tuning = m.tuning
    tuning.count += 1
    learning.note_leap(tuning, chance)
    target.note_vector(w, m)
    if movable:
        if tuning.count > 10 and not layouts.is_moderate(m.scale_layout, v, 6.0):
            for k in range(len(v)):
                tuning.strayed |= abs(v[k]) > 12
        learning.note_scales(w, tuning, v)
    least = 0.25 if len(m.position) else 0.55
    tuning.scales_too = not movable or tuning.count < SETTLING or tuning.jumped < least or tuning.strayed != 0
    tuning.members_too = tuning.leapt < 0.4 or tuning.angle * MOST_LEAPS < 0.3


@kernel
def _height(w: Work, m: Move, v: Vector) -> float:
    """The log density that the Metropolis tests give the chain's place, less that of its known cells."""
    root, white = m.here.root, empty(w, m.position.shape)
    copy(m.position, white)
    linear.add_multiple(white, -1.0, root.mean)
    roots.uncolour(root, white)
    height = target.level(w, m, m.here) + root.log_det - linear.dot(white, white) / 2 + m.rest
    target.show(m, m.position)
    for k in range(len(m.fixed)):
        height += m.theta[m.fixed[k]] ** 2 / 2
    return height + layouts.values(m.scale_layout, v, m.scales)


@kernel
def draw(w: Work, m: Move) -> None:
    """New `members` and `scales`."""
    tuning, size = m.tuning, len(m.position)
    both = empty(w, (size + len(m.scale_layout.reach),))
    white, v = both[:size], both[size:]
    layouts.coordinates(m.layout, m.members, m.theta)
    layouts.coordinates(m.scale_layout, m.scales, v)
    if not tuning.active:
        copy(m.theta, white)
        rate = learning.watch(tuning, both)
        if tuning.sweeps == WATCH_UNTIL:
            tuning.active, tuning.fresh = rate < m.worthwhile_below, 0
        return
    stuck = w.adapt != 0 and (tuning.count == 4 or tuning.count == 12) and tuning.leapt < 0.7
    if len(m.smooth) and (not tuning.begun or stuck):
        tuning.begun = mode.begin(w, m, v)
    if (len(m.smooth) and not tuning.begun) or not _settle(w, m):
        tuning.members_too = tuning.scales_too = 1
        if not tuning.count:
            tuning.active, tuning.sweeps = 0, tuning.sweeps + WATCH_UNTIL
        return
    movable, chance = 0 < len(v) <= MOST_SCALES, 1.0
    for _ in range(tuning.turns if size else 1):
        if size:
            chance = _leap(w, m, white)
        for _ in range(m.rounds * movable):
            _step_scales(w, m, white, v)
    if w.adapt:
        _learn(w, m, v, movable, chance)
    if m.reports:
        m.height = _height(w, m, v)
    target.show(m, m.position)
    layouts.values(m.layout, m.theta, m.members)
    copy(m.here.scales, m.scales)
