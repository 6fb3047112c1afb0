"""Means, sds and ranges that add up chunk by chunk without losing accuracy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from virdsl.data.binding.statistics import reject_constant
from virdsl.data.checks.inspection import Inspector, line_of
from virdsl.data.tables.table import Array
from virdsl.errors import DataError
from virdsl.language.graph.nodes import Summary
from virdsl.runtime.statistics import spline_knots


@dataclass(frozen=True)
class Moments:
    """Of the cells that are not missing. `squares` is about the mean. Only a single column has a range."""

    count: Any
    mean: Any
    squares: Any
    low: float = np.inf
    high: float = -np.inf

    def __add__(self, other: Moments) -> Moments:
        """The pairwise update of Chan, Golub and LeVeque."""
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / np.maximum(count, 1)
        squares = self.squares + other.squares + gap * share * gap * self.count
        return Moments(count, self.mean + gap * share, squares, min(self.low, other.low), max(self.high, other.high))


def moments_of(values: Array) -> Moments:
    """The corrected two-pass formula, so that a constant column has its exact mean and no spread."""
    columns, ones = values.reshape(len(values), -1), np.ones(len(values))
    count, centre = np.full(columns.shape[1], len(values)), ones @ columns / len(values)
    if np.isnan(centre).any():
        count = np.sum(~np.isnan(columns), axis=0)
        centre = np.nansum(columns, axis=0) / np.maximum(count, 1)
        columns = np.where(np.isnan(columns), centre, columns)
    deviations = columns - centre
    shift = ones @ deviations / np.maximum(count, 1)
    squares = np.maximum(np.einsum("np,np->p", deviations, deviations) - count * shift**2, 0.0)
    ends = (np.nanmin(values, initial=np.inf), np.nanmax(values, initial=-np.inf)) if values.ndim == 1 else ()
    shape = values.shape[1:]
    return Moments(count.reshape(shape), (centre + shift).reshape(shape), squares.reshape(shape), *ends)


def statistic_from(inspector: Inspector, summary: Summary, moments: Moments) -> Array:
    name, result = summary.target.name, moments.mean
    if np.min(moments.count) < (1 if summary.function == "mean" else 2):
        raise DataError(f"There are too few rows for {name}, on {line_of(summary)}.")
    if summary.size is not None:
        ends = np.array([moments.low, moments.high])
        reject_constant(inspector, summary, ends, np.array(True))
        result = spline_knots(ends, int(inspector.evaluate(summary.size, ())))
    elif summary.function == "sd":
        result = np.sqrt(moments.squares / (moments.count - 1))
        ends = np.stack([moments.mean - result, moments.mean + result])
        reject_constant(inspector, summary, ends, np.asarray(result <= 1e-9 * np.abs(moments.mean)))
    if not np.isfinite(result).all():
        raise DataError(f"{name} is not finite, on {line_of(summary)}. Rescale the data.")
    return np.asarray(result, dtype=np.float64, order="C")
