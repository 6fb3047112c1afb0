"""The Dirichlet distribution."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import lgamma, log
from virdsl.language.algebra.expr import Expr, Index
from virdsl.language.algebra.indexed import total
from virdsl.language.distributions.base import Distribution, Parameter, batched_references


def log_density(x: Expr, alpha: Expr, event: tuple[Index, Index]) -> Expr:
    k = event[:1]
    return total(k, (alpha - 1) * log(x) - lgamma(alpha)) + lgamma(total(k, alpha))


def reference(alpha: Any) -> Any:
    return batched_references().Dirichlet(alpha)


DISTRIBUTION = Distribution(
    "Dirichlet", (Parameter(("alpha",), "positive", rank=1),), "simplex", log_density, reference, rank=1
)
