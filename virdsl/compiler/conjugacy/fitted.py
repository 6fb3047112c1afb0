"""Variances of a block's fitted values, which its factor can give without forming its covariance."""

from __future__ import annotations

from collections.abc import Sequence

from virdsl.compiler.conjugacy.updates import Block, LowRank
from virdsl.language.algebra.build import add, mul, terms_of
from virdsl.language.algebra.expr import Expr, Index, Moment
from virdsl.language.algebra.indexed import at, open_sums, total


def without_covariance(expr: Expr, blocks: Sequence[Block]) -> Expr:
    """A wide block has the variance of each fitted value. A ridge has their sum, since tr(Q Cov) is its size."""
    for block in blocks:
        form = block.low_rank or block.ridge
        if form and any(isinstance(node, Moment) and node.statistic == "cov" for node in expr.walk()):
            expr = add(*(_with_fitted_variance(term, block, form) for term in terms_of(expr)))
    return expr


def _with_fitted_variance(term: Expr, block: Block, form: LowRank) -> Expr:
    summed, factors = open_sums(term)
    key = ("cov", block.bulk.name)
    found = [factor for factor in factors if isinstance(factor, Moment) and (factor.statistic, factor.name) == key]
    ends = [end for end in found[0].indices if isinstance(end, Index) and end in summed] if found else []
    if len(set(ends)) != 2:
        return term
    rest = [factor for factor in factors if factor is not found[0]]
    sides = [mul(*(factor for factor in rest if end in factor.free)) for end in ends]
    others = mul(*(factor for factor in rest if not set(ends).intersection(factor.free)))
    for row in (index for index in sides[0].free if index.range == form.along.range):
        if sides != [at(form.design, (form.along, block.bulk.row), (row, end)) for end in ends]:
            continue
        left = [index for index in summed if index not in ends]
        if block.low_rank:
            return total(left, others * Moment("fitted_var", block.bulk.name, (row,)))
        if row in left and row not in others.free:
            left.remove(row)
            return total(left, others * Moment("total_fitted_var", block.bulk.name))
    return term
