"""The categorical distribution, on the positions of the axis of `p`."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import delta, log
from virdsl.language.algebra.expr import ZERO, Expr, Index, Ref
from virdsl.language.algebra.indexed import total
from virdsl.language.distributions.base import Distribution, Parameter, batched_references


def log_normaliser(p: Expr, k: Index) -> Expr:
    """Weights are normalised, which takes no term if they are a simplex variable."""
    if isinstance(p, Ref) and [i for i, index in enumerate(p.indices) if k in index.free] == [p.sums_to_one]:
        return ZERO if k in p.indices else log(total([k], p))
    return log(total([k], p))


def log_density(x: Expr, p: Expr, event: tuple[Index, Index]) -> Expr:
    k = event[0]
    return total([k], delta(x, k, k.range) * log(p)) - log_normaliser(p, k)


def reference(p: Any) -> Any:
    return batched_references().Categorical(p)


DISTRIBUTION = Distribution(
    "Categorical", (Parameter(("p",), "nonnegative", rank=1),), "category", log_density, reference
)
