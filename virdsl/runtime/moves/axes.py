"""Metropolis steps along the principal axes of several variables, which one-at-a-time updates cannot follow."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from virdsl.runtime.checks import any_at_an_end

PASSES_OVER_AXES = 3
SLOW_JUMP = 0.3  # A mean squared jump, in standard deviations. Independent draws have 2.
MOST_AXES = 64  # Finding the axes takes a number of evaluations that grows with their square.


def curved_axes(log_density: Callable[[Any], float], x: Any, axes: Any) -> Any:
    """Rows that are one standard deviation long under the local curvature; None if that cannot be measured."""
    centre, axes, bends = log_density(x), axes.copy(), np.zeros((len(x), len(x)))
    for i in range(len(x)):
        for _ in range(60):
            bends[i, i] = bend = 2 * centre - log_density(x + axes[i]) - log_density(x - axes[i])
            if 0.01 < abs(bend) < 0.5:
                break
            axes[i] *= 2 if abs(bend) <= 0.01 else 0.4
    for i, j in itertools.combinations(range(len(x)), 2):
        both = 2 * centre - log_density(x + axes[i] + axes[j]) - log_density(x - axes[i] - axes[j])
        bends[i, j] = bends[j, i] = (both - bends[i, i] - bends[j, j]) / 2
    if not np.isfinite(bends).all():
        return None
    values, vectors = np.linalg.eigh(bends)
    return (vectors / np.sqrt(np.maximum(np.abs(values), 1e-4))).T @ axes


class AxesMove:
    """Warm-up finds the axes and their step lengths, and keeps the move if the other updates are slow along any.

    A variable with only a lower bound moves on the logarithm of its distance from it.
    """

    fields = ("lower", "upper", "axes", "lengths", "jumps", "last", "sweeps", "needed")

    def __init__(
        self,
        lower: Any,
        upper: Any,
        axes: Any = None,
        lengths: Any = None,
        jumps: Any = None,
        last: Any = None,
        sweeps: int = 0,
        needed: bool = False,
    ) -> None:
        self.jumps, self.last, self.needed = jumps, last, needed
        self.lower, self.upper, self.axes, self.lengths, self.sweeps = lower, upper, axes, lengths, sweeps
        self.logged = np.flatnonzero(np.isfinite(lower) & np.isinf(upper))
        self.bounded = bool(np.isfinite(lower).any() or np.isfinite(upper).any())

    def is_due(self, adapt: bool) -> bool:
        return self.needed or (adapt and len(self.lower) <= MOST_AXES)

    def learn(self, target: Callable[[Any], float], x: Any) -> None:
        self.sweeps += 1
        # The axes are measured again each time the length of warm-up has doubled.
        if self.sweeps >= 8 and self.sweeps.bit_count() == 1:
            found = curved_axes(target, x, np.eye(len(x)) if self.axes is None else self.axes / 4)
            if found is not None:
                self.axes, self.lengths, self.jumps = found, np.full(len(x), 2.4), np.zeros((len(x), len(x)))
        elif self.axes is not None:
            jump, seen = np.linalg.solve(self.axes.T, x - self.last), self.sweeps - 2 ** (self.sweeps.bit_length() - 1)
            self.jumps = self.jumps + (np.outer(jump, jump) - self.jumps) / seen
            if seen % 4 == 0:
                self.needed = bool(np.linalg.eigvalsh(self.jumps)[0] < SLOW_JUMP)

    def natural(self, x: Any) -> Any:
        if self.logged.size:
            x = x.copy()
            x[self.logged] = self.lower[self.logged] + np.exp(x[self.logged])
        return x

    def draw(
        self, rng: np.random.Generator, log_density: Callable[[Any], Any], values: Sequence[Any], adapt: bool
    ) -> Any:
        shapes = [np.shape(value) for value in values]
        ends = list(itertools.pairwise(itertools.accumulate(map(math.prod, shapes), initial=0)))

        def split(x: Any) -> list[Any]:
            return [x[a:b].reshape(shape) if shape else x[a] for (a, b), shape in zip(ends, shapes, strict=True)]

        def target(x: Any) -> float:
            at = self.natural(x)
            if self.bounded and not ((self.lower < at) & (at < self.upper)).all():
                return -math.inf
            return float(log_density(split(at)) + (x[self.logged].sum() if self.logged.size else 0.0))

        x = np.concatenate([np.ravel(value) for value in values])
        if self.bounded and any_at_an_end(x):
            return values
        x[self.logged] = np.log(x[self.logged] - self.lower[self.logged])
        if adapt:
            self.learn(target, x)
        self.last = self.walk(rng, target, x, adapt) if self.needed else x
        if self.last is x or any_at_an_end(new := self.natural(self.last)):
            return values
        return split(new)

    def walk(self, rng: np.random.Generator, target: Callable[[Any], float], x: Any, adapt: bool) -> Any:
        current, count = target(x), PASSES_OVER_AXES * len(x)
        steps, slacks = rng.standard_normal(count), rng.standard_exponential(count)
        for turn in range(count):
            i = turn % len(x)
            trial = x + steps[turn] * self.lengths[i] * self.axes[i]
            new = target(trial)
            if accepted := current - slacks[turn] < new < math.inf:
                x, current = trial, new
            if adapt:
                self.lengths[i] *= math.exp(0.15 * (accepted - 0.44))
        return x
