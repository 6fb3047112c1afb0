"""The asymmetric Laplace distribution of quantile regression: a share `quantile` of it lies below `loc`."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import call, log
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats
from virdsl.language.distributions.spread import SCALE


def log_density(x: Expr, loc: Expr, scale: Expr, quantile: Expr) -> Expr:
    constant = log(quantile) + log(1 - quantile) - log(scale)
    return constant - call("abs", x - loc) / (2 * scale) - (quantile - 0.5) * (x - loc) / scale


def log_tail(x: Expr, upper: bool, loc: Expr, scale: Expr, quantile: Expr) -> Expr:
    beyond, share = ((x - loc) / scale, 1 - quantile) if upper else ((loc - x) / scale, quantile)
    far = log(share) - (1 - share) * call("abs", beyond)
    near = call("log_1m_exp", log(1 - share) - share * call("abs", beyond))
    return call("where", call(">", beyond, 0), far, near)


def reference(loc: Any, scale: Any, quantile: Any) -> Any:
    odds, spread = quantile / (1 - quantile), quantile * (1 - quantile)
    return stats().laplace_asymmetric(odds**0.5, loc, scale / spread**0.5)


DISTRIBUTION = Distribution(
    "AsymmetricLaplace",
    (Parameter(("loc",)), SCALE, Parameter(("quantile",), "unit", by_name=True)),
    "real",
    log_density,
    reference,
    log_tail=log_tail,
)
