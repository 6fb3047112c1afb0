"""The categorical distribution, on the positions of the axis of `p`."""

from __future__ import annotations

from typing import Any

from virdsl.language.algebra.build import delta, exp, log, terms_of
from virdsl.language.algebra.expr import ZERO, Call, Expr, Index, Ref
from virdsl.language.algebra.indexed import log_sum_exp_of, total
from virdsl.language.distributions.base import Distribution, Parameter, batched_references


def log_normaliser(p: Expr, k: Index) -> Expr:
    """Weights are normalised, which takes no term if they are a simplex variable or a softmax."""
    if isinstance(p, Ref) and [i for i, index in enumerate(p.indices) if k in index.free] == [p.sums_to_one]:
        return ZERO if k in p.indices else log(total([k], p))
    if isinstance(p, Call) and p.function == "exp":
        (exponent,) = p.arguments
        if any(log(total([k], exp(exponent - term))) == -term for term in terms_of(exponent) if log_sum_exp_of(-term)):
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
