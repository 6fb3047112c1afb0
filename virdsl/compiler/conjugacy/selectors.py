"""Find small discrete variables that select among Gaussian models, such as a change point or inclusion indicators."""

from __future__ import annotations

from virdsl.compiler.augment.joint import Joint, Unknown
from virdsl.compiler.conjugacy.updates import Block, Chain, Conditional, Plan, SelectorMove, Update
from virdsl.language.algebra.build import add, terms_of
from virdsl.language.algebra.expand import holds
from virdsl.language.algebra.expr import ONE
from virdsl.language.algebra.indexed import total


def find_selectors(plan: Plan) -> tuple[SelectorMove, ...]:
    if plan.request.method != "gibbs" or plan.request.by_rows:
        return ()
    small = [unknown for unknown in plan.joint.unknowns.values() if _is_small(plan, unknown)]
    return tuple(move for unknown in small if (move := _move_of(plan, unknown)))


def _is_small(plan: Plan, unknown: Unknown) -> bool:
    if not unknown.finite or unknown.free != ONE or isinstance(plan.update_of(unknown.name), Chain):
        return False
    is_few = not unknown.indices or (unknown.support == "binary" and not plan.is_on_rows(unknown))
    return is_few and not _decides_auxiliaries(unknown, plan.joint)


def _decides_auxiliaries(unknown: Unknown, joint: Joint) -> bool:
    """An auxiliary variable that exists only in some cases cannot be held still while the case changes."""
    statements = (s for each in joint.unknowns.values() if each.purpose for s in each.statements)
    return any(unknown.name in (s.weight + s.arguments.get("shape", ONE)).latents for s in statements)


def _move_of(plan: Plan, unknown: Unknown) -> SelectorMove | None:
    name, terms = unknown.name, plan.joint.terms
    own = [term for term in terms if name in term.value.latents]
    gaussians: list[Block | Conditional] = []
    for update in plan.updates:
        names = [member.name for member in update.members]
        if isinstance(update, Block | Conditional) and _has_an_integral(plan, update):
            taken = [member.name for each in gaussians for member in each.members]
            tied = any(holds(term.value, names) and holds(term.value, taken) for term in terms)
            if not tied and any(holds(term.value, names) for term in own):
                gaussians.append(update)
    if not gaussians:
        return None
    shares = (
        term.value
        if term.body is None
        else total(term.indices, add(*(part for part in terms_of(term.body) if name in part.latents)))
        for term in own
    )
    names = [name, *(member.name for each in gaussians for member in each.members)]
    given = {other for term in terms if holds(term.value, names) for other in term.value.latents} - set(names)
    return SelectorMove(unknown, tuple(gaussians), add(*shares), frozenset(given))


def _has_an_integral(plan: Plan, update: Update) -> bool:
    """Whether it is a whole Gaussian of the user's that is not about single rows, and is neither banded nor wide."""
    if update.collapsed or any(m.bounded or m.purpose or m.free != ONE or plan.is_on_rows(m) for m in update.members):
        return False
    if isinstance(update, Block):
        return not (update.lag or update.scanned or update.low_rank)
    return isinstance(update, Conditional) and update.family == "Normal"
