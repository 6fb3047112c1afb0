"""Weights that sum to 1 on the last axis, which `size` includes. Draws are of their logs, which never underflow."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import betaln, digamma, gammaln

from virdsl.runtime.checks import positive_or_nan, require_positive
from virdsl.runtime.families.factor import Factor, cached, fill_to


def draw_log_gamma(rng: np.random.Generator, shape: Any, size: tuple[int, ...]) -> Any:
    """Gamma(shape) is Gamma(shape + 1) times a uniform to the power 1 / shape."""
    require_positive(shape, "concentration")
    return np.log(rng.standard_gamma(shape + 1, size)) - rng.standard_exponential(size) / shape


def draw_log_dirichlet(rng: np.random.Generator, alpha: Any, size: tuple[int, ...] = ()) -> Any:
    logs = draw_log_gamma(rng, alpha, size or np.shape(alpha))
    logs -= logs.max(-1, keepdims=True)
    return logs - np.log(np.exp(logs).sum(-1, keepdims=True))


class DirichletFactor(Factor):
    fields = ("alpha", "size")
    family = "Dirichlet"

    def __init__(self, alpha: Any, size: tuple[int, ...] = ()) -> None:
        self.size = size or np.shape(alpha)
        self.alpha = fill_to(positive_or_nan(alpha, "concentration"), self.size)
        self.total = self.alpha.sum(-1, keepdims=True)
        self.mean, self.parameters = self.alpha / self.total, {"alpha": self.alpha}

    @cached
    def var(self) -> Any:
        return self.mean * (1 - self.mean) / (self.total + 1)

    @cached
    def mean_log(self) -> Any:
        return digamma(self.alpha) - digamma(self.total)

    @cached
    def entropy(self) -> Any:
        return (gammaln(self.alpha) - (self.alpha - 1) * self.mean_log).sum(-1) - gammaln(self.total[..., 0])

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        return np.exp(draw_log_dirichlet(rng, self.alpha, (count, *self.size)))


def stick_shapes(alpha: Any) -> tuple[Any, Any]:
    """The beta shapes of the K - 1 breaks, for a density of prod w_k^(alpha_k - 1) over the lengths left."""
    later = alpha[..., :0:-1] - 1.0
    later[..., :1] = alpha[..., -1:]
    return alpha[..., :-1], later.cumsum(-1)[..., ::-1]


def stick_log_weights(log_taken: Any, log_left: Any) -> Any:
    logs = np.zeros((*log_taken.shape[:-1], log_taken.shape[-1] + 1))
    logs[..., 1:] = log_left.cumsum(-1)
    logs[..., :-1] += log_taken
    return logs


def draw_log_stick_breaking(rng: np.random.Generator, alpha: Any, size: tuple[int, ...] = ()) -> Any:
    a, b = stick_shapes(fill_to(alpha, size or np.shape(alpha)))
    logit = draw_log_gamma(rng, a, a.shape) - draw_log_gamma(rng, b, a.shape)
    return stick_log_weights(-np.logaddexp(0.0, -logit), -np.logaddexp(0.0, logit))


class StickBreakingFactor(Factor):
    """The entropy is relative to the base measure, 1 / prod(lengths left), which the log joint also leaves out."""

    fields = ("alpha", "size")
    family = "StickBreaking"

    def __init__(self, alpha: Any, size: tuple[int, ...] = ()) -> None:
        self.size = size or np.shape(alpha)
        self.alpha = fill_to(alpha, self.size)
        self.a, self.b = (positive_or_nan(shape, "concentration") for shape in stick_shapes(self.alpha))
        self.total, self.parameters = self.a + self.b, {"alpha": self.alpha}

    @cached
    def mean(self) -> Any:
        return np.exp(stick_log_weights(np.log(self.a / self.total), np.log(self.b / self.total)))

    @cached
    def var(self) -> Any:
        # Each break multiplies E[w^2] / E[w]^2 by one plus its own squared coefficient of variation.
        odds, count = self.a / self.b, self.total + 1
        return self.mean**2 * np.expm1(stick_log_weights(np.log1p(1 / (odds * count)), np.log1p(odds / count)))

    @cached
    def mean_log(self) -> Any:
        whole = digamma(self.total)
        return stick_log_weights(digamma(self.a) - whole, digamma(self.b) - whole)

    @cached
    def entropy(self) -> Any:
        return betaln(self.a, self.b).sum(-1) - ((self.alpha - 1) * self.mean_log).sum(-1)

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        return np.exp(draw_log_stick_breaking(rng, self.alpha, (count, *self.size)))
