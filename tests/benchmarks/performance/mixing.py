"""Effective draws by one estimator for every sampler, and the check that two samplers agree."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from arviz_stats.base import array_stats

import virdsl

from .results import Line, duration

MOST_ERRORS = 4.5  # by chance, the largest of 75 gaps is beyond this once in 2,000 runs
MOST_SD_RATIO = 1.15


@dataclass
class Sample:
    """`draws` maps each name to an array (chain, draw, element). `seconds` and `sweeps` include the warm-up."""

    draws: dict
    seconds: float
    sweeps: int
    about: str

    @cached_property
    def elements(self):
        """Shaped (element, chain, draw)."""
        return np.moveaxis(np.concatenate(list(self.draws.values()), axis=2), 2, 0)

    @cached_property
    def rates(self):
        """Bulk effective draws a second, for each element."""
        return array_stats.ess(self.elements, method="bulk") / self.seconds

    @property
    def worst(self):
        return [name for name, values in self.draws.items() for _ in range(values.shape[2])][self.rates.argmin()]

    def describe(self):
        return f"{self.sweeps:,} sweeps at {duration(self.seconds / self.sweeps)}; {self.about}"


def sample_ours(bench, model, data, names, *, chains, warmup, draws):
    """Timed from loading the model to having the draws, on one core, with a warm cache."""

    def sample(**lengths):
        fit = virdsl.load(model).gibbs(data, chains=chains, seed=1, cores=1, progress=False, **lengths)
        return {name: fit.draws(name).reshape(chains, lengths["draws"], -1) for name in names}

    cold, _ = bench.time_call(sample, warmup=1, draws=1)
    seconds, values = bench.time_call(sample, warmup=warmup, draws=draws)
    return Sample(values, seconds, chains * (warmup + draws), f"{cold:.2g} s to compile, not counted")


def ratio_line(name, ours, theirs, statistic, bound):
    """Our rate over theirs. It counts only if the means agree within Monte Carlo error and the sds are alike."""
    both = ours.elements, theirs.elements
    error = np.hypot(*(array_stats.mcse(draws, method="mean") for draws in both))
    gap = np.max(np.abs(np.subtract(*(draws.mean(axis=(1, 2)) for draws in both))) / error)
    sd_ratio = np.median(np.divide(*(draws.std(axis=(1, 2)) for draws in both)))
    agree = gap < MOST_ERRORS and 1 / MOST_SD_RATIO < sd_ratio < MOST_SD_RATIO
    detail = f"means within {gap:.1f} Monte Carlo errors, median ratio of sds {sd_ratio:.2f}"
    ratio = float(statistic(ours.rates) / statistic(theirs.rates))
    return Line(name, ratio, "×", (">=", bound), detail, "" if agree else "the answers differ")
