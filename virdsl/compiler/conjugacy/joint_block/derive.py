"""Derive joint blocks: as moves of a sampler, or as variational factors in place of their members' own."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from virdsl.compiler.augment.auxiliary import Context
from virdsl.compiler.augment.ends import ends_of, learnt_ends
from virdsl.compiler.augment.joint import Joint, Term, Unknown
from virdsl.compiler.augment.links import POLYA_GAMMA
from virdsl.compiler.conjugacy.blocks import Group, is_wide, map_axes
from virdsl.compiler.conjugacy.joint_block.coordinates import (
    as_scale,
    as_weights,
    coordinates_of,
    in_coordinates,
    jacobian_term,
)
from virdsl.compiler.conjugacy.joint_block.membership import Membership, is_own_order
from virdsl.compiler.conjugacy.joint_block.predictors import NoPredictors, TermReader, with_predictors
from virdsl.compiler.conjugacy.single import is_gaussian
from virdsl.compiler.conjugacy.summing import Marginal, marginal_of
from virdsl.compiler.conjugacy.updates import BlockMove, BlockTerm, Coordinate, Fallback, JointBlock, Plan
from virdsl.compiler.request import Request
from virdsl.errors import Span
from virdsl.language.algebra.build import add, call, is_positive, terms_of
from virdsl.language.algebra.derivative import NotSmooth
from virdsl.language.algebra.expand import degree, holds
from virdsl.language.algebra.expr import ONE, ZERO, Add, Call, Expr, Index, Mul, Num, Pow, Range, Ref, Size, unique
from virdsl.language.algebra.indexed import at, substitute, total
from virdsl.language.graph.nodes import Graph
from virdsl.language.graph.rows import row_axes_of


class BlockFinder:
    """`groups` are the variables that are Gaussian given the rest, as closed forms would block them."""

    def __init__(self, graph: Graph, request: Request, membership: Membership, groups: Sequence[Group]) -> None:
        self.graph, self.request, self.membership, self.groups = graph, request, membership, groups
        self.joint, self.terms = membership.joint, membership.terms
        self.names = Context(False, {*graph.variables, *graph.axes, *self.joint.unknowns, *self.joint.in_blocks})

    def candidates(self) -> Iterator[tuple[list[Coordinate], bool]]:
        """Each set of variables that might form a block, and whether it has a term that is not Gaussian."""
        membership, taken = self.membership, set[str]()
        units = [set(group.names) for group in self.groups]
        units += [{name} for name in self.joint.unknowns if not any(name in unit for unit in units)]
        smooth = membership.smooth_groups()
        gaussian = [set(group.names) for group in self.groups if set(group.names) <= membership.plain]
        for seed in (*smooth, *gaussian):
            if not seed & taken:
                others = [unit for unit in (units if seed in smooth else gaussian) if not unit & taken]
                names = membership.with_gaussian_ties(seed, others)
                names = names.union(*(group for group in smooth if group & names))
                taken |= names
                yield self.coordinates(names), seed in smooth

    def coordinates(self, names: Collection[str]) -> list[Coordinate]:
        unknowns = [unknown for name, unknown in self.joint.unknowns.items() if name in names]
        return coordinates_of(unknowns, self.terms, self.names.new_name)

    def is_split(self, members: Sequence[Coordinate]) -> bool:
        """Whether closed forms would update these Gaussian variables apart, or one element at a time."""
        names = {member.unknown.name for member in members}
        own = [group for group in self.groups if names & set(group.names)]
        return len(own) > 1 or any(group.scanned and not group.elementwise for group in own)

    def derive(self, members: Sequence[Coordinate], terms: Sequence[Term] = ()) -> tuple[JointBlock, list[Term]] | None:
        """The block, and the log joint in its predictors. None if a term has a kink, or has no such form."""
        names = [member.element.name for member in members]
        reader = TermReader(names, self.request.method == "gibbs", self._is_long, self.names.new_name)
        terms = [
            term for term in terms or self.terms if not any(is_own_order(term, member.unknown) for member in members)
        ]
        terms += filter(None, map(jacobian_term, members))
        bodies: dict[tuple[Span, tuple[Range, ...]], tuple[tuple[Index, ...], list[Expr]]] = {}
        rest, own, rugged = [], list[BlockTerm](), False
        for term in terms:
            if term.body is None or not holds(term.value, [*names, *(member.unknown.name for member in members)]):
                rest.append(term)
                continue
            rows = tuple(sorted(term.indices, key=lambda index: not index.range.batched))
            rows_there, parts = bodies.setdefault((term.span, tuple(index.range for index in rows)), (rows, []))
            parts.append(at(in_coordinates(term.body, members), rows, rows_there))
        for (span, _), (rows, parts) in bodies.items():
            statement, body = self.membership.statements[span], add(*parts)
            if statement.distribution.support == "positive":  # so its tail shares terms with its density
                x = at(statement.target, statement.indices, rows) if len(rows) == len(statement.indices) else ZERO
                body = substitute(body, {call("max", x, 0): x})
            try:
                found = reader.read(rows, body, span, statement.target.name)
            except (NoPredictors, NotSmooth):
                return None
            own += found
            rugged |= any(_is_curve(value, members) for value in statement.arguments.values())
            outside = add(*(part for part in terms_of(body) if not holds(part, names)))
            rest += [
                Term(total(rows, outside), span, None, rows, outside),
                *(_as_term(term, members) for term in found),
            ]
        label = f"({', '.join(member.unknown.name for member in members)})"
        return JointBlock(label, tuple(members), tuple(own), rugged=rugged), rest

    def _is_long(self, positions: Range) -> bool:
        long = {*row_axes_of(self.graph, self.request.row_axis), *self.request.wide_axes}
        return positions.batched or any(isinstance(n, Size) and n.axis in long for n in positions.last.walk())


def _is_curve(argument: Expr, members: Sequence[Coordinate]) -> bool:
    """Whether it is more than a link of a linear predictor, or a product of such links."""
    names = [member.unknown.name for member in members]
    for node in argument.walk():
        parts = [child for child in node.children if holds(child, names)]
        match node:
            case Call("sin" | "cos") if parts:
                return True
            case Pow(base, Num(power)) if degree(base, names) == 1 and not is_positive(base) and power != 1:
                return True
            case Mul() if len(parts) > 1 and any(degree(part, names) == 1 and not is_positive(part) for part in parts):
                return True
            case Add() if len(parts) > 1 and any(degree(part, names) > 1 for part in parts):
                return True
    return False


def _as_term(term: BlockTerm, members: Sequence[Coordinate]) -> Term:
    """Other updates read a lone element in a Gaussian term more clearly as itself."""
    (first, *others), own = term.predictors, [member.unknown.name for member in members]
    is_bare = term.gaussian and not others and isinstance(first.value, Ref) and first.value.name in own
    body = term.written_out(term.body) if is_bare and not first.inner else term.body
    return Term(total(term.rows, body), term.span, None, term.rows, body)


def barred_from_blocks(graph: Graph, joint: Joint, request: Request) -> set[str]:
    """Missing cells, variables of the rows at hand, and those that the caller or the size of the data keep apart."""
    cases = {name for terms in joint.given_case.values() for term in terms for name in term.value.latents}
    return {
        name
        for name, unknown in joint.unknowns.items()
        if unknown.local
        or name in request.factorize
        or name in cases
        or (name in graph.variables and graph.variables[name].role == "data")
    }


def replaceable_logits(joint: Joint, request: Request) -> dict[str, set[str]]:
    """The Pólya-Gamma variables that a variational block may replace, and the variables that it then has to hold.

    Their bound is loose for rare events and large counts. It stays where a block would be too large, and where real
    variables multiply each other: no one Gaussian follows a posterior that a change of sign leaves as it is.
    """
    found = {}
    for name, involved in joint.involved.items() if request.method != "gibbs" else ():
        if joint.unknowns[name].statements[0].distribution is POLYA_GAMMA and name not in joint.given_case:
            smooth = [joint.unknowns[each] for each in involved if not joint.unknowns[each].finite]
            real = [unknown.name for unknown in smooth if not unknown.bounded]
            products = any(
                2 < degree(term.value, real) < math.inf for term in joint.terms if name in term.value.latents
            )
            if smooth and not products and not is_wide(smooth, request):
                found[name] = {unknown.name for unknown in smooth if not unknown.bounded} or {smooth[0].name}
    return found


def needless_scales(plan: Plan) -> dict[str, set[str]]:
    """The auxiliary variables of t distributions that only a smooth block reads, and narrow it; and what they serve."""
    joint = plan.joint
    smooth = {member.name for block in plan.joint_blocks if not block.gaussian for member in block.members}
    return {
        name: set(involved)
        for name, involved in joint.involved.items()
        if joint.unknowns[name].statements[0].distribution.name == "Gamma"
        if smooth.issuperset(involved) and name not in joint.given_case
    }


def variational_block(
    graph: Graph, request: Request, joint: Joint, open_names: Collection[str], groups: Sequence[Group], lone: set[str]
) -> JointBlock | None:
    """The next block, if there is one, with `joint` rewritten in its predictors. `lone` may be a block by itself."""
    # An earlier block's terms are written in the variables themselves that they share with it.
    beside = (term.value.latents for term in joint.terms if holds(term.value, joint.in_blocks))
    barred = barred_from_blocks(graph, joint, request).union(joint.in_blocks, *beside)
    membership = Membership(joint, joint.terms, open_names, barred)
    finder = BlockFinder(graph, request, membership, groups)
    for members, smooth in finder.candidates():
        unknowns = [member.unknown for member in members]
        names = [unknown.name for unknown in unknowns]
        if smooth:
            needed = not membership.is_lone(names) or request.split or names[0] in lone
            # A lone shape beside closed forms has an exact factor already.
            needed &= any(name in membership.plain or not membership.is_lone([name]) for name in names) or (
                sum(name in open_names for name in names) > 1
            )
        else:
            needed = finder.is_split(members) or any(member.is_changed for member in members)
            needed &= not is_wide(unknowns, request)
        found = finder.derive(members) if needed else None
        if found and _rewrite_sites(joint, found[0], request):
            joint.terms, joint.in_blocks = found[1], {*joint.in_blocks, *names, *found[0].added}
            return found[0]
    return None


def _rewrite_sites(joint: Joint, block: JointBlock, request: Request) -> bool:
    """Write each site of expectation propagation in the block's predictors. False if one cannot be."""
    names, changed = [member.unknown.name for member in block.coordinates], {}
    own = [member.element.name for member in block.coordinates]
    for name, site in joint.sites.items() if request.calibrate else ():
        if holds(site.predictor, names):
            unknown, value = joint.unknowns[name], in_coordinates(site.predictor, block.coordinates)
            for term in block.terms:
                if term.span == unknown.span and tuple(index.range for index in term.rows) == unknown.ranges:
                    found = with_predictors(at(value, unknown.indices, term.rows), term.predictors, own)
                    value = at(found, term.rows, unknown.indices)
            if holds(value, own):
                return False
            changed[name] = replace(site, predictor=value)
    joint.sites |= changed
    return True


def find_moves(plan: Plan, groups: Sequence[Group]) -> tuple[BlockMove, ...]:
    """A move reads the model with links and scales as the user wrote them, but keeps scale mixtures of normals."""
    joint, request = plan.joint, plan.request
    if request.method != "gibbs" or request.by_rows:
        return ()
    added = [unknown for unknown in joint.unknowns.values() if unknown.purpose]
    kept = {unknown.span for unknown in added if _mixes_normals(unknown, joint)}
    terms = [t for t in joint.terms if t.span in kept] + [t for t in joint.plain_terms if t.span not in kept]
    linked = {name for u in added if u.span not in kept for name in joint.involved[u.name]}
    open_names = {name for name in joint.unknowns if isinstance(plan.update_of(name), Fallback)}
    open_names |= {n for n in linked if joint.unknowns[n].element.domain == "real" or _is_normal(n, groups)} - {
        name for name in linked if is_gaussian(joint.unknowns[name], terms)
    }
    # Where a prior may put mass beyond the range of a float, only the variable's own update keeps track of it.
    barred = barred_from_blocks(plan.graph, joint, request) | {n for n, u in joint.unknowns.items() if learnt_ends(u)}
    membership = Membership(joint, terms, open_names, barred | {n for n, u in joint.unknowns.items() if ends_of(u)})
    finder, moves = BlockFinder(plan.graph, request, membership, groups), list[BlockMove]()
    # A Pólya-Gamma variable for a count ties the chain down far more than the data do.
    counted = {
        name
        for each in added
        if each.statements[0].distribution is POLYA_GAMMA and each.statements[0].arguments["shape"] != ONE
        for name in joint.involved[each.name]
    }
    candidates = list(finder.candidates())
    taken = {member.unknown.name for members, smooth in candidates if smooth for member in members}
    marginal = marginal_of(joint, terms, [move.unknown.name for move in plan.selectors])
    tied = [
        members for members, smooth in candidates if smooth and any(m.unknown.name in marginal.tied for m in members)
    ]
    if tied and (summing := _summing_block(plan, finder, marginal, tied, taken | barred, counted)):
        moves.append(summing)
        taken |= {unknown.name for unknown in summing.variables}
        candidates = [(members, smooth) for members, smooth in candidates if members not in tied]
    for members, smooth in candidates:
        unknowns, names = [member.unknown for member in members], [member.unknown.name for member in members]
        scales = membership.scales_for(members, taken | barred)
        closed = not any(isinstance(plan.update_of(name), Fallback) for name in names)
        if (closed and is_wide(unknowns, request)) or (set(names) & taken and not smooth):
            continue
        if smooth:
            needed = closed or bool(scales and names[0] in membership.plain) or not membership.is_lone(names)
        else:
            needed = finder.is_split(members) or bool(scales and _has_effects(members, groups, terms))
        if needed and (found := finder.derive(members)):
            moves.append(_move(*found, scales, closed and not counted.intersection(names)))
            taken |= {*names, *(scale.name for scale in moves[-1].scale_unknowns)}
    moved = {unknown.name for move in moves for unknown in move.variables}
    if not (moved | barred).intersection(marginal.tied) and (summing := _summing_scales(plan, marginal)):
        moves.append(summing)
        moved.update(marginal.tied)
    wide = {name for group in groups if is_wide(group.members, request) for name in group.names}
    for scales in membership.rough_groups(moved | barred | wide):
        moves.append(_move(JointBlock(f"({scales[0].unknown.name})", (), ()), terms, scales, closed=False))
    return tuple(moves)


def _summing_block(
    plan: Plan,
    finder: BlockFinder,
    marginal: Marginal,
    blocks: Sequence[Sequence[Coordinate]],
    barred: set[str],
    counted: set[str],
) -> BlockMove | None:
    """One move of the blocks that discrete unknowns pin down, and of those unknowns' own parameters."""
    members = finder.coordinates({member.unknown.name for block in blocks for member in block})
    unknowns, names = [member.unknown for member in members], {member.unknown.name for member in members}
    closed = not any(isinstance(plan.update_of(name), Fallback) for name in names)
    if (closed and is_wide(unknowns, plan.request)) or not (found := finder.derive(members, marginal.terms)):
        return None
    scales = finder.membership.scales_for(members, barred)
    classes, barred = {each.unknown.categories for each in marginal.summed}, barred | {s.unknown.name for s in scales}
    for unknown in (plan.joint.unknowns[name] for name in marginal.tied if name not in barred):
        is_short = all(each in classes or each.length == Num(2) for each in unknown.ranges)  # as a binary's classes are
        if is_short and (scale := as_scale(unknown) or as_weights(unknown)):
            scales.append(scale)
    return replace(_move(*found, scales, closed and not counted & names), summed=marginal.summed)


def _summing_scales(plan: Plan, marginal: Marginal) -> BlockMove | None:
    """A Metropolis step of all that discrete unknowns pin down, if none of it lies on the rows."""
    unknowns = [unknown for name in marginal.tied if not (unknown := plan.joint.unknowns[name]).purpose]
    scales = [scale for u in unknowns if not plan.is_on_rows(u) and (scale := as_scale(u) or as_weights(u))]
    if not scales or len(scales) < len(unknowns) or (len(scales) == 1 and not unknowns[0].indices):
        return None
    closed = not any(isinstance(plan.update_of(unknown.name), Fallback) for unknown in unknowns)
    return replace(
        _move(JointBlock(f"({unknowns[0].name})", (), ()), marginal.terms, scales, closed), summed=marginal.summed
    )


def _is_normal(name: str, groups: Sequence[Group]) -> bool:
    return any(name in group.names for group in groups)


def _mixes_normals(auxiliary: Unknown, joint: Joint) -> bool:
    is_scale = auxiliary.support == "positive" and auxiliary.statements[0].distribution is not POLYA_GAMMA
    positive = (u for u in joint.unknowns.values() if not u.purpose and u.element.domain != "real")
    return is_scale and not any(s.span == auxiliary.span for unknown in positive for s in unknown.statements)


def _has_effects(members: Sequence[Coordinate], groups: Sequence[Group], terms: Sequence[Term]) -> bool:
    """Effects of groups, times or areas pin their scale down far more than the data do. A dense vector's seldom do."""
    names = {member.unknown.name for member in members}
    batched = any(group.batch_ranges and names & set(group.names) for group in groups)
    return batched or any(map_axes(member.unknown, terms) for member in members)


def _move(block: JointBlock, terms: Sequence[Term], scales: Sequence[Coordinate], closed: bool) -> BlockMove:
    in_designs = add(*(value for term in block.terms for p in term.predictors for value in p.coefficients)).latents
    scales = [scale for scale in scales if scale.unknown.name not in in_designs]
    names, own = [scale.unknown.name for scale in scales], [*(member.name for member in block.members), *block.added]
    of_scales = [
        part for term in terms if not holds(term.value, own) for part in terms_of(term.value) if holds(part, names)
    ]
    gaussian = [total(term.rows, term.written_out(term.body)) for term in block.terms if term.gaussian]
    log_density = add(*gaussian, *of_scales)
    read = (*log_density.latents, *in_designs, *(name for term in block.terms for name in term.body.latents))
    return BlockMove(block, tuple(scales), log_density, unique(n for n in read if n not in (*own, *names)), closed)
