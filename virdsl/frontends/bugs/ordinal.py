"""Find the `dcat` statements whose probabilities are the steps of a cumulative logit or probit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from virdsl.frontends.bugs.arrays import Arrays
from virdsl.frontends.bugs.axes import indexed_in
from virdsl.frontends.bugs.draft import Draft
from virdsl.frontends.bugs.functions import TWO
from virdsl.frontends.bugs.pieces import is_scattered, value_at
from virdsl.frontends.bugs.tree import (
    ONE,
    ZERO,
    Call,
    Counter,
    Expression,
    Loop,
    Number,
    Over,
    Program,
    Ref,
    Relation,
    call,
    counters_in,
    map_children,
    needed_loops,
    on_loops,
    shifted,
)

ORDINALS = {"expit": "OrderedLogistic", "Phi": "OrderedProbit"}
MOST_PARTS = 40
UNREACHED = Number(1e30)


def as_ordinal(draft: Draft, program: Program, relation: Relation) -> Iterator[Relation]:
    """An ordinal density reads two cut points, where a categorical one sums over every category."""
    match relation.value:
        case Call("Categorical", (Over(_, (loop,), chance),)) if _is_outcome(draft, relation, loop.last):
            for link in _links_in(draft, chance):
                rest, own = _split(link.arguments[0], loop.counter)
                for eta, cut in ((_negated(rest), own), (rest, _negated(own))):
                    cumulative = call(link.name, call("-", cut, eta))
                    if _increases(draft, program, relation, loop, cut) and _are_steps(draft, relation, cumulative):
                        yield from _written(draft, relation, loop, call(ORDINALS[link.name], eta, cut))
                        return
    yield relation


def _is_outcome(draft: Draft, relation: Relation, count: Expression) -> bool:
    """Whether it draws all of a data variable, whose values are in range and pick from no array."""
    indices = (index for index, _ in indexed_in(*(part for each in draft.relations for part in each.parts)))
    is_index = any(isinstance(index, Ref) and index.name == relation.name for index in indices)
    if is_index or not draft.is_data(relation.name) or draft.pieces[relation.name] != [relation]:
        return False
    return not (draft.values(call(">", relation.target, count), relation) > 0).any()


def _links_in(draft: Draft, chance: Expression) -> list[Call]:
    """The links of which it is a polynomial. If it is anything else, there are none."""
    links: list[Call] = []
    parts = [chance]
    for node in islice(parts, MOST_PARTS):
        match node:
            case _ if draft.is_fixed(node):
                continue
            case Call(name) if name in ORDINALS:
                links.append(node)
            case Call("+" | "-" | "neg" | "*", operands):
                parts += operands
            case Call("where", (test, *branches)) if draft.is_fixed(test):
                parts += branches
            case Ref(name, indices) if draft.is_derived(name) and draft.is_fixed(*indices):
                if any(map(is_scattered, draft.pieces[name])):
                    return []
                parts += [value_at(piece, indices) for piece in draft.pieces[name]]
            case _:
                return []
    return list(dict.fromkeys(links)) if len(parts) <= MOST_PARTS else []


def _negated(node: Expression) -> Expression:
    match node:
        case Number(value):
            return Number(0.0 - value)
        case Call("neg", (operand,)):
            return operand
    return call("neg", node)


def _split(node: Expression, counter: Counter) -> tuple[Expression, Expression]:
    """The terms that are free of the counter, and the others."""
    if counter not in counters_in(node):
        return node, ZERO
    match node:
        case Call("neg", (operand,)):
            rest, own = _split(operand, counter)
            return _negated(rest), _negated(own)
        case Call("+" | "-" as sign, (left, right)):
            rest, own = (
                _added(sign, *pair) for pair in zip(_split(left, counter), _split(right, counter), strict=True)
            )
            return rest, own
        case Call("*" | "/" as sign, (left, right)) if counter not in counters_in(right):
            rest, own = (_scaled(part, sign, right) for part in _split(left, counter))
            return rest, own
        case Call("*", (left, right)) if counter not in counters_in(left):
            return _split(call("*", right, left), counter)
    return ZERO, node


def _added(sign: str, left: Expression, right: Expression) -> Expression:
    if ZERO not in (left, right):
        return call(sign, left, right)
    return left if right == ZERO else right if sign == "+" else _negated(right)


def _scaled(node: Expression, sign: str, by: Expression) -> Expression:
    if isinstance(node, Call) and node.name == "neg":
        return _negated(call(sign, node.arguments[0], by))
    return node if node == ZERO else call(sign, node, by)


def _increases(draft: Draft, program: Program, relation: Relation, loop: Loop, cut: Expression) -> bool:
    if not draft.is_fixed(cut):
        sorted_names = [each.name for each in program.relations if _sorts(each)]
        is_one_length = draft.is_position(loop.last) and not counters_in(loop.last)
        return is_one_length and any(cut == Ref(name, (loop.counter,)) for name in sorted_names)
    visits = draft.arrays.visits((*relation.loops, replace(loop, last=shifted(loop.last, -1))), relation.place)
    values, is_later = draft.arrays.evaluate(cut, visits), visits.counters[loop.counter][1:] > 1
    return bool(len(values) and np.isfinite(values).all() and (np.diff(values)[is_later] > 0).all())


def _sorts(written: Relation) -> bool:
    return isinstance(written.value, Call) and written.value.name == "sort" and not written.loops


def _are_steps(draft: Draft, relation: Relation, cumulative: Call) -> bool:
    """Two polynomials that agree at random values are the same.

    A sine stands in for the link: it has the same symmetry, and never rounds to 0 or 1.
    """

    def with_sine(node: Expression) -> Expression:
        node = map_children(node, with_sine)
        if isinstance(node, Call) and node.name == cumulative.name:
            return call("/", shifted(call("sin", *node.arguments), 1), TWO)
        return node

    known, rng = draft.arrays, np.random.default_rng(0)
    trial = Arrays(
        known.data,
        known.targets,
        lambda name: [replace(each, value=with_sine(each.value)) for each in known.definitions(name)],
        known.shapes,
        {name: rng.uniform(0.1, 0.9, known.shape(name)) for name in draft.pieces if draft.is_latent(name)}
        | {name: known.value(name) for name in draft.pieces if draft.is_data(name)},
    )
    (chances,) = relation.law.arguments
    assert isinstance(chances, Over)
    (loop,), visits = chances.loops, known.visits(relation.loops + chances.loops, relation.place)
    below = trial.evaluate(call("where", call("<", loop.counter, loop.last), with_sine(cumulative), ONE), visits)
    steps = below - np.where(visits.counters[loop.counter] > 1, np.roll(below, 1), 0)
    return bool((np.abs(trial.evaluate(with_sine(chances.body), visits) - steps) < 1e-9).all())


def _written(draft: Draft, relation: Relation, categories: Loop, law: Call) -> Iterator[Relation]:
    eta, cut = law.arguments
    loop, note = replace(categories, last=shifted(categories.last, -1)), ""
    if counters_in(loop.last) or not draft.is_position(loop.last):
        cut = call("where", call("<", loop.counter, categories.last), cut, call("*", loop.counter, UNREACHED))
        loop = replace(loop, last=Number(float(draft.values(loop.last, relation).max())))
        note = "a category that does not exist is out of reach"
    named: list[Relation] = []
    if not isinstance(cut, Ref):
        loops = (*needed_loops(relation.loops, cut), loop)
        target = on_loops(draft.fresh(f"{relation.name}_cut"), loops)
        named.append(draft.introduce(replace(relation.companion(target, cut, loops), beside=note)))
        cut = target
    yield replace(relation, value=call(law.name, eta, Over("array", (loop,), cut)))
    yield from named
