"""Give every variable the regular pieces that .vir needs: each cell defined once, by loops along its axes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import product as combinations

import numpy as np

from virdsl.frontends.bugs.arrays import Visits, require_few
from virdsl.frontends.bugs.axes import indexed_in
from virdsl.frontends.bugs.draft import Draft
from virdsl.frontends.bugs.functions import COMPARISONS
from virdsl.frontends.bugs.pieces import chosen, filler, is_ragged, is_ragged_loop, is_scattered, slots_of
from virdsl.frontends.bugs.tree import (
    BLANK,
    ONE,
    ZERO,
    Call,
    Counter,
    Expression,
    Loop,
    Over,
    Ref,
    Relation,
    Size,
    call,
    counters_in,
    map_children,
    names_in,
    offset_of,
    on_loops,
    refusal,
    shifted,
    substitute,
    walk,
)
from virdsl.language.distributions import DISTRIBUTIONS

LONGEST_HEAD = 3  # how many fixed cells may come before a ragged range
MOST_GAPS = 200


def split_draws(draft: Draft) -> set[str]:
    """Move to a variable of its own each `~` statement that cannot be a piece of its variable, and name those."""
    apart = {name for name in draft.pieces if draft.is_latent(name) and not _can_stay_whole(draft, name)}
    # Beside gaps that other statements fill, a missing vector of data would seem to be partly known.
    gapped = {
        each.name
        for each in draft.relations
        if each.name in draft.data and (not each.random or _is_misshapen(draft, each))
    }

    def is_apart(draw: Relation) -> bool:
        if draw.name in gapped and draw.event and np.isnan(draft.values(draw.target, draw)).all():
            return True
        return draw.name in apart or (draft.is_data(draw.name) and _is_misshapen(draft, draw))

    def split(relation: Relation) -> Iterator[Relation]:
        name, is_data = relation.name, draft.is_data(relation.name)
        if not relation.random or not is_apart(relation):
            yield relation
            return
        # One draw of a vector must fill its axis.
        event = tuple(Loop(Counter("k"), ONE, _length(loop)) for loop in relation.event)
        back = {
            old.counter: call("+", new.counter, shifted(old.first, -1))
            for old, new in zip(relation.event, event, strict=True)
        }
        is_data = is_data and not (name in draft.data and np.isnan(draft.values(relation.target, relation)).all())
        own = on_loops(draft.fresh(f"{name}_{'seen' if is_data else 'free'}"), relation.loops + event)
        cell = substitute(relation.target, back)
        assert isinstance(cell, Ref)
        yield (drawn := draft.introduce(replace(relation, target=own, event=event)))
        if not is_data:
            draft.note_move(relation, drawn)
            yield relation.companion(cell, own, relation.loops + event)
            return
        if name in draft.data and np.isnan(draft.values(relation.target, relation)).any():
            raise refusal(relation.place, f"With these indices on the left, `{name}` cannot be partly missing.")
        source = replace(own, name=draft.fresh(f"{own.name}_value"))
        draft.computed[own.name] = Ref(source.name)
        yield draft.introduce(relation.companion(source, cell, relation.loops + event))

    draft.rewrite(split)
    return apart


def _length(loop: Loop) -> Expression:
    return loop.last if loop.first == ONE else shifted(call("-", loop.last, loop.first), 1)


def _is_misshapen(draft: Draft, relation: Relation) -> bool:
    shape, slots = draft.arrays.shape(relation.name), slots_of(relation)
    return is_scattered(relation) or any(
        loop.first != ONE or counters_in(loop.last) or draft.arrays.constant(loop.last) != shape[slots[loop.counter][0]]
        for loop in relation.event
    )


def _can_stay_whole(draft: Draft, name: str) -> bool:
    pieces = draft.pieces[name]
    draws = [each for each in pieces if each.random]
    kinds = {(DISTRIBUTIONS[each.law.name].discrete, each.law.name == "Categorical") for each in draws}
    if len(kinds) > 1 or any(map(is_scattered, pieces)) or any(_is_misshapen(draft, each) for each in draws):
        return False
    if not draft.is_fixed(*(each.value for each in pieces if not each.random)):
        return False
    return not any(is_ragged(draft, each) for each in pieces) or _ragged_gaps(draft, name) is not None


def _ragged_gaps(draft: Draft, name: str) -> list[Relation] | None:
    """Statements for the cells around the one ragged `~` statement, if they leave each cell defined once."""
    pieces = draft.pieces[name]
    draws = [each for each in pieces if each.random and is_ragged(draft, each)]
    if len(draws) != 1:
        return None
    for head in range(LONGEST_HEAD + 1):
        gaps = list(_around(draft, draws[0], head))
        cells = np.concatenate([draft.arrays.flat_cells(each) for each in (*pieces, *gaps)])
        if len(cells) == len(np.unique(cells)) == np.prod(draft.arrays.shape(name)):
            return gaps
    return None


def _around(draft: Draft, draw: Relation, head: int) -> Iterator[Relation]:
    slots, loops = slots_of(draw), draw.all_loops
    whole = [
        Loop(loop.counter, shifted(ONE, -offset), shifted(Size(draw.name, dimension), -offset))
        for loop in loops
        for dimension, offset in [slots[loop.counter]]
    ]
    innermost = max(depth for depth, loop in enumerate(loops) if is_ragged_loop(draft, loop))
    for depth, loop in enumerate(draw.loops):
        past = shifted(loop.last, 1)
        if (
            draft.arrays.evaluate(call("<", past, loop.first), draft.arrays.visits(loops[:depth], draw.place)) > 0
        ).any():
            past = call("max", past, loop.first)
        before = replace(whole[depth], last=shifted(loop.first, -1 - head * (depth == innermost)))
        after = replace(whole[depth], first=past)
        for side in (before, after):
            gap = draw.companion(draw.target, filler(draft, draw.name), (*loops[:depth], side, *whole[depth + 1 :]))
            # The range after a ragged end also tells .vir how long the axis is.
            varies = is_ragged_loop(draft, replace(loop, first=ONE) if side is after else replace(loop, last=ONE))
            if varies or draft.visits(gap).count:
                yield gap


def complete(draft: Draft) -> None:
    """Join the ragged pieces of each derived variable into one, and fill the gaps of the others."""
    changes: dict[Relation, list[Relation]] = {}
    for name, pieces in draft.pieces.items():
        if draft.is_data(name):
            continue
        if not any(is_ragged(draft, each) for each in pieces):
            changes[pieces[-1]] = [pieces[-1], *_gaps(draft, name)]
            if last := _last_piece(draft, [*pieces[:-1], *changes[pieces[-1]]]):
                changes |= {each: [kept for kept in changes.get(each, [each]) if kept != last] for each in pieces}
                changes[pieces[0]].insert(0, last)
        elif draft.is_derived(name):
            changes |= {each: [] for each in pieces} | {pieces[0]: [_computed_once(draft, _joined(draft, name))]}
        elif (gaps := _ragged_gaps(draft, name)) is not None:
            changes |= {each: [_ending_on_data(draft, each)] for each in pieces}
            changes[pieces[-1]] += [_ending_on_data(draft, gap) for gap in gaps]
        else:
            raise refusal(pieces[0].place, f"The cells of `{name}` that this defines have too irregular a shape.")
    draft.rewrite(lambda relation: changes.get(relation, [relation]))
    draft.rewrite(lambda relation: [_kept_in_range(draft, relation)])


def _last_cell(piece: Relation) -> list[Expression]:
    return [substitute(index, {loop.counter: loop.last for loop in piece.all_loops}) for index in piece.target.indices]


def _last_piece(draft: Draft, pieces: list[Relation]) -> Relation | None:
    """The piece with the last cell, if it must come first for .vir to take the axes from it and not from another."""
    last = max(pieces, key=lambda each: [draft.arrays.constant(end) for end in _last_cell(each)])
    misleads = any(
        names_in(end) and end != final and offset_of(end)[0] != final
        for each in pieces
        for end, final in zip(_last_cell(each), _last_cell(last), strict=True)
    )
    return last if misleads else None


def _ending_on_data(draft: Draft, relation: Relation) -> Relation:
    """A latent variable may be ragged by data but not by position alone, and an end within `max` counts as data."""

    def end(node: Expression) -> Expression:
        return call("max", node, ZERO) if counters_in(node) and draft.is_position(node) else node

    return replace(
        relation, loops=tuple(Loop(loop.counter, end(loop.first), end(loop.last)) for loop in relation.loops)
    )


def _joined(draft: Draft, name: str) -> Relation:
    pieces = draft.pieces[name]
    names = {dimension: counter.name for each in pieces for counter, (dimension, _) in slots_of(each).items()}
    loops: tuple[Loop, ...] = ()
    for dimension, length in enumerate(draft.arrays.shape(name)):
        ends = (end for each in pieces if draft.is_always(end := _last_cell(each)[dimension], length))
        loops += (Loop(Counter(names.get(dimension, "k")), ONE, next(ends, Size(name, dimension))),)
    target = on_loops(name, loops)
    return replace(
        pieces[0],
        target=target,
        value=chosen(draft, pieces, target.indices, _unused(draft, target)),
        loops=loops,
        above=tuple(line for each in pieces for line in each.above),
        beside=" ".join(filter(None, (each.beside for each in pieces))),
    )


def _unused(draft: Draft, cell: Ref) -> Expression:
    """A stack of matrices is inverted as a whole, so those that the program leaves out are the identity."""
    for node in walk(*(each.value for each in draft.relations)):
        match node:
            case Call("inv" | "logdet", (Ref(cell.name, indices),)) if draft.is_derived(cell.name):
                return call("==", *(own for own, index in zip(cell.indices, indices, strict=True) if index == BLANK))
    return filler(draft, cell.name)


def _computed_once(draft: Draft, joined: Relation) -> Relation:
    """Data that the program scatters into place stay data, so that the search is not part of every formula."""
    name = joined.name
    if (
        not (any(map(is_scattered, draft.pieces[name])) and draft.is_fixed(Ref(name)))
        or Ref(name) in draft.computed.values()
    ):
        return joined
    source = draft.fresh(f"{name}_value")
    draft.computed[name], draft.arrays.shapes[source] = Ref(source), draft.arrays.shape(name)
    return replace(joined, target=replace(joined.target, name=source))


def _gaps(draft: Draft, name: str) -> Iterator[Relation]:
    """The ends of the pieces cut the array into boxes, each of which is wholly defined or not at all."""
    pieces, shape = draft.pieces[name], draft.arrays.shape(name)
    defined = np.zeros(shape, dtype=bool)
    for piece in pieces:
        defined.reshape(-1)[draft.arrays.flat_cells(piece)] = True
    if defined.all():
        return
    cuts: list[dict[int, Expression]] = []
    for dimension, length in enumerate(shape):
        starts: list[Expression] = []
        for piece in pieces:
            index = piece.target.indices[dimension]
            starts += [
                substitute(index, {loop.counter: loop.first for loop in piece.all_loops}),
                shifted(substitute(index, {loop.counter: loop.last for loop in piece.all_loops}), 1),
            ]
        ends: dict[int, Expression] = {1: ONE, length + 1: shifted(Size(name, dimension), 1)}
        cuts.append({int(draft.arrays.constant(start)): start for start in starts} | ends)
    require_few(np.prod([len(cut) for cut in cuts], dtype=float) * MOST_GAPS, pieces[0].place)
    for box in combinations(*(zip(sorted(cut), sorted(cut)[1:], strict=False) for cut in cuts)):
        if not defined[tuple(start - 1 for start, _ in box)]:
            loops = tuple(
                Loop(Counter("k"), cut[start], shifted(cut[stop], -1))
                for cut, (start, stop) in zip(cuts, box, strict=True)
            )
            gap = pieces[-1].companion(cell := on_loops(name, loops), _unused(draft, cell), loops)
            yield replace(gap, beside="not defined in the BUGS program")


def _tests_positions(draft: Draft, test: Expression, visits: Visits) -> bool:
    """Under such a test, .vir itself keeps the indices in range."""
    match test:
        case Call("*", factors):
            return all(_tests_positions(draft, factor, visits) for factor in factors)
        case Call(sign, sides) if sign in COMPARISONS and all(map(draft.is_position, sides)):
            return bool(counters_in(test)) and counters_in(test) <= visits.counters.keys()
    return False


def _kept_in_range(draft: Draft, relation: Relation) -> Relation:
    """A branch that is switched off is still evaluated, so its indices must exist."""

    def clipped(index: Expression, slot: Size, visits: Visits) -> Expression:
        if not (draft.is_position(index) and counters_in(index) <= visits.counters.keys()):
            return index
        values = draft.arrays.evaluate(index, visits)
        index = call("max", index, ONE) if values.min(initial=1) < 1 else index
        return call("min", index, slot) if values.max(initial=1) > draft.arrays.constant(slot) else index

    def within_axes(loop: Loop, body: Expression, visits: Visits) -> Loop:
        if draft.is_position(loop.last) or not counters_in(loop.last) <= visits.counters.keys():
            return loop
        along = ((slot, *offset_of(index)) for index, slot in indexed_in(body))
        ends = [shifted(slot, -offset) for slot, base, offset in along if base == loop.counter]
        end = min(ends, key=draft.arrays.constant, default=None)
        if end is None or not (draft.arrays.evaluate(loop.last, visits) > draft.arrays.constant(end)).any():
            return loop
        return replace(loop, last=call("min", loop.last, end))

    def visit(node: Expression, visits: Visits) -> Expression:
        if isinstance(node, Call) and node.name == "where" and _tests_positions(draft, node.arguments[0], visits):
            holds = draft.arrays.evaluate(node.arguments[0], visits) != 0
            if holds.any() and not holds.all():
                taken = zip(node.arguments[1:], (holds, ~holds), strict=True)
                branches = (visit(branch, visits.select(np.flatnonzero(rows))) for branch, rows in taken)
                return call("where", node.arguments[0], *branches)
        if isinstance(node, Over):
            node = replace(node, loops=tuple(within_axes(loop, node.body, visits) for loop in node.loops))
            ends = [end for loop in node.loops for end in (loop.first, loop.last)]
            if all(map(draft.is_position, ends)) and counters_in(*ends) <= visits.counters.keys():
                visits = draft.arrays.visits(node.loops, relation.place, visits)
        node = map_children(node, lambda child: visit(child, visits))
        if not isinstance(node, Ref):
            return node
        return replace(
            node, indices=tuple(clipped(index, Size(node.name, at), visits) for at, index in enumerate(node.indices))
        )

    return replace(relation, value=visit(relation.value, draft.visits(relation)))
