"""Gather a variable's statements and thresholds into one unknown, with its support and bounds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from virdsl.compiler.augment.joint import MATRICES, MINUS_INFINITY, Cut, Statement, Term, Unknown
from virdsl.errors import ModelError
from virdsl.language.algebra.build import add, call, is_positive
from virdsl.language.algebra.expr import INFINITY, ONE, ZERO, Expr, Index, Ref
from virdsl.language.algebra.indexed import at, scatter, total

_SUPPORT_BOUNDS = {"positive": (ZERO, INFINITY), "unit": (ZERO, ONE), "count": (ZERO, INFINITY)}


def stated_bounds(statement: Statement) -> tuple[Expr, Expr]:
    """The bounds that a statement sets, by truncation or as parameters."""
    if keys := statement.distribution.bounds:
        return statement.arguments[keys[0]], statement.arguments[keys[1]]
    return statement.lower, statement.upper


def previous_element(x: Ref) -> Ref:
    """Along the last axis."""
    return replace(x, indices=(*x.indices[:-1], x.indices[-1] - 1))


def _ordered(unknown: Unknown) -> Unknown:
    if not all(statement.ordered for statement in unknown.statements):
        raise ModelError(
            f"only some pieces of `{unknown.name}` are Ordered",
            unknown.statements[-1].span,
            "Give each kind of piece a variable of its own.",
        )
    k = unknown.indices[-1]
    before = at(unknown.element, [k], [call("max", k - 1, 1)])
    lower = call("max", unknown.lower, call("where", call(">", k, 1), before, MINUS_INFINITY))
    return replace(unknown, ordered=True, own_bounds=(lower, unknown.upper))


def _order_term(statement: Statement) -> Term:
    k = statement.target.indices[-1]
    assert isinstance(k, Index)
    later = replace(k.range, first=k.range.first + 1).index(k.name)
    step = at(call("log_step", statement.target - previous_element(statement.target)), [k], [later])
    return Term(total([later if index == k else index for index in statement.indices], step), statement.span)


def _bounds(statement: Statement, own: bool) -> tuple[Expr, Expr]:
    """Unless `own`, without the bounds that the variable's other elements set: those are terms of the log joint."""
    least, most = _SUPPORT_BOUNDS.get(statement.distribution.support, (MINUS_INFINITY, INFINITY))
    lower, upper = stated_bounds(statement)
    lower = lower if own or statement.target.name not in lower.latents else MINUS_INFINITY
    upper = upper if own or statement.target.name not in upper.latents else INFINITY
    return lower if least == ZERO and is_positive(lower) else call("max", lower, least), call("min", upper, most)


def piecewise(statements: Sequence[Statement], indices: Sequence[Index], value: Callable[[Statement], Expr]) -> Expr:
    """At `indices`, the value that the statement which covers that element gives; 0 where none does."""
    return add(*(scatter(s.element_indices, value(s), s.target.indices, indices) for s in statements))


def _common(statements: Sequence[Statement], indices: Sequence[Index], end: int, own: bool = False) -> Expr:
    bounds = {_bounds(statement, own)[end] for statement in statements}
    if len(bounds) == 1 and not (only := bounds.pop()).free:
        return only
    return piecewise(statements, indices, lambda statement: _bounds(statement, own)[end])


def _one_to_one(cut: Cut) -> bool:
    """Whether each element of the latent meets at most one instance of the threshold."""
    plain = [index for position in cut.latent.indices for index in position.free if not (position - index).free]
    return set(cut.indices) <= set(plain) and cut.latent.name not in cut.cut.latents


def make_unknown(indices: tuple[Index, ...], statements: Sequence[Statement], cuts: Sequence[Cut]) -> Unknown:
    first = statements[0]
    element = replace(first.target, indices=indices)
    supports: set[str] = {statement.distribution.support for statement in statements}
    support = first.distribution.support if len(supports) == 1 else element.domain
    event = _event(statements, indices, supports)
    unknown = Unknown(element, indices, support, tuple(statements), event=event)
    if support == "category":
        return replace(unknown, categories=first.distribution.categories(first.event[0].range))
    if support == "binary" or event:
        return unknown
    unknown = replace(unknown, lower=_common(statements, indices, 0), upper=_common(statements, indices, 1))
    if any(element.name in bound.latents for statement in statements for bound in stated_bounds(statement)):
        unknown = replace(
            unknown, own_bounds=(_common(statements, indices, 0, True), _common(statements, indices, 1, True))
        )
    for cut in filter(_one_to_one, cuts):
        side, level = (scatter(cut.indices, part, cut.latent.indices, indices) for part in (cut.side, cut.cut))
        whole = cut.complete and scatter(cut.indices, ONE, cut.latent.indices, indices) == ONE
        unknown = replace(
            unknown,
            lower=call("max", unknown.lower, call("where", call(">", side, 0), level, MINUS_INFINITY)),
            upper=call("min", unknown.upper, call("where", call("<", side, 0), level, INFINITY)),
            one_sided=(side, level) if whole and not unknown.bounded else None,
        )
    return _ordered(unknown) if any(statement.ordered for statement in statements) else unknown


def _event(statements: Sequence[Statement], indices: tuple[Index, ...], supports: set[str]) -> tuple[Index, ...]:
    """The axes along which a variable's elements are tied together, as those of a simplex are."""
    if not supports & {"simplex", "counts", *MATRICES}:
        return ()
    places = {tuple(s.target.indices.index(index) for index in s.event[: s.distribution.rank]) for s in statements}
    trailing = tuple(range(len(indices) - 2, len(indices)))
    if len(supports) > 1 or len(places) > 1 or (supports <= set(MATRICES) and places != {trailing}):
        raise ModelError(
            f"the pieces of `{statements[0].target.name}` must be of one kind and lie along the same axes, "
            "and those of a matrix along its last two",
            statements[-1].span,
            "Give each kind of piece a variable of its own.",
        )
    return tuple(indices[place] for place in places.pop())


def constraint_terms(statements: Sequence[Statement], cuts: Sequence[Cut]) -> list[Term]:
    """Bounds as terms of the log joint, for the unknowns that set them."""
    terms = [_order_term(statement) for statement in statements if statement.ordered]
    for statement in statements:
        x, (lower, upper) = statement.target, stated_bounds(statement)
        for bound, gap in ((lower, x - lower), (upper, upper - x)):
            if bound.latents:
                value = total(statement.indices, call("log_step", statement.weight * gap))
                terms.append(Term(value, statement.span, None if x.name in bound.latents else x.name))
    for cut in cuts:
        if cut.cut.latents or cut.side.latents or not _one_to_one(cut):
            value = total(cut.indices, call("log_step", cut.side * (cut.latent - cut.cut)))
            terms.append(Term(value, cut.span, cut.latent.name if _one_to_one(cut) else None))
    return terms


def with_known_cells(unknown: Unknown, free: Expr, known: Expr) -> Unknown:
    if unknown.event:
        raise ModelError(
            f"part of `{unknown.name}` is known and part is not, which {unknown.statements[0].distribution.name} "
            "does not allow",
            unknown.span,
            "Drop the incomplete rows with drop_missing, or give the known part a variable of its own.",
        )
    return replace(unknown, free=free, known=known)
