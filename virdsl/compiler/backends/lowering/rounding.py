"""Sums, ratios and logarithms that cancel or overflow as written, in forms that do not."""

from __future__ import annotations

from virdsl.language.algebra.build import call, complement_of, factors_of, is_positive, log, mul, split_power, terms_of
from virdsl.language.algebra.expr import ZERO, Add, Call, Expr, Num


def terms_without_rounding(x: Expr) -> list[Expr]:
    """Its terms, with c - c F(x) as c F(-x), and exp(x) / (1 + exp(x)) as expit(x)."""
    terms = list(terms_of(x))
    for whole, part in (terms, terms[::-1]) if len(terms) == 2 else ():
        for link in factors_of(part):
            if isinstance(link, Call) and link.function in ("expit", "Phi") and whole * link + part == ZERO:
                return [whole * call(link.function, -link.arguments[0])]
    return [_as_expit(term) for term in terms]


def _as_expit(term: Expr) -> Expr:
    powers = dict(map(split_power, factors_of(term)))
    for top, power in powers.items():
        for bottom in powers if _is_exp(top) else ():
            if powers[bottom] == -power and isinstance(rest := bottom - top, Num) and rest.value > 0:
                others = (base**exponent for base, exponent in powers.items() if base not in (top, bottom))
                return mul(*others, call("expit", log(top) - log(rest)) ** power)
    return term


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
