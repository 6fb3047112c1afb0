"""The code of the slice step that moves a wide block in step with its prior's scale."""

from __future__ import annotations

from virdsl.compiler.backends.code.printer import Body, Closure, Line
from virdsl.compiler.backends.code.tree import Stage
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.backends.lowering.sources import Source
from virdsl.compiler.backends.updates.fallbacks import bounds_of
from virdsl.compiler.backends.updates.gaussian import block_start
from virdsl.compiler.conjugacy.updates import Block


def stretch_start(read: Reading, block: Block) -> Line:
    assert block.scale is not None
    return read.assign(block.scale.unknown.name, read.kernel("SliceTuning", read.coder.text("()")), role="stretch")


def stretch_body(read: Reading, block: Block) -> Body:
    scale, coder, sources = block.scale, read.coder, read.sources
    assert scale is not None and scale.uncentred is not None
    unknown, held = scale.unknown, sources.held(scale.unknown.name)
    sources.locals["before"] = Source(coder.make("before", stage=Stage.STATE, cheap=True).code, ())
    with sources.standing_in(unknown.name, "trial"):
        density = Closure("log_density(trial)", read.lower.aligned(scale.uncentred, ()))
    given = coder.text("log_density"), held, sources.held(unknown.name, "stretch"), coder.text("s.adapt")
    ratio = (unknown.element / scale.before) ** (-scale.power / 2)
    return [
        Line("before = {0}", (held,)),
        density,
        read.assign(unknown.name, read.draw("slice_step", *given, **bounds_of(read, unknown))),
        *(read.assign(each.name, read.lower.full(ratio * each.element, each.indices)) for each in block.members),
        *block_start(read, block),
    ]
