"""The order of a sweep, and of the opening pass that settles the start values."""

from __future__ import annotations

from dataclasses import replace

from virdsl.compiler.conjugacy.updates import Conditional, Fallback, Plan, Site, Update, is_normal
from virdsl.language.algebra.indexed import has_call

PASSES_BEFORE_LABELS = 10


def _follows(update: Update) -> bool:
    """Whether the data or the compiler suggest its start, so that the others should be settled from it."""
    first = update.members[0]
    labels = first.finite and bool(first.indices)
    return isinstance(update, Site) or first.purpose is not None or first.one_sided is not None or labels


def _goes_first(update: Update) -> bool:
    """Whether no fixed start will do: a bound must cover what it bounds, and a Pólya-Gamma grows with its shape."""
    if isinstance(update, Conditional):
        return update.family == "PolyaGamma"
    if not isinstance(update, Fallback) or update.unknown.finite:
        return False
    return update.unknown.support == "count" or has_call(update.log_density, "log_step")


def in_order(plan: Plan) -> Plan:
    """Per-row variables come first, as SVI needs, so that all three methods share one order.

    Collapsed updates ignore the auxiliary variables, so they come before those are drawn, and those before any
    update that conditions on them.
    """
    request = plan.request
    place = {name: position for position, name in enumerate(plan.joint.unknowns)}
    collapsing = (
        bool(plan.moves or plan.stretched) or any(update.collapsed for update in plan.updates)
    ) and not request.by_rows

    def on_rows(update: Update) -> bool:
        if plan.joint.rows:
            return update.members[0].local
        return all(map(plan.is_on_rows, update.members))

    def rank(update: Update) -> tuple[int, ...]:
        first = update.members[0]
        kinds = (update.collapsed, first.purpose is not None, _follows(update), is_normal(update), True)
        stage = kinds.index(True)
        # Among scales and other parameters, children come before their parents.
        position = -place[first.name] if stage == 4 else place[first.name]
        # Where the rows must come first, a collapsed global comes last: that is, first in the next sweep.
        last = update.collapsed and not on_rows(update)
        return min(stage, 2) if collapsing else last, not on_rows(update), stage, not first.finite, position

    updates = sorted(plan.updates, key=rank)
    # A slice step starts from wherever it is, so it gains nothing from the opening pass unless that holds labels still.
    slices_wait = request.method == "gibbs" and not any(u.members[0].finite and _follows(u) for u in updates)
    settled = [u for u in updates if not _follows(u) and not (slices_wait and isinstance(u, Fallback))]
    opening = sorted(settled, key=lambda update: (not is_normal(update), is_normal(update) and on_rows(update)))
    # The auxiliary variables of cases find the data's units here. A selector that is settled here needs them first.
    of_cases = [update for update in updates if update.members[0].name in plan.joint.given_case]
    early = of_cases if any(update.members[0].finite for update in settled) else ()
    first = [update for update in updates if _goes_first(update) or update in early]
    opening = [*first, *opening, *(update for update in of_cases if update not in first)]
    # A label or an indicator that is set before the scales have found the data's units may never recover.
    settled_at_once = request.method == "gibbs" and len(opening) == 1 and isinstance(opening[0], Conditional)
    passes = PASSES_BEFORE_LABELS if any(u.members[0].finite for u in updates) and not settled_at_once else 1
    return replace(plan, updates=tuple(updates), opening=tuple(opening), opening_passes=passes)
