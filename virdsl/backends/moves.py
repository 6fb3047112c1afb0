"""The code of a stretch move."""

from __future__ import annotations

from virdsl.algebra.build import call, mul
from virdsl.algebra.expr import Moment
from virdsl.backends.code import Stage
from virdsl.backends.gaussian import block_start
from virdsl.backends.printer import Body, Closure, Line
from virdsl.backends.reading import Reading
from virdsl.backends.sources import Source
from virdsl.conjugacy.updates import Block, Stretch


def stretch_start(read: Reading, move: Stretch) -> Line:
    count = read.lower.aligned(mul(*(positions.length for positions in move.effect.ranges)), ())
    return read.assign(
        move.effect.name, read.kernel("Stretcher", count, read.coder.number(move.power)), role="stretcher"
    )


def stretch_body(read: Reading, move: Stretch) -> Body:
    effect, scale, sources = move.effect, move.scale, read.sources
    stretcher = sources.held(effect.name, "stretcher")
    with sources.standing_in(scale.name, "trial"):
        log_prior = read.lower.aligned(move.log_prior, ())
    prec, linear = read.at(move.precision, ()), read.at(move.linear, ())
    drawn = Line(
        "stretch = {0}.draw(rng, {1}, {2}, log_density, {3}, s.adapt)",
        (stretcher, prec, linear, sources.held(scale.name)),
        {prec: "prec", linear: "linear"},
    )
    sources.locals["stretch"] = Source(read.coder.make("stretch", stage=Stage.STATE, cheap=True).code, ())
    stretch = Moment("local", "stretch")
    moved = move.centre + stretch * (effect.element - move.centre)
    update = read.plan.update_of(effect.name)
    # A stacked vector of one plain variable is read only where it is drawn.
    restack = block_start(read, update) if isinstance(update, Block) and len(update.bulk.slots) > 1 else []
    return [
        Line("if not {0}.is_due(s.adapt):", (stretcher,)),
        Line("    return"),
        Closure("log_density(trial)", log_prior),
        drawn,
        read.assign(effect.name, read.lower.full(moved, effect.indices)),
        read.assign(scale.name, read.lower.aligned(scale.element * call("abs", stretch) ** move.power, ())),
        *restack,
    ]
