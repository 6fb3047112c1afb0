"""The code of the move of a discrete selector, with the Gaussian variables that it selects among integrated out."""

from __future__ import annotations

from virdsl.compiler.backends.code.printer import Body, Closure
from virdsl.compiler.backends.code.tree import Code
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.conjugacy.collect import coefficients
from virdsl.compiler.conjugacy.updates import Block, Conditional, SelectorMove
from virdsl.language.algebra.expr import ZERO


def selector_body(read: Reading, move: SelectorMove) -> Body:
    unknown, coder = move.unknown, read.coder
    with read.sources.standing_in(unknown.name, "trial"):
        value = read.lower.aligned(read(move.log_density, stack=False), ())
        result = coder.tuple_of([value, *(coder.tuple_of(_gaussian(read, update)) for update in move.gaussians)])
    categories = [read.lower.length(unknown.categories)] if unknown.categories else []
    drawn = read.draw("draw_selector", coder.text("given"), read.sources.held(unknown.name), *categories)
    return [Closure("given(trial)", result), read.assign(unknown.name, drawn)]


def _gaussian(read: Reading, update: Block | Conditional) -> list[Code]:
    """Its current value and its natural parameters, and then those of any border."""
    held = read.sources.held
    if isinstance(update, Conditional):
        natural, axes = coefficients(update.contributions), update.unknown.indices
        return [held(update.unknown.name), read.full(-2 * natural[2], axes), read.full(natural.get(1, ZERO), axes)]
    bulk, border = update.bulk, update.border
    precision = read.full(update.precision, (*bulk.indices, bulk.column))
    codes = [held(bulk.name), precision, read.full(update.linear, bulk.indices)]
    if border is None:
        return codes
    return [
        *codes,
        held(border.name),
        read.full(update.cross or ZERO, (*bulk.indices, border.column)),
        read.full(update.border_precision or ZERO, (border.row, border.column)),
        read.full(update.border_linear or ZERO, [border.row]),
    ]
