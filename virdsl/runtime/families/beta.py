"""The beta distribution."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import betaincinv, betaln, digamma, poch

from virdsl.runtime.checks import NEAREST_ONE, SMALLEST_DRAW, all_between, positive_or_nan, require_positive
from virdsl.runtime.families.factor import ElementwiseFactor, cached, fill_to


def draw_beta(rng: np.random.Generator, a: Any, b: Any, size: tuple[int, ...] = ()) -> Any:
    require_positive(a, "first shape")
    require_positive(b, "second shape")
    x = rng.beta(a, b, size or None)
    return x if all_between(x, SMALLEST_DRAW, 1.0) else np.clip(x, SMALLEST_DRAW, NEAREST_ONE)


class BetaFactor(ElementwiseFactor):
    fields = ("a", "b", "size")
    family = "Beta"
    draw = staticmethod(draw_beta)

    def __init__(self, a: Any, b: Any, size: tuple[int, ...] = ()) -> None:
        self.a, self.b, self.size = positive_or_nan(a, "first shape"), positive_or_nan(b, "second shape"), size
        self.total = fill_to(self.a + self.b, size)
        self.mean = self.a / self.total

    @cached
    def parameters(self) -> Any:
        return {"a": fill_to(self.a, self.size), "b": fill_to(self.b, self.size)}

    @cached
    def var(self) -> Any:
        return self.mean * (self.b / self.total) / (self.total + 1)

    @cached
    def mean_log(self) -> Any:
        return digamma(self.a) - digamma(self.total)

    @cached
    def mean_log1m(self) -> Any:
        return digamma(self.b) - digamma(self.total)

    @cached
    def mean_inverse(self) -> Any:
        return self.moment(-1)

    @cached
    def entropy(self) -> Any:
        return betaln(self.a, self.b) - (self.a - 1) * self.mean_log - (self.b - 1) * self.mean_log1m

    @np.errstate(all="ignore")
    def moment(self, k: float) -> Any:
        return np.where(self.a + k <= 0, math.inf, poch(self.a, k) / poch(self.total, k))[()]

    def quantile(self, p: Any) -> Any:
        return betaincinv(fill_to(self.a, self.size), self.b, p)
