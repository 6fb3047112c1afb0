"""The inverse gamma distribution."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import call, lgamma, log
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats
from virdsl.language.distributions.spread import SCALE


def log_density(x: Expr, shape: Expr, scale: Expr) -> Expr:
    return -(shape + 1) * log(x) - scale / x + shape * log(scale) - lgamma(shape)


def log_tail(x: Expr, upper: bool, shape: Expr, scale: Expr) -> Expr:
    return call("log_gamma_tail", scale / call("max", x, 1e-300), shape, not upper)


def reference(shape: Any, scale: Any) -> Any:
    return stats().invgamma(shape, scale=scale)


DISTRIBUTION = Distribution(
    "InvGamma",
    (Parameter(("shape",), "positive"), SCALE),
    "positive",
    log_density,
    reference,
    log_tail=log_tail,
    power_laws=(("infinity", "shape"),),
)
