"""Series that follow from their own past. Time is the last axis, and the result has the states along a first."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtbtrs


def linear_recursion(constants: Sequence[Any], coefficients: Sequence[Any]) -> Any:
    """x[i] = c[i] + sum(a[i, l] * x[i - l] for l from 1), as one banded triangular solve.

    At each time i runs through the states. Each has its c over time, and its a over time and l.
    """
    *batch, length = constants[0].shape
    count, lags = len(constants), coefficients[0].shape[-1]
    c, a = np.empty((*batch, length, count)), np.empty((*batch, length, count, lags))
    for state in range(count):
        c[..., state], a[..., state, :] = constants[state], coefficients[state]
    c, a = c.reshape(-1, length * count), a.reshape(-1, length * count, lags)
    bands = np.zeros((*c.shape, lags + 1))
    for lag in range(1, min(lags + 1, c.shape[1])):
        bands[:, :-lag, lag] = -a[:, lag:, lag - 1]

    def solve(bands: Any, c: Any) -> Any:
        return dtbtrs(bands.reshape(-1, lags + 1).T, c.reshape(-1, 1), uplo="L", diag="U")[0]

    x = solve(bands, c)
    if len(c) > 1 and not np.isfinite(x).all():  # one series that explodes must not spoil the next
        x = np.array(list(map(solve, bands, c)))
    return np.moveaxis(x.reshape(*batch, length, count), -1, 0)


def run_recursion(step: Callable[..., Any], size: tuple[int, ...], count: int, lags: int, *inputs: Any) -> Any:
    """`step` takes the past, as past[state, -lag], and each input at one time. Before the start, the past is 1."""
    *batch, length = size
    x = np.ones((count, lags + length, *batch))
    series = [np.moveaxis(np.broadcast_to(each, size), -1, 0) for each in inputs]
    for t in range(length):
        for state, value in enumerate(step(x[:, : lags + t], *[each[t] for each in series])):
            x[state, lags + t] = value
    return np.moveaxis(x[:, lags:], 1, -1)
