"""A variational factor of no known family, held as a quadrature rule for each element."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from virdsl.runtime.fallback.line import LineMap
from virdsl.runtime.families.factor import Factor, cached
from virdsl.runtime.families.wrappers import GRID_SIZE


def grid_offset(t: Any) -> Any:
    """Even steps in t are even near the centre, and spread doubly exponentially to reach heavy tails."""
    return np.sinh(3 * np.sinh(t / 3))


def grid_coordinate(offset: Any) -> Any:
    return 3 * np.arcsinh(np.arcsinh(offset) / 3)


def take_nodes(table: Any, index: Any) -> Any:
    """Row by row, the entries of a matrix at the columns `index`."""
    return table[np.arange(len(table))[:, None], index]


class Quadrature:
    """The trapezoid rule at v = centre + scale * grid_offset(t), for even t from `first` to `last`.

    v is the variable on the scale of `line`. Each array has one row for each element.
    """

    def __init__(self, layout: Any, line: LineMap) -> None:
        self.layout, self.line = layout, line
        self.centre, self.scale, self.first, self.last = layout.T[..., None]
        self.spacing = (self.last - self.first) / (GRID_SIZE - 1)
        self.t = self.first + self.spacing * np.arange(GRID_SIZE)
        offset = grid_offset(self.t)
        self.v = self.centre + self.scale * offset
        self.nodes = line.from_line(self.v)
        self.log_steps = np.log(self.scale * self.spacing * np.hypot(1, offset) * np.cosh(self.t / 3))
        self.log_slope = line.log_slope(self.nodes)


def row_line_map(lower: Any, upper: Any, size: tuple[int, ...]) -> LineMap:
    return LineMap(*(np.broadcast_to(x, size).reshape(-1, 1) if np.ndim(x) else x for x in (lower, upper)))


class GridFactor(Factor):
    """`layout` is that of a Quadrature, and `log_weights` has one normalised row for each element."""

    fields = ("layout", "log_weights", "lower", "upper", "size")

    def __init__(self, layout: Any, log_weights: Any, lower: Any, upper: Any, size: tuple[int, ...] = ()) -> None:
        self.layout, self.log_weights, self.lower, self.upper, self.size = layout, log_weights, lower, upper, size
        self.weights = np.exp(log_weights).reshape(*size, GRID_SIZE)

    @cached
    def rule(self) -> Any:
        return Quadrature(self.layout, row_line_map(self.lower, self.upper, self.size))

    @cached
    def nodes(self) -> Any:
        """A node with no weight moves to the mode, since a term may be infinite there and 0 * inf is NaN."""
        nodes = self.rule.nodes.reshape(self.weights.shape)
        if self.weights.all():
            return nodes
        return np.where(self.weights > 0, nodes, np.take_along_axis(nodes, self.weights.argmax(-1, keepdims=True), -1))

    @cached
    def parameters(self) -> Any:
        return {"nodes": self.rule.nodes.reshape(self.weights.shape), "weights": self.weights}

    def expect(self, values: Any) -> Any:
        return np.vecdot(self.weights, np.where(self.weights > 0, values, 0.0))

    def moment(self, k: float) -> Any:
        return self.expect(self.nodes**k)

    @cached
    def mean(self) -> Any:
        return np.vecdot(self.weights, self.nodes)

    @cached
    def var(self) -> Any:
        return self.expect((self.nodes - self.mean[..., None]) ** 2)

    @cached
    def mean_inverse(self) -> Any:
        return self.expect(1 / self.nodes)

    @cached
    def mean_log(self) -> Any:
        return self.expect(np.log(self.nodes))

    @cached
    def mean_log1m(self) -> Any:
        return self.expect(np.log1p(-self.nodes))

    @cached
    def var_log(self) -> Any:
        return self.expect((np.log(self.nodes) - self.mean_log[..., None]) ** 2)

    @cached
    def mean_log_square(self) -> Any:
        return self.mean_log**2 + self.var_log

    @cached
    def entropy(self) -> Any:
        log_widths = self.rule.log_steps + self.rule.log_slope
        return self.expect((log_widths - self.log_weights).reshape(self.weights.shape))

    @cached
    def scores(self) -> Any:
        """The normal quantile of the mass below each node, which is nearly linear in v."""
        weights = self.weights.reshape(-1, GRID_SIZE)
        own = np.clip(weights / 2 - np.gradient(weights, axis=1) / 12, 0.0, weights)
        return ndtri(np.clip(weights.cumsum(1) - weights + own, 1e-300, 1 - 1e-16))

    def value_at_score(self, score: Any) -> Any:
        """Quantiles, from one row of normal scores for each element."""
        index, stride = np.zeros(score.shape, dtype=int), 2 ** math.ceil(math.log2(GRID_SIZE))
        while stride := stride // 2:
            trial = np.minimum(index + stride, GRID_SIZE - 2)
            index = np.where(take_nodes(self.scores, trial) <= score, trial, index)
        low, high = take_nodes(self.scores, index), take_nodes(self.scores, index + 1)
        share = np.clip((score - low) / np.maximum(high - low, 1e-300), 0.0, 1.0)
        left, right = take_nodes(self.rule.v, index), take_nodes(self.rule.v, index + 1)
        return self.rule.line.from_line(left + share * (right - left))

    def quantile(self, p: Any) -> Any:
        shape = np.broadcast_shapes(np.shape(p), self.size)
        score = np.broadcast_to(ndtri(p), shape).reshape(-1, len(self.layout))
        return self.value_at_score(score.T).T.reshape(shape)[()]

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        return self.value_at_score(rng.standard_normal((len(self.layout), count))).T.reshape(count, *self.size)
