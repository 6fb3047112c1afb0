"""The beta-binomial distribution: a binomial whose p is Beta(a, b)."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.language.algebra.build import call
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats
from virdsl.language.distributions.binomial import log_choose


def log_density(x: Expr, n: Expr, a: Expr, b: Expr) -> Expr:
    failures = call("max", n - x, 0) if n.latents else n - x  # `log_choose` alone rules out too few trials
    return call("log_rising", a, x) + call("log_rising", b, failures) - call("log_rising", a + b, n) + log_choose(n, x)


def reference(n: Any, a: Any, b: Any) -> Any:
    return stats().betabinom(np.asarray(n).astype(np.int64), a, b)


DISTRIBUTION = Distribution(
    "BetaBinomial",
    (Parameter(("n",), "count"), Parameter(("a",), "positive"), Parameter(("b",), "positive")),
    "count",
    log_density,
    reference,
)
