"""The Weibull distribution, with survival exp(-rate * t^shape) or exp(-(t / scale)^shape)."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.language.algebra.build import call, log
from virdsl.language.algebra.expr import Expr
from virdsl.language.distributions.base import Distribution, Parameter, amended, stats
from virdsl.language.distributions.spread import RATE


def _cumulative_hazard(x: Expr, shape: Expr, spread: dict[str, Expr]) -> Expr:
    return spread["rate"] * x**shape if "rate" in spread else (x / spread["scale"]) ** shape


def log_density(x: Expr, shape: Expr, **spread: Expr) -> Expr:
    log_rate = log(spread["rate"]) if "rate" in spread else -shape * log(spread["scale"])
    return log_rate + log(shape) + (shape - 1) * log(x) - _cumulative_hazard(x, shape, spread)


def log_tail(x: Expr, upper: bool, shape: Expr, **spread: Expr) -> Expr:
    above = -_cumulative_hazard(call("max", x, 0), shape, spread)
    return above if upper else call("log_diff_exp", 0, above)


def reference(shape: Any, rate: Any = None, scale: Any = None) -> Any:
    """At a small shape, a modest rate means a scale that no float holds."""
    log_rate = np.where(shape > 0, np.log(rate) if scale is None else -shape * np.log(scale), np.nan)

    def hazard(x: Any) -> Any:
        return np.exp(log_rate + shape * np.log(np.maximum(x, 0)))

    def logpdf(x: Any) -> Any:
        return np.where(x <= 0, -np.inf, np.log(shape) + log_rate + (shape - 1) * np.log(x) - hazard(x))

    frozen = stats().weibull_min(shape, scale=scale if scale is not None else rate ** (-1 / shape))
    return amended(frozen, logpdf=logpdf, logsf=lambda x: -hazard(x), logcdf=lambda x: np.log(-np.expm1(-hazard(x))))


DISTRIBUTION = Distribution(
    "Weibull",
    (Parameter(("shape",), "positive"), RATE),
    "positive",
    log_density,
    reference,
    log_tail=log_tail,
    power_laws=(("zero", "shape"),),
)
