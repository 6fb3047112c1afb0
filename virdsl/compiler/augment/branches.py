"""Choose the auxiliary variables of a statement: one for it all, or one for each case that a discrete unknown selects.

Under mean field, cases that share an auxiliary variable hold the selector near wherever it was, and bias it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from virdsl.compiler.augment import links, scale_mixtures
from virdsl.compiler.augment.auxiliary import Context
from virdsl.compiler.augment.densities import likelihood_of, terms_of_densities
from virdsl.compiler.augment.joint import FINITE, Augmentation, Statement
from virdsl.compiler.augment.selection import Categories, cases
from virdsl.language.algebra.expr import ONE, ZERO, Expr, Ref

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
MOST_BRANCHES = 4  # each has its own update; a categorical makes only one, with an axis of categories


@dataclass(frozen=True)
class Branch:
    """`statement` holds where `share` is 1."""

    statement: Statement
    share: Expr = ONE


def augmentation_of(statement: Statement, context: Context) -> Augmentation | None:
    rules = RULES if statement.censored == ZERO else CENSORED_RULES
    return next((added for rule in rules if (added := rule(statement, context))), None)


def branches_of(statement: Statement, context: Context, categories: Categories) -> list[Branch]:
    """Gibbs integrates auxiliary variables out of a selector's update, so it splits only what it must."""

    def is_augmented(each: Statement) -> bool:
        has_unknowns = any(term.value.latents for term in terms_of_densities(likelihood_of(each), categories))
        return has_unknowns and augmentation_of(each, replace(context, taken=set())) is not None

    whole, branches = [Branch(statement)], _by_case(statement, categories)
    if context.variational and statement.target.latent and statement.distribution.support == "binary":
        branches = [part for each in branches for part in _by_outcome(each, is_augmented)]
    if branches == whole or len(branches) > MOST_BRANCHES or (not context.variational and is_augmented(statement)):
        return whole
    if not context.variational:
        branches = [Branch(replace(each.statement, weight=statement.weight * each.share)) for each in branches]
    return branches if any(is_augmented(branch.statement) for branch in branches) else whole


def _by_case(statement: Statement, categories: Categories) -> list[Branch]:
    found = list(cases(statement.arguments, statement.indices, categories))
    selectors = [node for case in found for node in case.weight.walk() if isinstance(node, Ref) and node.latent]
    if not selectors or not all(ref.domain in FINITE for ref in selectors):
        return [Branch(statement)]
    return [
        Branch(replace(statement, arguments=case.arguments, indices=statement.indices + case.indices), case.weight)
        for case in found
    ]


def _by_outcome(branch: Branch, is_augmented: Callable[[Statement], bool]) -> list[Branch]:
    """An unknown outcome cannot bound a probit's auxiliary variable under mean field, but each known one can."""
    statement, x = branch.statement, branch.statement.target
    parts = [
        Branch(replace(statement, outcome=value), branch.share * share) for value, share in ((ONE, x), (ZERO, 1 - x))
    ]
    return parts if not is_augmented(statement) and is_augmented(parts[0].statement) else [branch]
