"""Expand an expression in some of its variables, and leave everything else folded."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from virdsl.language.algebra.build import add, factors_of, mul, split_power
from virdsl.language.algebra.expr import ONE, ZERO, Add, Expr, Index, Mul, Named, Ref, Sum
from virdsl.language.algebra.indexed import rebind

HIGHEST_POWER = 4


@dataclass(frozen=True)
class Monomial:
    """The sum over `summed` of `coefficient * statistic`, where only `statistic` holds the variables."""

    summed: tuple[Index, ...]
    coefficient: Expr
    statistic: Expr

    @property
    def atoms(self) -> list[Expr]:
        """The factors of the statistic, with a square listed twice."""
        return [
            atom
            for factor in factors_of(self.statistic)
            for atom in ([split_power(factor)[0]] * 2 if split_power(factor)[1] == 2 else [factor])
        ]


def holds(expr: Expr, names: Collection[str]) -> bool:
    return any(name in names for name in expr.latents)


def is_composite(expr: Expr) -> bool:
    """Whether expanding would open it up."""
    base, exponent = split_power(expr)
    return isinstance(base, Add | Sum | Named) and exponent in range(1, HIGHEST_POWER + 1)


def expand(expr: Expr, names: Collection[str]) -> list[Monomial]:
    """Monomials that add up to `expr`. A function that cannot be opened, such as exp(a + x), is a statistic."""
    if not holds(expr, names):
        return [] if expr == ZERO else [Monomial((), expr, ONE)]
    match expr:
        case Add(terms):
            constant = add(*(term for term in terms if not holds(term, names)))
            parts = [constant, *(term for term in terms if holds(term, names))]
            return [monomial for part in parts for monomial in expand(part, names)]
        case Mul(factors):
            return _expand_product(factors, names)
        case Named(body=body):
            return expand(body, names)
        case Sum():
            opened = rebind(expr)
            return [Monomial(opened.bound + m.summed, m.coefficient, m.statistic) for m in expand(opened.body, names)]
    if is_composite(expr):
        base, exponent = split_power(expr)
        if exponent != 2:
            return _expand_product([base] * int(exponent), names)
        pairs = itertools.product(enumerate(expand(base, names)), enumerate(expand(base, names)))
        return [_times([left, right], 1 if i == j else 2) for (i, left), (j, right) in pairs if i <= j]
    return [Monomial((), ONE, expr)]


def _expand_product(factors: Sequence[Expr], names: Collection[str]) -> list[Monomial]:
    return [_times(choice) for choice in itertools.product(*(expand(factor, names) for factor in factors))]


def _times(monomials: Sequence[Monomial], count: int = 1) -> Monomial:
    return Monomial(
        tuple(index for monomial in monomials for index in monomial.summed),
        mul(count, *(monomial.coefficient for monomial in monomials)),
        mul(*(monomial.statistic for monomial in monomials)),
    )


def degree(expr: Expr, names: Collection[str]) -> float:
    """The degree of `expr` as a polynomial in these variables; infinite if it is not one."""
    if not holds(expr, names):
        return 0
    match expr:
        case Ref(indices=indices) if not any(holds(index, names) for index in indices):
            return 1
        case Add(terms):
            return max(degree(term, names) for term in terms)
        case Mul(factors):
            return sum(degree(factor, names) for factor in factors)
        case Sum(body=body) | Named(body=body):
            return degree(body, names)
    base, exponent = split_power(expr)
    return exponent * degree(base, names) if exponent > 1 and exponent.is_integer() else math.inf
