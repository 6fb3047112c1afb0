"""The statistics that each kind of variational factor offers."""

from __future__ import annotations

from collections.abc import Callable

from virdsl.compiler.conjugacy.chains import neighbours
from virdsl.compiler.conjugacy.collect import classify
from virdsl.compiler.conjugacy.updates import Block, BlockTerm, Chain, Conditional, Fallback, JointBlock, Kind, Plan
from virdsl.language.algebra.build import add, delta, mul, terms_of, wrap
from virdsl.language.algebra.expr import ONE, ZERO, Expr, Matrix, Moment, Num, Range, Ref, Size, unique
from virdsl.language.algebra.indexed import refs_of, substitute, total, transform

Mean = Callable[[Expr], Expr]

GRID = Range(ONE, Size("(grid)"))
# Each further variable under one function multiplies the work by the size of its grid.
MOST_NESTED_GRIDS = 2

_STATISTICS: dict[Kind, str] = {
    1: "mean",
    2: "mean_square",
    -1: "mean_inverse",
    "inverse": "mean_inverse",
    "log": "mean_log",
    "log_square": "mean_log_square",
    "log1m": "mean_log1m",
    "logdet": "mean_logdet",
    "polya_gamma": "mean_base",
}


def nodes_of(term: BlockTerm) -> Range:
    """Those of the cubature over its predictors."""
    return Range(ONE, Size(f"(nodes) {term.predictors[0].element.name}"))


class Intractable(Exception):
    """An expectation that the factors cannot give. Its argument names the variables."""


class Factors:
    def __init__(self, plan: Plan) -> None:
        self.updates = {member.name: update for update in plan.updates for member in update.members}
        self.blocks = [update for update in plan.updates if isinstance(update, Block) and not update.scanned]
        self.stacked_parts = [part for block in self.blocks for part in block.parts]
        self._block_of = {
            name: block
            for block in self.blocks
            for name in (*(member.name for member in block.members), *(part.name for part in block.parts))
        }
        self.terms = {
            p.element.name: (t, k) for b in plan.joint_blocks for t in b.terms for k, p in enumerate(t.predictors)
        }
        self._owner = {name: block.bulk.name for name, block in self._block_of.items()}
        for joint in (update for update in plan.updates if isinstance(update, JointBlock)):
            self._owner |= dict.fromkeys((*(member.name for member in joint.members), *joint.added), joint.name)

    def owners(self, expr: Expr) -> tuple[str, ...]:
        """The factors on which an expression depends."""
        return unique(self._owner.get(name, name) for name in expr.latents)

    def is_enumerated(self, name: str) -> bool:
        """Whether the factor is a list of values and their weights."""
        update = self.updates.get(name)
        if isinstance(update, Fallback):
            return not update.unknown.event
        return isinstance(update, Conditional | Chain) and update.unknown.finite

    def statistic(self, expr: Expr) -> Expr | None:
        """The mean of a statistic of one element, if its factor has it ready."""
        found = classify(expr) if len(expr.latents) == 1 else None
        if found is None or found[0] == "stick_base":
            return None
        (name,), (kind, indices) = expr.latents, found
        if name in self.terms:
            return Moment("mean", name, indices) if kind == 1 else None
        if name not in self.updates:
            block = self._block_of[name]
            part = "" if name == block.bulk.name else "border_"
            return Moment(part + "mean", block.bulk.name, indices) if kind == 1 else None
        if self.is_enumerated(name) and (kind not in (1, 2) or self.updates[name].members[0].categories):
            return None
        if kind in _STATISTICS:
            return Moment(_STATISTICS[kind], name, indices)
        return Moment("moment", name, indices, float(kind))

    def average(self, expr: Expr, name: str, mean: Mean) -> Expr:
        """The mean of `expr`, by summing over the values of one element of an enumerated variable."""
        matrices = any(isinstance(node, Matrix) and node.latents for node in expr.walk())
        if sum(isinstance(self.updates.get(other), Fallback) for other in expr.latents) > (
            1 if matrices else MOST_NESTED_GRIDS
        ):
            raise Intractable(expr.latents)
        first, *others = refs_of(expr, [name])
        if others and isinstance(chain := self.updates[name], Chain):
            return self._average_pair(expr, chain, mean)
        unsure = [(other, same) for other in others if (same := self._same(first, other)) != ZERO]
        if len(unsure) > 1:
            raise Intractable(expr.latents)
        apart = self._average(first, lambda value: mean(substitute(expr, {first: value})))
        if not unsure:
            return apart
        other, same = unsure[0]
        together = self._average(first, lambda value: mean(substitute(expr, {first: value, other: value})))
        return apart + same * (together - apart)

    def by_cubature(self, expr: Expr, mean: Mean) -> Expr:
        """The mean of a function of one term's predictors, and of other unknowns."""
        term = self.terms[next(name for name in expr.latents if name in self.terms)][0]
        names, g = [predictor.element.name for predictor in term.predictors], nodes_of(term).index("g")

        def at_node(node: Expr) -> Expr:
            is_own = isinstance(node, Ref) and node.name in names
            return Moment("nodes", node.name, (*node.indices, g)) if isinstance(node, Ref) and is_own else node

        weight = Moment("weights", names[0], (g,))
        return total([g], add(*(weight * part for part in terms_of(mean(transform(expr, at_node))))))

    def _average(self, ref: Ref, function: Mean) -> Expr:
        unknown = self.updates[ref.name].members[0]
        if unknown.support == "binary":
            chance = Moment("mean", ref.name, ref.indices)
            return chance * function(ONE) + (1 - chance) * function(ZERO)
        k = (unknown.categories or GRID).index("k")
        weight = Moment("probabilities" if unknown.categories else "weights", ref.name, (*ref.indices, k))
        value = k if unknown.categories else Moment("nodes", ref.name, (*ref.indices, k))
        return total([k], add(*(weight * term for term in terms_of(function(value)))))

    def holds_a_link(self, expr: Expr) -> bool:
        """Whether it holds several elements of one chain."""
        chains = (name for name in expr.latents if isinstance(self.updates.get(name), Chain))
        return any(len(refs_of(expr, [name])) > 1 for name in chains)

    def _average_pair(self, expr: Expr, chain: Chain, mean: Mean) -> Expr:
        found = neighbours(chain.unknown, refs_of(expr, [chain.unknown.name]))
        if found is None or found[0] != chain.axis:
            raise Intractable(expr.latents)
        _, earlier, later = found

        def weighted(before: Expr, value: Expr) -> Expr:
            weight = Moment("pairs", later.name, (*later.indices, before, value))
            return add(*(weight * term for term in terms_of(mean(substitute(expr, {earlier: before, later: value})))))

        if not chain.unknown.categories:
            return add(*(weighted(before, value) for before in (ZERO, ONE) for value in (ZERO, ONE)))
        j, k = chain.before.fresh(), chain.value.fresh()
        return total([j, k], weighted(j, k))

    def _same(self, first: Ref, second: Ref) -> Expr:
        ranges = self.updates[first.name].members[0].ranges
        return mul(*map(delta, first.indices, second.indices, ranges))

    def covariance(self, first: Expr, second: Expr, mean: Mean) -> Expr | None:
        """Of two functions that each hold one element, without a difference of large numbers."""
        ours, theirs = refs_of(first, first.latents), refs_of(second, second.latents)
        if len(ours) != 1 or len(theirs) != 1:
            return None
        a, b = ours[0], theirs[0]
        plain = (first, second) == (a, b)
        if a.name in self.terms:
            term, second_number = self.terms[b.name]
            return Moment("cov", a.name, (*a.indices, *b.indices[len(term.rows) :]), second_number) if plain else None
        if a.name in self._block_of:
            return self._block_covariance(a, b) if plain else None
        if self.updates[a.name].members[0].event:
            raise Intractable((a.name,))
        if a != b and isinstance(self.updates[a.name], Chain):
            return None
        moved = substitute(second, {b: a})
        if plain and not self.updates[a.name].members[0].categories:
            within: Expr = Moment("var", a.name, a.indices)
        elif self.is_enumerated(a.name):
            centred = (first - mean(first), moved - mean(moved))
            within = self._average(a, lambda value: mul(*(substitute(side, {a: value}) for side in centred)))
        else:
            within = mean(first * moved) - mean(first) * mean(moved)
        return self._same(a, b) * within

    def _block_covariance(self, a: Ref, b: Ref) -> Expr:
        block = self._block_of[a.name]
        if a == b and a.name in self.updates:
            return Moment("var", a.name, a.indices)
        name, here, there = block.bulk.name, block.bulk.locate(a), block.bulk.locate(b)
        if here is None or there is None:
            assert block.border is not None
            ends = [block.border.locate(ref) or () for ref in (a, b)]
            statistic = "border_cov" if here is None and there is None else "cross_cov"
            return Moment(statistic, name, (*(here or there or ()), *ends[0], *ends[1]))
        if block.lag is None:
            return Moment("cov", name, (*here, there[-1]))
        gap = here[-2] - there[-2]
        assert isinstance(gap, Num)
        here, there = (here, there) if gap.value >= 0 else (there, here)
        return Moment("cov", name, (*here[:-1], wrap(abs(gap.value) + 1), here[-1], there[-1]))
