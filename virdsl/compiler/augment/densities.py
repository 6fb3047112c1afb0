"""From statements to densities, with truncation and censoring, and from densities to terms."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

from virdsl.compiler.augment.joint import MINUS_INFINITY, Density, Statement, Term
from virdsl.compiler.augment.selection import Categories, cases
from virdsl.compiler.augment.statements import arithmetic_at
from virdsl.compiler.augment.untaken import finite_in_padding, finite_unless, tests_in
from virdsl.errors import ModelError
from virdsl.language.algebra.build import add, call, log, terms_of
from virdsl.language.algebra.expr import INFINITY, ONE, ZERO, Expr
from virdsl.language.algebra.indexed import total
from virdsl.language.distributions.base import Distribution
from virdsl.language.distributions.icar import pieces


def density_of(statement: Statement, weight: Expr = ONE) -> Density:
    """The distribution's own density at the target."""
    event = {"event": statement.event} if statement.event else {}
    function = partial(statement.distribution.log_density, statement.value, **event)
    return Density(function, statement.arguments, statement.indices, statement.span, statement.weight * weight)


def likelihood_of(statement: Statement) -> list[Density]:
    """The density where a value is exact, and a tail probability where it is censored."""
    x = statement.target
    if statement.pairs:  # apart, so that each sum becomes rows of its own
        return [
            Density(piece, statement.arguments, statement.indices + indices, statement.span, statement.weight)
            for indices, piece in pieces(x, statement.event[0], statement.pairs)
        ]
    tails = (
        (statement.right_censored, x, statement.upper),
        (statement.left_censored, statement.lower, x),
    )
    return [
        density_of(statement, 1 - statement.censored),
        *(_mass(statement, lower, upper, where) for where, lower, upper in tails if where != ZERO),
    ]


def truncation_of(statement: Statement) -> list[Density]:
    """The normalising constant of a truncation. An improper prior has none."""
    if not statement.truncated or statement.distribution.reference is None:
        return []
    return [_mass(statement, statement.lower, statement.upper, -ONE)]


def _mass(statement: Statement, lower: Expr, upper: Expr, weight: Expr) -> Density:
    if statement.distribution.log_tail is None:
        raise ModelError(f"{statement.distribution.name} cannot be truncated or censored", statement.span)
    arguments = {**statement.arguments, "above": lower, "below": upper}
    function = partial(_log_mass, statement.distribution)
    return Density(function, arguments, statement.indices, statement.span, statement.weight * weight)


def _log_mass(distribution: Distribution, above: Expr, below: Expr, **arguments: Expr) -> Expr:
    assert distribution.log_tail is not None
    tail = partial(distribution.log_tail, **arguments)
    if above == ZERO and distribution.support in ("positive", "unit"):
        above = MINUS_INFINITY
    ends = [(end, upper) for end, upper in ((above, True), (below, False)) if end not in (MINUS_INFINITY, INFINITY)]
    if not ends:
        return ZERO
    if len(ends) == 1:
        at_centre = distribution.centre is not None and arguments[distribution.centre] == ends[0][0]
        return -log(2) if at_centre else tail(*ends[0])
    # Subtract the two tails on the side where they are small.
    from_above = call("log_diff_exp", tail(above, True), tail(below, True))
    from_below = call("log_diff_exp", tail(below, False), tail(above, False))
    return call("where", call("<", tail(above, True), tail(below, False)), from_above, from_below)


def terms_of_densities(densities: Iterable[Density], categories: Categories) -> list[Term]:
    terms = []
    for density in densities:
        with arithmetic_at(density.span):
            for case in cases(density.arguments, density.indices, categories):
                parts = finite_unless(case.weight, density.function(**case.arguments))
                parts = finite_in_padding(tests_in(density.weight), parts)
                weighted = _distribute(density.weight * case.weight, parts)
                indices = density.indices + case.indices
                terms.append(Term(total(indices, weighted), density.span, None, indices, weighted))
    return terms


def _distribute(weight: Expr, parts: Expr) -> Expr:
    return add(*(weight * part for part in terms_of(parts)))
