"""The F distribution, of a ratio of two mean squares."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import lgamma, log
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats


def log_density(x: Expr, df1: Expr, df2: Expr) -> Expr:
    constant = lgamma((df1 + df2) / 2) - lgamma(df1 / 2) - lgamma(df2 / 2) + df1 / 2 * log(df1) + df2 / 2 * log(df2)
    return constant + (df1 / 2 - 1) * log(x) - (df1 + df2) / 2 * log(df2 + df1 * x)


def reference(df1: Any, df2: Any) -> Any:
    return stats().f(df1, df2)


DISTRIBUTION = Distribution(
    "F", (Parameter(("df1",), "positive"), Parameter(("df2",), "positive")), "positive", log_density, reference
)
