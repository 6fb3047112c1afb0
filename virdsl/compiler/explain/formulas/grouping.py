"""Arrange the terms of a sum for reading: common scalars outside, and the data before the prior in a matrix."""

from __future__ import annotations

import fractions
from collections import Counter
from collections.abc import Sequence

from virdsl.compiler.explain.formulas.tidy import relation_of
from virdsl.language.algebra.build import add, factors_of, mul, split_number, split_power
from virdsl.language.algebra.expr import Add, Expr, Index, Mul, Num, Size, Sum
from virdsl.language.algebra.indexed import uses


def as_ratio(value: float) -> tuple[float, int]:
    """A numerator and a denominator: 1/2 and 1/30 are shown as such, but 0.1 and 0.16 as they were typed."""
    if value != float("inf"):
        ratio = fractions.Fraction(value).limit_denominator(1000)
        if abs(ratio - value) <= 1e-15 * value and (ratio.denominator in (2, 4, 8) or len(f"{value:.12g}") > 11):
            return ratio.numerator, ratio.denominator
    return value, 1


def grouped(terms: Sequence[Expr], axes: Sequence[Index]) -> list[Expr]:
    """Terms with the same total. They are built directly, since the algebra would multiply them out again."""
    result = _halves(_shared(list(terms), axes))
    if axes:
        result.sort(key=lambda term: len(axes) == 2 and not any(isinstance(node, Sum) for node in term.walk()))
    first = next((term for term in result if split_number(term)[0] > 0), result[0])
    result.remove(first)
    return [first, *result]


def _shared(terms: list[Expr], axes: Sequence[Index]) -> list[Expr]:
    counts = Counter(
        factor
        for term in terms
        for factor in factors_of(term)
        if not isinstance(factor, Num | Sum | Size) and not uses(factor, axes) and relation_of(factor) is None
    )
    # Taking an element out of just some terms would scramble a linear predictor.
    worthy = (f for f, count in counts.most_common() if count > 1 and (count == len(terms) or not f.free))
    if (factor := next(worthy, None)) is None:
        return terms
    sharing = [term for term in terms if factor in factors_of(term)]
    common = [other for other in counts if all(other in factors_of(term) for term in sharing)]
    inner = [mul(*(other for other in factors_of(term) if other not in common)) for term in sharing]
    scales = {split_number(term)[0] for term in inner}
    scale = max(scales) if len({abs(scale) for scale in scales}) == 1 else 1.0
    if any(isinstance(term, Num) for term in inner) and split_power(factor)[1] > 0 and not axes:
        return terms
    together = Mul((Num(scale), *common, Add(tuple(term / scale for term in inner))))
    return _shared([together if term is sharing[0] else term for term in terms if term not in sharing[1:]], axes)


def _halves(terms: list[Expr]) -> list[Expr]:
    halves = [term for term in terms if abs(split_number(term)[0]) == 0.5 and not _has_denominator(term)]
    if len(halves) < 2:
        return terms
    scale = max(split_number(term)[0] for term in halves)
    inner = sorted((add(term / scale) for term in halves), key=lambda term: isinstance(term, Num))
    together = Mul((Num(scale), Add(tuple(inner))))
    return [together if term is halves[0] else term for term in terms if term not in halves[1:]]


def _has_denominator(term: Expr) -> bool:
    return any(split_power(factor)[1] < 0 for factor in factors_of(term))
