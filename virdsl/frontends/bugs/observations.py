"""What BUGS says about observed values in ways of its own: computed data, truncation and censoring."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from virdsl.frontends.bugs.arrays import cell_name
from virdsl.frontends.bugs.distributions import INTERVAL
from virdsl.frontends.bugs.draft import Draft
from virdsl.frontends.bugs.functions import ELEMENTWISE
from virdsl.frontends.bugs.tree import (
    BLANK,
    INFINITY,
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
    map_children,
    product,
    refusal,
    shifted,
    substitute,
)
from virdsl.language.distributions import DISTRIBUTIONS

MINUS_INFINITY = Number(-INFINITY.value)


def separate_computed_data(draft: Draft) -> None:
    """Cells with both `<-` and `~` are data that the program computes, as in the zeros trick."""
    renamed: dict[Relation, Relation | None] = {}
    for name, pieces in draft.pieces.items():
        defined, drawn = ([each for each in pieces if each.random == kind] for kind in (False, True))
        is_defined, is_drawn = _cells_once(draft, name, defined), _cells_once(draft, name, drawn)
        if name in draft.data:
            _check_agrees_with_data(draft, name, defined)
        if not (is_defined & is_drawn).any():
            continue
        if (is_drawn & ~is_defined).any() or not draft.is_fixed(*(each.value for each in defined)):
            raise refusal(
                drawn[0].place,
                f"`{name}` is also defined on line {defined[0].place.span.line}.",
                "A variable can have both `<-` and `~` only if all of it is computed from data.",
            )
        draft.data.pop(name, None)
        draft.arrays.value(name)
        if len(values := {each.value for each in defined}) == 1 and isinstance(defined[0].value, Number):
            draft.computed[name] = values.pop()
            renamed |= dict.fromkeys(defined)
        else:
            source = draft.fresh(f"{name}_value")
            draft.computed[name], draft.arrays.shapes[source] = Ref(source), draft.arrays.shape(name)
            renamed |= {each: replace(each, target=replace(each.target, name=source)) for each in defined}
    draft.keep(filter(None, (renamed.get(each, each) for each in draft.relations)))


def _cells_once(draft: Draft, name: str, pieces: list[Relation]) -> np.ndarray:
    shape = draft.arrays.shape(name)
    counts = np.zeros(shape, dtype=int).reshape(-1)
    for piece in pieces:
        counts += np.bincount(draft.arrays.flat_cells(piece), minlength=counts.size)
        if counts.max() > 1:
            cell = cell_name(name, (int(index) + 1 for index in np.unravel_index(counts.argmax(), shape)))
            raise refusal(
                piece.place, f"`{cell}` is defined more than once.", "Check the loops and indices on the left."
            )
    return counts > 0


def _check_agrees_with_data(draft: Draft, name: str, defined: list[Relation]) -> None:
    for piece in defined:
        given = draft.data[name].reshape(-1)[draft.arrays.flat_cells(piece)]
        if not (np.isnan(given) | np.isclose(given, draft.values(piece.value, piece))).all():
            raise refusal(piece.place, f"`{name}` is defined here, and the data give it other values.", "Remove one.")


def read_from_copy(draft: Draft, name: str) -> None:
    """Whatever reads these observed values reads a copy that is plain data, and so is no child of theirs."""
    copy = draft.fresh(f"{name}_given")
    source = draft.copy_of(name, f"{copy}_value")
    draft.computed[copy] = Ref(source.name)
    draft.arrays.shapes[copy], draft.arrays.values[copy] = draft.arrays.shape(name), draft.arrays.value(name)

    def renamed(node: Expression) -> Expression:
        node = map_children(node, renamed)
        return replace(node, name=copy) if isinstance(node, Ref) and node.name == name else node

    draft.rewrite(lambda each: [replace(each, value=renamed(each.value))])
    draft.keep([*draft.relations, source])


def translate_bounds(draft: Draft) -> None:
    draft.rewrite(lambda relation: _bounded(draft, relation) if relation.bounds else [relation])
    for relation in [each for each in draft.relations if each.random and each.law.name == INTERVAL]:
        changes = _interval(draft, relation)
        draft.rewrite(lambda each: changes.get(each, [each]))  # noqa: B023 (called at once)


def _bounded(draft: Draft, relation: Relation) -> Iterator[Relation]:
    bounds, law, name = relation.bounds, relation.law, relation.name
    assert bounds
    plain = replace(relation, bounds=None)
    ends = {key: end for key, end in zip(("lower", "upper"), bounds.arguments, strict=True) if end != BLANK}
    distribution = DISTRIBUTIONS.get(law.name)
    if not ends:
        yield plain
        return
    if distribution is None or distribution.rank:
        raise refusal(bounds.place, f"`{bounds.name}(,)` has no translation for this distribution.")
    # Where the parameters and bounds are fixed, so is the normalising constant, and the two meanings are one.
    fixed = draft.is_fixed(law, bounds)
    has_gaps = name in draft.data and np.isnan(draft.values(relation.target, relation)).any()
    if bounds.name == "I" and not (draft.is_fixed(law) or has_gaps):
        raise refusal(
            bounds.place,
            f"`I(,)` is ambiguous here, since the distribution of `{name}` has unknown parameters.",
            "Write `T(,)` for truncation, or `C(,)` for censoring, which is what WinBUGS would do.",
        )
    truncates = bounds.name == "T" or (fixed and not draft.is_data(name))
    signs = {"lower": ">=", "upper": "<="}
    inside = product(call(signs[key], relation.target, end) for key, end in ends.items())
    if truncates and distribution.bounds:
        pairs = zip(("max", "min"), law.arguments, bounds.arguments, strict=True)
        yield replace(
            plain, value=call(law.name, *(own if end == BLANK else call(f, own, end) for f, own, end in pairs))
        )
    elif truncates and not distribution.discrete:
        yield replace(plain, value=law.with_options(**ends))
    elif truncates and not fixed:
        yield plain
        if has_gaps or not draft.is_data(name):
            yield draft.constraint(relation, inside, "in_bounds")
        elif (draft.values(inside, relation) == 0).any():
            raise refusal(bounds.place, f"Some values of `{name}` are outside these bounds.")
        # A normal density at its mean is proportional to 1 / sd.
        divisor = draft.factor(relation, ZERO, call("Normal", ZERO, sd=_mass_within(draft, relation)), "normaliser")
        yield replace(divisor, beside=f"divides by the chance that {name} is within its bounds")
    elif name in draft.data and not distribution.discrete and draft.is_fixed(bounds):
        between = call("pair", ends.get("lower", MINUS_INFINITY), ends.get("upper", INFINITY))
        yield replace(plain, value=law.with_options(between=between))
    else:
        yield plain
        yield draft.constraint(relation, inside, "in_bounds")


def _mass_within(draft: Draft, relation: Relation) -> Expression:
    law, bounds = relation.law, relation.bounds
    assert bounds
    lower, upper = bounds.arguments
    is_plain = all(end == BLANK or (draft.is_position(end) and not counters_in(end)) for end in bounds.arguments)
    if law.name not in ("Poisson", "Binomial") or not is_plain:
        raise refusal(
            bounds.place,
            "This truncation has no translation.",
            "With unknown parameters, the discrete ones that do are `dpois` and `dbin` between constants.",
        )
    mass = ELEMENTWISE["dpois" if law.name == "Poisson" else "dbin"][1]
    first, last = (ZERO, shifted(lower, -1)) if upper == BLANK else (ZERO if lower == BLANK else lower, upper)
    loop = Loop(Counter("k"), first, last)
    total = Over("sum", (loop,), mass(loop.counter, *reversed(law.arguments)))
    return total if upper != BLANK else ONE if last == Number(-1) else call("-", ONE, total)


def _interval(draft: Draft, relation: Relation) -> dict[Relation, list[Relation]]:
    """`y ~ dinterval(t, cuts)` says that y cuts lie below t."""
    time, cuts = relation.law.arguments
    below: Expression = call(">", time, cuts)
    if isinstance(cuts, Over):
        below = Over("sum", cuts.loops, call(">", time, cuts.body))
    if not draft.is_data(relation.name):
        return {relation: [replace(relation, value=below, random=False)]}
    recorded = draft.values(relation.target, relation)
    if (np.abs(recorded - draft.values(below, relation)) > 0).any():
        raise refusal(relation.place, f"The data put a value outside the interval that `{relation.name}` gives it.")
    if not np.isnan(recorded).any() and (censored := _censored(draft, relation)):
        return {relation: [], censored[0]: [censored[1]]}
    if not isinstance(cuts, Over):
        return {relation: [replace(relation, value=call("Bernoulli", below))]}
    if np.isnan(recorded).any():
        raise refusal(relation.place, f"With several cut points, `{relation.name}` cannot have missing values.")
    return {relation: [draft.constraint(relation, call("==", relation.target, below), "holds")]}


def _censored(draft: Draft, relation: Relation) -> tuple[Relation, Relation] | None:
    """The statement of the censored variable, as it is and with `between=`, if this one is about just its cells."""
    time, cuts = relation.law.arguments
    if not (isinstance(time, Ref) and time.name in draft.data and draft.is_fixed(cuts, *time.indices)):
        return None
    cells = draft.arrays.flat_cells(replace(relation, target=time))
    for piece in draft.pieces.get(time.name, ()):
        distribution = DISTRIBUTIONS.get(piece.law.name) if piece.random else None
        if distribution is None or distribution.discrete or distribution.rank or "between" in piece.law.keys:
            continue
        pairs = zip(time.indices, piece.target.indices, strict=True)
        own = {index: other for index, other in pairs if isinstance(index, Counter)}
        same_cells = np.array_equal(np.sort(cells), np.sort(draft.arrays.flat_cells(piece)))
        if same_cells and len(own) == len(relation.loops) and substitute(time, own) == piece.target:
            between = substitute(_ends(relation.target, cuts), own)
            beside = " ".join([piece.beside, relation.beside]).strip()
            value = piece.law.with_options(between=between)
            return piece, replace(piece, value=value, above=relation.above + piece.above, beside=beside)
    return None


def _ends(count: Expression, cuts: Expression) -> Call:
    lower, upper = cuts, cuts
    most: Expression = ONE
    if isinstance(cuts, Over):
        (loop,) = cuts.loops
        lower, upper = (substitute(cuts.body, {loop.counter: shifted(count, by)}) for by in (0, 1))
        most = loop.last
    return call(
        "pair",
        call("where", call(">", count, ZERO), lower, MINUS_INFINITY),
        call("where", call("<", count, most), upper, INFINITY),
    )
