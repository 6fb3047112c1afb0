"""The negative binomial distribution, with variance mean + mean^2 / size."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import add, call, is_positive, lgamma, log, terms_of
from virdsl.language.algebra.expr import ZERO, Call, Expr
from virdsl.language.distributions.base import Distribution, Parameter


def log_coefficient(x: Expr, size: Expr) -> Expr:
    return call("log_rising", size, x) - lgamma(x + 1)


def log_odds(mean: Expr, size: Expr) -> Expr:
    """An exposure may be 0. Its log then stays small enough for the unknowns beside it to survive rounding."""

    def kept_finite(term: Expr) -> Expr:
        if isinstance(term, Call) and term.function == "log" and not (term.latents or is_positive(term.arguments[0])):
            return Call("log_exposure", term.arguments)
        return term

    return add(*map(kept_finite, terms_of(log(mean)))) - log(size)


def log_density(x: Expr, mean: Expr, size: Expr) -> Expr:
    if mean == ZERO:  # as in zero inflation: only 0 is possible, whatever the size
        return x * log(mean)
    odds = log_odds(mean, size)
    return x * call("log_expit", odds) + size * call("log_expit", -odds) + log_coefficient(x, size)


def reference(mean: Any, size: Any) -> Any:
    from virdsl.language.distributions.counts import NegBinomial

    return NegBinomial(mean, size)


DISTRIBUTION = Distribution(
    "NegBinomial",
    (Parameter(("mean",), "positive", by_name=True), Parameter(("size",), "positive", by_name=True)),
    "count",
    log_density,
    reference,
)
