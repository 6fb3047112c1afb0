"""Expectations under q, as they are written by hand: E[...] round each independent group of factors."""

from __future__ import annotations

from collections.abc import Sequence

from virdsl.compiler.conjugacy.expectation import Expectation
from virdsl.compiler.conjugacy.moments import Intractable
from virdsl.compiler.conjugacy.stacking import stacked
from virdsl.compiler.conjugacy.updates import Block, Part, Plan
from virdsl.compiler.explain.formulas.notation import Notation
from virdsl.language.algebra.build import add, factors_of, mul, split_power, terms_of
from virdsl.language.algebra.expr import ONE, Add, Call, Expr, Index, Moment, Mul, Named, Ref, Sum
from virdsl.language.algebra.indexed import at, tidy_signs, total, transform

# A mean square is written as a squared mean and its variances only while that is this short.
_MOST_TERMS = 3


def _bracket(expr: Expr) -> Expr:
    return Call("E", (expr,))


class Expectations:
    def __init__(self, plan: Plan, notation: Notation) -> None:
        self.plan, self.notation, self.compiler = plan, notation, Expectation(plan)
        self.blocks = {update.bulk.name: update for update in plan.updates if isinstance(update, Block)}

    def __call__(self, expr: Expr, fixed: str | None = None) -> Expr:
        """The mean of `expr` over every variable but `fixed`."""
        if not set(expr.latents) - {fixed}:
            return expr
        if isinstance(expr, Add):
            return add(*(self(term, fixed) for term in expr.terms))
        if isinstance(expr, Sum):
            return add(*(_summed(expr.indices, term) for term in terms_of(self(expr.body, fixed))))
        known = mul(*(factor for factor in factors_of(expr) if not set(factor.latents) - {fixed}))
        terms = [known]
        for group in self._independent([factor for factor in factors_of(expr) if set(factor.latents) - {fixed}]):
            terms = [term * part for term in terms for part in self._group_mean(group, fixed)]
        return add(*terms)

    def _independent(self, factors: Sequence[Expr]) -> list[Expr]:
        groups: list[Expr] = []
        for factor in factors:
            owners = set(self.compiler.factors.owners(factor))
            tied = [group for group in groups if owners.intersection(self.compiler.factors.owners(group))]
            groups = [*(group for group in groups if group not in tied), mul(*tied, factor)]
        return groups

    def _group_mean(self, group: Expr, fixed: str | None) -> Sequence[Expr]:
        if isinstance(group, Add | Sum):
            return [self(group, fixed)]
        composite = all(isinstance(split_power(factor)[0], Add | Sum) for factor in factors_of(group))
        if composite and fixed not in group.latents and (terms := self._expanded(group)):
            return terms
        return [_bracket(transform(group, self._unnamed))]

    def _unnamed(self, node: Expr) -> Expr:
        """A block gives no name to a predictor that is just one element."""
        if isinstance(node, Ref) and node.name in self.compiler.factors.terms:
            term, number = self.compiler.factors.terms[node.name]
            if isinstance((own := term.predictors[number]).value, Ref) and not own.inner:
                places = dict(zip(own.element.indices, node.indices, strict=False))  # a covariance may have others
                if all(index in places for index in own.value.free):
                    return at(own.value, own.value.free, [places[index] for index in own.value.free])
        return node

    def _expanded(self, group: Expr) -> Sequence[Expr] | None:
        """What the generated code computes, if it is short and needs only means and covariances."""
        for part in self.compiler.factors.stacked_parts:
            group = stacked(group, part)
        if any(isinstance(node, Named) and node.varies for node in group.walk()):
            return None
        try:
            terms = terms_of(tidy_signs(self.compiler.mean(group)))
        except Intractable:
            return None
        moments = {node for term in terms for node in term.walk() if isinstance(node, Moment)}
        if len(terms) > _MOST_TERMS or any(self._moment(moment, named=False) is None for moment in moments):
            return None
        return [transform(term, lambda node: self._moment(node) or node) for term in terms]

    def _moment(self, node: Expr, named: bool = True) -> Expr | None:
        if not isinstance(node, Moment):
            return None
        x = self._unnamed(Ref(node.name, node.indices, latent=True))
        if node.name in self.compiler.factors.terms:
            term, number = self.compiler.factors.terms[node.name]
            if node.statistic == "cov":
                return Call("Var", (x,)) if number == node.order and not term.predictors[number].inner else None
        if node.name not in self.blocks:
            return {"mean": _bracket(x), "mean_square": _bracket(x**2), "var": Call("Var", (x,))}.get(node.statistic)
        block, indices = self.blocks[node.name], node.indices
        bulk, border = block.bulk, block.border or block.bulk
        places = {
            "mean": [(bulk, indices)],
            "border_mean": [(border, indices)],
            "cov": [(bulk, indices[:-1]), (bulk, (*indices[:-2], indices[-1]))],
            "cross_cov": [(bulk, indices[:-1]), (border, indices[-1:])],
            "border_cov": [(border, indices[:1]), (border, indices[1:])],
        }.get(node.statistic, [])
        if block.lag and node.statistic == "cov":
            *batch, time, lag, row, column = indices
            places = [(bulk, (*batch, time, row)), (bulk, (*batch, time - lag + 1, column))]
        ends = [end for part, where in places if (end := self._element(part, where, named))]
        if not ends or len(ends) != len(places):
            return None
        return _bracket(ends[0]) if len(ends) == 1 else Call("Cov", tuple(ends))

    def _element(self, part: Part, where: tuple[Expr, ...], named: bool) -> Ref | None:
        """The element of a variable that lies at a place in a part, or else that of the stacked vector."""
        *batch, position = where
        for slot in part.slots:
            own = position - slot.start
            ranges = [slot.unknown.ranges[axis] for axis in slot.inner]
            inside = len(part.slots) == 1 or (isinstance(own, Index) and [own.range] == ranges)
            if (own == ONE and not ranges) or (len(ranges) == 1 and ranges[0].first == ONE and inside):
                indices = dict(zip((*slot.batch, *slot.inner), (*batch, own), strict=False))
                return Ref(slot.unknown.name, tuple(indices[axis] for axis in sorted(indices)), latent=True)
        if isinstance(position, Index) and position.range == part.positions and len(part.slots) > 1:
            return Ref(self.notation.stack_name(part) if named else part.name, where, latent=True)
        return None


def _summed(indices: tuple[Index, ...], term: Expr) -> Expr:
    """A sum of mean squares or mean products goes inside the E, where it may become a norm or a matrix product."""
    result = total(indices, term)
    factors = []
    for factor in factors_of(result):
        match factor:
            case Sum(summed, Call("E", (inner,))) if isinstance(inner, Mul) or split_power(inner)[1] == 2:
                factor = _bracket(Sum(summed, inner))
        factors.append(factor)
    return mul(*factors)
