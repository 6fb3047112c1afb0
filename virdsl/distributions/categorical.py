"""The categorical distribution, on the positions of the axis of `p`."""

from __future__ import annotations

from typing import Any

from virdsl.algebra.build import delta, log
from virdsl.algebra.expr import ZERO, Expr, Index, Ref
from virdsl.algebra.indexed import total
from virdsl.distributions.base import Distribution, Parameter, batched_references


def log_normaliser(p: Expr, k: Index) -> Expr:
    """Weights are normalised, which takes no term if they are a simplex variable."""
    if isinstance(p, Ref) and p.domain == "simplex" and p.indices[-1] == k and k not in p.indices[:-1]:
        return ZERO
    return log(total([k], p))


def log_density(x: Expr, p: Expr, event: tuple[Index, Index]) -> Expr:
    k = event[0]
    return total([k], delta(x, k, k.range) * log(p)) - log_normaliser(p, k)


def reference(p: Any) -> Any:
    return batched_references().Categorical(p)


DISTRIBUTION = Distribution(
    "Categorical", (Parameter(("p",), "nonnegative", rank=1),), "category", log_density, reference
)
