"""The code of the extra Gibbs moves."""

from __future__ import annotations

from contextlib import ExitStack

from virdsl.compiler.backends.code.printer import Body, Closure, Line
from virdsl.compiler.backends.code.tree import Stage
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.backends.lowering.sources import Source
from virdsl.compiler.backends.updates.gaussian import block_start
from virdsl.compiler.conjugacy.updates import Block, Rotation, Stretch
from virdsl.language.algebra.build import call, mul
from virdsl.language.algebra.expr import Moment


def move_start(read: Reading, move: Stretch | Rotation) -> Line:
    return _stretch_start(read, move) if isinstance(move, Stretch) else _rotation_start(read, move)


def _stretch_start(read: Reading, move: Stretch) -> Line:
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


def _rotation_start(read: Reading, move: Rotation) -> Line:
    ends = []
    for bounds in ([m.lower for m in move.members], [m.upper for m in move.members]):
        arrays = [read.lower.full(bound, member.indices) for bound, member in zip(bounds, move.members, strict=True)]
        ends.append(read.kernel("np.concatenate", read.coder.tuple_of(arrays), axis=read.coder.text("None")))
    return read.assign(move.members[0].name, read.kernel("AxesMove", *ends), role="axes")


def rotation_body(read: Reading, move: Rotation) -> Body:
    with ExitStack() as stack:
        for place, member in enumerate(move.members):
            stack.enter_context(read.sources.standing_in(member.name, f"trial[{place}]"))
        log_density = read.lower.aligned(move.log_density, ())
    values = read.coder.tuple_of([read.sources.held(member.name) for member in move.members])
    axes = read.sources.held(move.members[0].name, "axes")
    moved = {member.name for member in move.members}
    updates = [update for update in read.plan.updates if any(member.name in moved for member in update.members)]
    return [
        Line("if not {0}.is_due(s.adapt):", (axes,)),
        Line("    return"),
        Closure("log_density(trial)", log_density),
        Line("{0} = {1}.draw(rng, log_density, {0}, s.adapt)", (values, axes)),
        *(line for update in updates if isinstance(update, Block) for line in block_start(read, update)),
    ]
