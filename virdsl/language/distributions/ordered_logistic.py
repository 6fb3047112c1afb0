"""The ordinal distribution with a logit link."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import call
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import batched_references, stats
from virdsl.language.distributions.ordinal import Level, ordinal


def log_probability(level: Level, eta: Expr) -> Expr:
    # At an end the last term is switched off, and a gap of 1 keeps it and its derivatives finite.
    return (
        level.has_upper * call("log_expit", level.upper - eta)
        + level.has_lower * call("log_expit", eta - level.lower)
        + level.inner * call("log_1m_exp", level.lower - level.upper - (1 - level.inner))
    )


def reference(eta: Any, cut: Any) -> Any:
    return batched_references().Ordinal(stats().logistic.logcdf, eta, cut)


DISTRIBUTION = ordinal("OrderedLogistic", log_probability, reference)
