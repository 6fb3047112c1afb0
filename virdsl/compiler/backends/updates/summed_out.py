"""Draw again the discrete variables that a move has summed out."""

from __future__ import annotations

from virdsl.compiler.backends.code.printer import Line
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.conjugacy.updates import SummedOut


def redraw_lines(read: Reading, summed: SummedOut) -> list[Line]:
    unknown, value = summed.unknown, summed.value
    shape = [read.lower.shape(unknown.indices)] if unknown.indices else []
    if value is None:
        logits = read.at(summed.logits, unknown.indices)
        new = read.draw("draw_bernoulli", logits, *shape)
    else:
        logits = read.full(summed.logits, (*unknown.indices, value), [value])
        new = read.draw("draw_categorical", logits if unknown.finite else read.kernel("or_impossible", logits), *shape)
    if not unknown.finite:
        new = read.kernel("count_window", read.sources.held(unknown.name), new)
    return [read.assign(unknown.name, read.keeping_known(unknown, new), {logits: "logits" if value else "logit"})]
