"""What a generated module says about itself, for the code that drives it."""

from __future__ import annotations

from collections.abc import Sequence

from virdsl.algebra.build import log, terms_of
from virdsl.algebra.expand import degree
from virdsl.algebra.expr import unique
from virdsl.augment.rows import is_quadratic_in_rows
from virdsl.backends.functions import Written
from virdsl.backends.reading import Reading
from virdsl.backends.starts import is_switch
from virdsl.conjugacy.updates import Block, Conditional, Fallback, Plan, is_normal

STARTS_FOR_MIXTURES = 5
STARTS_FOR_SWITCHES = 10


def module_facts(read: Reading, written: Sequence[Written]) -> dict[str, object]:
    plan, attribute = read.plan, read.sources.attribute
    unknowns = plan.joint.unknowns
    updated = {name for each in written for name in each.variables}
    products = () if read.sampling else _products(plan)
    switches = [name for name, unknown in unknowns.items() if is_switch(read, unknown)]
    facts: dict[str, object] = {
        "NAMES": {name: attribute(name) for name in plan.graph.variables if name in updated},
        "AUXILIARY": {name: attribute(name) for name, unknown in unknowns.items() if unknown.purpose},
        "UPDATES": {each.name: each.variables for each in written},
        "NOTES": _notes(plan, switches, products),
    }
    if not read.sampling:
        mixture = any(unknown.finite for unknown in unknowns.values()) or products
        facts |= {
            "STARTS": STARTS_FOR_SWITCHES if switches else STARTS_FOR_MIXTURES if mixture else 1,
            "PRODUCTS": products,
            "WARNINGS": _warnings(plan, products, switches),
        }
    if plan.request.by_rows:
        local = [update for update in plan.updates if update.members[0].local]
        blocks = [u.bulk.name for u in local if isinstance(u, Block) and not u.scanned]
        names = [*blocks, *(member.name for update in local for member in update.members)]
        logs = [attribute(name, "log") for name in names if read.lower.keeps_logarithm(name)]
        exact = all(isinstance(u, Conditional) or (isinstance(u, Block) and not u.scanned) for u in local)
        facts |= {
            "LOCAL": (*dict.fromkeys(map(attribute, names)), *logs),
            "COUPLED_LOCALS": len(local) > 1 or not exact,
        }
    if plan.request.split:
        facts["QUADRATIC_IN_ROWS"] = is_quadratic_in_rows(plan.joint)
    return facts


def _notes(plan: Plan, switches: Sequence[str], products: Sequence[str]) -> tuple[str, ...]:
    notes = []
    if names := " and ".join(switches):
        notes.append(f"Mean field pushes the probabilities of {names} towards 0 and 1. Use Gibbs if they matter.")
    if plan.request.method == "svi" and plan.joint.rows is None:
        notes.append("The model has no independent rows to batch, so SVI used all the data at every step.")
    if plan.request.calibrate and not plan.joint.sites:
        notes.append("The model has no threshold, logit or censoring term, so calibrate changed nothing.")
    elif plan.request.method != "gibbs" and not plan.request.calibrate and plan.joint.sites:
        repair = "calibrate=True (--calibrate)" + ", without factorize," * bool(plan.request.factorize)
        notes.append(f"Mean field makes this model's intervals too narrow; {repair} repairs them.")
    elif plan.request.calibrate and products:
        names = " and ".join(products)
        notes.append(
            f"Intervals that depend on {names} stay too narrow, as these multiply each other. Use Gibbs for them."
        )
    return tuple(notes)


def _warnings(plan: Plan, products: Sequence[str], switches: Sequence[str]) -> tuple[str, ...]:
    warnings = []
    linked = {name for site in plan.joint.sites.values() for name in site.predictor.latents}
    if not plan.request.calibrate and (shrunk := " and ".join(name for name in products if name in linked)):
        warnings.append(
            f"With a thresholded or logit response, mean field shrinks the product of {shrunk} towards zero, "
            "and the loadings and correlations with it. Use Gibbs, or calibrate=True (--calibrate)."
        )
    if held := " and ".join(name for name in _held_by_auxiliaries(plan) if name not in switches):
        warnings.append(
            f"Mean field takes {held} to be independent of an auxiliary variable that depends on it, which can bias "
            "the estimates by several sds. Check them against Gibbs."
        )
    for update in plan.updates:
        if isinstance(update, Fallback) and update.unknown.finite and log(0) in update.log_density.walk():
            warnings.append(
                f"Some values of {update.unknown.name} rule each other out, so mean field stays near its start "
                "and its estimates may be far off. Use Gibbs."
            )
    return tuple(warnings)


def _held_by_auxiliaries(plan: Plan) -> tuple[str, ...]:
    """Discrete variables whose cases share an auxiliary variable: there are too many, or they lie under a sum."""
    joint = plan.joint
    return unique(
        name
        for auxiliary in joint.involved
        for term in joint.terms_for(auxiliary)
        for part in terms_of(term.value)
        if auxiliary in part.latents
        for name in part.latents
        if joint.unknowns[name].finite
    )


def _products(plan: Plan) -> tuple[str, ...]:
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
