"""The Wishart distribution, with mean df * scale."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.language.algebra.build import call, log
from virdsl.language.algebra.expr import Expr, Index
from virdsl.language.algebra.indexed import logdet, total
from virdsl.language.distributions.base import Distribution, Parameter, batched_references
from virdsl.language.distributions.spread import matrix_or_inverse


def log_constant(df: Expr, logdet_rate: Expr, size: Expr) -> Expr:
    return df / 2 * logdet_rate - df * size / 2 * log(2) - call("log_multigamma", df / 2, size)


def log_density(x: Expr, df: Expr, event: tuple[Index, Index], **spread: Expr) -> Expr:
    rate, logdet_rate = matrix_or_inverse(event, spread.get("rate"), spread.get("scale"))
    size = event[0].range.length
    return (df - size - 1) / 2 * logdet(*event, x) - total(event, rate * x) / 2 + log_constant(df, logdet_rate, size)


def reference(df: Any, scale: Any = None, rate: Any = None) -> Any:
    return batched_references().Wishart(df, scale if scale is not None else np.linalg.inv(rate))


DISTRIBUTION = Distribution(
    "Wishart",
    (Parameter(("df",), "positive"), Parameter(("scale", "rate"), "positive_definite", 2, by_name=True)),
    "positive_definite",
    log_density,
    reference,
    rank=2,
)
