"""The inverse Wishart distribution, with mean scale / (df - size - 1)."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.expr import Expr, Index
from virdsl.language.algebra.indexed import inverse, logdet, total
from virdsl.language.distributions import wishart
from virdsl.language.distributions.base import Distribution, Parameter, batched_references


def log_density(x: Expr, df: Expr, scale: Expr, event: tuple[Index, Index]) -> Expr:
    size = event[0].range.length
    trace = total(event, scale * inverse(*event, x, event, symmetric=True))
    return -(df + size + 1) / 2 * logdet(*event, x) - trace / 2 + wishart.log_constant(df, logdet(*event, scale), size)


def reference(df: Any, scale: Any) -> Any:
    return batched_references().InvWishart(df, scale)


DISTRIBUTION = Distribution(
    "InvWishart",
    (Parameter(("df",), "positive"), Parameter(("scale",), "positive_definite", 2, by_name=True)),
    "positive_definite",
    log_density,
    reference,
    rank=2,
)
