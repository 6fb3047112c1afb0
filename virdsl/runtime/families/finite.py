"""Bernoulli and categorical variables. Categories count from 1."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import entr, expit

from virdsl.runtime.checks import all_between
from virdsl.runtime.families.factor import ElementwiseFactor, Factor, cached, fill_to


def draw_bernoulli(rng: np.random.Generator, logit: Any, size: tuple[int, ...] = ()) -> Any:
    p = expit(logit)
    if not all_between(p, -1.0, 2.0):
        raise FloatingPointError("The odds of a binary variable are not a number: neither value is possible.")
    return (rng.random(size) < p).astype(float) if size else float(rng.random() < p)


class BernoulliFactor(ElementwiseFactor):
    fields = ("logit", "size")
    family = "Bernoulli"
    draw = staticmethod(draw_bernoulli)

    def __init__(self, logit: Any, size: tuple[int, ...] = ()) -> None:
        self.logit, self.size = logit, size
        self.mean = self.mean_square = fill_to(expit(logit), size)

    @cached
    def parameters(self) -> Any:
        return {"p": self.mean}

    @cached
    def var(self) -> Any:
        return self.mean * expit(-self.logit)

    @cached
    def entropy(self) -> Any:
        return entr(self.mean) + entr(expit(-self.logit))


def shifted_logits(logits: Any, size: tuple[int, ...]) -> Any:
    """A copy whose largest logit is 0, with all axes reversed: numpy is slow to reduce a short last axis."""
    shifted = np.array(fill_to(logits, (*size, np.shape(logits)[-1])).T, dtype=float, order="C")
    shifted -= np.maximum.reduce(shifted)
    return shifted


def draw_categorical(rng: np.random.Generator, logits: Any, size: tuple[int, ...] = ()) -> Any:
    running = np.exp(shifted_logits(logits, size))
    if running.size > 200 * len(running):
        for k in range(1, len(running)):
            running[k] += running[k - 1]
    else:
        running = running.cumsum(0)
    if not all_between(running[-1], 0.0, math.inf):
        raise FloatingPointError("No category is possible, or the weights of the categories are not numbers.")
    passed = running[:-1] <= rng.random(size[::-1]) * running[-1]
    return np.add.reduce(passed, dtype=np.int64, initial=1).T


class CategoricalFactor(Factor):
    fields = ("logits", "size")
    family = "Categorical"

    def __init__(self, logits: Any, size: tuple[int, ...] = ()) -> None:
        self.logits, self.size = logits, size or np.shape(logits)[:-1]
        self.shifted = shifted_logits(logits, self.size)
        self.scaled = np.exp(self.shifted)
        self.normaliser = np.add.reduce(self.scaled)
        self.scaled /= self.normaliser
        self.probabilities = self.scaled.T

    @cached
    def parameters(self) -> Any:
        return {"p": self.probabilities}

    @cached
    def mean(self) -> Any:
        return self.probabilities @ np.arange(1.0, len(self.scaled) + 1)

    @cached
    def var(self) -> Any:
        deviation = np.arange(1.0, len(self.scaled) + 1) - np.expand_dims(self.mean, -1)
        return (self.probabilities * deviation**2).sum(-1)

    @cached
    def entropy(self) -> Any:
        return (np.log(self.normaliser) - np.add.reduce(self.scaled * np.maximum(self.shifted, -1e100))).T

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        return draw_categorical(rng, self.logits, (count, *self.size))

    def sample_cells(self, rng: np.random.Generator, count: int, cells: Any) -> Any:
        return draw_categorical(rng, self.shifted.T.reshape(-1, len(self.shifted))[cells], (count, len(cells)))
