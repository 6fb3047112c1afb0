"""What a variational fit's factorisation gets wrong, as sentences for the user."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from virdsl.compiler.backends.module.biases import held_selectors, is_walled_in, lone_selectors
from virdsl.compiler.backends.module.held import held_coordinates
from virdsl.compiler.backends.module.ties import ties_of
from virdsl.compiler.conjugacy.updates import Chain, Fallback, Plan


def notes_for(plan: Plan, widened: Collection[str]) -> tuple[str, ...]:
    """`widened` are the variables that linear response corrects."""
    notes, request = [], plan.request
    if request.method == "svi" and plan.joint.rows is None:
        notes.append("The model has no independent rows to batch, so SVI used all the data at every step.")
    if request.calibrate and not (plan.joint.sites or held_coordinates(plan) or ties_of(plan)):
        notes.append("No global variable's factor depends on another's, so calibrate changed nothing.")
    narrow = [] if request.calibrate or request.method == "gibbs" else [n for n in ties_of(plan) if n not in widened]
    discrete = [name for name in narrow if plan.joint.unknowns[name].finite]
    if continuous := ", ".join(name for name in narrow if name not in discrete):
        repair = "calibrate=True (--calibrate)" + ", without factorize," * bool(request.factorize)
        notes.append(f"Mean field makes intervals too narrow for {continuous}; {repair} widens them.")
    if names := " and ".join(discrete):
        notes.append(f"Mean field pushes the probabilities of {names} towards 0 and 1. Use Gibbs if they matter.")
    return tuple(notes)


def warnings_for(plan: Plan, products: Sequence[str], switches: Sequence[str]) -> tuple[str, ...]:
    warnings = []
    linked = {name for site in plan.joint.sites.values() for name in site.predictor.latents}
    if not plan.request.calibrate and (shrunk := " and ".join(name for name in products if name in linked)):
        warnings.append(
            f"With a thresholded or logit response, mean field shrinks the product of {shrunk} towards zero, "
            "and the loadings and correlations with it. Use Gibbs, or calibrate=True (--calibrate)."
        )
    for name, other in held_selectors(plan).items():
        if name not in switches:
            what = "an auxiliary variable" if plan.joint.unknowns[other].purpose else other
            warnings.append(
                f"Mean field takes {name} to be independent of {what}, which depends on it. That can bias the "
                "estimates by several sds, so check them against Gibbs."
            )
    warnings += [
        f"Mean field holds {name} near one value, to which the variables that it selects among have adapted. "
        "That may not be the best one, and its interval is too narrow. Check it against Gibbs."
        for name in lone_selectors(plan)
    ]
    for update in plan.updates:
        if isinstance(update, Fallback | Chain) and is_walled_in(plan, update):
            warnings.append(
                f"Some values of {update.unknown.name} rule each other out, so mean field stays near its start "
                "and its estimates may be far off. Use Gibbs."
            )
    return tuple(warnings)
