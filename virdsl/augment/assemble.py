"""The augment stage: a checked graph becomes a log joint."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace

from virdsl.algebra.build import add
from virdsl.algebra.expr import ONE, ZERO, Range, Ref, unique
from virdsl.algebra.indexed import at, scatter
from virdsl.augment import links, scale_mixtures
from virdsl.augment.auxiliary import Context
from virdsl.augment.densities import likelihood_of, terms_of_densities, truncation_of
from virdsl.augment.joint import Augmentation, Joint, Statement, Unknown, observed_mask
from virdsl.augment.rows import batch_rows, row_axis_of
from virdsl.augment.statements import Statements, read_statements
from virdsl.augment.unknowns import constraint_terms, make_unknown, piecewise, with_known_cells
from virdsl.errors import ModelError
from virdsl.graph import nodes
from virdsl.request import Request

Rule = Callable[[Statement, Context], Augmentation | None]

# The first rule that applies to a statement is used.
RULES: tuple[Rule, ...] = (
    links.probit,
    links.polya_gamma,
    scale_mixtures.half_t,
    scale_mixtures.student_t,
    scale_mixtures.laplace,
)
CENSORED_RULES: tuple[Rule, ...] = (links.censored_normal,)


def build_joint(graph: nodes.Graph, request: Request, without: Collection[str] = ()) -> Joint:
    """`without` names auxiliary variables that turned out to help nothing."""
    found = read_statements(graph, request.missing)
    rows, local = batch_rows(found, row_axis_of(graph, request.row_axis)) if request.by_rows else (None, set())
    joint = Joint(_user_unknowns(found, rows, local), [], [], found.imputations, found.statistics, rows=rows)
    joint.observed = [draw for draw in found.draws if graph.variables[draw.target.name].role == "data"]
    if not joint.unknowns:
        raise ModelError("the model has no latent variable, so there is nothing to infer")

    def categories(ref: Ref) -> Range:
        positions = joint.unknowns[ref.name].categories
        assert positions is not None
        return positions

    context = Context(request.method != "gibbs", set(graph.variables) | set(graph.axes))
    for statement in found.draws:
        constant = terms_of_densities(truncation_of(statement), categories)
        plain = terms_of_densities(likelihood_of(statement), categories)
        joint.plain_terms += plain + constant
        involved = unique(name for term in plain for name in term.value.latents)
        added = _augmentation(statement, context) if involved else None
        if added is None or added.prior.target.name in without:
            joint.terms += plain + constant
            continue
        name, cuts = added.prior.target.name, [added.cut] if added.cut else []
        unknown = make_unknown(tuple(index.fresh() for index in added.prior.indices), [added.prior], cuts)
        free, known = (at(value, added.prior.indices, unknown.indices) for value in (added.free, added.known))
        joint.unknowns[name] = replace(unknown, free=free, known=known, purpose=added.purpose)
        joint.involved[name] = involved
        joint.terms += terms_of_densities(added.densities, categories) + constant + constraint_terms([], cuts)
    constraints = constraint_terms(found.draws, found.cuts)
    joint.terms += constraints
    joint.plain_terms += constraints
    return joint


def _augmentation(statement: Statement, context: Context) -> Augmentation | None:
    rules = RULES if statement.censored == ZERO else CENSORED_RULES
    return next((added for rule in rules if (added := rule(statement, context))), None)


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
                known.append(scatter(loops, translate(piece.value, scope), positions, indices))
            unknown = with_known_cells(unknown, piecewise(statements, indices, lambda _: ONE), add(*known))
        unknowns[name] = unknown
    return unknowns
