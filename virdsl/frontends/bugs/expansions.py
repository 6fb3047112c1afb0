"""Write out what BUGS allows in one statement and .vir does not."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from virdsl.frontends.bugs.arrays import Visits
from virdsl.frontends.bugs.distributions import MULTIVARIATE_T
from virdsl.frontends.bugs.draft import Draft, Moved
from virdsl.frontends.bugs.functions import TWO
from virdsl.frontends.bugs.tree import (
    BLANK,
    ONE,
    ZERO,
    Call,
    Counter,
    Expression,
    Loop,
    Over,
    Program,
    Ref,
    Relation,
    Size,
    call,
    counters_in,
    is_open,
    map_children,
    moved,
    names_in,
    needed_loops,
    on_loops,
    refusal,
    substitute,
    walk,
)
from virdsl.language.distributions import DISTRIBUTIONS


def expand_distributions(draft: Draft, relation: Relation) -> Iterator[Relation]:
    match relation.value:
        case Call(name, (mean, precision, df)) if name == MULTIVARIATE_T:
            weight, half = on_loops(draft.fresh(f"{relation.name}_weight"), relation.loops), call("/", df, TWO)
            yield replace(relation, value=call("MvNormal", mean, prec=call("*", weight, precision)))
            yield draft.introduce(relation.companion(weight, call("Gamma", half, rate=half), relation.loops, True))
        case Call("Dirichlet", (Over(_, (inner,), body),)):
            (loop,) = relation.event
            alpha = substitute(body, {inner.counter: moved(loop.counter, loop.first, ONE)})
            is_ragged = is_open(loop)
            if (draft.values(alpha, relation) == 0).any() or is_ragged:
                yield from _from_gammas(draft, relation, alpha)
            else:
                yield relation
        case Call("Multinomial") if relation.name in draft.data and is_open(relation.event[0]):
            yield from _padded(draft, relation)
        case _:
            yield relation


def _padded(draft: Draft, relation: Relation) -> Iterator[Relation]:
    """Counts whose range varies are whole rows, with no counts and no probability outside the range."""
    (loop,), (total, shares) = relation.event, relation.law.arguments
    assert isinstance(shares, Over)
    if np.isnan(draft.values(relation.target, relation)).any():
        raise refusal(relation.place, "A `dmulti` whose length varies cannot have missing counts.")
    row = Loop(loop.counter, ONE, Size(relation.name, relation.target.indices.index(loop.counter)))
    inside = call("*", call(">=", loop.counter, loop.first), call("<=", loop.counter, loop.last))
    nearest = call("min", call("max", loop.counter, loop.first), loop.last)
    share = substitute(shares.body, {shares.loops[0].counter: moved(nearest, loop.first, ONE)})
    loops = (*relation.loops, row)
    seen = on_loops(draft.fresh(f"{relation.name}_seen"), loops)
    source = replace(seen, name=draft.fresh(f"{seen.name}_value"))
    draft.computed[seen.name] = Ref(source.name)
    other = replace(row, counter=Counter("k"))
    padded = Over("array", (other,), substitute(call("where", inside, share, ZERO), {loop.counter: other.counter}))
    yield draft.introduce(replace(relation, target=seen, value=call("Multinomial", total, padded), event=(row,)))
    yield draft.introduce(relation.companion(source, call("where", inside, relation.target, ZERO), loops))


def _from_gammas(draft: Draft, relation: Relation, alpha: Expression) -> Iterator[Relation]:
    """A Dirichlet with structural zeros, or of varying length, is gamma variables divided by their sum."""
    if draft.is_data(relation.name):
        raise refusal(relation.place, "An observed `ddirch` with zeros, or of varying length, has no translation.")
    (loop,), loops, other = relation.event, relation.all_loops, Counter("k")
    gamma, is_used = on_loops(draft.fresh(f"{relation.name}_gamma"), loops), call(">", alpha, ZERO)
    share: Expression = gamma
    if draft.is_fixed(alpha):
        share, alpha = call("*", is_used, gamma), call("where", is_used, alpha, ONE)
    total = Over("sum", (replace(loop, counter=other),), substitute(share, {loop.counter: other}))
    yield replace(relation, value=call("/", share, total), random=False, loops=loops, event=())
    yield (drawn := draft.introduce(relation.companion(gamma, call("Gamma", alpha, rate=ONE), loops, random=True)))
    draft.note_move(relation, drawn, draft.values(is_used, relation) != 0)


def spare_logs_of_zero(draft: Draft, relation: Relation) -> Iterator[Relation]:
    """In JAGS, 0 * log(0) is 0, as deviances need."""

    def spared(node: Expression, factor: Expression, visits: Visits) -> Expression:
        if isinstance(node, Over):
            return node
        node = map_children(node, lambda child: spared(child, factor, visits))
        match node:
            case Call("log", (argument,)) if factor in walk(argument) or (evaluate(argument, visits) == 0).any():
                return call("log", call("where", call("==", factor, ZERO), ONE, argument))
        return node

    def change(node: Expression, visits: Visits) -> Expression:
        match node:
            case Call("*", (a, b)) if _has_log(b) and (evaluate(a, visits) == 0).any():
                return call("*", a, spared(b, a, visits))
            case Call("*", (a, b)) if _has_log(a) and (evaluate(b, visits) == 0).any():
                return call("*", spared(a, b, visits), b)
        return node

    evaluate = draft.arrays.evaluate
    yield draft.changed(relation, change) if _has_log(relation.value) else relation


def _has_log(node: Expression) -> bool:
    return any(isinstance(part, Call) and part.name == "log" for part in walk(node))


def name_arrays(draft: Draft, relation: Relation) -> Iterator[Relation]:
    """A vector or matrix argument becomes whole axes of a variable: its own if it is that, and else a new one."""
    helpers: list[Relation] = []

    def lift(node: Expression, loops: tuple[Loop, ...]) -> Expression:
        if not isinstance(node, Over):
            return map_children(node, lambda child: lift(child, loops))
        node = replace(node, body=lift(node.body, loops + node.loops))
        if node.function != "array":
            return node
        if whole := _whole_axes(draft, node):
            return whole
        outer = needed_loops(loops, node)
        stem = node.body.name if isinstance(node.body, Ref) else relation.name
        target = on_loops(draft.fresh(f"{stem}_part"), outer + node.loops)
        helpers.append(draft.introduce(relation.companion(target, node.body, outer + node.loops)))
        return replace(target, indices=target.indices[: len(outer)] + (BLANK,) * len(node.loops))

    for array in (part for part in walk(relation.value) if isinstance(part, Over) and part.function == "array"):
        if counters_in(array.loops[0].last) and not (relation.random and relation.law.name == "Categorical"):
            raise refusal(relation.place, "A vector or a matrix whose length varies has no translation here.")
    yield replace(relation, value=lift(relation.value, relation.loops))
    yield from helpers


def _whole_axes(draft: Draft, array: Over) -> Expression | None:
    counters = [loop.counter for loop in array.loops]
    match array.body:
        case Call("[]", (matrix, *indices)) if indices == counters and not counters_in(matrix) & set(counters):
            inner = next(part for part in walk(matrix) if isinstance(part, Ref))
            return matrix if _spans(draft, array, inner.name, inner.indices.index(BLANK)) else None
        case Ref(name, indices) as ref if [i for i in indices if counters_in(i) & set(counters)] == counters:
            has_fixed_cells = name in draft.data and not all(each.random for each in draft.pieces.get(name, ()))
            if not has_fixed_cells and _spans(draft, array, name, *map(indices.index, counters)):
                return replace(ref, indices=tuple(BLANK if index in counters else index for index in indices))
    return None


def _spans(draft: Draft, array: Over, name: str, *dimensions: int) -> bool:
    return all(
        not counters_in(loop.last) and draft.arrays.constant(loop.last) == draft.arrays.shape(name)[dimension]
        for loop, dimension in zip(array.loops, dimensions, strict=False)
    )


def draw_in_order(draft: Draft, program: Program) -> None:
    """Independent draws that are only ever sorted, as JAGS programs make cut points, are one Ordered draw."""
    for written in program.relations:
        match written.value:
            case Call("sort", (Ref(name),)) if draft.is_latent(name) and not written.loops:
                (draw, *more), (result, *others) = draft.pieces[name], draft.pieces.get(written.name, [written] * 2)
                readers = [each for each in draft.relations if name in names_in(*each.parts)]
                shapes = {draft.arrays.shape(each) for each in (name, written.name)}
                if more or others or readers != [result] or len(shapes) > 1 or len(draw.loops) != 1 or draw.event:
                    continue
                if counters_in(draw.value) or DISTRIBUTIONS[draw.law.name].discrete or len(draw.target.indices) != 1:
                    continue
                note = result.beside or f"the sorted values of {name}"
                ordered = replace(result, value=call("Ordered", draw.value), random=True, beside=note)
                draft.keep(ordered if each is result else each for each in draft.relations if each is not draw)
                draft.moved.append(Moved(name, written.name, draft.arrays.shape(name), np.sort))


def keep_in_domain(draft: Draft, relation: Relation, key: str) -> Iterator[Relation]:
    """JAGS gives no probability to a state with an invalid parameter, where .vir would refuse the model."""
    law = relation.law
    if law.name not in DISTRIBUTIONS:
        raise refusal(
            relation.place, f"The `{key}` of this distribution may not be valid.", "Give it a suitable prior."
        )
    at, parameter = next(pair for pair in enumerate(DISTRIBUTIONS[law.name].parameters) if key in pair[1].names)
    argument = law.arguments[at]
    clipped, holds = call("max", argument, ZERO), call(">=", argument, ZERO)
    if parameter.domain == "unit":
        clipped, holds = call("min", clipped, ONE), call("*", holds, call("<=", argument, ONE))
    if parameter.rank > 1 or not names_in(argument):
        raise refusal(
            relation.place, f"The `{key}` of this distribution may not be valid.", "Give it a suitable prior."
        )
    if parameter.rank:
        holds = call("==", call("sum", call("<", argument, ZERO)), ZERO)
    yield replace(relation, value=replace(law, arguments=(*law.arguments[:at], clipped, *law.arguments[at + 1 :])))
    yield draft.constraint(relation, holds, "valid")
