"""The binomial distribution."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.language.algebra.build import call, lgamma, log
from virdsl.language.algebra.expr import ONE, ZERO, Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats


def log_choose(n: Expr, x: Expr) -> Expr:
    failures = call("log_gamma_capped", n - x + 1) if n.latents else lgamma(n - x + 1)
    return ZERO if n == ONE else lgamma(n + 1) - lgamma(x + 1) - failures


def log_density(x: Expr, n: Expr, p: Expr) -> Expr:
    return x * log(p) + (n - x) * log(1 - p) + log_choose(n, x)


def reference(n: Any, p: Any) -> Any:
    return stats().binom(np.asarray(n).astype(np.int64), p)


DISTRIBUTION = Distribution(
    "Binomial", (Parameter(("n",), "count"), Parameter(("p",), "unit")), "count", log_density, reference
)
