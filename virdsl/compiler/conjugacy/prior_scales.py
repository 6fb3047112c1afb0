"""Find the global scale of a wide block's prior.

Given p coefficients that are mostly prior, its own update moves it by 1 / sqrt(p) a sweep. With them integrated out it
moves as far as the rows allow (Johndrow, Orenstein and Bhattacharya 2020), for one more factorisation of their order.
"""

from __future__ import annotations

from dataclasses import replace

from virdsl.compiler.augment.ends import learnt_ends
from virdsl.compiler.augment.joint import Unknown
from virdsl.compiler.augment.links import POLYA_GAMMA
from virdsl.compiler.conjugacy.updates import Block, Plan, PriorScale, Update
from virdsl.language.algebra.build import add, is_positive, log, split_power, terms_of
from virdsl.language.algebra.expand import holds
from virdsl.language.algebra.expr import ONE, ZERO, Expr, Ref
from virdsl.language.algebra.indexed import open_sums, transform


def with_prior_scales(plan: Plan) -> Plan:
    if plan.request.method != "gibbs":
        return plan
    return replace(plan, updates=tuple(_with_scale(plan, update) for update in plan.updates))


def _with_scale(plan: Plan, update: Update) -> Update:
    if not isinstance(update, Block) or not update.low_rank or update.scanned or update.collapsed:
        return update
    found = (_as_scale(plan, update, plan.joint.unknowns[name]) for name in update.low_rank.diagonal.latents)
    return replace(update, scale=next(filter(None, found), None))


def _as_scale(plan: Plan, block: Block, unknown: Unknown) -> PriorScale | None:
    form, name, joint = block.low_rank, unknown.name, plan.joint
    assert form is not None
    if unknown.indices or unknown.finite or unknown.purpose or unknown.free != ONE or learnt_ends(unknown):
        return None
    elsewhere = (form.design, form.weight, form.response, form.linear)
    if not is_positive(unknown.element) or any(name in each.latents for each in elsewhere):
        return None
    scaled = [term for term in terms_of(form.diagonal) if name in term.latents]
    factors = {tuple(split_power(each) for each in open_sums(term)[1] if name in each.latents) for term in scaled}
    if len(factors) != 1 or [base for base, _ in next(iter(factors))] != [unknown.element]:
        return None
    terms, members = [term for term in joint.terms if name in term.value.latents], {m.name for m in block.members}
    density = transform(
        add(*(term.value for term in terms)),
        lambda node: ZERO if isinstance(node, Ref) and node.name in members else node,
    )
    # A step that ignores an auxiliary variable leaves it out of date, and this one would read it.
    ignoring = {m.name for update in plan.updates if update.collapsed for m in update.members}
    ignoring |= {each.name for move in plan.moves for each in move.variables}
    if any(ignoring.intersection(joint.involved.get(other, ())) for other in density.latents):
        return None
    scale = PriorScale(unknown, next(iter(factors))[0][1], add(*scaled), density)
    return replace(scale, uncentred=_uncentred(plan, block, scale))


def _uncentred(plan: Plan, block: Block, scale: PriorScale) -> Expr | None:
    """Pólya-Gamma variables hold the size of the log odds still, where nearly separated classes leave it free."""
    joint, members = plan.joint, {member.name for member in block.members}
    added = [joint.unknowns[name] for name, involved in joint.involved.items() if members.intersection(involved)]
    links = {each.span for each in added if each.statements[0].distribution is POLYA_GAMMA}
    if not links or joint.given_case or any(members & {each.name for each in move.variables} for move in plan.moves):
        return None
    if plan.moves and any(each.span not in links for each in added):  # a move may have left it out of date
        return None
    terms = [t for t in joint.terms if t.span not in links] + [t for t in joint.plain_terms if t.span in links]
    ratio = scale.unknown.element ** (-scale.power / 2) * scale.before ** (scale.power / 2)
    moved = transform(
        add(*(term.value for term in terms if holds(term.value, {*members, scale.unknown.name}))),
        lambda node: ratio * node if isinstance(node, Ref) and node.name in members else node,
    )
    return moved - block.bulk.positions.length * scale.power / 2 * log(scale.unknown.element)
