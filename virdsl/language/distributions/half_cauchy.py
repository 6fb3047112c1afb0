"""The Cauchy distribution folded at zero."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import call, log
from virdsl.language.algebra.expr import ZERO, Expr
from virdsl.language.distributions import cauchy
from virdsl.language.distributions.base import Distribution, stats
from virdsl.language.distributions.spread import SCALE


def log_density(x: Expr, scale: Expr) -> Expr:
    return cauchy.log_density(x, ZERO, scale) + log(2)


def log_tail(x: Expr, upper: bool, scale: Expr) -> Expr:
    above = cauchy.log_tail(call("max", x, 0), True, ZERO, scale) + log(2)
    return above if upper else call("log_diff_exp", 0, above)


def reference(scale: Any) -> Any:
    return stats().halfcauchy(scale=scale)


DISTRIBUTION = Distribution("HalfCauchy", (SCALE,), "positive", log_density, reference, log_tail=log_tail)
