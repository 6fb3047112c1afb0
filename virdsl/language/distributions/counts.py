"""The negative binomial in the manner of scipy.stats, whose own takes a probability that a large size rounds to 1."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from virdsl.language.distributions.batched import Array, Size

_POISSON_SIZE = 1e100  # no larger size makes a difference


class NegBinomial:
    def __init__(self, mean: Any, size: Any) -> None:
        self.expected = np.where(np.asarray(mean) >= 0, mean, np.nan)
        self.size = np.where(np.asarray(size) > 0, np.minimum(size, _POISSON_SIZE), np.nan)

    def mean(self) -> Array:
        return np.asarray(self.expected + 0 * self.size)

    def logpmf(self, x: Any) -> Array:
        size, counts = self.size, np.maximum(x, 0)
        with np.errstate(all="ignore"):
            log_odds = np.log(self.expected) - np.log(size)
            ways = -special.betaln(size, counts) - np.log(counts)
            events = np.where(counts == 0, 0.0, ways + counts * special.log_expit(log_odds))
            return np.where((x < 0) | (x % 1 > 0), -np.inf, events + size * special.log_expit(-log_odds))

    def cdf(self, x: Any) -> Array:
        mean, size, after = np.broadcast_arrays(self.expected, self.size, np.floor(np.maximum(x, 0)) + 1)
        found, total, rare = np.empty(mean.shape), mean + size, mean < size
        found[rare] = 1 - special.betainc(after[rare], size[rare], (mean / total)[rare])
        found[~rare] = special.betainc(size[~rare], after[~rare], (size / total)[~rare])
        return np.where(x < 0, 0.0, found)

    def rvs(self, size: Size = None, random_state: Any = None) -> Array:
        rng, shape = np.random.default_rng(random_state), self.mean().shape if size is None else size
        return np.asarray(rng.poisson(self.expected * (rng.standard_gamma(self.size, shape) / self.size)))
