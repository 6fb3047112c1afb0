"""Give each row of an array a name of its own, where the rows are series that are derived from each other's past."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from virdsl.frontends.bugs.draft import Draft
from virdsl.frontends.bugs.tree import (
    ONE,
    Counter,
    Expression,
    Loop,
    Number,
    Ref,
    Relation,
    Size,
    map_children,
    names_in,
)
from virdsl.language.graph.dependency_order import components


def separate_series(draft: Draft) -> None:
    """A recursion of .vir reads only its own series, where a stage-structured population reads every stage."""
    reads = {
        name: [read for each in pieces if not each.random for read in names_in(each.value) if read in draft.pieces]
        for name, pieces in draft.pieces.items()
    }
    for group in components(reads):
        for name in group if len(group) > 1 or group[0] in reads[group[0]] else ():
            targets = [each.target.indices for each in draft.pieces[name]]
            numbered = [at for at, rows in enumerate(zip(*targets, strict=True)) if _are_numbers(rows)]
            if len(numbered) == 1 < len(targets[0]) and not draft.is_data(name):
                _separate(draft, name, numbered[0])


def _are_numbers(indices: tuple[Expression, ...]) -> bool:
    return all(isinstance(index, Number) for index in indices)


def _separate(draft: Draft, name: str, dimension: int) -> None:
    pieces, shape = draft.pieces[name], draft.arrays.shape(name)
    rows = dict.fromkeys(each.target.indices[dimension] for each in pieces)
    names: dict[Expression, str] = {row: draft.fresh(f"{name}_{draft.arrays.constant(row):g}") for row in rows}
    draft.arrays.shapes |= dict.fromkeys(names.values(), shape[:dimension] + shape[dimension + 1 :])

    def renamed(node: Expression) -> Expression:
        node = map_children(node, renamed)
        if isinstance(node, Ref) and node.name == name and (row := node.indices[dimension]) in names:
            return replace(node, name=names[row], indices=node.indices[:dimension] + node.indices[dimension + 1 :])
        return node

    def change(relation: Relation) -> Iterator[Relation]:
        target = renamed(relation.target)
        assert isinstance(target, Ref)
        yield (made := replace(relation, target=target, value=renamed(relation.value)))
        if relation.name == name and relation.random:
            draft.note_move(relation, made)
        for row, own in names.items() if relation is pieces[-1] else ():
            loops = tuple(Loop(Counter("k"), ONE, Size(own, at)) for at in range(len(shape) - 1))
            at = tuple(loop.counter for loop in loops)
            yield relation.companion(Ref(name, (*at[:dimension], row, *at[dimension:])), Ref(own, at), loops)

    draft.rewrite(change)
