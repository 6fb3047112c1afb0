"""Extra Gibbs moves, for posteriors along which drawing one variable at a time is slow."""

from __future__ import annotations

from virdsl.compiler.augment.joint import Unknown
from virdsl.compiler.conjugacy.coupling import own_reach, summands
from virdsl.compiler.conjugacy.updates import Block, Conditional, Fallback, Plan, Rotation, Stretch
from virdsl.language.algebra.build import add, call, factors_of, is_positive, split_power, terms_of
from virdsl.language.algebra.expand import expand, holds
from virdsl.language.algebra.expr import INFINITY, ONE, ZERO, Expr, Ref
from virdsl.language.algebra.indexed import at, scatter, tidy_signs, total, transform
from virdsl.language.distributions.spread import precision

_STRETCH = Ref("(stretch)", latent=True)


def find_moves(plan: Plan) -> tuple[Stretch | Rotation, ...]:
    """Rotations come last, since they integrate out auxiliary variables on which a stretch conditions."""
    if plan.request.method != "gibbs" or plan.request.by_rows:
        return ()
    return *_stretches(plan), *_rotations(plan)


def _stretches(plan: Plan) -> list[Stretch]:
    """Effects and their scale pin each other down when the data say little about each effect.

    With the standardised effects held instead, the likelihood is Gaussian in the stretch (Yu and Meng 2011).
    """
    effects = {name: unknown for name, unknown in plan.joint.unknowns.items() if _is_effect(plan, unknown)}
    # Moving a scale leaves its auxiliary variables stale, so no other stretch may condition on one of them.
    shared = {name for names in plan.joint.involved.values() if effects.keys() & names for name in names}
    found = (_stretch(plan, effect) for effect in effects.values())
    return [move for move in found if move and move.scale.name not in shared]


def _is_effect(plan: Plan, unknown: Unknown) -> bool:
    """Whether it is a whole normal variable whose elements are independent given the other variables."""
    (statement, *others), update = unknown.statements, plan.update_of(unknown.name)
    if others or statement.distribution.name != "Normal" or unknown.bounded or unknown.own_bounds or update.collapsed:
        return False
    if not unknown.indices or unknown.free != ONE or any(unknown.name in part.latents for part in statement.inputs):
        return False
    if isinstance(update, Block):
        return not update.lag and any(slot.unknown is unknown and not slot.inner for slot in update.bulk.slots)
    return isinstance(update, Conditional) and update.family == "Normal"


def _stretch(plan: Plan, effect: Unknown) -> Stretch | None:
    statement, joint = effect.statements[0], plan.joint
    spread = dict(statement.arguments)
    mean = spread.pop("mean")
    factors = [split_power(factor) for factor in factors_of(precision(spread)[0])]
    for base, exponent in factors:
        if not (isinstance(base, Ref) and base.latent and not base.indices and is_positive(base)):
            continue
        scale = joint.unknowns[base.name]
        elsewhere = [mean, *(other for other, _ in factors if other is not base)]
        prior = [t.value for t in joint.plain_terms if scale.name in t.value.latents and t.span != statement.span]
        if scale.support not in ("real", "positive", "unit") or scale.free != ONE or effect.name in add(*prior).latents:
            continue
        if not any(scale.name in part.latents for part in elsewhere):
            centre = scatter(statement.indices, mean, statement.target.indices, effect.indices)
            natural = _likelihood(plan, effect, centre)
            limits = [base - scale.lower] * (scale.lower != ZERO) + [scale.upper - base] * (scale.upper != INFINITY)
            log_prior = add(*prior, *(call("log_step", gap) for gap in limits))
            return (
                Stretch(effect, scale, centre, -2 / exponent, -2 * natural[1], natural[0], log_prior)
                if natural[1] != ZERO
                else None
            )
    return None


def _likelihood(plan: Plan, effect: Unknown, centre: Expr) -> tuple[Expr, Expr]:
    """The coefficients of the stretch and of its square."""

    def stretched(node: Expr) -> Expr:
        if not (isinstance(node, Ref) and node.latent and node.name == effect.name):
            return node
        middle = at(centre, effect.indices, node.indices)
        return middle + _STRETCH * (node - middle)

    terms = [t.value for t in plan.joint.terms if effect.name in t.value.latents and t.span != effect.span]
    monomials = expand(transform(add(*terms), stretched), [_STRETCH.name])
    linear, square = (
        tidy_signs(add(*(total(m.summed, m.coefficient) for m in monomials if m.statistic == _STRETCH**k)))
        for k in (1, 2)
    )
    return linear, square


def _rotations(plan: Plan) -> list[Rotation]:
    """Scalars and dense vectors that share a term in which one is slice-sampled, or which is a logit of counts."""
    parts = [part for term in plan.joint.plain_terms for part in terms_of(term.value)]
    movable = {name: unknown for name, unknown in plan.joint.unknowns.items() if _moves_freely(plan, unknown)}
    sliced = {name for name in movable if isinstance(plan.update_of(name), Fallback)}
    counted = {
        name
        for auxiliary, names in plan.joint.involved.items()
        if isinstance(update := plan.update_of(auxiliary), Conditional)
        if update.family == "PolyaGamma" and update.parameters["shape"] != ONE
        for name in names
    }
    groups: list[set[str]] = []
    for term in plan.joint.plain_terms:
        names = movable.keys() & term.value.latents
        # A vector's own prior would bring in its scale, with which it forms a funnel and not a ridge.
        if names & (sliced | counted) and not any(term.span == movable[name].span for name in names):
            groups = [*(group for group in groups if not group & names), names.union(*(g for g in groups if g & names))]
    members = [tuple(unknown for name, unknown in movable.items() if name in group) for group in groups]
    return [
        Rotation(unknowns, add(*(part for part in parts if holds(part, group))))
        for group, unknowns in zip(groups, members, strict=True)
        if len(unknowns) > 1 or unknowns[0].indices
    ]


def _moves_freely(plan: Plan, unknown: Unknown) -> bool:
    if unknown.support not in ("real", "positive", "unit") or unknown.free != ONE or unknown.purpose:
        return False
    spans = own_reach(summands(plan.joint.plain_terms, [unknown.name]), unknown.element)
    return all(span is None for span in spans) and not unknown.lower.latents and not unknown.upper.latents
