"""Keep the parts of a Gaussian update in step, when SVI averages its sums over rows.

The mean is a linear term over a precision. If one holds an average of past values of a weight and the other its latest
value, then each change of the weight moves the mean in proportion to its distance from zero, and the steps diverge.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from virdsl.compiler.backends.lowering.base import Lowering
from virdsl.compiler.conjugacy.updates import Block, Conditional, Update, is_normal
from virdsl.language.algebra.build import factors_of
from virdsl.language.algebra.expr import Expr, Sum


def sums_rows(expr: Expr) -> bool:
    return isinstance(expr, Sum) and any(index.range.batched for index in expr.indices)


@contextmanager
def averaging(lower: Lowering, update: Update) -> Iterator[None]:
    """A weight that lies within any of the update's sums over rows is taken into all of them."""
    if (
        lower.coder.rows_change
        and isinstance(update, Block | Conditional)
        and is_normal(update)
        and not update.members[0].local
    ):
        weights = {name for each in update.contributions if each.statistic != 1 for name in each.value.latents}
        sums = [node for each in update.contributions for node in each.value.walk() if sums_rows(node)]
        within = {name for node in sums for factor in factors_of(node.children[0]) for name in factor.latents}
        unknowns = lower.plan.joint.unknowns  # a block's predictors are not among them
        lower.averaged = {name for name in weights & within & unknowns.keys() if not unknowns[name].local}
    try:
        yield
    finally:
        lower.averaged = set()
