"""The distribution of a correlation matrix of Lewandowski, Kurowicka and Joe (2009), with density ∝ det^(eta - 1)."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import call, lgamma
from virdsl.language.algebra.expr import Expr, Index
from virdsl.language.algebra.indexed import logdet
from virdsl.language.distributions.base import Distribution, Parameter, batched_references


def log_density(x: Expr, eta: Expr, event: tuple[Index, Index]) -> Expr:
    size = event[0].range.length
    shape = eta + (size - 1) / 2
    return (eta - 1) * logdet(*event, x) + size * lgamma(shape) - call("log_multigamma", shape, size)


def reference(eta: Any, size: int) -> Any:
    return batched_references().LKJ(eta, size)


DISTRIBUTION = Distribution("LKJ", (Parameter(("eta",), "positive"),), "correlation", log_density, reference, rank=2)
