"""The log-normal distribution."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.runtime.checks import clip_positive
from virdsl.runtime.families.factor import ElementwiseFactor, cached
from virdsl.runtime.families.normal.interval import NormalFactor, draw_normal


def draw_log_normal(rng: np.random.Generator, meanlog: Any, prec: Any, size: tuple[int, ...] = ()) -> Any:
    return clip_positive(np.exp(np.minimum(draw_normal(rng, meanlog, prec, size), 700.0)))


class LogNormalFactor(ElementwiseFactor):
    fields = ("meanlog", "prec", "size")
    family = "LogNormal"
    draw = staticmethod(draw_log_normal)

    def __init__(self, meanlog: Any, prec: Any, size: tuple[int, ...] = ()) -> None:
        self.log = NormalFactor(meanlog, prec, size)
        self.meanlog, self.prec, self.size = self.log.mean, self.log.prec, size
        self.mean_log, self.var_log = self.log.mean, self.log.var

    @cached
    def parameters(self) -> Any:
        return {"meanlog": self.meanlog, "prec": self.log.parameters["prec"]}

    @cached
    def mean(self) -> Any:
        return self.moment(1)

    @cached
    def var(self) -> Any:
        return self.mean**2 * np.expm1(self.var_log)

    @cached
    def mean_inverse(self) -> Any:
        return self.moment(-1)

    @cached
    def mean_log_square(self) -> Any:
        return self.log.mean_square

    @cached
    def entropy(self) -> Any:
        return self.log.entropy + self.mean_log

    def moment(self, k: float) -> Any:
        return np.exp(k * self.mean_log + k * k / 2 * self.var_log)

    def quantile(self, p: Any) -> Any:
        return np.exp(self.log.quantile(p))
