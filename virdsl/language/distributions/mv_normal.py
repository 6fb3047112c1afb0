"""The multivariate normal distribution."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.language.algebra.build import LOG_TWO_PI
from virdsl.language.algebra.expr import Expr, Index
from virdsl.language.algebra.indexed import at, total
from virdsl.language.distributions.base import Distribution, Parameter, batched_references
from virdsl.language.distributions.spread import matrix_or_inverse


def log_density(x: Expr, mean: Expr, event: tuple[Index, Index], **spread: Expr) -> Expr:
    i, j = event
    prec, logdet_prec = matrix_or_inverse(event, spread.get("prec"), spread.get("cov"))
    residual = x - mean
    return (
        logdet_prec / 2 - total(event, prec * residual * at(residual, [i], [j])) / 2 - i.range.length * LOG_TWO_PI / 2
    )


def reference(mean: Any, cov: Any = None, prec: Any = None) -> Any:
    return batched_references().MvNormal(mean, cov if cov is not None else np.linalg.inv(prec))


DISTRIBUTION = Distribution(
    "MvNormal",
    (Parameter(("mean",), rank=1), Parameter(("cov", "prec"), "positive_definite", 2, by_name=True)),
    "real",
    log_density,
    reference,
    rank=1,
)
