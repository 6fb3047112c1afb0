"""The conditional of a block and its scales, and the Gaussian that lies near it. Vectors are in the root's order."""

from __future__ import annotations

import math
from typing import Annotated, Any

from virdsl.native.declarations import Callback, Cells, Ints, Matrix, Record, Vector, kernel
from virdsl.native.kernels.block import designs, roots
from virdsl.native.kernels.block.designs import Design
from virdsl.native.kernels.block.layouts import Layout
from virdsl.native.kernels.block.roots import Root
from virdsl.native.kernels.block.tuning import Tuning
from virdsl.native.kernels.work import Work, ask, copy, fill
from virdsl.native.primitives import zeros


class Near(Record):
    """The Gaussian that the Gaussian terms and one `choice` of the sites make. `level` is NaN until it is needed."""

    root: Root
    scales: Vector
    choice: int
    level: float


class Move(Record):
    """The model's functions read `theta`, `scales` and `eta`, and write `multipliers`, `slopes` and `curvatures`."""

    tuning: Tuning
    gaussian_parts: Callback
    log_density: Callback
    smooth_value: Callback
    smooth_slopes: Callback
    smooth_curvatures: Callback
    members: Vector
    theta: Vector
    scales: Vector
    multipliers: Vector
    eta: Vector
    slopes: Vector
    curvatures: Vector
    # What does not change:
    steady: int
    closed: int
    rugged: int
    disperses: int  # whether a fresh chain draws its scales anew
    rounds: int
    worthwhile_below: float  # effective draws a sweep, of the updates that it would replace
    layout: Layout
    scale_layout: Layout
    order: Ints
    diagonal: Ints
    fixed: Ints
    bounded: Ints
    bounds: Matrix
    part_starts: Ints
    part_places: Ints
    part_values: Vector
    smooth: Annotated[Any, Cells(Design)]
    varying: Annotated[Any, Cells(Design)]
    smooth_size: int
    # What only saves work, being a function of the tuning and of the chain's values:
    here: Near
    there: Near
    has_here: int
    arrived: int
    position: Vector
    rest: float
    choices: int
    site_curvatures: Matrix
    site_sums: Matrix
    # For `virdsl check`:
    reports: int
    height: float


@kernel
def _make_choice(w: Work, m: Move, choice: int) -> None:
    """The sites as they are, and then with less and less of any upward bend."""
    sites, count, curvatures, whole = m.tuning.sites, m.smooth_size, m.site_curvatures[choice], m.site_sums[choice]
    copy(sites[2 * count :], curvatures)
    fill(whole, 0.0)
    for k in range(len(m.smooth)):
        if choice:
            designs.straighten(w, m.smooth[k], curvatures, 0.2 if choice == 1 else 1.0)
        designs.add_sums(w, m.smooth[k], sites, sites[count:], curvatures, whole, len(m.order))
    m.choices = choice + 1


@kernel
def find_near(w: Work, m: Move, near: Near, pull: float) -> bool:
    """At the move's `scales`, with a `pull` towards its position. Gives whether there is one."""
    used, whole = w.used, near.root.whole
    at_zero = zeros(w, (len(m.eta) if len(m.varying) else 0,))
    copy(m.scales, near.scales)
    ask(w, m.gaussian_parts)
    found, near.level = False, math.nan
    for choice in range(len(m.site_sums)):
        if choice == m.choices:
            _make_choice(w, m, choice)
        copy(m.site_sums[choice], whole)
        for part in range(len(m.multipliers)):
            multiplier = m.multipliers[part]
            for entry in range(m.part_starts[part], m.part_starts[part + 1]):
                whole[m.part_places[entry]] += multiplier * m.part_values[entry]
        for k in range(len(m.varying)):
            designs.add_sums(w, m.varying[k], at_zero, m.slopes, m.curvatures, whole, len(m.order))
        for place in range(len(m.diagonal) if pull else 0):
            extra = pull * (abs(whole[m.diagonal[place]]) + 1e-8)
            whole[m.diagonal[place]] += extra
            near.root.linear[place] += extra * m.position[place]
        found, near.choice = roots.factorise(near.root), choice
        if found:
            break
    w.used = used
    return found


@kernel
def predict(w: Work, m: Move, theta: Vector) -> None:
    for k in range(len(m.smooth)):
        designs.predict(w, m.smooth[k], theta, m.eta)


@kernel
def _at_sites(m: Move, near: Near) -> float:
    sites, total = m.tuning.sites, 0.0
    for k in range(len(m.smooth)):
        total += designs.quadratic(m.smooth[k], sites, sites[m.smooth_size :], m.site_curvatures[near.choice], m.eta)
    return total


@kernel
def remainder(w: Work, m: Move, near: Near, theta: Vector) -> float:
    """The smooth terms less their sites."""
    for k in range(len(m.bounded)):
        if not m.bounds[0, k] < theta[m.bounded[k]] < m.bounds[1, k]:
            return -math.inf
    if not len(m.smooth):
        return 0.0
    copy(near.scales, m.scales)
    predict(w, m, theta)
    rest = ask(w, m.smooth_value) - _at_sites(m, near)
    return rest if rest < math.inf else -math.inf


@kernel
def force(w: Work, m: Move, near: Near, theta: Vector, gradient: Vector) -> None:
    """The gradient of `remainder`."""
    sites, count = m.tuning.sites, m.smooth_size
    copy(near.scales, m.scales)
    predict(w, m, theta)
    ask(w, m.smooth_slopes)
    for i in range(count):
        m.slopes[i] -= sites[count + i]
    fill(gradient, 0.0)
    for k in range(len(m.smooth)):
        design = m.smooth[k]
        slopes, curvatures = designs.own(design, m.slopes), m.site_curvatures[near.choice]
        designs.add_bend(design, curvatures, designs.own(design, m.eta), designs.own(design, sites), slopes)
        designs.pull(w, design, slopes, gradient)


@kernel
def show(m: Move, theta: Vector) -> None:
    """Give the model's functions this vector, in the order of its variables."""
    for place in range(len(theta)):
        m.theta[m.order[place]] = theta[place]


@kernel
def level(w: Work, m: Move, near: Near) -> float:
    """The log of the integral of the Gaussian terms and the sites over the vector."""
    if near.level != near.level:
        copy(near.scales, m.scales)
        show(m, near.root.mean)
        predict(w, m, near.root.mean)
        near.level = ask(w, m.log_density) + _at_sites(m, near) - near.root.log_det
    return near.level


@kernel
def note_vector(w: Work, m: Move) -> None:
    """Refit the sites, less and less often, to a running mean of the terms' slopes and curvatures."""
    tuning, count, window = m.tuning, m.smooth_size, 8
    while tuning.count >= 8 * window:
        window *= 2
    if not count or tuning.count < 8 or tuning.count % (window // 8):
        return
    copy(m.here.scales, m.scales)
    predict(w, m, m.position)
    ask(w, m.smooth_slopes)
    ask(w, m.smooth_curvatures)
    pool, total, curved = tuning.pool, 0.0, len(tuning.pool) - 2 * count
    for i in range(count):
        total += m.eta[i] + m.slopes[i]
    for i in range(curved):
        total += m.curvatures[i]
    if abs(total) < math.inf:
        tuning.pooled += 1
        for i in range(count):
            pool[i] += m.eta[i]
            pool[count + i] += m.slopes[i]
        for i in range(curved):
            pool[2 * count + i] += m.curvatures[i]
    if tuning.count % window == 0 and tuning.pooled > 1:
        kept = 0.4 if tuning.count < 64 else 0.8
        for i in range(len(pool)):
            tuning.sites[i] = pool[i] / tuning.pooled
            pool[i] *= kept
        tuning.pooled *= kept
        m.choices = m.has_here = 0
