"""Forms of model on which mean field can settle far from the posterior, which is worse than being too narrow."""

from __future__ import annotations

import itertools

from virdsl.compiler.conjugacy.updates import Chain, Fallback, Plan, is_normal
from virdsl.language.algebra.build import log, terms_of
from virdsl.language.algebra.expand import degree, holds
from virdsl.language.algebra.expr import ONE, Ref


def lone_selectors(plan: Plan) -> list[str]:
    """Single categorical variables, such as a change point, that share a term with a Gaussian one."""
    gaussian = {member.name for update in filter(is_normal, plan.updates) for member in update.members}
    shared = [term.value for term in plan.joint.terms if holds(term.value, gaussian | plan.joint.in_blocks)]
    lone = (name for name, unknown in plan.joint.unknowns.items() if unknown.categories and not unknown.indices)
    return [name for name in lone if any(name in value.latents for value in shared)]


def is_walled_in(plan: Plan, update: Fallback | Chain) -> bool:
    """Whether an impossible case ties discrete elements that are in separate factors."""
    if isinstance(update, Fallback):
        return update.unknown.finite and log(0) in update.log_density.walk()
    unknowns = plan.joint.unknowns.items()
    impossible = (part for part in terms_of(update.logits + update.links) if log(0) in part.walk())
    return any(unknown.finite and holds(part, [name]) for part in impossible for name, unknown in unknowns)


def held_selectors(plan: Plan) -> dict[str, str]:
    """Discrete variables whose cases share a continuous one with an element for each of theirs, and the first such."""
    joint, held = plan.joint, dict[str, str]()
    for part in (part for term in joint.terms for part in terms_of(term.value)):
        refs = [ref for ref in part.walk() if isinstance(ref, Ref) and ref.latent and ref.name in joint.unknowns]
        for selector, ref in itertools.product(refs, refs):
            unknown = joint.unknowns[ref.name]
            if not joint.unknowns[selector.name].finite or unknown.finite or ref.name in joint.given_case:
                continue
            if unknown.purpose or (
                unknown.free == ONE and selector.free and selector.indices[0] == (*ref.indices, None)[0]
            ):
                held.setdefault(selector.name, ref.name)
    for name, terms in joint.given_case.items():
        for part in (part for term in terms for part in terms_of(term.value) if name in part.latents):
            held |= {other: name for other in part.latents if joint.unknowns[other].finite and other not in held}
    return held


def gaussian_products(plan: Plan) -> tuple[str, ...]:
    """Gaussian variables that multiply another one. Zero is a fixed point of mean field for such a pair."""
    gaussian = [member.name for update in filter(is_normal, plan.updates) for member in update.members]
    found: dict[str, None] = {}
    for term in plan.joint.terms:
        names = [name for name in term.value.latents if name in gaussian]
        if len(names) > 1 and degree(term.value, names) > 2:
            for name in names:
                if any(degree(term.value, (name, other)) > 2 for other in names):
                    found[name] = None
    return tuple(found)
