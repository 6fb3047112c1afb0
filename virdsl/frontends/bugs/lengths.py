"""Give one length to the vectors and matrices whose ranges end on data, as those of multi-arm trials do."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from virdsl.frontends.bugs.arrays import Visits
from virdsl.frontends.bugs.draft import Draft
from virdsl.frontends.bugs.tree import (
    ONE,
    ZERO,
    Call,
    Counter,
    Expression,
    Loop,
    Number,
    Over,
    Ref,
    Relation,
    call,
    counters_in,
    is_open,
    map_ends,
    moved,
    on_loops,
    product,
    refusal,
    substitute,
    walk,
)

# A normal with this precision has a density of 1 at its mean, so padding adds nothing to a log-likelihood.
_NEUTRAL = {"prec": Number(2 * math.pi), "cov": Number(1 / (2 * math.pi))}


def even_lengths(draft: Draft, relation: Relation) -> Iterator[Relation]:
    """A length that the data make the same at every turn is that number. Any other is padded, where it can be."""

    def change(node: Expression, visits: Visits) -> Expression:
        match node:
            case Over("array", loops):
                return replace(node, loops=_settled(draft, loops, visits))
            case Call("inv" | "logdet", (Over() as matrix,)) if _varies(matrix):
                return replace(node, arguments=(_padded(matrix, _longest(draft, matrix, visits), ONE),))
        return node

    if not any(map(_varies, walk(relation.value))) and not any(map(is_open, relation.event)):
        yield relation
        return
    visits = draft.arrays.visits(relation.loops, relation.place)
    relation = replace(draft.changed(relation, change), event=_settled(draft, relation.event, visits))
    if relation.random and relation.law.name == "MvNormal" and is_open(relation.event[0]):
        yield from _padded_normal(draft, relation, visits)
    else:
        yield relation


def _varies(node: Expression) -> bool:
    return isinstance(node, Over) and node.function == "array" and any(map(is_open, node.loops))


def _settled(draft: Draft, loops: tuple[Loop, ...], visits: Visits) -> tuple[Loop, ...]:
    def settled(end: Expression) -> Expression:
        values = np.unique(draft.arrays.evaluate(end, visits))
        return Number(float(values[0])) if counters_in(end) and len(values) == 1 and np.isfinite(values[0]) else end

    return map_ends(loops, settled)


def _longest(draft: Draft, array: Over, visits: Visits) -> Number:
    return Number(float(draft.arrays.evaluate(array.loops[0].last, visits).max(initial=1)))


def _padded(array: Over, length: Number, diagonal: Number = ZERO) -> Over:
    """Beyond its own length it is 0, but for the diagonal of a matrix. The cells read are its own throughout."""
    if not _varies(array):
        return array
    counters = [loop.counter for loop in array.loops]
    inside = product(call("<=", loop.counter, loop.last) for loop in array.loops)
    body = substitute(array.body, {loop.counter: call("min", loop.counter, loop.last) for loop in array.loops})
    outside = ZERO if diagonal == ZERO else call("where", call("==", *counters), diagonal, ZERO)
    loops = tuple(replace(loop, last=length) for loop in array.loops)
    return Over("array", loops, call("where", inside, body, outside))


def _padded_normal(draft: Draft, relation: Relation, visits: Visits) -> Iterator[Relation]:
    """The added elements are independent of the others, and of every unknown."""
    (loop,), law, name = relation.event, relation.law, relation.name
    mean, spread = law.arguments
    assert isinstance(mean, Over) and isinstance(spread, Over)
    length = _longest(draft, mean, visits)
    row = Loop(Counter("k"), ONE, length)
    loops = (*relation.loops, row)
    law = replace(law, arguments=(_padded(mean, length), _padded(spread, length, _NEUTRAL[law.keys[0]])))
    missing = np.isnan(draft.values(relation.target, relation))
    is_seen = draft.is_data(name) and not missing.all()
    if is_seen and missing.any():
        raise refusal(relation.place, "A `dmnorm` whose length varies cannot be partly missing.")
    own = on_loops(draft.fresh(f"{name}_{'seen' if is_seen else 'free'}"), loops)
    yield draft.introduce(replace(relation, target=own, value=law, event=(row,)))
    if is_seen:
        cell = substitute(relation.target, {loop.counter: moved(row.counter, ONE, loop.first)})
        values = _padded(Over("array", (replace(row, last=mean.loops[0].last),), cell), length)
        source = replace(own, name=draft.fresh(f"{own.name}_value"))
        draft.computed[own.name] = Ref(source.name)
        yield draft.introduce(relation.companion(source, values.body, loops))
    else:
        drawn = replace(own, indices=(*own.indices[:-1], moved(loop.counter, loop.first, ONE)))
        draft.note_move(relation, replace(relation, target=drawn))
        yield relation.companion(relation.target, drawn, relation.all_loops)
