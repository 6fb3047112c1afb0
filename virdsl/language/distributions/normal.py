"""The normal distribution."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import LOG_TWO_PI, call
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats
from virdsl.language.distributions.spread import SPREAD, numeric_sd, precision


def log_density(x: Expr, mean: Expr, **spread: Expr) -> Expr:
    prec, log_prec = precision(spread)
    return log_prec / 2 - prec * (x - mean) ** 2 / 2 - LOG_TWO_PI / 2


def log_tail(x: Expr, upper: bool, mean: Expr, **spread: Expr) -> Expr:
    return call("log_Phi", (mean - x if upper else x - mean) * precision(spread)[0] ** 0.5)


def reference(mean: Any, **spread: Any) -> Any:
    return stats().norm(mean, numeric_sd(**spread))


DISTRIBUTION = Distribution(
    "Normal", (Parameter(("mean",)), SPREAD), "real", log_density, reference, log_tail=log_tail, centre="mean"
)
