"""The logistic distribution."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import call, log
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats
from virdsl.language.distributions.spread import SCALE


def log_density(x: Expr, loc: Expr, scale: Expr) -> Expr:
    return log_tail(x, False, loc, scale) + log_tail(x, True, loc, scale) - log(scale)


def log_tail(x: Expr, upper: bool, loc: Expr, scale: Expr) -> Expr:
    return call("log_expit", (loc - x if upper else x - loc) / scale)


def reference(loc: Any, scale: Any) -> Any:
    return stats().logistic(loc, scale)


DISTRIBUTION = Distribution(
    "Logistic", (Parameter(("loc",)), SCALE), "real", log_density, reference, log_tail=log_tail, centre="loc"
)
