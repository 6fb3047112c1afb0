"""Which variables depend on each other and yet have separate factors. Mean field makes their intervals too narrow."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

from virdsl.compiler.augment.joint import Statement, Unknown
from virdsl.compiler.conjugacy.joint_block.coordinates import has_coordinates
from virdsl.compiler.conjugacy.joint_block.membership import is_spread
from virdsl.compiler.conjugacy.plan import derive_plan
from virdsl.compiler.conjugacy.updates import Block, Fallback, Plan, Site, is_normal
from virdsl.language.algebra.expr import unique


def global_names(plan: Plan) -> list[str]:
    return [
        name
        for name, unknown in plan.joint.unknowns.items()
        if name in plan.graph.variables and not (unknown.local or plan.is_on_rows(unknown))
    ]


def ties_of(plan: Plan) -> dict[str, tuple[str, ...]]:
    """For each global that has any, the unknowns whose uncertainty its factor leaves out. It may be one itself."""
    factor = {member.name: update for update in plan.updates for member in update.members}
    pairs = [
        (name, other)
        for name, other in _dependent_pairs(plan)
        if factor[name] is not factor[other] and not isinstance(factor[other], Site)
    ]
    for name, update in factor.items():
        if (isinstance(update, Block) and update.scanned) or (isinstance(update, Fallback) and update.coupled):
            pairs.append((name, name))
    found = {name: unique(other for own, other in pairs if own == name) for name in global_names(plan)}
    return {name: others for name, others in found.items() if others}


def _dependent_pairs(plan: Plan) -> Iterator[tuple[str, str]]:
    unknowns = plan.joint.unknowns
    priors = [statement for unknown in unknowns.values() if not unknown.purpose for statement in unknown.statements]
    for statement in (*plan.joint.observed, *priors):
        target = unknowns.get(statement.target.name) if statement.target.latent else None
        parts = (statement.target, *statement.inputs, *((target.lower, target.upper) if target else ()))
        names = unique(name for part in parts for name in part.latents if name in unknowns)
        for name, other in itertools.permutations(names, 2):
            if not _is_weak(plan, statement, unknowns[name], unknowns[other]):
                yield name, other
    for auxiliary, served in plan.joint.involved.items():
        if auxiliary in unknowns and unknowns[auxiliary].indices:  # a single one only restates a prior
            yield from ((name, auxiliary) for name in served if name in unknowns)


def _is_weak(plan: Plan, statement: Statement, own: Unknown, other: Unknown) -> bool:
    """Whether knowing `other` would say little of `own`, as a spread that many values share says little of each."""
    multiplied = [
        (each.unknown.name, name)
        for block in plan.joint_blocks
        for each in block.coordinates
        for name in each.scale.latents
    ]
    if (own.name, other.name) in multiplied or (other.name, own.name) in multiplied:
        return False
    if other.finite or plan.is_on_rows(other):
        return False
    scales = {name for _, name in multiplied if name != statement.target.name}
    is_own_spread, is_other_spread = (u.name in scales or is_spread(u.name, statement) for u in (own, other))
    if own.name == statement.target.name:
        return is_other_spread and len(other.indices) - len(other.event) < max(len(own.indices), 1)
    if other.name == statement.target.name:  # the data say more of their own spread than an array of unknowns does
        return any(is_spread(own.name, observed) for observed in plan.joint.observed)
    return is_own_spread != is_other_spread or own.name in scales


def responsive_names(plan: Plan) -> tuple[str, ...]:
    """The globals that linear response may widen: those with ties, in a Gaussian factor that is updated whole.

    Without calibration it only makes up for effects of single rows that parts keep out of their block.
    """
    tied = ties_of(plan)
    if not plan.request.calibrate:
        effects = {name for name, u in plan.joint.unknowns.items() if u.local and has_coordinates(u)}
        if not plan.request.split or not any(effects.intersection(others) for others in tied.values()):
            return ()
        in_memory = derive_plan(plan.graph, replace(plan.request, method="cavi", split=False))
        blocks = ({member.name for member in update.members} for update in in_memory.updates)
        joined = set().union(*(block for block in blocks if block & effects))
        tied = {n: others for n, others in tied.items() if any(m.name in joined for m in plan.update_of(n).members)}
    return tuple(name for name, others in tied.items() if is_normal(plan.update_of(name)) and name not in others)


def governed_arrays(plan: Plan) -> dict[str, str]:
    """Each single scale that sets the spread of an array of unknowns alone, and that array."""
    unknowns = plan.joint.unknowns
    pairs = [
        (name, array.name)
        for array in unknowns.values()
        for statement in array.statements
        for value in statement.arguments.values()
        for name in value.latents
        if array.indices and not array.purpose and is_spread(name, statement)
        if not any(is_spread(name, observed) for observed in plan.joint.observed)
    ]
    blocks = plan.joint_blocks
    pairs += [
        (name, each.unknown.name) for block in blocks for each in block.coordinates for name in each.scale.latents
    ]
    return {name: array for name, array in pairs if name in global_names(plan) and not unknowns[name].indices}
