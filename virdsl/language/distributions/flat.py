"""The improper flat prior, whose log density counts as 0."""

from __future__ import annotations

from virdsl.language.algebra.expr import ZERO, Expr
from virdsl.language.distributions.base import Distribution


def log_density(x: Expr) -> Expr:
    return ZERO


DISTRIBUTION = Distribution("Flat", (), "real", log_density, None)
