"""Find the first sites, at the mode, by Newton's method. A rugged density is climbed from many starts."""

from __future__ import annotations

import math

from virdsl.native.declarations import Vector, kernel
from virdsl.native.kernels import functions as fn
from virdsl.native.kernels import linear, random
from virdsl.native.kernels.block import layouts, roots, target
from virdsl.native.kernels.block.target import Move
from virdsl.native.kernels.work import Work, ask, copy, fill
from virdsl.native.primitives import empty, zeros
from virdsl.runtime.joint.mode import CLIMBED, FEW, LARGEST_SEARCH, SCATTERED


@kernel
def _total(w: Work, m: Move, theta: Vector) -> float:
    """The log density at the move's scales, after `theta` is brought within its bounds."""
    for k in range(len(m.bounded)):
        margin = 1e-6 * fn.smaller(m.bounds[1, k] - m.bounds[0, k], 1.0)
        theta[m.bounded[k]] = fn.clip(theta[m.bounded[k]], m.bounds[0, k] + margin, m.bounds[1, k] - margin)
    target.show(m, theta)
    target.predict(w, m, theta)
    total = ask(w, m.log_density) + ask(w, m.smooth_value)
    return total if -1e99 < total < math.inf else -math.inf


@kernel
def _touch(w: Work, m: Move, theta: Vector) -> bool:
    """Fit the sites at `theta`, and find their Gaussian, with a pull towards `theta` if need be (Marquardt 1963)."""
    sites, count = m.tuning.sites, m.smooth_size
    target.predict(w, m, theta)
    ask(w, m.smooth_slopes)
    ask(w, m.smooth_curvatures)
    copy(m.eta[:count], sites)
    copy(m.slopes[:count], sites[count:])
    copy(m.curvatures[: len(sites) - 2 * count], sites[2 * count :])
    m.choices = m.has_here = 0
    copy(theta, m.position)
    pull = 0.0
    while pull < 1e9:
        if target.find_near(w, m, m.here, pull):
            return linear.dot(m.here.root.mean, m.here.root.mean) < math.inf
        pull = 100 * pull if pull else 1e-6
    return False


@kernel
def _climb(w: Work, m: Move, theta: Vector, steps: int) -> float:
    """Gives the height, and says in `m.arrived` whether it is a mode's."""
    used, height, length = w.used, _total(w, m, theta), 1.0
    step, trial = empty(w, theta.shape), empty(w, theta.shape)
    m.arrived = 0
    for _ in range(steps if height > -math.inf and _touch(w, m, theta) else 0):
        for i in range(len(theta)):
            step[i] = trial[i] = m.here.root.mean[i] - theta[i]
        roots.uncolour(m.here.root, trial)
        m.arrived, length, new = linear.dot(trial, trial) < 1e-2, fn.smaller(8 * length, 1.0), -math.inf
        for _ in range(0 if m.arrived else 60):
            copy(theta, trial)
            linear.add_multiple(trial, length, step)
            new = _total(w, m, trial)
            if new > height and _touch(w, m, trial):
                break
            length, new = length / 3, -math.inf
        if not new > height:
            break
        copy(trial, theta)
        height = new
    w.used = used
    return height


@kernel
def _scatter(w: Work, m: Move, origin: Vector, theta: Vector) -> None:
    """Each variable stays, or moves by a step of any order of size, or falls anywhere between its bounds."""
    used, members, step = w.used, m.layout.members, 0.0
    steps = empty(w, theta.shape)
    w.used = used
    for number in range(len(members)):
        start, stop = members[number].start, members[number + 1].start if number + 1 < len(members) else len(theta)
        for i in range(start, stop):
            if i == start or stop - start <= FEW:
                size = 10 ** (6.5 * random.uniform(w) - 3) if members[number].kind == layouts.PLAIN else 3.0
                step = (random.uniform(w) < 0.8) * size * random.normal(w)
            steps[i] = step
    for k in range(len(m.fixed)):
        steps[m.fixed[k]] = 0.0
    for place in range(len(theta)):
        theta[place] = origin[place] + steps[m.order[place]]
    for k in range(len(m.bounded)):
        lower, upper = m.bounds[0, k], m.bounds[1, k]
        if not lower < theta[m.bounded[k]] < upper and upper - lower < math.inf:
            theta[m.bounded[k]] = lower + (upper - lower) * random.uniform(w)


@kernel
def _search(w: Work, m: Move, origin: Vector, steps: int, best: Vector) -> float:
    """The highest of many starts are climbed, and the lower half of those dropped, until one is left."""
    starts, heights, trial = empty(w, (CLIMBED, len(best))), empty(w, (CLIMBED,)), empty(w, best.shape)
    fill(heights, -math.inf)
    for _ in range(SCATTERED):
        _scatter(w, m, origin, trial)
        height, lowest = _total(w, m, trial), _lowest(heights, CLIMBED)
        if height > heights[lowest]:
            heights[lowest] = height
            copy(trial, starts[lowest])
    count = CLIMBED
    while count > 1:
        for k in range(count):
            heights[k] = _climb(w, m, starts[k], steps // count) if heights[k] > -math.inf else -math.inf
        for _ in range(count // 2):
            lowest, count = _lowest(heights, count), count - 1
            heights[lowest] = heights[count]
            copy(starts[count], starts[lowest])
    copy(starts[0], best)
    return _climb(w, m, best, steps) if heights[0] > -math.inf else -math.inf


@kernel
def _lowest(heights: Vector, count: int) -> int:
    lowest = 0
    for k in range(count):
        lowest = k if heights[k] <= heights[lowest] else lowest
    return lowest


@kernel
def _find_mode(w: Work, m: Move, theta: Vector, steps: int) -> float:
    """A start that is too far out is drawn in to zero. Of two modes that are level, that nearer the start wins."""
    origin, other = empty(w, theta.shape), empty(w, theta.shape)
    for i in range(len(theta)):
        origin[i] = theta[i] = theta[i] if abs(theta[i]) < math.inf else 0.0
        other[i] = 1e-3 * theta[i]
    if _total(w, m, other) > _total(w, m, theta) + 0.5:
        copy(other, theta)
    height = _climb(w, m, theta, steps)
    if height == -math.inf or (m.rugged and (len(theta) <= LARGEST_SEARCH or not m.arrived)):
        found = _search(w, m, origin, steps, other)
        if found > height + 0.5:
            copy(other, theta)
            height = found
    return height


@kernel
def begin(w: Work, m: Move, v: Vector) -> bool:
    """Gives whether sites were found. It may move `m.theta`, and the scales with their coordinates `v`, in warm-up.

    After warm-up the sites must not depend on where the chain is.
    """
    tuning, size = m.tuning, len(m.theta)
    free, scales, trial_v = w.adapt != 0 or tuning.fresh != 0, empty(w, m.scales.shape), zeros(w, v.shape)
    theta, mode, noise = empty(w, (size,)), zeros(w, (size,)), empty(w, (size,))
    copy(m.scales, scales)
    for place in range(size):
        theta[place] = m.theta[m.order[place]]
    if tuning.fresh and m.disperses:
        for k in range(len(v)):
            trial_v[k] = 2 * random.uniform(w) - 1
        layouts.values(m.scale_layout, trial_v, m.scales)
        if _total(w, m, theta) > -math.inf:
            copy(m.scales, scales)
            copy(trial_v, v)
    if free:
        copy(scales, m.scales)
        copy(theta, mode)
    else:
        layouts.values(m.scale_layout, trial_v, m.scales)
    typical = _find_mode(w, m, mode, 100 if free else 4) - size - 5
    found = typical > -math.inf and _touch(w, m, mode)
    if found and free and not (m.closed and _total(w, m, theta) > typical):
        # The mode itself has too little spread, and would shrink the scales.
        for i in range(size):
            noise[i] = random.normal(w)
        roots.colour(m.here.root, noise)
        for share in (1.0, 0.5, 0.25, 0.1, 0.0):
            copy(mode, theta)
            linear.add_multiple(theta, share, noise)
            if _total(w, m, theta) > typical:
                break
    target.show(m, theta)
    copy(scales, m.scales)
    tuning.fresh = m.has_here = 0
    return found
