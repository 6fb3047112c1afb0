"""The gamma distribution."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import call, lgamma, log
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats
from virdsl.language.distributions.spread import RATE, as_rate, numeric_scale


def log_density(x: Expr, shape: Expr, **spread: Expr) -> Expr:
    rate = as_rate(spread)
    return (shape - 1) * log(x) - rate * x + shape * log(rate) - lgamma(shape)


def log_tail(x: Expr, upper: bool, shape: Expr, **spread: Expr) -> Expr:
    return call("log_gamma_tail", x * as_rate(spread), shape, upper)


def reference(shape: Any, **spread: Any) -> Any:
    return stats().gamma(shape, scale=numeric_scale(**spread))


DISTRIBUTION = Distribution(
    "Gamma",
    (Parameter(("shape",), "positive"), RATE),
    "positive",
    log_density,
    reference,
    log_tail=log_tail,
    power_laws=(("zero", "shape"),),
)
