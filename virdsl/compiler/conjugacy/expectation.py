"""Expectations under the variational distribution: the step from a Gibbs update to a CAVI one."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from virdsl.compiler.conjugacy.moments import Factors, Intractable
from virdsl.compiler.conjugacy.stacking import stacked
from virdsl.compiler.conjugacy.updates import Plan
from virdsl.language.algebra.build import add, exp, factors_of, log, mul, split_power, terms_of
from virdsl.language.algebra.expand import degree, expand, is_composite
from virdsl.language.algebra.expr import ONE, ZERO, Add, Call, Expr, Named, Ref, Sum, unique
from virdsl.language.algebra.indexed import inner_indices, refs_of, total


class Expectation:
    """Products are split into independent groups, and a square is a squared mean plus a variance.

    No square is expanded about zero, so a mean of 1e8 costs no accuracy.
    """

    def __init__(self, plan: Plan) -> None:
        self.factors = Factors(plan)
        self._done: dict[Expr, Expr] = {}

    def __call__(self, expr: Expr) -> Expr:
        return self.mean(self.stack(expr))

    def variance(self, expr: Expr) -> Expr:
        expr = self.stack(expr)
        return self.covariance(expr, expr)

    def stack(self, expr: Expr) -> Expr:
        for part in self.factors.stacked_parts:
            expr = stacked(expr, part)
        return expr

    def mean(self, expr: Expr) -> Expr:
        if expr.latents and expr not in self._done:
            self._done[expr] = self._mean(expr)
        return self._done.get(expr, expr)

    def _mean(self, expr: Expr) -> Expr:
        match expr:
            case Add(terms):
                return add(*map(self.mean, terms))
            case Sum(indices, body):
                return total(indices, self.mean(body))
            case Named(label, indices, body):
                return Named(label, indices, self.mean(body))
        known = mul(*(factor for factor in factors_of(expr) if not factor.latents))
        groups = self._independent([part for factor in factors_of(expr) for part in _separated(factor) if part.latents])
        known *= mul(
            *(part for factor in factors_of(expr) if factor.latents for part in _separated(factor) if not part.latents)
        )
        return add(*(mul(known, *choice) for choice in itertools.product(*map(self._group_mean, groups))))

    def _independent(self, factors: Sequence[Expr]) -> list[list[Expr]]:
        groups: list[tuple[set[str], list[Expr]]] = []
        for factor in factors:
            owners = set(self.factors.owners(factor))
            tied = [group for group in groups if group[0] & owners]
            groups = [group for group in groups if not group[0] & owners]
            groups.append((owners.union(*(g[0] for g in tied)), [f for g in tied for f in g[1]] + [factor]))
        return [members for _, members in groups]

    def _group_mean(self, group: list[Expr]) -> list[Expr]:
        """The mean of a product of dependent factors, as terms that are better kept apart."""
        product = mul(*group)
        if degree(product, self.factors.terms) > 2 and not isinstance(product, Add | Sum):
            return self._smooth_mean(product)
        # A covariance would lose the exact zero that cancels the logarithm of an impossible step.
        if self.factors.holds_a_link(product) and (name := self._enumerated_ref(product)):
            return list(terms_of(self.factors.average(product, name, self.mean)))
        if not any(map(is_composite, group)):
            return self._atoms_mean(product)
        pieces = [piece for factor in group for piece in _repeated(factor)]
        if len(pieces) == 1:
            # 1 - E[z] stays whole: it may be the exact zero that cancels the logarithm of an impossible case.
            return list(terms_of(self.mean(product))) if isinstance(product, Sum) else [self.mean(product)]
        if len(pieces) == 2:
            return [self.mean(pieces[0]) * self.mean(pieces[1]), *terms_of(self.covariance(*pieces))]
        if enumerated := self._enumerated_ref(product):
            return [self.factors.average(product, enumerated, self.mean)]
        return [total(m.summed, m.coefficient * self.mean(m.statistic)) for m in expand(product, product.latents)]

    def _smooth_mean(self, product: Expr) -> list[Expr]:
        """Of a function of Gaussian predictors. An exponential has a closed form."""
        exponent, names = log(product), self.factors.terms
        if all(name in names for name in product.latents) and degree(exponent, names) == 1:
            return [exp(self.mean(exponent) + self.covariance(exponent, exponent) / 2)]
        return list(terms_of(self.factors.by_cubature(product, self.mean)))

    def _enumerated_ref(self, expr: Expr) -> str | None:
        inner = inner_indices(expr)
        for name in filter(self.factors.is_enumerated, expr.latents):
            if not any(inner.intersection(ref.free) for ref in refs_of(expr, [name])):
                return name
        return None

    def _atoms_mean(self, product: Expr) -> list[Expr]:
        if (direct := self.factors.statistic(product)) is not None:
            return [direct]
        atoms = [piece for factor in factors_of(product) for piece in _repeated(factor, atoms=True)]
        if len(atoms) == 2 and all(isinstance(atom, Ref) and atom.domain != "category" for atom in atoms):
            covariance = self._atom_covariance(*atoms)
            return [self.mean(atoms[0]) * self.mean(atoms[1]), covariance]
        if name := self._enumerated_ref(product):
            return [self.factors.average(product, name, self.mean)]
        raise Intractable(product.latents)

    def covariance(self, first: Expr, second: Expr) -> Expr:
        ours = [m for m in expand(first, first.latents) if m.statistic != ONE]
        theirs = [m for m in expand(second, second.latents) if m.statistic != ONE]
        terms = []
        for (i, left), (j, right) in itertools.product(enumerate(ours), enumerate(theirs)):
            shared = set(self.factors.owners(left.statistic)) & set(self.factors.owners(right.statistic))
            if shared and (first != second or i <= j):
                mirrored = 2 if first == second and i < j else 1
                scale = mirrored * left.coefficient * right.coefficient
                for term in self._product_covariance(left.statistic, right.statistic):
                    terms.append(total(left.summed + right.summed, scale * term))
        return add(*terms)

    def _product_covariance(self, first: Expr, second: Expr) -> list[Expr]:
        """Over independent groups with products of means m and covariances c, it is prod(m + c) - prod(m)."""
        ours, theirs = ([part for f in factors_of(side) for part in _separated(f)] for side in (first, second))
        constant = mul(*(part for part in ours + theirs if not part.latents))
        choices = []
        for group in self._independent([part for part in unique(ours + theirs) if part.latents]):
            left, right = (mul(*(factor for factor in side if factor in group)) for side in (ours, theirs))
            choices.append((self.mean(left) * self.mean(right), self._atom_covariance(left, right)))
        return [mul(constant, *choice) for choice in list(itertools.product(*choices))[1:]]

    def _atom_covariance(self, first: Expr, second: Expr) -> Expr:
        if ONE in (first, second):
            return ZERO
        if (direct := self.factors.covariance(first, second, self.mean)) is not None:
            return direct
        return self.mean(first * second) - self.mean(first) * self.mean(second)


def _repeated(factor: Expr, atoms: bool = False) -> list[Expr]:
    base, exponent = split_power(factor)
    return [base] * int(exponent) if is_composite(factor) or (atoms and exponent == 2) else [factor]


def _separated(factor: Expr) -> list[Expr]:
    """exp(a + b) as exp(a) and exp(b), which may be independent."""
    base, exponent = split_power(factor)
    if isinstance(base, Call) and base.function == "exp" and len(base.latents) > 1:
        return [Call("exp", (exponent * term,)) for term in terms_of(base.arguments[0])]
    return [factor]
