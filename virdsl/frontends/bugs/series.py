"""Series that read each other's past: a name for each row of their array, and a statement for their first step."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from virdsl.frontends.bugs.draft import Draft
from virdsl.frontends.bugs.pieces import is_ragged
from virdsl.frontends.bugs.tree import (
    ONE,
    Call,
    Counter,
    Expression,
    Loop,
    Number,
    Ref,
    Relation,
    Size,
    counters_in,
    map_children,
    names_in,
    shifted,
    substitute,
    walk,
)
from virdsl.language.distributions import DISTRIBUTIONS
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


def first_turn_apart(draft: Draft, draw: Relation) -> list[Relation]:
    """Counts whose first step reads start values, in variables of their own, get a statement for that step."""
    if not draw.random or not DISTRIBUTIONS[draw.law.name].discrete or draw.event or is_ragged(draft, draw):
        return [draw]
    tests = {node.arguments[0] for node in walk(draw.value) if isinstance(node, Call) and node.name == "where"}

    def is_about(test: Expression, loop: Loop) -> bool:
        is_test = isinstance(test, Call) and test.name == "==" and all(map(draft.is_position, test.arguments))
        return is_test and counters_in(test) == {loop.counter}

    for loop in draw.loops:
        own = {test for test in tests if is_about(test, loop)}
        is_first = draft.values(loop.counter, draw) == draft.arrays.constant(loop.first)
        own = {test for test in own if ((draft.values(test, draw) != 0) == is_first).all()}
        if not own or is_first.all():
            continue
        at_first = {loop.counter: loop.first}
        target = substitute(draw.target, at_first)
        assert isinstance(target, Ref)
        head = replace(
            draw,
            target=target,
            value=substitute(_taking(draw.value, own, 1), at_first),
            loops=tuple(each for each in draw.loops if each != loop),
        )
        later = tuple(replace(each, first=shifted(each.first, 1)) if each == loop else each for each in draw.loops)
        return [head, replace(draw, value=_taking(draw.value, own, 2), loops=later, above=(), beside="")]
    return [draw]


def _taking(node: Expression, tests: set[Expression], branch: int) -> Expression:
    if isinstance(node, Call) and node.name == "where" and node.arguments[0] in tests:
        return _taking(node.arguments[branch], tests, branch)
    return map_children(node, lambda child: _taking(child, tests, branch))
