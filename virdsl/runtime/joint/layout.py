"""Several variables as one vector, each on a scale where it may take any value."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit, log_expit


class Coordinates:
    """Those of one variable, whose shape is `size`.

    `kind` is "plain" for the values themselves, which then must keep within their bounds; "log" for the log of the
    distance from the one bound; "logit" between two; "ordered" for the middle value and the logs of the gaps along the
    last axis, or for those logs alone if there is a `lower` bound; "correlation" for the logits of the entries below
    the diagonal; and "positive_definite" for the logs of the diagonal, and then those logits.
    "simplex" is for the log odds against the last weight. Cells not `free` are `known`.
    """

    fields = ("size", "kind", "lower", "upper", "free", "known")

    def __init__(
        self,
        size: tuple[int, ...],
        kind: str = "plain",
        lower: Any = None,
        upper: Any = None,
        free: Any = None,
        known: Any = None,
    ) -> None:
        self.size, self.kind, self.lower, self.upper, self.free, self.known = size, kind, lower, upper, free, known
        self.shape = size
        exact = kind == "log" and not np.any(upper if lower is None else lower)  # floats are dense near zero
        self.reach = math.inf if kind == "plain" else 200.0 if exact else 36.0
        if kind == "ordered":
            self.middle = (size[-1] - 1) // 2
        elif kind == "simplex":
            self.shape = (*size[:-1], size[-1] - 1)
        elif kind in ("correlation", "positive_definite"):
            self.below, self.logs = np.tril_indices(size[-1], -1), 0 if kind == "correlation" else size[-1]
            self.shape = (*size[:-2], self.logs + len(self.below[0]))

    def value(self, theta: Any) -> Any:
        """`theta` may have further axes in front."""
        match self.kind:
            case "log":
                return self.upper - np.exp(-theta) if self.lower is None else self.lower + np.exp(theta)
            case "simplex":
                weights = np.concatenate([np.exp(theta), np.ones((*theta.shape[:-1], 1))], axis=-1)
                return weights / weights.sum(axis=-1, keepdims=True)
            case "logit":
                return self.lower + (self.upper - self.lower) * expit(theta)
            case "ordered" if self.lower is not None:
                return self.lower + np.exp(theta).cumsum(axis=-1)
            case "ordered":
                heights = np.concatenate([0.0 * theta[..., :1], np.exp(theta[..., 1:])], axis=-1).cumsum(axis=-1)
                return theta[..., :1] + (heights - heights[..., self.middle, None])
            case "correlation" | "positive_definite":
                matrix, (rows, columns) = np.ones((*theta.shape[:-1], *self.size[-2:])), self.below
                matrix[..., rows, columns] = matrix[..., columns, rows] = np.tanh(theta[..., self.logs :] / 2)
                sd = np.exp(theta[..., : self.logs] / 2)
                return matrix * (sd[..., None] * sd[..., None, :]) if self.logs else matrix
        return theta if self.free is None else np.where(self.free, theta, self.known)

    def of(self, x: Any) -> Any:
        match self.kind:
            case "log":
                return -np.log(self.upper - x) if self.lower is None else np.log(x - self.lower)
            case "simplex":
                return np.log(x[..., :-1] / x[..., -1:])
            case "logit":
                return np.log((x - self.lower) / (self.upper - x))
            case "ordered" if self.lower is not None:
                return np.log(np.diff(x - self.lower, prepend=0.0))
            case "ordered":
                return np.concatenate([x[..., self.middle, None], np.log(np.diff(x))], axis=-1)
            case "correlation" | "positive_definite":
                var, (rows, columns) = x.diagonal(0, -2, -1), self.below
                logits = 2 * np.arctanh(x[..., rows, columns] / np.sqrt(var[..., rows] * var[..., columns]))
                return np.concatenate([np.log(var[..., : self.logs]), logits], axis=-1)
        return x if self.free is None else np.where(self.free, x, 0.0)

    def log_slopes(self, theta: Any) -> Any:
        """The terms of the log of the Jacobian of `value`."""
        match self.kind:
            case "log":
                return -theta if self.lower is None else theta
            case "simplex":
                return np.log(self.value(theta))
            case "logit":
                return log_expit(theta) + log_expit(-theta) + np.log(self.upper - self.lower)
            case "ordered":
                return theta[..., 1:] if self.lower is None else theta
            case "correlation" | "positive_definite":
                logs, logits = theta[..., : self.logs], theta[..., self.logs :]
                slopes = log_expit(logits) + log_expit(-logits) + math.log(2)
                return np.concatenate([(self.logs + 1) / 2 * logs, slopes], axis=-1)
        return 0.0 * theta


class Layout:
    """Where each variable's coordinates lie in the vector. A known cell is a standard normal that nothing reads.

    `rugged` says that the density may have several modes, or plateaus.
    """

    def __init__(self, *members: Coordinates, rugged: bool = False) -> None:
        self.members, self.rugged = members, rugged
        ends = list(itertools.accumulate((math.prod(member.shape) for member in members), initial=0))
        self.starts, self.size = ends[:-1], int(ends[-1])
        self.spans = [(slice(a, b), m.shape) for (a, b), m in zip(itertools.pairwise(ends), members, strict=True)]
        self.fixed = self.gathered(lambda m: None if m.free is None else np.logical_not(m.free), 0.0) != 0
        self.known = self.gathered(lambda m: m.known, 0.0)
        self.lower = np.where(self.fixed, -np.inf, self.gathered(lambda m: m.lower, -np.inf))
        self.upper = np.where(self.fixed, np.inf, self.gathered(lambda m: m.upper, np.inf))
        self.bounded = np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper))
        self.reach = np.repeat([member.reach for member in members], np.diff(ends)).tolist()
        self.mapped = [k for k, member in enumerate(members) if member.kind != "plain" or member.free is not None]
        self.all_logs = all(member.kind == "log" and member.upper is None for member in members)
        self.has_fixed = bool(self.fixed.any())

    def gathered(self, field: Any, default: float) -> Any:
        """A field of the plain members, for each coordinate."""
        values = np.full(self.size, default)
        for member, (span, shape) in zip(self.members, self.spans, strict=True):
            if member.kind == "plain" and field(member) is not None:
                values[span] = np.broadcast_to(field(member), shape).ravel()
        return values

    def split(self, theta: Any) -> list[Any]:
        return [theta[span].reshape(shape) if shape else theta[span.start] for span, shape in self.spans]

    def values(self, theta: Any) -> list[Any]:
        parts = self.split(theta)
        for place in self.mapped:
            parts[place] = self.members[place].value(parts[place])
        return parts

    def of(self, values: Sequence[Any]) -> Any:
        theta = np.empty(self.size)
        for member, (span, shape), value in zip(self.members, self.spans, values, strict=True):
            theta[span] = member.of(value).ravel() if shape else member.of(value)
        return theta

    def log_slope(self, theta: Any) -> float:
        if self.all_logs:
            return float(np.add.reduce(theta))
        parts = self.split(theta)
        return float(sum([self.members[place].log_slopes(parts[place]).sum() for place in self.mapped]))

    def allows(self, theta: Any) -> bool:
        return not len(self.bounded) or bool(((self.lower < theta) & (theta < self.upper)).all())

    def is_moderate(self, theta: Any) -> bool:
        """Whether each value is far enough from its bounds, and from overflow, to be told from them."""
        return all(map(operator.lt, map(abs, theta.tolist()), self.reach))

    def brought_inside(self, theta: Any) -> Any:
        margin = 1e-6 * np.minimum(self.upper - self.lower, 1.0)
        return np.clip(theta, self.lower + margin, self.upper - margin)
