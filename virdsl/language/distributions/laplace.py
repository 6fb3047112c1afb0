"""The Laplace, or double exponential, distribution."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.language.algebra.build import call, log
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, Parameter, amended, stats
from virdsl.language.distributions.spread import SCALE


def log_density(x: Expr, loc: Expr, scale: Expr) -> Expr:
    return -log(scale) - call("abs", x - loc) / scale - log(2)


def log_tail(x: Expr, upper: bool, loc: Expr, scale: Expr) -> Expr:
    beyond = (x - loc if upper else loc - x) / scale
    far = -call("abs", beyond) - log(2)
    return call("where", call(">", beyond, 0), far, call("log_diff_exp", 0, far))


def reference(loc: Any, scale: Any) -> Any:
    return amended(stats().laplace(loc, scale), logpdf=lambda x: -np.abs(x - loc) / scale - np.log(2 * scale))


DISTRIBUTION = Distribution(
    "Laplace", (Parameter(("loc",)), SCALE), "real", log_density, reference, log_tail=log_tail, centre="loc"
)
