"""Binary and categorical variables whose elements are coupled: each value is tried in turn, class by class."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from virdsl.runtime.fallback.classes import class_masks
from virdsl.runtime.families.finite import BernoulliFactor, CategoricalFactor
from virdsl.runtime.families.wrappers import PartlyKnownFactor


def masked_values(values: Any, mask: Any) -> Any:
    return (values if type(values) is np.ndarray and values.shape == mask.shape else np.full(mask.shape, values))[mask]


def relative_logits(densities: list[Any]) -> Any:
    """One row for each value, with 0 for the likeliest and -1e100 for an impossible one."""
    logits = np.fmax(densities, -math.inf)
    top = np.maximum.reduce(logits)
    if not np.isfinite(top).all():
        raise FloatingPointError("No value of a discrete variable has a positive, finite probability.")
    return np.maximum(logits - top, -1e100)


def scan_finite(
    rng: np.random.Generator,
    log_density: Callable[[Any], Any],
    x: Any,
    values: Sequence[int],
    classes: Any,
    free: Any = None,
) -> Any:
    """A new x, with each class drawn from its exact conditional."""
    x, choices = np.array(x), np.array(values)
    for mask in class_masks(x.shape, classes, free):
        densities = []
        for value in values:
            x[mask] = value
            densities.append(masked_values(log_density(x[()]), mask))
        logits = relative_logits(densities)
        x[mask] = choices[(logits + rng.gumbel(size=logits.shape)).argmax(0)]
    return x[()]


class TrialFactor:
    """A finite factor that `ascend_finite` changes in place. For a binary variable `table` holds P(x = 1)."""

    def __init__(self, table: Any, categories: int) -> None:
        self.table = self.probabilities = np.array(table, dtype=float)
        self.values = np.arange(1.0, categories + 1) if categories else None

    @property
    def mean(self) -> Any:
        return self.table[()] if self.values is None else self.table @ self.values

    @property
    def mean_square(self) -> Any:
        return self.table[()] if self.values is None else self.table @ self.values**2

    @property
    def var(self) -> Any:
        return self.mean_square - self.mean**2


def ascend_finite(
    expected_log_density: Callable[[Any], Any],
    factor: Any,
    categories: int,
    classes: Any,
    free: Any = None,
    values: Any = None,
    step: float = 1.0,
) -> Any:
    """The factor after one sweep of coordinate ascent. `categories` is 0 for a binary variable."""
    shape, points = np.shape(factor.mean), np.eye(categories) if categories else (0.0, 1.0)
    trial = TrialFactor(factor.probabilities if categories else factor.mean, categories)
    table = trial.table
    if free is not None:
        known, values = ~np.broadcast_to(np.asarray(free, dtype=bool), shape), factor.mean if values is None else values
        given = masked_values(values, known)
        table[known] = np.equal.outer(given, np.arange(1, categories + 1)) if categories else given
    old = getattr(getattr(factor, "base", factor), "logits" if categories else "logit", None)
    if old is None:
        old, step = np.log(table) if categories else np.log(table) - np.log1p(-table), 1.0
    logits = np.full(table.shape, np.clip(old, -1e100, 1e100))
    for mask in class_masks(shape, classes, free):
        densities = []
        for point in points:
            table[mask] = point
            densities.append(masked_values(expected_log_density(trial), mask))
        new = relative_logits(densities)
        new = new.T if categories else new[1] - new[0]
        logits[mask] = new = new if step == 1 else (1 - step) * logits[mask] + step * new
        if categories:
            weights = np.exp(new - new.max(-1, keepdims=True))
            table[mask] = weights / weights.sum(-1, keepdims=True)
        else:
            table[mask] = expit(new)
    fitted = CategoricalFactor(logits, shape) if categories else BernoulliFactor(logits[()], shape)
    return fitted if free is None else PartlyKnownFactor(fitted, free, values)
