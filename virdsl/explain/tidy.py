"""Use up the deltas that the algebra keeps, by reasoning about the ranges of indices. Values do not change."""

from __future__ import annotations

import math

from virdsl.algebra.build import (
    COMPARISONS,
    add,
    call,
    factors_of,
    mul,
    split_number,
    terms_of,
    wrap,
)
from virdsl.algebra.expr import ONE, Add, Call, Delta, Expr, Index, Label, Mul, Named, Num, Pow, Range, Ref, Size, Sum
from virdsl.algebra.indexed import at, total, transform
from virdsl.explain.alike import merged
from virdsl.explain.notation import Notation

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


def relation_of(expr: Expr) -> tuple[str, Expr, Expr] | None:
    if isinstance(expr, Delta):
        return "==", expr.left, expr.right
    if isinstance(expr, Call) and expr.function in COMPARISONS:
        return expr.function, expr.arguments[0], expr.arguments[1]
    return None


class Tidier:
    def __init__(self, notation: Notation) -> None:
        self.notation = notation

    def __call__(self, expr: Expr) -> Expr:
        return transform(expr, self._rule)

    def _rule(self, node: Expr) -> Expr:
        if relation := relation_of(node):
            return self._compare(*relation)
        match node:
            case Sum():
                return self._sum(node)
            case Add():
                return merged(node)
            case Mul(factors):
                return mul(*(part for factor in factors for part in _without_common_number(factor)))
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
            for index in node.indices if self._is_position(gap) else ():
                for value in (index - gap, index + gap):
                    if index not in value.free and not index.range.batched:
                        inside = call(">=", value, index.range.first) * call("<=", value, index.range.last)
                        rest = at(mul(*(other for other in factors if other is not factor)), [index], [value])
                        return self(total([other for other in node.indices if other != index], inside * rest))
        return node

    def _compare(self, operator: str, left: Expr, right: Expr) -> Expr:
        gap = left - right
        if not self._is_position(gap):
            return call(operator, left, right)
        low, high = self._least(gap), -self._least(-gap)
        signs = {sign for sign, possible in ((-1, low < 0), (0, low <= 0 <= high), (1, high > 0)) if possible}
        if len(outcomes := {COMPARISONS[operator](sign, 0) for sign in signs}) == 1:
            return wrap(outcomes.pop())
        # What varies goes on the left: a label before an index.
        subjects = sorted(terms_of(gap), key=lambda term: (isinstance(split_number(term)[1], Index), not term.free))
        scale, subject = split_number(next((term for term in subjects if term.free), subjects[0]))
        if scale < 0:
            operator, gap, scale = _MIRRORED[operator], -gap, -scale
        left, right = scale * subject, scale * subject - gap
        if operator == "==" and isinstance(left, Index) and isinstance(right, Index) and left.range == right.range:
            return Delta(left, right, left.range)
        return call(operator, left, right)

    def _range_of(self, atom: Expr) -> Range | None:
        if isinstance(atom, Index):
            return atom.range
        if isinstance(atom, Label):
            return self.notation.translator.axis(atom.axis)
        return self.notation.values_of(atom) if isinstance(atom, Ref) else None

    def _is_position(self, expr: Expr) -> bool:
        """Whether it is a whole number, made of sizes, indices and labels."""
        return all(
            float(scale).is_integer() and (atom == ONE or isinstance(atom, Size) or self._range_of(atom) is not None)
            for scale, atom in map(split_number, terms_of(expr))
        )

    def _least(self, expr: Expr) -> float:
        """A lower bound, given that every size is at least 1."""
        ends = []
        for scale, atom in map(split_number, terms_of(expr)):
            positions = self._range_of(atom)
            ends.append(scale * (atom if positions is None else positions.first if scale > 0 else positions.last))
        least = 0.0
        for scale, atom in map(split_number, terms_of(add(*ends))):
            if atom != ONE and (scale < 0 or not all(isinstance(factor, Size) for factor in factors_of(atom))):
                return -float("inf")
            least += scale
        return least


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
