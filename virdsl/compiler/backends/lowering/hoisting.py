"""Rewrites that separate data from unknowns under a sum, so that the sum over data is done once."""

from __future__ import annotations

from virdsl.compiler.backends.code.tree import Value
from virdsl.compiler.backends.lowering.base import Lowering
from virdsl.compiler.backends.lowering.contraction import nominal_length
from virdsl.compiler.conjugacy.stacking import Column, design_matrix
from virdsl.language.algebra.build import add, factors_of, mul, split_number, split_power, terms_of
from virdsl.language.algebra.expr import ONE, ZERO, Add, Delta, Expr, Index, Moment, Named, Range, Ref, Sum
from virdsl.language.algebra.indexed import at, open_sums, scatter, substitute, total, uses


def _worth_hoisting(lower: Lowering, index: Index) -> bool:
    changes = index.range.batched and lower.coder.rows_change
    return not changes and nominal_length(lower, index.range) > 100


def _separates(term: Expr, index: Index) -> bool:
    """Whether no unknown in the term depends on `index`."""
    return not any(factor.varies and index in factor.free for factor in open_sums(term)[1])


def distributed(lower: Lowering, term: Expr) -> list[Expr]:
    """X'(y - a) as X'y - a X'1."""
    for whole in factors_of(term):
        if not isinstance(whole, Sum) or not whole.varies:
            continue
        for index in whole.indices:
            moving = [factor for factor in factors_of(whole.body) if factor.varies and index in factor.free]
            parts = moving[0].terms if len(moving) == 1 and isinstance(moving[0], Add) else ()
            if parts and _worth_hoisting(lower, index) and all(_separates(part, index) for part in parts):
                outside = mul(*(factor for factor in factors_of(term) if factor is not whole))
                inside = mul(*(factor for factor in factors_of(whole.body) if factor is not moving[0]))
                return [outside * piece for part in parts for piece in terms_of(total(whole.indices, inside * part))]
    return [term]


def grouped(lower: Lowering, expr: Sum) -> Expr | None:
    """The sum over rows of x[n] a[g[n]] as the sum over groups of a[j] times the group's total of x."""
    factors = factors_of(expr.body)
    for n in expr.indices:
        moving = [factor for factor in factors if factor.varies and n in factor.free]
        if len(moving) != 1 or not isinstance(array := moving[0], Ref | Moment) or not _worth_hoisting(lower, n):
            continue
        axes = [axis for axis, position in enumerate(array.indices) if n in position.free]
        label = array.indices[axes[0]]
        if len(axes) > 1 or not isinstance(label, Ref) or label.latent or label.free != (n,) or label.varies:
            continue
        source = lower.sources.moment(array) if isinstance(array, Moment) else lower.sources.latent(array.name)
        j = source.ranges[axes[0]].index("j")
        totals = scatter([n], mul(*(f for f in factors if n in f.free and f is not array)), [label], [j])
        rest = mul(*(f for f in factors if n not in f.free), substitute(array, {label: j}))
        # The name keeps the totals from being opened up again.
        return total([j, *(i for i in expr.indices if i != n)], rest * Named("group totals", totals.free, totals))
    return None


def sum_of_squares(lower: Lowering, expr: Sum) -> Value | None:
    """A weighted sum of squared residuals that are linear in the unknowns, as a kernel that is set up once."""
    moving = [factor for factor in factors_of(expr.body) if factor.varies]
    if expr.free or len(expr.indices) != 1 or len(moving) != 1 or any(isinstance(f, Delta) for f in moving):
        return None
    (n,), (residual, exponent) = expr.indices, split_power(moving[0])
    if exponent != 2 or not _worth_hoisting(lower, n) or not all(_separates(term, n) for term in terms_of(residual)):
        return None
    columns: list[Column] = []
    unknowns: list[Column] = []
    end: Expr = ZERO
    for term in terms_of(residual):
        if term.varies:
            summed, factors = open_sums(term, lambda factor: uses(factor, [n]))
            if len(summed) > 1 or any(nominal_length(lower, i.range) > 100 for i in summed):
                return None
            position = end + 1 + (summed[0] - summed[0].range.first if summed else ZERO)
            columns.append((summed, -mul(*(factor for factor in factors if not factor.varies)), position))
            unknowns.append((summed, mul(*(factor for factor in factors if factor.varies)), position))
            end += summed[0].range.length if summed else ONE
    response = add(*(term for term in terms_of(residual) if not term.varies))
    if split_number(columns[0][1])[0] < 0:
        columns, response = [(summed, -value, position) for summed, value, position in columns], -response
    j = Range(ONE, end).index("j")
    design, vector = (_side_by_side(parts, j) for parts in (columns, unknowns))
    weight = mul(*(factor for factor in factors_of(expr.body) if not factor.varies))
    arguments = [lower.full(design, (n, j)), lower.aligned(response, [n]), lower.aligned(weight, [n])]
    k = j.fresh()
    arguments.append(lower.full(total([n], weight * design * at(design, [j], [k])), (j, k)))
    arguments.append(lower.full(total([n], weight * response * design), [j]))
    # Factorised CAVI is for models too large to factorise a matrix.
    name = "CentredSquares" if lower.plan.request.factorize and not n.range.batched else "SumOfSquares"
    kernel = lower.coder.call(name, *arguments, sums=True, hint="residual squares")
    return lower.coder.make("{0}({1})", [kernel.code, lower.full(vector, [j])])


def _side_by_side(columns: list[Column], j: Index) -> Expr:
    (summed, value, _), *others = columns
    if not others and summed and summed[0].range == j.range:
        return at(value, summed, [j])
    stacked = design_matrix(columns, j)
    return stacked.children[-1] if stacked.varies else stacked
