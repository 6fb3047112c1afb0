"""The beta distribution."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import call, lgamma, log
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats


def log_density(x: Expr, a: Expr, b: Expr) -> Expr:
    return (a - 1) * log(x) + (b - 1) * log(1 - x) + lgamma(a + b) - lgamma(a) - lgamma(b)


def log_tail(x: Expr, upper: bool, a: Expr, b: Expr) -> Expr:
    return call("log_beta_tail", x, a, b, upper)


def reference(a: Any, b: Any) -> Any:
    return stats().beta(a, b)


DISTRIBUTION = Distribution(
    "Beta",
    (Parameter(("a",), "positive"), Parameter(("b",), "positive")),
    "unit",
    log_density,
    reference,
    log_tail=log_tail,
    power_laws=(("zero", "a"), ("one", "b")),
)
