"""The multinomial distribution."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import lgamma, log
from virdsl.language.algebra.expr import Expr, Index
from virdsl.language.algebra.indexed import total
from virdsl.language.distributions import categorical
from virdsl.language.distributions.base import Distribution, Parameter, batched_references


def log_density(x: Expr, n: Expr, p: Expr, event: tuple[Index, Index]) -> Expr:
    k = event[0]
    return total([k], x * log(p) - lgamma(x + 1)) + lgamma(n + 1) - n * categorical.log_normaliser(p, k)


def reference(n: Any, p: Any) -> Any:
    return batched_references().Multinomial(n, p)


DISTRIBUTION = Distribution(
    "Multinomial",
    (Parameter(("n",), "count"), Parameter(("p",), "nonnegative", rank=1)),
    "counts",
    log_density,
    reference,
    rank=1,
)
