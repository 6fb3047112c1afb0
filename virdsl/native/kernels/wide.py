"""The draw of a block with more columns than rows, and the step of its prior's scale, as in the runtime."""

from __future__ import annotations

import math

from virdsl.native.declarations import Callback, Matrix, Vector, kernel
from virdsl.native.kernels import functions as fn
from virdsl.native.kernels import linear, random
from virdsl.native.kernels.work import Work, ask, copy, failed
from virdsl.native.primitives import empty, zeros
from virdsl.runtime.checks import LARGEST_DRAW, SMALLEST_DRAW
from virdsl.runtime.gaussian.wide import VAGUE_LIMIT
from virdsl.runtime.moves.wide import WIDE_STRIDES

# A scale is given as a vector of these.
VALUE, POWER, LOWER, UPPER = range(4)


@kernel
def _factorise(
    gram: Matrix, factor: float, diagonal: Vector, x: Vector, root: Matrix, rows: Matrix, own: Matrix
) -> float:
    """Gives the log integral. `rows` has the leading columns and then the target, and is whitened."""
    lead = len(own)
    for i in range(len(root)):
        for j in range(i, len(root)):
            root[i, j] = gram[i, j] / factor + (i == j)
    if not linear.factorise(root):
        return math.nan
    for j in range(len(rows)):
        linear.whiten(root, rows[j])
    for j in range(lead):
        own[j, j], x[j] = diagonal[j], x[j] + linear.dot(rows[j], rows[lead])
    linear.add_gram(rows[:lead], 1.0, own)
    if not linear.factorise(own):
        return math.nan
    linear.whiten(own, x)
    return (
        (linear.dot(x, x) - linear.dot(rows[lead], rows[lead])) / 2
        - linear.log_diagonal(root)
        - linear.log_diagonal(own)
    )


@kernel
def _copied(w: Work, x: Matrix) -> Matrix:
    other = empty(w, x.shape)
    copy(x.flat, other.flat)
    return other


@kernel
def governs(lead: int, diagonal: Vector, scaled: Vector, x: Vector) -> bool:
    """Whether the scale governs just the columns after `lead`, and those have no linear term. Adds up the diagonal."""
    others = 0
    for j in range(len(x)):
        others += scaled[j] != 0 if j < lead else diagonal[j] != 0 or x[j] != 0
        diagonal[j] += scaled[j]
    return others == 0


@kernel
def draw(
    w: Work,
    design: Matrix,
    weight: Vector,
    response: Vector,
    diagonal: Vector,
    x: Vector,
    lead: int,
    scale: Vector,
    density: Callback,
) -> None:
    """`x` holds the linear term, and then the draw. `scale` is empty if it does not move."""
    count, columns = design.shape
    sd, white, spread = zeros(w, (columns,)), zeros(w, (columns,)), 0.0
    scaled, gram, given = empty(w, design.shape), zeros(w, (count, count)), empty(w, (lead + 1, count))
    for j in range(lead, columns):
        sd[j] = 1 / math.sqrt(diagonal[j])
    for i in range(count):
        root_weight = math.sqrt(weight[i])
        for j in range(columns):
            scaled[i, j] = design[i, j] * sd[j] * root_weight
        for j in range(lead):
            given[j, i] = design[i, j] * root_weight
        given[lead, i] = response[i] / root_weight
    linear.add_gram(scaled, 1.0, gram)
    for i in range(count):
        spread += gram[i, i]
    root, rows, own, shrink = zeros(w, gram.shape), _copied(w, given), zeros(w, (lead, lead)), 1.0
    copy(x[:lead], white)
    height = _factorise(gram, 1.0, diagonal, white[:lead], root, rows, own)
    if not (count + spread < VAGUE_LIMIT and abs(height) < math.inf):
        failed(w)
        return
    stride = WIDE_STRIDES[int(random.uniform(w) * len(WIDE_STRIDES))]
    if len(scale) and stride > 0:
        step = stride * random.normal(w)
        trial = scale[VALUE] * math.exp(step / scale[POWER])
        inside = fn.larger(scale[LOWER], SMALLEST_DRAW) < trial < fn.smaller(scale[UPPER], LARGEST_DRAW)
        if inside and count + spread * math.exp(-step) < VAGUE_LIMIT:
            new_root, new_rows, new_own = zeros(w, gram.shape), _copied(w, given), zeros(w, own.shape)
            copy(x[:lead], white)
            gain = _factorise(gram, math.exp(step), diagonal, white[:lead], new_root, new_rows, new_own) - height
            w.trial = empty(w, (1,))
            w.trial[0] = scale[VALUE]
            gain -= ask(w, density)
            w.trial[0] = trial
            gain += ask(w, density) + step / scale[POWER] - (columns - lead) * step / 2
            if -random.exponential(w) < gain < math.inf:
                root, rows, own, shrink, scale[VALUE] = new_root, new_rows, new_own, math.exp(-step / 2), trial
    noise = given[lead]
    for j in range(columns):
        white[j] = shrink * sd[j] * x[j] + random.normal(w) if j >= lead else 0.0
    for i in range(count):
        noise[i] += random.normal(w)
    linear.add_row_products(scaled, -shrink, white, noise)
    linear.whiten(root, noise)
    for j in range(lead):
        x[j] += math.sqrt(diagonal[j]) * random.normal(w) + linear.dot(rows[j], noise)
    linear.whiten(own, x[:lead])
    linear.colour(own, x[:lead])
    linear.add_weighted_rows(rows[:lead], -1.0, x, noise)
    linear.colour(root, noise)
    linear.add_weighted_rows(scaled, shrink, noise, white)
    for j in range(lead, columns):
        x[j] = shrink * sd[j] * white[j]
