"""The augment stage: a checked graph becomes a log joint."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace

from virdsl.compiler.augment.auxiliary import Context
from virdsl.compiler.augment.batching import batch_rows
from virdsl.compiler.augment.branches import Branch, augmentation_of, branches_of
from virdsl.compiler.augment.calibration import logit_site, threshold_site
from virdsl.compiler.augment.densities import likelihood_of, terms_of_densities, truncation_of
from virdsl.compiler.augment.joint import Augmentation, Density, Joint, Term, Unknown, observed_mask
from virdsl.compiler.augment.links import POLYA_GAMMA
from virdsl.compiler.augment.selection import Categories
from virdsl.compiler.augment.statements import Statements, read_statements
from virdsl.compiler.augment.unknowns import constraint_terms, make_unknown, piecewise, with_known_cells
from virdsl.compiler.request import Request
from virdsl.errors import ModelError
from virdsl.language.algebra.build import add
from virdsl.language.algebra.expr import ONE, Expr, Moment, Range, Ref, unique
from virdsl.language.algebra.indexed import at, scatter
from virdsl.language.graph import nodes


def build_joint(graph: nodes.Graph, request: Request, without: Collection[str] = (), batched: bool = True) -> Joint:
    """`without` names auxiliary variables that turned out to help nothing."""
    found = read_statements(graph, request.missing)
    rows, local = batch_rows(found, request.row_axis) if request.by_rows and batched else (None, set())
    joint = Joint(_user_unknowns(found, rows, local), [], [], found.imputations, found.statistics, rows=rows)
    joint.observed = [draw for draw in found.draws if graph.variables[draw.target.name].role == "data"]
    if not joint.unknowns:
        raise ModelError("the model has no latent variable, so there is nothing to infer")

    def categories(ref: Ref) -> Range:
        positions = joint.unknowns[ref.name].categories
        assert positions is not None
        return positions

    context = Context(request.method != "gibbs", set(graph.variables) | set(graph.axes))
    parents = {name for draw in found.draws for expr in draw.inputs for name in expr.latents}
    parents |= {name for cut in found.cuts for name in cut.cut.latents}
    for statement in found.draws:
        constant = terms_of_densities(truncation_of(statement), categories)
        whole = terms_of_densities(likelihood_of(statement), categories)
        joint.plain_terms += whole + constant
        for branch in branches_of(statement, context, categories):
            unsplit, name, site = branch.statement is statement, statement.target.name, None
            plain = whole if unsplit else terms_of_densities(likelihood_of(branch.statement), categories)
            involved = unique(latent for term in plain for latent in term.value.latents)
            added = augmentation_of(branch.statement, context) if involved else None
            if added and added.prior.target.name not in without:
                name, cuts = added.prior.target.name, [added.cut] if added.cut else []
                terms, fixed = _add_auxiliary(joint, branch, added, categories)
                joint.involved[name] = involved
                constant += fixed
                if unsplit:
                    unknown = joint.unknowns[name]
                    site = threshold_site(added.prior, unknown, cuts) or logit_site(statement, added.prior, unknown)
            else:
                shared = _shared(likelihood_of(branch.statement), branch.share)
                terms = plain if branch.share == ONE else terms_of_densities(shared, categories)
                if statement.target.latent and name not in parents and joint.unknowns[name].free == ONE:
                    cuts = [cut for cut in found.cuts if cut.latent.name == name]
                    site = threshold_site(statement, joint.unknowns[name], cuts)
            if site:
                joint.sites[name] = site
            joint.terms += terms_of_densities(site.densities, categories) if site and request.calibrate else terms
        joint.terms += constant
    constraints = constraint_terms(found.draws, found.cuts)
    joint.terms += constraints
    joint.plain_terms += constraints
    return joint


def _shared(densities: Iterable[Density], share: Expr) -> list[Density]:
    return [replace(density, weight=density.weight * share) for density in densities]


def _add_auxiliary(
    joint: Joint, branch: Branch, added: Augmentation, categories: Categories
) -> tuple[list[Term], list[Term]]:
    """The terms that stand for the branch, and those that stay if a site takes their place."""
    prior, densities = added.prior, _shared(added.densities, branch.share)
    name = prior.target.name
    if branch.share != ONE:
        selectors = " and ".join(branch.share.latents)
        added = replace(added, purpose=f"{added.purpose}. Its factor is conditional on the value of {selectors}")
        # Its factor is that given the case. So the share drops out of its update, and weighs its entropy.
        joint.given_case[name] = terms_of_densities(added.densities, categories)
        if prior.distribution is not POLYA_GAMMA:  # whose base measure holds the entropy
            entropy = Moment("entropy", name, prior.target.indices)
            densities.append(Density(lambda: entropy, {}, prior.indices, prior.span, branch.share))
    joint.unknowns[name] = _auxiliary_unknown(added)
    fixed = terms_of_densities(_shared(added.jacobian, branch.share), categories)
    return terms_of_densities(densities, categories), fixed + constraint_terms([], [added.cut] if added.cut else [])


def _auxiliary_unknown(added: Augmentation) -> Unknown:
    indices = tuple(index.fresh() for index in added.prior.indices)
    free, known = (at(value, added.prior.indices, indices) for value in (added.free, added.known))
    unknown = make_unknown(indices, [added.prior], [added.cut] if added.cut else [])
    return replace(unknown, free=free, known=known, purpose=added.purpose)


def _user_unknowns(found: Statements, rows: Range | None, local: set[str]) -> dict[str, Unknown]:
    translate, unknowns = found.translator, {}
    for name, variable in translate.graph.variables.items():
        statements = [draw for draw in found.draws if draw.target.latent and draw.target.name == name]
        if not statements:
            continue
        indices = translate.axis_indices(name)
        if rows and name in local:
            indices = (rows.index(indices[0].name), *indices[1:])
        unknown = make_unknown(indices, statements, [cut for cut in found.cuts if cut.latent.name == name])
        if variable.role == "data":
            unknown = with_known_cells(unknown, 1 - observed_mask(unknown.element), Ref(name, indices))
        elif pieces := [piece for piece in variable.statements if isinstance(piece, nodes.Define)]:
            known = []
            for piece in pieces:
                loops, scope = translate.scope(piece.loops)
                positions = [translate(index, scope) for index in piece.target.indices]
                applies = ONE if piece.guard is None else translate(piece.guard, scope)
                known.append(scatter(loops, applies * translate(piece.value, scope), positions, indices))
            unknown = with_known_cells(unknown, piecewise(statements, indices, lambda each: each.guard), add(*known))
        unknowns[name] = unknown
    return unknowns
