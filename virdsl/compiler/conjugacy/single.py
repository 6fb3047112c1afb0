"""The full conditional of one variable: a family where one fits, and otherwise the fallback."""

from __future__ import annotations

from collections.abc import Sequence

from virdsl.compiler.augment.joint import MINUS_INFINITY, Term, Unknown
from virdsl.compiler.conjugacy.collect import Obstacle, coefficients, collect, collect_finite
from virdsl.compiler.conjugacy.coupling import Summand, own_reach, summands
from virdsl.compiler.conjugacy.families import match_family
from virdsl.compiler.conjugacy.updates import Conditional, Contribution, Fallback
from virdsl.errors import ModelError
from virdsl.language.algebra.build import add
from virdsl.language.algebra.expand import degree
from virdsl.language.algebra.expr import INFINITY, ONE, ZERO, Expr, unique
from virdsl.language.algebra.indexed import refs_of, scatter


def is_gaussian(unknown: Unknown, terms: Sequence[Term]) -> bool:
    """Whether the log joint is quadratic in the variable, which may still be truncated."""
    if unknown.support not in ("real", "positive", "unit") or unknown.own_bounds:
        return False
    names = [unknown.name]
    return max((degree(term.value, names) for term in terms if term.bound_of != unknown.name), default=0) == 2


def derive_single(unknown: Unknown, terms: Sequence[Term]) -> Conditional | Fallback:
    parts = summands(terms, [unknown.name])
    if unknown.finite:
        return _finite(unknown, parts)
    if not parts and not unknown.event and (unknown.lower == MINUS_INFINITY or unknown.upper == INFINITY):
        raise ModelError(
            f"`{unknown.name}` has a flat prior and nothing depends on it, so its posterior is improper",
            unknown.span,
            "Give it a proper prior, or use it in the distribution of an observed variable.",
        )
    found = collect(unknown, parts)
    if isinstance(found, Obstacle):
        return _fallback(unknown, parts, found)
    return match_family(unknown, found) or _fallback(unknown, parts, _clash(unknown, found))


def _finite(unknown: Unknown, parts: Sequence[Summand]) -> Conditional | Fallback:
    if any(span != 0 for span in own_reach(parts, unknown.element)):
        return _fallback(
            unknown, parts, Obstacle(_tying(unknown, parts).span, f"it ties elements of {unknown.name} to each other")
        )
    category = unknown.categories.index("k") if unknown.categories else None
    found = collect_finite(unknown, parts, category)
    logit = coefficients(found).get("indicator", ZERO)
    family, key = ("Categorical", "logits") if category else ("Bernoulli", "logit")
    return Conditional(unknown, family, {key: logit}, tuple(found), category=category)


def _tying(unknown: Unknown, parts: Sequence[Summand]) -> Summand:
    """A term that holds several elements."""
    return next(part for part in parts if any(span is None or span for span in own_reach([part], unknown.element)))


def _clash(unknown: Unknown, found: Sequence[Contribution]) -> Obstacle:
    """Every statistic is a known one, but no family has them all: blame the first that the prior lacks."""
    own = {statement.span for statement in unknown.statements}
    of_prior = {contribution.statistic for contribution in found if contribution.span in own}
    strangers = [contribution for contribution in found if contribution.statistic not in of_prior]
    if strangers:
        return Obstacle(strangers[0].span, f"no family has the statistics of {unknown.name} in both it and the prior")
    return Obstacle(unknown.span, f"no family has these statistics of {unknown.name} on this support")


def _fallback(unknown: Unknown, parts: Sequence[Summand], obstacle: Obstacle) -> Fallback:
    spans = own_reach(parts, unknown.element)
    axes = [axis for axis, index in enumerate(unknown.indices) if index not in unknown.event]
    separate = [axis for axis in axes if spans[axis] is not None]
    out = [unknown.indices[axis] for axis in separate]
    shares: list[Expr] = [
        scatter(part.summed, part.body, positions, out)
        for part in parts
        for positions in unique(
            tuple(ref.indices[axis] for axis in separate) for ref in refs_of(part.body, [unknown.name])
        )
    ]
    periods = tuple(0 if (span := spans[axis]) is None else span + 1 for axis in axes)
    return Fallback(unknown, add(*shares), periods, obstacle.span, obstacle.reason, _childless(unknown, parts))


def _childless(unknown: Unknown, parts: Sequence[Summand]) -> bool:
    (statement, *others) = unknown.statements
    return (
        not others
        and unknown.support in ("count", "counts")
        and unknown.free == ONE
        and all(part.span == statement.span for part in parts)
        and not any(unknown.name in expr.latents for expr in statement.inputs)
    )
