"""The exponential distribution."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import call, log
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, stats
from virdsl.language.distributions.spread import RATE, as_rate, numeric_scale


def log_density(x: Expr, **spread: Expr) -> Expr:
    rate = as_rate(spread)
    return log(rate) - rate * x


def log_tail(x: Expr, upper: bool, **spread: Expr) -> Expr:
    above = -as_rate(spread) * call("max", x, 0)
    return above if upper else call("log_diff_exp", 0, above)


def reference(**spread: Any) -> Any:
    return stats().expon(scale=numeric_scale(**spread))


DISTRIBUTION = Distribution("Exponential", (RATE,), "positive", log_density, reference, log_tail=log_tail)
