"""Logarithms of sums that cancel or overflow as written, in forms that do not."""

from __future__ import annotations

from virdsl.language.algebra.build import call, complement_of, factors_of, is_positive, log, mul, split_power
from virdsl.language.algebra.expr import Add, Call, Expr, Num


def log_without_rounding(x: Expr) -> Expr | None:
    """None if the plain logarithm will do."""
    if not isinstance(x, Add):
        return None
    for number in (term for term in x.terms if isinstance(term, Num) and term.value > 0):
        if _is_exp(other := x - number):
            return log(number) - call("log_expit", log(number) - log(other))
    if (p := complement_of(x)) is None:
        return None
    # 1 - top / bottom, as in a logit or a saturating curve that is written out.
    bottom = mul(*(factor**-1 for factor in factors_of(p) if split_power(factor)[1] < 0))
    if isinstance(bottom, Add) and is_positive(bottom) and is_positive(rest := bottom - p * bottom):
        return log(rest) - log(bottom)
    return None


def _is_exp(x: Expr) -> bool:
    return isinstance(x, Call) and x.function == "exp"
