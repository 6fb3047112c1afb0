"""Student's t distribution."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import call, log
from virdsl.language.algebra.expr import PI, Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats
from virdsl.language.distributions.spread import SCALE


def log_density(x: Expr, df: Expr, loc: Expr, scale: Expr) -> Expr:
    constant = call("log_rising", df / 2, 0.5) - log(df) / 2 - log(PI) / 2
    return constant - log(scale) - (df + 1) / 2 * call("log1p", (x - loc) ** 2 / (df * scale**2))


def log_tail(x: Expr, upper: bool, df: Expr, loc: Expr, scale: Expr) -> Expr:
    return call("log_t_tail", (x - loc) / scale, df, upper)


def reference(df: Any, loc: Any, scale: Any) -> Any:
    return stats().t(df, loc, scale)


DISTRIBUTION = Distribution(
    "StudentT",
    (Parameter(("df",), "positive"), Parameter(("loc",)), SCALE),
    "real",
    log_density,
    reference,
    log_tail=log_tail,
    centre="loc",
)
