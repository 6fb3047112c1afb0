"""The update of a discrete chain: a draw of whole paths, or one factor for them."""

from __future__ import annotations

from virdsl.compiler.backends.code.printer import Line, named_after
from virdsl.compiler.backends.code.tree import Code
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.conjugacy.updates import Chain
from virdsl.language.algebra.expr import ONE


def _layout(read: Reading, chain: Chain) -> dict[str, Code]:
    return {"axis": read.coder.number(chain.axis), "first": read.lower.aligned(chain.value.range.first, ())}


def chain_update(read: Reading, chain: Chain) -> list[Line]:
    unknown, pair = chain.unknown, (chain.before, chain.value)
    logits = read.full(chain.logits, (*unknown.indices, chain.value)).called(f"{unknown.name} logits")
    links = read.full(chain.links, (*unknown.indices, *pair), pair).called(f"{unknown.name} links")
    names = named_after({"logits": logits, "links": links})
    if unknown.free != ONE:
        places = read.lower.aligned(unknown.known - chain.value.range.first, unknown.indices)
        logits = read.kernel("only_known", logits, read.free(unknown), places)
    make = read.draw if read.sampling else read.kernel
    new = make("draw_chain" if read.sampling else "ChainFactor", logits, links, **_layout(read, chain))
    return [read.assign(unknown.name, read.keeping_known(unknown, new), names)]


def chain_start(read: Reading, chain: Chain, value: Code) -> Code:
    """The factor that is sure of these paths."""
    return read.kernel("point_chain", value, read.lower.length(chain.value.range), **_layout(read, chain))
