"""The generalised inverse Gaussian distribution, proportional to x^(p - 1) exp(-(a x + b / x) / 2)."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.language.algebra.build import call, log
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, Parameter, stats


def log_density(x: Expr, p: Expr, a: Expr, b: Expr) -> Expr:
    constant = p / 2 * (log(a) - log(b)) - log(2) - call("log_bessel_k", p, (a * b) ** 0.5)
    return (p - 1) * log(x) - a * x / 2 - b / x / 2 + constant


def log_tail(x: Expr, upper: bool, p: Expr, a: Expr, b: Expr) -> Expr:
    return call("log_gig_tail", x, p, a, b, upper)


def reference(p: Any, a: Any, b: Any) -> Any:
    return stats().geninvgauss(p, np.sqrt(a * b), scale=np.sqrt(b / a))


DISTRIBUTION = Distribution(
    "GIG",
    (Parameter(("p",)), Parameter(("a",), "positive", by_name=True), Parameter(("b",), "positive", by_name=True)),
    "positive",
    log_density,
    reference,
    log_tail=log_tail,
)
