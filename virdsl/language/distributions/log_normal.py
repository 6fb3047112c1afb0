"""The distribution whose logarithm is normal."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.language.algebra.build import call, log
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions import normal
from virdsl.language.distributions.base import Distribution, Parameter, stats
from virdsl.language.distributions.spread import SPREAD, numeric_sd


def log_density(x: Expr, meanlog: Expr, **spread: Expr) -> Expr:
    return normal.log_density(log(x), meanlog, **spread) - log(x)


def log_tail(x: Expr, upper: bool, meanlog: Expr, **spread: Expr) -> Expr:
    return normal.log_tail(log(call("max", x, 0)), upper, meanlog, **spread)


def reference(meanlog: Any, **spread: Any) -> Any:
    return stats().lognorm(numeric_sd(**spread), scale=np.exp(meanlog))


DISTRIBUTION = Distribution(
    "LogNormal", (Parameter(("meanlog",)), SPREAD), "positive", log_density, reference, log_tail=log_tail
)
