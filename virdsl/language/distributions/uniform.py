"""The uniform distribution on an interval."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import log
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats


def log_density(x: Expr, lower: Expr, upper: Expr) -> Expr:
    return -log(upper - lower)


def reference(lower: Any, upper: Any) -> Any:
    return stats().uniform(lower, upper - lower)


DISTRIBUTION = Distribution(
    "Uniform", (Parameter(("lower",)), Parameter(("upper",))), "real", log_density, reference, bounds=("lower", "upper")
)
