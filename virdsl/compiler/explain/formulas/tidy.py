"""Use up the deltas that the algebra keeps, by reasoning about the ranges of indices. Values do not change."""

from __future__ import annotations

import math
from collections.abc import Iterator

from virdsl.compiler.explain.formulas.equivalence import merged
from virdsl.compiler.explain.formulas.notation import Notation
from virdsl.compiler.explain.formulas.positions import Positions
from virdsl.language.algebra.build import (
    COMPARISONS,
    add,
    call,
    factors_of,
    mul,
    split_number,
    split_power,
    terms_of,
    wrap,
)
from virdsl.language.algebra.expr import ONE, ZERO, Add, Call, Delta, Expr, Index, Mul, Named, Num, Pow, Range, Ref, Sum
from virdsl.language.algebra.indexed import at, total, transform

NEGATED = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


def relation_of(expr: Expr) -> tuple[str, Expr, Expr] | None:
    if isinstance(expr, Delta):
        return "==", expr.left, expr.right
    if isinstance(expr, Call) and expr.function in COMPARISONS:
        return expr.function, expr.arguments[0], expr.arguments[1]
    return None


class Tidier:
    def __init__(self, notation: Notation) -> None:
        self.positions = Positions(notation)

    def __call__(self, expr: Expr) -> Expr:
        return transform(expr, self._rule)

    def _rule(self, node: Expr) -> Expr:
        if relation := relation_of(node):
            return self._compare(*relation)
        match node:
            case Sum():
                return self._sum(node)
            case Add() if isinstance(test := 1 - node, Call) and test.function in NEGATED:
                return call(NEGATED[test.function], *test.arguments)
            case Add():
                return merged(node)
            case Mul(factors):
                return mul(*(part for factor in _cancelled(factors) for part in _without_common_number(factor)))
            case Pow(Pow(base, Num(2.0)), Num(0.5)):
                return call("abs", base)
            case Call("log_stick_base", (argument,)):
                return -call("log", argument)
        return node

    def _sum(self, node: Sum) -> Expr:
        if node.body == ONE:
            # The rows of a batch, once scaled up, number as many as all the rows.
            return mul(*(index.range.length for index in node.indices))
        factors = factors_of(node.body)
        for factor in factors:
            if (relation := relation_of(factor)) is None or relation[0] != "==":
                continue
            gap = relation[1] - relation[2]
            for index in node.indices if self.positions.is_whole(gap) else ():
                for value in (index - gap, index + gap):
                    if index not in value.free and not index.range.batched:
                        inside = call(">=", value, index.range.first) * call("<=", value, index.range.last)
                        rest = at(mul(*(other for other in factors if other is not factor)), [index], [value])
                        return self(total([other for other in node.indices if other != index], inside * rest))
        return node

    def _compare(self, operator: str, left: Expr, right: Expr) -> Expr:
        gap = left - right
        if not self.positions.is_whole(gap):
            return call(operator, left, right)
        low, high = self.positions.least(gap), -self.positions.least(-gap)
        signs = {sign for sign, possible in ((-1, low < 0), (0, low <= 0 <= high), (1, high > 0)) if possible}
        if len(outcomes := {COMPARISONS[operator](sign, 0) for sign in signs}) == 1:
            return wrap(outcomes.pop())
        if operator == "==" and (digits := self.positions.digits(gap)):
            return mul(*(self._compare("==", digit, ZERO) for digit in digits))
        # What varies goes on the left: a label before an index.
        subjects = sorted(terms_of(gap), key=lambda term: (isinstance(split_number(term)[1], Index), not term.free))
        scale, subject = split_number(next((term for term in subjects if term.free), subjects[0]))
        if scale < 0:
            operator, gap, scale = _MIRRORED[operator], -gap, -scale
        left, right = scale * subject, scale * subject - gap
        if operator == "==" and isinstance(left, Index) and isinstance(right, Index) and left.range == right.range:
            return Delta(left, right, left.range)
        return call(operator, left, right)


def _cancelled(factors: tuple[Expr, ...]) -> Iterator[Expr]:
    """(t a + t b) / t as t (a + b) / t, which the product then reduces."""
    divisors = [base for base, exponent in map(split_power, factors) if exponent < 0]
    for factor in factors:
        terms = terms_of(factor)
        common = [x for x in divisors if len(terms) > 1 and all(x in factors_of(term) for term in terms)]
        yield from (*common, add(*(term / mul(*common) for term in terms))) if common else (factor,)


def _without_common_number(factor: Expr) -> tuple[Expr, ...]:
    """2a - 2b as 2 (a - b), and -a - b as -(a + b)."""
    numbers = [split_number(term)[0] for term in terms_of(factor)]
    if len(numbers) < 2:
        return (factor,)
    whole = all(float(number).is_integer() for number in numbers)
    common = (math.gcd(*map(int, numbers)) if whole else 1) * (-1 if max(numbers) < 0 else 1)
    return (factor,) if common == 1 else (wrap(common), add(*(term / common for term in terms_of(factor))))


def with_bases(expr: Expr, notation: Notation) -> Expr:
    """Show a spline basis as the matrix that the model's `bspline(x, K)` is."""

    def rule(node: Expr) -> Expr:
        match node:
            case Call("spline_basis", (Ref(knots), Ref(indices=(row,)) | Named(indices=(row,)) as x, position)):
                statistic = notation.statistics.get(knots)
                if statistic and statistic.size and at(statistic.value, [statistic.over], [row]) == x:
                    name = "bspline" + knots.removeprefix("knots")
                    notation.ranges[name] = (statistic.over.range, Range(ONE, statistic.size))
                    return Ref(name, (row, position))
        return node

    return transform(expr, rule)
