"""The ordinal distribution with a probit link."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import call
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import batched_references, stats
from virdsl.language.distributions.ordinal import Level, ordinal


def log_probability(level: Level, eta: Expr) -> Expr:
    # At an end the last term is switched off, and a gap of 1 keeps it and its derivatives finite.
    return (
        (1 - level.has_lower) * call("log_Phi", level.upper - eta)
        + (1 - level.has_upper) * call("log_Phi", eta - level.lower)
        + level.inner * call("log_Phi_diff", level.upper - eta + (1 - level.inner), level.lower - eta)
    )


def reference(eta: Any, cut: Any) -> Any:
    return batched_references().Ordinal(stats().norm.logcdf, eta, cut)


DISTRIBUTION = ordinal("OrderedProbit", log_probability, reference)
