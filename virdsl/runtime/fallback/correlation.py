"""A variational factor for correlation matrices, held as weighted nodes.

The nodes are a fixed cloud, moved and stretched on the scale of atanh of a vine's partial correlations. For one
correlation that is the trapezoid rule, and for more it is importance sampling with quasi-random points.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from virdsl.runtime.families.factor import Factor, cached
from virdsl.runtime.logs import log_sum_exp

CORRELATION_NODES = 4096


@functools.cache
def standard_cloud(dimension: int) -> tuple[Any, Any]:
    """Points that suit a density like the standard normal, and the log of the volume that each stands for."""
    if dimension == 1:
        return np.linspace(-9.0, 9.0, 361)[:, None], np.full(361, math.log(0.05))
    from scipy.stats import qmc  # slow to import

    half = ndtri(qmc.Sobol(dimension, seed=0).random(CORRELATION_NODES // 2) + 2.0**-31)
    z, width = np.concatenate([half, -half]), 1 + 0.7 / (dimension + 1)
    log_height = -(z**2).sum(1) / 2 - dimension * math.log(width * math.sqrt(2 * math.pi))
    return width * z, -log_height - math.log(len(z))


class CorrelationRule:
    """Each array has one row for each matrix. `v` is centre + root @ point, for `points` or else the cloud."""

    def __init__(self, centre: Any, root: Any, order: int, points: Any = None) -> None:
        self.centre, self.root = centre, root
        points = standard_cloud(centre.shape[-1])[0] if points is None else points
        self.v = centre[:, None] + points @ root.mT
        rows, columns = np.tril_indices(order, -1)
        partial, log_rest = np.zeros((2, *self.v.shape[:2], order, order))
        partial[..., rows, columns] = np.tanh(self.v)
        log_rest[..., rows, columns] = 2 * (math.log(2) - np.logaddexp(self.v, -self.v))  # log(1 - partial ** 2)
        self.logdet = log_rest.sum((-2, -1))
        # A node too near to singular for floats stands at the identity, with no weight.
        usable = log_rest.sum(-1).min(-1) > -25
        cholesky = (partial + np.eye(order)) * np.exp((log_rest.cumsum(-1) - log_rest) / 2)
        self.cholesky = np.where(usable[..., None, None], cholesky, np.eye(order))
        self.matrices = np.where(np.eye(order) == 1, 1.0, self.cholesky @ self.cholesky.mT)
        self.log_slope = np.where(usable, (log_rest * (order - np.arange(order)) / 2).sum((-2, -1)), -math.inf)

    @cached
    def log_volume(self) -> Any:
        """That of v, for which each point of the cloud stands."""
        return standard_cloud(self.v.shape[-1])[1] + np.log(self.root.diagonal(0, -2, -1)).sum(-1, keepdims=True)

    def moments(self, weights: Any) -> tuple[Any, Any]:
        """The mean of v and the Cholesky factor of its covariance."""
        centre = np.einsum("bg,bgi->bi", weights, self.v)
        gaps = self.v - centre[:, None]
        return centre, np.linalg.cholesky((gaps * weights[..., None]).mT @ gaps + 1e-4 * self.root @ self.root.mT)


class CorrelationFactor(Factor):
    """`centre` and `root` are those of a CorrelationRule, and `log_weights` has one normalised row for each matrix."""

    fields = ("centre", "root", "log_weights", "size")

    def __init__(self, centre: Any, root: Any, log_weights: Any, size: tuple[int, ...]) -> None:
        self.centre, self.root, self.log_weights, self.size = centre, root, log_weights, size
        self.weights = np.exp(log_weights)

    @cached
    def rule(self) -> Any:
        return CorrelationRule(self.centre, self.root, self.size[-1])

    @cached
    def nodes(self) -> Any:
        return np.moveaxis(self.rule.matrices, 1, -1).reshape(*self.size, -1)

    @cached
    def parameters(self) -> Any:
        return {"nodes": self.nodes, "weights": self.weights.reshape(*self.size[:-2], -1)}

    def expect(self, values: Any) -> Any:
        return np.einsum("bg,bg...->b...", self.weights, values).reshape(self.size[:-2] + values.shape[2:])[()]

    @cached
    def mean(self) -> Any:
        return np.where(np.eye(self.size[-1]) == 1, 1.0, self.expect(self.rule.matrices))

    @cached
    def var(self) -> Any:
        return self.expect((self.rule.matrices - self.mean.reshape(-1, 1, *self.size[-2:])) ** 2)

    @cached
    def mean_inverse(self) -> Any:
        half = np.linalg.inv(self.rule.cholesky)
        return self.expect(half.mT @ half)

    @cached
    def mean_logdet(self) -> Any:
        return self.expect(self.rule.logdet)

    @cached
    def entropy(self) -> Any:
        return self.expect(np.where(self.weights > 0, self.rule.log_volume + self.rule.log_slope - self.log_weights, 0))

    @cached
    def is_well_held(self) -> Any:
        """Whether many nodes carry its weight, and the cloud is centred on it and covers it."""
        points = standard_cloud(self.centre.shape[-1])[0]
        enough = effective_nodes(self.log_weights).min() > min(100, self.weights.shape[1] / 10)
        return enough and np.abs(self.weights @ points).max() < 0.7 and (self.weights @ points**2).max() < 2.5

    def quantile(self, p: float) -> Any:
        cells = self.nodes.reshape(len(self.weights), -1, self.weights.shape[1])
        order = cells.argsort(-1)
        found = [
            np.interp(p, weights[each].cumsum() - weights[each] / 2, values[each])
            for weights, rows, orders in zip(self.weights, cells, order, strict=True)
            for values, each in zip(rows, orders, strict=True)
        ]
        return np.reshape(found, self.size)

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        pairs = zip(self.rule.matrices, self.weights, strict=True)
        drawn = [matrices[rng.choice(len(weights), count, p=weights)] for matrices, weights in pairs]
        return np.stack(drawn, 1).reshape(count, *self.size)


def effective_nodes(log_mass: Any) -> Any:
    return np.exp(2 * log_sum_exp(log_mass) - log_sum_exp(2 * log_mass))


def laplace_step(
    log_height: Callable[[CorrelationRule], Any], centre: Any, root: Any, order: int
) -> tuple[Any, Any, Any]:
    """A step of Newton's method by differences: the new centre, a root of the covariance, and the height gained."""
    dimension, h = centre.shape[-1], 0.02
    rows, columns = np.tril_indices(dimension, -1)
    steps = h * np.concatenate([np.eye(dimension), np.eye(dimension)[rows] + np.eye(dimension)[columns]])
    heights = log_height(CorrelationRule(centre, root, order, np.concatenate([0 * steps[:1], steps, -steps])))
    up, down = np.split(heights[:, 1:] - heights[:, :1], 2, axis=1)
    slope, bend = (up - down)[:, :dimension] / (2 * h), -(up + down) / h**2
    curvature = bend[:, :dimension, None] * np.eye(dimension)
    curvature[:, rows, columns] = (bend[:, dimension:] - bend[:, rows] - bend[:, columns]) / 2
    values, vectors = np.linalg.eigh(curvature)
    half = vectors / np.sqrt(np.maximum(np.abs(values), 0.25))[:, None]
    move = root @ half @ half.mT @ slope[..., None]
    lengths = np.append(0.0, 2.0 ** np.arange(2, -12, -1))
    along = log_height(CorrelationRule(centre, move, order, lengths[:, None]))
    centre = centre + lengths[along.argmax(1), None] * move[..., 0]
    return centre, np.linalg.cholesky(root @ half @ half.mT @ root.mT), along.max(1) - along[:, 0]


def fit_correlation(log_density: Callable[[Any], Any], previous: Any, step: float = 1.0) -> Any:
    """The factor proportional to exp(log_density), or `step` of the way to it from `previous`.

    The nodes stay where they are for as long as they suit it, and on fixed nodes the ascent is exact.
    """
    size, old = previous.size, previous if isinstance(previous, CorrelationFactor) else None
    order, count, dimension = size[-1], math.prod(size[:-2]), size[-1] * (size[-1] - 1) // 2
    if not dimension:
        return previous

    def log_height(rule: CorrelationRule) -> Any:
        found = log_density(np.moveaxis(rule.matrices, 1, -1).reshape(*size, -1))
        height = np.broadcast_to(found, (*size[:-2], rule.v.shape[1])).reshape(count, -1) + rule.log_slope
        if step < 1 and old and rule is old.rule:
            height = step * height + (1 - step) * (old.log_weights - rule.log_volume)
        elif step < 1 and old:  # between its nodes, the old factor is taken to be normal in v
            centre, root = old.rule.moments(old.weights)
            height = step * height - (1 - step) * (np.linalg.solve(root, (rule.v - centre[:, None]).mT) ** 2).sum(1) / 2
        return np.where(height > -math.inf, height, -1e300)

    def weighed(rule: CorrelationRule) -> tuple[CorrelationFactor, Any]:
        """The best factor on these nodes, and its part of the ELBO."""
        mass = log_height(rule) + rule.log_volume
        factor = CorrelationFactor(rule.centre, rule.root, mass - log_sum_exp(mass)[:, None], size)
        factor.__dict__["rule"] = rule
        return factor, log_sum_exp(mass).sum()

    centre, root = np.zeros((count, dimension)), np.tile(np.eye(dimension) / math.sqrt(order), (count, 1, 1))
    kept, kept_bound = weighed(old.rule) if old else (None, -math.inf)
    if old and kept:
        if (effective_nodes(kept.log_weights) > 0.8 * effective_nodes(old.log_weights)).all() and kept.is_well_held:
            return kept
        centre, root = old.centre, old.root
    for _ in range(200):
        centre, root, gain = laplace_step(log_height, centre, root, order)
        if gain.max() < 0.01:
            break
    factor, bound = weighed(CorrelationRule(centre, root, order))
    for _ in range(3):
        centre, spread = factor.rule.moments(factor.weights)
        root = spread if effective_nodes(factor.log_weights).min() > 3 * dimension**2 else root
        factor, bound = weighed(CorrelationRule(centre, root, order))
    if kept and kept.is_well_held and kept_bound > bound - 0.05:  # new nodes would add only their own error
        return kept
    if not factor.is_well_held:
        raise FloatingPointError("No variational factor holds so large or so vague a correlation matrix. Use Gibbs.")
    return factor
