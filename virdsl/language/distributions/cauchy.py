"""The Cauchy distribution."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import call, log
from virdsl.language.algebra.expr import PI, Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats
from virdsl.language.distributions.spread import SCALE


def log_density(x: Expr, loc: Expr, scale: Expr) -> Expr:
    return -log(scale) - call("log1p", (x - loc) ** 2 / scale**2) - log(PI)


def log_tail(x: Expr, upper: bool, loc: Expr, scale: Expr) -> Expr:
    return call("log_t_tail", (x - loc) / scale, 1, upper)


def reference(loc: Any, scale: Any) -> Any:
    return stats().cauchy(loc, scale)


DISTRIBUTION = Distribution(
    "Cauchy", (Parameter(("loc",)), SCALE), "real", log_density, reference, log_tail=log_tail, centre="loc"
)
