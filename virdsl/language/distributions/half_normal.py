"""The normal distribution folded at zero."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import call, log
from virdsl.language.algebra.expr import ZERO, Expr
from virdsl.language.distributions import normal
from virdsl.language.distributions.base import Distribution, stats
from virdsl.language.distributions.spread import SPREAD, numeric_sd


def log_density(x: Expr, **spread: Expr) -> Expr:
    return normal.log_density(x, ZERO, **spread) + log(2)


def log_tail(x: Expr, upper: bool, **spread: Expr) -> Expr:
    above = normal.log_tail(call("max", x, 0), True, ZERO, **spread) + log(2)
    return above if upper else call("log_diff_exp", 0, above)


def reference(**spread: Any) -> Any:
    return stats().halfnorm(scale=numeric_sd(**spread))


DISTRIBUTION = Distribution("HalfNormal", (SPREAD,), "positive", log_density, reference, log_tail=log_tail)
