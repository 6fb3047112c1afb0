"""The intrinsic autoregression of GeoBUGS, whose map is a list of neighbours and a count of them for each area."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from virdsl.data.tables.table import Array
from virdsl.frontends.bugs.distributions import CAR
from virdsl.frontends.bugs.draft import Draft
from virdsl.frontends.bugs.tree import (
    BLANK,
    ONE,
    Call,
    Counter,
    Loop,
    Over,
    Ref,
    Relation,
    call,
    counters_in,
    on_loops,
    refusal,
    substitute,
)


def as_pairs(draft: Draft, relation: Relation) -> Iterator[Relation]:
    match relation.value:
        case Call(name, (Over() as listed, Over() as weights, Over() as counts, precision)) if name == CAR:
            neighbours = _whole_data(draft, relation, listed)
            _check_map(relation, *(_values(draft, relation, each) for each in (listed, weights, counts)))
            (area,), pair, earlier = counts.loops, replace(listed.loops[0], counter=Counter("m")), Counter("j")
            so_far = Over("sum", (Loop(earlier, ONE, area.counter),), substitute(counts.body, {area.counter: earlier}))
            owner = call("+", ONE, Over("sum", (area,), call("<", so_far, pair.counter)))
            areas = draft.fresh(f"{relation.name}_area")
            source = draft.introduce(
                relation.companion(on_loops(draft.fresh(f"{areas}_value"), [pair]), owner, (pair,))
            )
            draft.computed[areas], draft.arrays.shapes[areas] = Ref(source.name), draft.arrays.shape(neighbours)
            ends = (Ref(each, (BLANK,)) for each in (areas, neighbours))
            yield replace(relation, value=call("ICAR", *ends, prec=precision))
            yield replace(source, beside=f"the area that each of {neighbours} is next to")
        case _:
            yield relation


def _whole_data(draft: Draft, relation: Relation, array: Over) -> str:
    match array:
        case Over(_, (loop,), Ref(name, (index,))) if index == loop.counter and name not in draft.pieces:
            if not counters_in(array) and draft.arrays.constant(loop.last) == len(draft.data[name]):
                return name
    raise refusal(relation.place, f"The neighbours of `{CAR}` must be a whole vector of the data.")


def _values(draft: Draft, relation: Relation, array: Over) -> Array:
    if counters_in(array):
        raise refusal(relation.place, f"A `{CAR}` whose map varies within a loop has no translation.")
    return draft.arrays.evaluate(array.body, draft.arrays.visits(array.loops, relation.place))


def _check_map(relation: Relation, neighbours: Array, weights: Array, counts: Array) -> None:
    from scipy import sparse

    size, place = len(counts), relation.place
    if not (weights == 1).all():
        raise refusal(place, f"A `{CAR}` with weights other than 1 has no translation.")
    are_counts = np.isin(counts, np.arange(size)).all() and counts.sum() == len(neighbours)
    if not (are_counts and np.isin(neighbours, np.arange(1, size + 1)).all()):
        raise refusal(place, f"The neighbours must be areas from 1 to {size}, and as many as their counts add up to.")
    owners = np.repeat(np.arange(size), counts.astype(int))
    links = sparse.csr_array((np.ones(len(owners)), (owners, neighbours.astype(int) - 1)), shape=(size, size))
    if (links != links.T).nnz or links.max() > 1:
        raise refusal(place, "Each pair of neighbours must be listed once for each of the two.")
    if sparse.csgraph.connected_components(links)[0] > 1:
        raise refusal(
            place,
            f"A `{CAR}` on a map with islands or separate parts has no translation.",
            "Join the parts, or write the model in .vir with `ICAR`, which centres each part by itself.",
        )
