"""The Pareto distribution, with survival (scale / x)^shape above `scale`."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import call, log
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats
from virdsl.language.distributions.spread import SCALE


def log_density(x: Expr, shape: Expr, scale: Expr) -> Expr:
    return log(shape) + shape * log(scale) - (shape + 1) * log(x)


def log_tail(x: Expr, upper: bool, shape: Expr, scale: Expr) -> Expr:
    above = shape * (log(scale) - log(call("max", x, scale)))
    return above if upper else call("log_diff_exp", 0, above)


def reference(shape: Any, scale: Any) -> Any:
    return stats().pareto(shape, scale=scale)


DISTRIBUTION = Distribution(
    "Pareto",
    (Parameter(("shape",), "positive"), SCALE),
    "positive",
    log_density,
    reference,
    log_tail=log_tail,
    least="scale",
    power_laws=(("infinity", "shape"),),
)
