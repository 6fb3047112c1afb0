"""The generalised gamma distribution: (rate * x)^power is Gamma(shape, rate=1)."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import call, lgamma, log
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats


def log_density(x: Expr, shape: Expr, rate: Expr, power: Expr) -> Expr:
    return log(power) + shape * power * log(rate) + (shape * power - 1) * log(x) - (rate * x) ** power - lgamma(shape)


def log_tail(x: Expr, upper: bool, shape: Expr, rate: Expr, power: Expr) -> Expr:
    return call("log_gamma_tail", (rate * call("max", x, 0)) ** power, shape, upper)


def reference(shape: Any, rate: Any, power: Any) -> Any:
    return stats().gengamma(shape, power, scale=1 / rate)


DISTRIBUTION = Distribution(
    "GenGamma",
    (Parameter(("shape",), "positive"), *(Parameter((name,), "positive", by_name=True) for name in ("rate", "power"))),
    "positive",
    log_density,
    reference,
    log_tail=log_tail,
)
