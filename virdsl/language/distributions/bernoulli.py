"""The Bernoulli distribution."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import log
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats


def log_density(x: Expr, p: Expr) -> Expr:
    return x * log(p) + (1 - x) * log(1 - p)


def reference(p: Any) -> Any:
    return stats().bernoulli(p)


DISTRIBUTION = Distribution("Bernoulli", (Parameter(("p",), "unit"),), "binary", log_density, reference)
