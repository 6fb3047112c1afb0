"""Which cells a statement defines, and the value of a variable in terms of its statements."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from virdsl.frontends.bugs.draft import Draft
from virdsl.frontends.bugs.tree import (
    ZERO,
    Counter,
    Expression,
    Loop,
    Number,
    Over,
    Relation,
    Size,
    call,
    counters_in,
    is_open,
    map_ends,
    offset_of,
    product,
    shifted,
    substitute,
)


def slots_of(relation: Relation) -> dict[Counter, tuple[int, float]]:
    """The dimension that each loop runs along on the left, and the number that is added to it there."""
    slots: dict[Counter, tuple[int, float]] = {}
    for dimension, index in enumerate(relation.target.indices):
        base, offset = offset_of(index)
        if isinstance(base, Counter):
            slots.setdefault(base, (dimension, offset))
    return slots


def is_scattered(relation: Relation) -> bool:
    """Whether a loop reaches the left side only through a look-up or a product, as in `x[g[i]]`."""
    return len(slots_of(relation)) < len(relation.all_loops)


def is_ragged_loop(draft: Draft, loop: Loop) -> bool:
    return is_open(loop) or not all(map(draft.is_position, (loop.first, loop.last)))


def is_ragged(draft: Draft, relation: Relation) -> bool:
    return is_scattered(relation) or any(is_ragged_loop(draft, loop) for loop in relation.all_loops)


def regularised(draft: Draft, relation: Relation) -> Relation:
    """Each index on the left is a loop plus a number, or a fixed position, wherever that can be."""
    slots, shape = slots_of(relation), draft.arrays.shape(relation.name)

    def plain(loop: Loop) -> Loop:
        if loop.counter in slots and not counters_in(loop.last) and not draft.is_position(loop.last):
            dimension, offset = slots[loop.counter]
            if draft.arrays.constant(loop.last) + offset == shape[dimension]:
                return replace(loop, last=shifted(Size(relation.name, dimension), -offset))
        return loop

    loops, indices = list(map(plain, relation.loops)), list(relation.target.indices)
    along = {dimension for dimension, _ in slots.values()}
    for dimension, index in enumerate(() if is_scattered(relation) else indices):
        if dimension not in along and (counters_in(index) or not draft.is_position(index)):
            indices[dimension] = counter = Counter("k")
            loops.append(Loop(counter, index, index))
    target = replace(relation.target, indices=tuple(indices))
    return replace(relation, target=target, loops=tuple(loops), event=tuple(map(plain, relation.event)))


def value_at(piece: Relation, indices: Sequence[Expression]) -> Expression:
    return substitute(piece.value, _counters_at(piece, indices))


def _counters_at(piece: Relation, indices: Sequence[Expression]) -> dict[Counter, Expression]:
    return {counter: shifted(indices[at], -offset) for counter, (at, offset) in slots_of(piece).items()}


def _tests(draft: Draft, piece: Relation, indices: Sequence[Expression]) -> list[Expression]:
    """What must hold for the piece to define the cell at `indices`."""
    slots, shape = slots_of(piece), draft.arrays.shape(piece.name)
    tests: list[Expression] = []

    for loop in (loop for loop in piece.all_loops if loop.counter in slots):
        dimension, offset = slots[loop.counter]
        if loop.first == loop.last:
            tests.append(call("==", loop.counter, loop.first))
            continue
        tests += [] if draft.is_always(loop.first, 1 - offset) else [call(">=", loop.counter, loop.first)]
        tests += [] if draft.is_always(loop.last, shape[dimension] - offset) else [call("<=", loop.counter, loop.last)]
    counters, along = _counters_at(piece, indices), {dimension for dimension, _ in slots.values()}
    return [substitute(test, counters) for test in tests] + [
        call("==", indices[dimension], substitute(index, counters))
        for dimension, index in enumerate(piece.target.indices)
        if dimension not in along and (indices[dimension] != index or counters_in(index))
    ]


def chosen(draft: Draft, pieces: Sequence[Relation], indices: Sequence[Expression], other: Expression) -> Expression:
    """The value at `indices` of whichever piece defines that cell, and `other` if none does."""
    result = other
    for piece in reversed(pieces):
        value, tests = value_at(piece, indices), _tests(draft, piece, indices)
        if is_scattered(piece):
            counters = _counters_at(piece, indices)
            free = [loop for loop in piece.all_loops if loop.counter not in counters]
            loops = map_ends(free, lambda end: substitute(end, counters))  # noqa: B023 (called at once)
            value = Over("sum", loops, call("where", product(tests), value, ZERO))
            if other == ZERO:  # no two pieces define one cell
                result = value if result == ZERO else call("+", value, result)
                continue
            tests = [call(">", Over("sum", loops, product(tests)), ZERO)]
        result = call("where", product(tests), value, result) if tests and value != result else value
    return result


def filler(draft: Draft, name: str) -> Number:
    """What a cell holds that the program leaves undefined, and that nothing reads."""
    return Number(float(any(each.random and each.law.name == "Categorical" for each in draft.pieces[name])))
