"""What every augmentation rule needs."""

from __future__ import annotations

from dataclasses import dataclass

from virdsl.compiler.augment.joint import Statement
from virdsl.language.algebra.expr import Expr, Ref, unique
from virdsl.language.distributions import DISTRIBUTIONS
from virdsl.language.distributions.base import Distribution


@dataclass
class Context:
    variational: bool
    taken: set[str]

    def new_name(self, wanted: str) -> str:
        name, count = wanted, 1
        while name in self.taken:
            count += 1
            name = f"{wanted}{count}"
        self.taken.add(name)
        return name


def auxiliary(
    statement: Statement, context: Context, prefix: str, distribution: str | Distribution, /, **arguments: Expr
) -> Statement:
    """A new variable with one element for each instance of `statement`."""
    chosen = DISTRIBUTIONS[distribution] if isinstance(distribution, str) else distribution
    # In the target's order, so that the rows stay first.
    indices = unique((*(index for index in statement.target.free if index in statement.indices), *statement.indices))
    target = Ref(context.new_name(f"{prefix}_{statement.target.name}"), indices, True, chosen.support)
    return Statement(target, indices, chosen, arguments, statement.span)
