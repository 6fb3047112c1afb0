"""The Poisson distribution."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import lgamma, log
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats


def log_density(x: Expr, rate: Expr) -> Expr:
    return x * log(rate) - rate - lgamma(x + 1)


def reference(rate: Any) -> Any:
    return stats().poisson(rate)


DISTRIBUTION = Distribution("Poisson", (Parameter(("rate",), "nonnegative"),), "count", log_density, reference)
