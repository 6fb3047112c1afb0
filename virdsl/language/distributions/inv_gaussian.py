"""The inverse Gaussian distribution."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import LOG_TWO_PI, call, log
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats


def log_density(x: Expr, mean: Expr, shape: Expr) -> Expr:
    return (log(shape) - LOG_TWO_PI - 3 * log(x)) / 2 - shape * (x / mean - 1) ** 2 / (2 * x)


def log_tail(x: Expr, upper: bool, mean: Expr, shape: Expr) -> Expr:
    return call("log_inv_gaussian_tail", x, mean, shape, upper)


def reference(mean: Any, shape: Any) -> Any:
    return stats().invgauss(mean / shape, scale=shape)


DISTRIBUTION = Distribution(
    "InvGaussian",
    (Parameter(("mean",), "positive"), Parameter(("shape",), "positive", by_name=True)),
    "positive",
    log_density,
    reference,
    log_tail=log_tail,
)
