"""The conjugacy stage: derive every update, and put them in order."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from dataclasses import replace

from virdsl.compiler.augment.assemble import build_joint
from virdsl.compiler.augment.joint import Joint, Term, Unknown
from virdsl.compiler.conjugacy.blocks import Group, choose_blocks, is_large_map, own_group
from virdsl.compiler.conjugacy.chains import derive_chain
from virdsl.compiler.conjugacy.gaussian import derive_block
from virdsl.compiler.conjugacy.joint_block.coordinates import has_coordinates
from virdsl.compiler.conjugacy.joint_block.derive import (
    find_moves,
    needless_scales,
    replaceable_logits,
    variational_block,
)
from virdsl.compiler.conjugacy.order import in_order
from virdsl.compiler.conjugacy.prior_scales import with_prior_scales
from virdsl.compiler.conjugacy.refusals import check_plan
from virdsl.compiler.conjugacy.selectors import find_selectors
from virdsl.compiler.conjugacy.single import derive_single, is_gaussian
from virdsl.compiler.conjugacy.updates import Conditional, Fallback, Plan, Site, Update
from virdsl.compiler.request import Request
from virdsl.errors import DataError
from virdsl.language.algebra.depth import deep_recursion
from virdsl.language.graph.afterwards import fitted_part
from virdsl.language.graph.nodes import Graph


def plan_for_fit(graph: Graph, request: Request) -> Plan:
    """The plan that is run, which leaves out the variables that are drawn afterwards."""
    fitted = fitted_part(graph)
    factorize = tuple(name for name in request.factorize if name in fitted.variables or name not in graph.variables)
    return derive_plan(fitted, replace(request, factorize=factorize))


@deep_recursion()
def derive_plan(graph: Graph, request: Request) -> Plan:
    plan = _derive(graph, request, batched=True)
    if request.long_axes and _leaves_out_a_map(plan):
        plan = _derive(graph, request := replace(request, long_axes=()), batched=True)
    if request.method == "svi" and not request.split and any(map(_may_join_a_block, plan.joint.unknowns.values())):
        # Effects of single rows that are batched apart from their block would leave the rest of it far too narrow.
        whole = _derive(graph, request, batched=False)
        plan = whole if any(whole.is_on_rows(m) for block in whole.joint_blocks for m in block.members) else plan
    check_plan(plan)
    return plan


def _leaves_out_a_map(plan: Plan) -> bool:
    """Whether a large Gaussian map has joined no block. Its dense closed form is then the better way."""
    joined = {member.name for block in plan.joint_blocks for member in block.members}
    left = [unknown for name, unknown in plan.joint.unknowns.items() if name not in joined]
    return any(is_gaussian(u, plan.joint.terms) and is_large_map(u, plan.joint.terms, plan.request) for u in left)


def _may_join_a_block(unknown: Unknown) -> bool:
    return unknown.local and has_coordinates(unknown)


def _derive(graph: Graph, request: Request, batched: bool) -> Plan:
    joint = build_joint(graph, request, batched=batched)
    _check_factorize(joint, request)
    logits = replaceable_logits(joint, request)
    while True:
        plan = _plan(graph, request, build_joint(graph, request, logits, batched) if logits else joint, logits, batched)
        absorbed = {name: names for name, names in logits.items() if names <= plan.joint.in_blocks}
        if absorbed == logits:
            break
        logits = absorbed
    if scales := needless_scales(plan):
        without = logits | scales
        plainer = _plan(graph, request, build_joint(graph, request, without, batched), without, batched)
        plan = plainer if plan.joint.in_blocks <= plainer.joint.in_blocks else plan
    return plan


def _plan(graph: Graph, request: Request, joint: Joint, logits: dict[str, set[str]], batched: bool) -> Plan:
    singles = _non_gaussian(joint, request)
    if idle := _idle_auxiliaries(joint, singles, request):
        joint = build_joint(graph, request, [*idle, *logits], batched)
        singles = _non_gaussian(joint, request)
    updates: list[Update] = []
    groups = _gaussian_groups(graph, request, joint, singles)
    while request.method != "gibbs":
        open_names = [name for name, update in singles.items() if isinstance(update, Fallback)]
        block = variational_block(graph, request, joint, open_names, groups, set().union(*logits.values()))
        if block is None:
            break
        updates.append(block)
        singles = _non_gaussian(joint, request)
        groups = _gaussian_groups(graph, request, joint, singles)
    updates += [_gaussian_update(g, joint.terms_for(g.members[0].name), request) for g in groups]
    for name, update in singles.items():
        collapse = request.method == "gibbs" and _gains_nothing(update) and _is_involved(joint.unknowns[name], joint)
        updates.append(_collapsed(joint.unknowns[name], graph, joint, request) if collapse else update)
    plan = Plan(graph, request, joint, tuple(_as_chain(update, joint, request) for update in updates))
    plan = replace(plan, selectors=find_selectors(plan))
    return in_order(with_prior_scales(replace(plan, moves=find_moves(plan, groups))))


def _as_chain(update: Update, joint: Joint, request: Request) -> Update:
    if not isinstance(update, Fallback) or not update.unknown.finite or update.unknown.name in request.factorize:
        return update
    terms = joint.plain_terms if update.collapsed else joint.terms_for(update.unknown.name)
    return derive_chain(update.unknown, terms, update.collapsed) or update


def _gaussian_groups(graph: Graph, request: Request, joint: Joint, singles: dict[str, Update]) -> list[Group]:
    gaussian = [u for name, u in joint.unknowns.items() if name not in singles and name not in joint.in_blocks]
    return choose_blocks([_group(u, graph, joint.terms_for(u.name), request) for u in gaussian], joint.terms, request)


def own_conditional(plan: Plan, name: str) -> Update:
    """The full conditional of one variable, whichever block it is updated in."""
    update = plan.update_of(name)
    if len(update.members) == 1:
        return update
    group = _group(plan.joint.unknowns[name], plan.graph, plan.joint.terms, plan.request)
    return _gaussian_update(group, plan.joint.terms, plan.request)


def _non_gaussian(joint: Joint, request: Request) -> dict[str, Update]:
    updates: dict[str, Update] = {}
    for name, unknown in joint.unknowns.items():
        if name in joint.in_blocks:
            continue
        if request.calibrate and name in joint.sites:
            updates[name] = Site(unknown, joint.sites[name])
        elif not is_gaussian(unknown, terms := joint.terms_for(name)):
            updates[name] = derive_single(unknown, terms)
        elif is_large_map(unknown, terms, request) and isinstance(update := derive_single(unknown, terms), Fallback):
            reason = f"{name} is Gaussian, but on too large a map for a dense precision, so a sparse block draws it"
            updates[name] = replace(update, reason=reason)
    return updates


def _gains_nothing(update: Update | None) -> bool:
    """Whether an update would work as well without auxiliary variables."""
    return isinstance(update, Fallback) or (isinstance(update, Conditional) and update.unknown.finite)


def _is_involved(unknown: Unknown, joint: Joint) -> bool:
    return any(unknown.name in names for names in joint.involved.values())


def _idle_auxiliaries(joint: Joint, singles: dict[str, Update], request: Request) -> list[str]:
    """Those that give no variable a closed form. Under mean field they still separate several variables."""
    return [
        auxiliary
        for auxiliary, names in joint.involved.items()
        if isinstance(singles.get(auxiliary), Fallback)
        or (all(_gains_nothing(singles.get(name)) for name in names) and (request.method == "gibbs" or len(names) == 1))
    ]


def _group(unknown: Unknown, graph: Graph, terms: Sequence[Term], request: Request) -> Group:
    variable = graph.variables.get(unknown.name)
    return own_group(unknown, terms, request, recorded=variable is not None and variable.role == "data")


def _gaussian_update(group: Group, terms: Sequence[Term], request: Request) -> Update:
    return derive_single(group.members[0], terms) if group.elementwise else derive_block(group, terms, request)


def _collapsed(unknown: Unknown, graph: Graph, joint: Joint, request: Request) -> Update:
    """An update with the auxiliary variables integrated out. The order draws them afresh before they are used."""
    terms = joint.plain_terms
    if is_gaussian(unknown, terms):
        return replace(_gaussian_update(_group(unknown, graph, terms, request), terms, request), collapsed=True)
    return replace(derive_single(unknown, terms), collapsed=True)


def _check_factorize(joint: Joint, request: Request) -> None:
    for name in request.factorize:
        if name not in joint.unknowns:
            nearest = difflib.get_close_matches(name, list(joint.unknowns), n=1, cutoff=0)
            raise DataError(f"factorize names `{name}`, which is not a latent variable. Did you mean `{nearest[0]}`?")
