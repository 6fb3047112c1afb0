"""The negative binomial distribution, with variance mean + mean^2 / size."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import call, lgamma, log
from virdsl.language.algebra.expr import ZERO, Expr
from virdsl.language.distributions.base import Distribution, Parameter


def log_coefficient(x: Expr, size: Expr) -> Expr:
    return call("log_rising", size, x) - lgamma(x + 1)


def log_density(x: Expr, mean: Expr, size: Expr) -> Expr:
    if mean == ZERO:  # as in zero inflation: only 0 is possible, whatever the size
        return x * log(mean)
    log_odds = log(mean) - log(size)
    return x * call("log_expit", log_odds) + size * call("log_expit", -log_odds) + log_coefficient(x, size)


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
