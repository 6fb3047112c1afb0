"""Choose the globals that calibration may hold at a point, and so integrate over."""

from __future__ import annotations

from virdsl.compiler.backends.module.ties import global_names, ties_of
from virdsl.compiler.conjugacy.joint_block.coordinates import as_scale, as_weights
from virdsl.compiler.conjugacy.updates import Conditional, Coordinate, Fallback, Plan, is_normal
from virdsl.language.algebra.expr import ONE


def held_coordinates(plan: Plan) -> list[Coordinate]:
    """Those that have a factor to themselves, but for harmless normals and scales of single coefficients."""
    if not plan.request.calibrate:
        return []
    tied, found = ties_of(plan), []
    for name in global_names(plan):
        update, unknown = plan.update_of(name), plan.joint.unknowns[name]
        if not isinstance(update, Conditional | Fallback) or unknown.free != ONE or unknown.finite:
            continue
        if is_normal(update) and not unknown.bounded:
            wanted = name in tied and not any(name in site.predictor.latents for site in plan.joint.sites.values())
        else:
            wanted = not _is_for_each_element(plan, name)
        if wanted and (own := as_weights(unknown) if unknown.support == "simplex" else as_scale(unknown)):
            found.append(own)
    return found


def _is_for_each_element(plan: Plan, name: str) -> bool:
    """Whether each element governs one of another array, as in a horseshoe: too many, and too far from Gaussian."""
    ranges = plan.joint.unknowns[name].ranges
    return bool(ranges) and any(
        child.ranges == ranges and child.name != name and not plan.is_on_rows(child)
        for child in plan.joint.unknowns.values()
        if any(name in value.latents for statement in child.statements for value in statement.inputs)
    )
