"""What a generated module says about itself, for the code that drives it."""

from __future__ import annotations

from collections.abc import Sequence

from virdsl.compiler.augment.batching import is_quadratic_in_rows
from virdsl.compiler.augment.joint import Unknown
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.backends.module.biases import gaussian_products, lone_selectors
from virdsl.compiler.backends.module.caveats import notes_for, warnings_for
from virdsl.compiler.backends.module.functions import Written
from virdsl.compiler.backends.module.ties import governed_arrays, responsive_names, ties_of
from virdsl.compiler.backends.updates.starts import is_switch
from virdsl.compiler.conjugacy.updates import Block, Chain, Conditional, Plan

STARTS_FOR_MIXTURES = 5
STARTS_FOR_SWITCHES = 10
STARTS_FOR_SELECTORS = 24


def module_facts(read: Reading, written: Sequence[Written], moves: Sequence[Written]) -> dict[str, object]:
    plan, attribute = read.plan, read.sources.attribute
    unknowns = plan.joint.unknowns
    updated = {name for each in written for name in each.variables}
    products = () if read.sampling else gaussian_products(plan)
    switches = [name for name, unknown in unknowns.items() if is_switch(read, unknown)]
    responsive = () if read.sampling else responsive_names(plan)
    facts: dict[str, object] = {
        "NAMES": {name: attribute(name) for name in plan.graph.variables if name in updated},
        "AUXILIARY": {name: attribute(name) for name, unknown in unknowns.items() if unknown.purpose},
        "UPDATES": {each.name: each.variables for each in written},
        "NOTES": notes_for(plan, responsive),
    }
    moved = {each.name: each.variables for each in moves}
    for update, each in zip(plan.updates, written, strict=False):
        if isinstance(update, Block) and update.scale:
            moved[each.name] = (*each.variables, update.scale.unknown.name)
    if moved:
        facts["MOVES"] = moved
    if not read.sampling:
        mixture = any(unknown.finite for unknown in unknowns.values()) or products
        starts = STARTS_FOR_SWITCHES if switches else STARTS_FOR_MIXTURES if mixture else 1
        facts |= {
            "STARTS": STARTS_FOR_SELECTORS if lone_selectors(plan) else starts,
            "PRODUCTS": products,
            "WARNINGS": warnings_for(plan, products, switches),
            "SPREADS": governed_arrays(plan),
        }
    if plan.request.calibrate or responsive:
        facts |= {"TIES": ties_of(plan), "RESPONSIVE": responsive}
    if plan.request.by_rows:
        local = [update for update in plan.updates if update.members[0].local]
        blocks = [u.bulk.name for u in local if isinstance(u, Block) and not u.scanned]
        names = [*blocks, *(member.name for update in local for member in update.members)]
        logs = [attribute(name, "log") for name in names if read.lower.keeps_logarithm(name)]
        logs += [attribute(name, end.role) for name in names for end in read.lower.kept_ends(name)]
        exact = all(isinstance(u, Conditional | Chain) or (isinstance(u, Block) and not u.scanned) for u in local)
        facts |= {
            "LOCAL": (*dict.fromkeys(map(attribute, names)), *logs),
            "COUPLED_LOCALS": len(local) > 1 or not exact,
        }
    if plan.request.method == "svi":
        facts["CLASSES_GROUPS"] = any(u.finite and not u.local and _is_on_groups(plan, u) for u in unknowns.values())
    if plan.request.split:
        facts["QUADRATIC_IN_ROWS"] = is_quadratic_in_rows(plan.joint)
    return facts


def _is_on_groups(plan: Plan, unknown: Unknown) -> bool:
    labelled = {variable.values_on for variable in plan.graph.variables.values() if variable.role == "data"}
    return unknown.name in plan.graph.variables and not labelled.isdisjoint(plan.graph.variables[unknown.name].axes[:1])
