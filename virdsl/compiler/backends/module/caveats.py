"""What a method is known to get wrong on a model of this form, as sentences for the user."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from virdsl.compiler.augment.joint import Unknown
from virdsl.compiler.augment.links import POLYA_GAMMA
from virdsl.compiler.conjugacy.joint_block.coordinates import as_scale, as_weights
from virdsl.compiler.conjugacy.updates import Chain, Conditional, Coordinate, Fallback, Plan, is_normal
from virdsl.language.algebra.build import log, terms_of
from virdsl.language.algebra.expand import degree, holds
from virdsl.language.algebra.expr import ONE, Call, Mul, Ref, unique

SPREADS = ("sd", "var", "prec")


def notes_for(plan: Plan, switches: Sequence[str]) -> tuple[str, ...]:
    notes = []
    if names := " and ".join(switches):
        notes.append(f"Mean field pushes the probabilities of {names} towards 0 and 1. Use Gibbs if they matter.")
    if plan.request.method == "svi" and plan.joint.rows is None:
        notes.append("The model has no independent rows to batch, so SVI used all the data at every step.")
    if plan.request.calibrate and (left := ", ".join(_shrinkage_scales(plan))):
        notes.append(f"Calibration leaves the shrinkage scales {left} as they are. Use Gibbs for their intervals.")
    elif plan.request.calibrate and not plan.joint.sites and not held_coordinates(plan):
        notes.append("The model has no scale, threshold or censoring term to correct, so calibrate changed nothing.")
    elif plan.request.method != "gibbs" and not plan.request.calibrate and (narrow := _too_narrow(plan)):
        repair = "calibrate=True (--calibrate)" + ", without factorize," * bool(plan.request.factorize)
        notes.append(f"Mean field makes intervals too narrow for {', '.join(narrow)}; {repair} widens them.")
    return tuple(notes)


def _global_names(plan: Plan) -> list[str]:
    unknowns = plan.joint.unknowns.items()
    return [
        name
        for name, unknown in unknowns
        if name in plan.graph.variables and not (unknown.finite or unknown.local or plan.is_on_rows(unknown))
    ]


def _too_narrow(plan: Plan) -> list[str]:
    """Globals that share a term with unknowns of each row, or that govern an array of unknowns, in another factor."""
    joint, tied = plan.joint, set[str]()
    spreads = (value for s in joint.observed for key, value in s.arguments.items() if key in SPREADS)
    observed = {name for value in spreads for name in value.latents}
    factor = {member.name: number for number, update in enumerate(plan.updates) for member in update.members}
    for name, unknown in joint.unknowns.items():
        if plan.is_on_rows(unknown):
            others = {other for term in joint.terms if name in term.value.latents for other in term.value.latents}
            others.update(joint.involved.get(name, ()))
        elif unknown.indices and not unknown.purpose:
            others = {other for s in unknown.statements for value in s.arguments.values() for other in value.latents}
            others -= observed  # the data say more of these than the array does
        else:
            continue
        tied.update(other for other in others if factor.get(other) != factor.get(name))
    return [name for name in _global_names(plan) if name in tied]


def held_coordinates(plan: Plan) -> list[Coordinate]:
    """The globals that calibration integrates over."""
    left = _shrinkage_scales(plan)
    return [each for each in _own_factors(plan) if each.unknown.name not in left]


def _shrinkage_scales(plan: Plan) -> list[str]:
    """Scales with an element for each coefficient, which are too many to hold, and the others tied to them.

    Holding those others alone would take many slow sweeps, and gain little.
    """
    unknowns, names = plan.joint.unknowns, [each.unknown.name for each in _own_factors(plan)]
    priors = [(u, {name for s in u.statements for x in s.inputs for name in x.latents}) for u in unknowns.values()]
    priors = [(child, given) for child, given in priors if not plan.is_on_rows(child)]
    found = {
        n
        for child, given in priors
        for n in given
        if n in names and child.ranges and unknowns[n].ranges == child.ranges and not is_normal(plan.update_of(n))
    }
    for _ in names:
        for tied in ({child.name, *given}.intersection(names) for child, given in priors):
            found |= tied if found & tied else set()
    return [name for name in names if name in found]


def _own_factors(plan: Plan) -> list[Coordinate]:
    """The globals that have a factor to themselves, but for harmless normals."""
    narrow, found = _too_narrow(plan), []
    for name in _global_names(plan):
        update, unknown = plan.update_of(name), plan.joint.unknowns[name]
        if isinstance(update, Conditional | Fallback) and unknown.free == ONE:
            in_site = any(name in site.predictor.latents for site in plan.joint.sites.values())
            if not is_normal(update) or unknown.bounded or (name in narrow and not in_site):
                found.append(as_weights(unknown) if unknown.support == "simplex" else as_scale(unknown))
    return [each for each in found if each is not None]


def warnings_for(plan: Plan, products: Sequence[str], switches: Sequence[str]) -> tuple[str, ...]:
    warnings = []
    linked = {name for site in plan.joint.sites.values() for name in site.predictor.latents}
    if not plan.request.calibrate and (shrunk := " and ".join(name for name in products if name in linked)):
        warnings.append(
            f"With a thresholded or logit response, mean field shrinks the product of {shrunk} towards zero, "
            "and the loadings and correlations with it. Use Gibbs, or calibrate=True (--calibrate)."
        )
    if plan.request.calibrate and (multiplied := unique([*products, *_multiplied_arrays(plan)])):
        names = " and ".join(filter(None, (", ".join(multiplied[:-1]), multiplied[-1])))
        warnings.append(
            f"Intervals that depend on {names} stay too narrow, as these multiply each other. Use Gibbs for them."
        )
    for name, other in _held_selectors(plan).items():
        if name not in switches:
            what = "an auxiliary variable" if plan.joint.unknowns[other].purpose else other
            warnings.append(
                f"Mean field takes {name} to be independent of {what}, which depends on it. That can bias the "
                "estimates by several sds, so check them against Gibbs."
            )
    if effects := " and ".join(_loosely_bounded_effects(plan)):
        warnings.append(
            f"With counts under a log or logit link, mean field understates the spread of {effects}. If the counts are "
            "large or the probabilities small, it can shrink it to nothing. Check it against Gibbs."
        )
    warnings += [
        f"Mean field holds {name} near one value, to which the variables that it selects among have adapted. "
        "That may not be the best one, and its interval is too narrow. Check it against Gibbs."
        for name in lone_selectors(plan)
    ]
    for update in plan.updates:
        if isinstance(update, Fallback | Chain) and _is_walled_in(plan, update):
            warnings.append(
                f"Some values of {update.unknown.name} rule each other out, so mean field stays near its start "
                "and its estimates may be far off. Use Gibbs."
            )
    return tuple(warnings)


def lone_selectors(plan: Plan) -> list[str]:
    """Single categorical variables, such as a change point, that share a term with a Gaussian one."""
    gaussian = {member.name for update in filter(is_normal, plan.updates) for member in update.members}
    shared = [term.value for term in plan.joint.terms if holds(term.value, gaussian | plan.joint.in_blocks)]
    lone = (name for name, unknown in plan.joint.unknowns.items() if unknown.categories and not unknown.indices)
    return [name for name in lone if any(name in value.latents for value in shared)]


def _multiplied_arrays(plan: Plan) -> list[str]:
    """Arrays that multiply each other, where calibration holds neither."""
    held, unknowns = {each.unknown.name for each in _own_factors(plan)}, plan.joint.unknowns.values()
    arrays = [u.name for u in unknowns if u.indices and not (u.finite or u.purpose or u.name in held)]
    found, latent = [], [s for unknown in unknowns for s in unknown.statements]
    for node in (node for s in (*plan.joint.observed, *latent) for value in s.inputs for node in value.walk()):
        parts = [part for part in node.factors if holds(part, arrays)] if isinstance(node, Mul) else []
        if len(parts) > 1 and not all(isinstance(part, Call) for part in parts):
            found += [name for name in arrays if name in node.latents]
    return found


def _is_walled_in(plan: Plan, update: Fallback | Chain) -> bool:
    """Whether an impossible case ties discrete elements that are in separate factors."""
    if isinstance(update, Fallback):
        return update.unknown.finite and log(0) in update.log_density.walk()
    unknowns = plan.joint.unknowns.items()
    impossible = (part for part in terms_of(update.logits + update.links) if log(0) in part.walk())
    return any(unknown.finite and holds(part, [name]) for part in impossible for name, unknown in unknowns)


def is_on_groups(plan: Plan, unknown: Unknown) -> bool:
    labelled = {variable.values_on for variable in plan.graph.variables.values() if variable.role == "data"}
    return unknown.name in plan.graph.variables and not labelled.isdisjoint(plan.graph.variables[unknown.name].axes[:1])


def _held_selectors(plan: Plan) -> dict[str, str]:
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


def _loosely_bounded_effects(plan: Plan) -> tuple[str, ...]:
    """Effects of groups or rows, with a learned spread, in the log odds of a count that is not calibrated."""
    joint = plan.joint
    counted = (
        joint.unknowns[name]
        for auxiliary, names in joint.involved.items()
        if not (plan.request.calibrate and auxiliary in joint.sites)
        if joint.unknowns[auxiliary].statements[0].distribution is POLYA_GAMMA
        if any(s.span == joint.unknowns[auxiliary].span and s.distribution.support == "count" for s in joint.observed)
        for name in names
    )
    return unique(
        effect.name
        for effect in counted
        if effect.support == "real" and (is_on_groups(plan, effect) or plan.is_on_rows(effect))
        if any(
            value.latents
            for s in effect.statements
            for key, value in s.arguments.items()
            if key != s.distribution.centre
        )
    )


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
