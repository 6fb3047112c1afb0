"""An extra Gibbs move that stretches a set of effects together with their scale (Yu and Meng 2011).

When the data say little about each effect, the effects and their scale pin each other down, and drawing them in
turn is slow. With the standardised effects held instead, the likelihood is Gaussian in the stretch.
"""

from __future__ import annotations

from virdsl.algebra.build import add, call, factors_of, is_positive, split_power
from virdsl.algebra.expand import expand
from virdsl.algebra.expr import INFINITY, ONE, ZERO, Expr, Ref
from virdsl.algebra.indexed import at, scatter, tidy_signs, total, transform
from virdsl.augment.joint import Unknown
from virdsl.conjugacy.updates import Block, Conditional, Plan, Stretch
from virdsl.distributions.spread import precision

_STRETCH = Ref("(stretch)", latent=True)


def find_stretches(plan: Plan) -> tuple[Stretch, ...]:
    if plan.request.method != "gibbs" or plan.request.by_rows:
        return ()
    found = (_stretch(plan, effect) for effect in plan.joint.unknowns.values() if _is_effect(plan, effect))
    return tuple(move for move in found if move)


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
