"""Gaussian series: prec[..., t, l, i, j] is the entry between x[..., t, i] and x[..., t - l, j].

All the series of a batch are laid end to end in one LAPACK band, where band[c, k] is the entry (c + k, c).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpbtrf, dtbtrs

from virdsl.runtime.families.factor import cached
from virdsl.runtime.families.normal.interval import NORMAL_ENTROPY
from virdsl.runtime.gaussian.dense import PIVOT_LIMIT, GaussianBlock, with_least_jitter


def band_cells(steps: int, lags: int, d: int) -> Iterator[tuple[Any, Any]]:
    """Pairs of indices that pick the same entries from prec and from a band of shape (*batch, T, d, lags * d)."""
    for lag in range(min(lags, steps)):
        for j in range(d):
            first = 0 if lag else j
            offset = lag * d - j
            yield np.s_[..., lag:, lag, first:, j], np.s_[..., : steps - lag, j, offset + first : offset + d]


def banded_root(prec: Any, shape: tuple[int, ...]) -> Any:
    """The lower Cholesky factor in LAPACK's band storage."""
    steps, lags, d = shape[-2], prec.shape[-3], shape[-1]
    if prec.shape[-4:] != (steps, lags, d, d):
        prec = np.broadcast_to(prec, (*shape[:-1], lags, d, d))
    band = np.zeros((*shape, lags * d))
    for in_prec, in_band in band_cells(steps, lags, d):
        band[in_band] = prec[in_prec]
    band = band.reshape(-1, lags * d)
    root, failed = dpbtrf(band.T, lower=1)
    if not failed and (np.sqrt(band[:, 0]) / root[0]).max() < PIVOT_LIMIT:
        return root

    def factorise(jitter: float) -> Any:
        root, failed = dpbtrf((band * (1 + jitter * np.eye(1, lags * d))).T, lower=1)
        return None if failed else root

    return with_least_jitter(factorise, band[:, 0])


def solve_band(root: Any, columns: Any, trans: str) -> Any:
    return dtbtrs(root, columns.reshape(root.shape[1], -1), "L", trans)[0].reshape(columns.shape)


def draw_banded(rng: np.random.Generator, prec: Any, linear: Any) -> Any:
    root = banded_root(prec, linear.shape)
    return solve_band(root, solve_band(root, linear, "N") + rng.standard_normal(linear.shape), "T")


def chain_covariances(gain: Any, noise: Any) -> Any:
    """Solve cov[s] = gain[s] cov[s + 1] gain[s]' + noise[s], by merging neighbours: log T steps of Python."""
    if len(gain) == 1:
        return noise
    pairs = len(gain) // 2
    merged_gain, merged_noise, head = gain[::2].copy(), noise[::2].copy(), gain[: 2 * pairs : 2]
    merged_gain[:pairs] = head @ gain[1::2]
    merged_noise[:pairs] += head @ noise[1::2] @ head.mT
    cov, odd = noise.copy(), gain[1:-1:2]
    cov[::2] = chain_covariances(merged_gain, merged_noise)
    cov[1:-1:2] += odd @ cov[2::2] @ odd.mT
    return cov


def inverse_within_band(root: Any) -> Any:
    """The entries of the covariance that lie in the band. Cut into stretches as wide as it, x is a Markov chain."""
    width, count = root.shape
    m = max(width - 1, 1)
    band = np.zeros((count + -count % m, width))
    band[:count], band[count:, 0] = root.T, 1.0
    columns = np.arange(m)[:, None]
    rows = columns + np.arange(width)
    panels = np.zeros((len(band) // m, 2 * m, m))
    panels[:, rows, columns] = band.reshape(-1, m, width)
    spread = 1 / panels[:, :m] if m == 1 else np.linalg.inv(panels[:, :m].mT)
    gain = -spread @ panels[:, m:].mT
    panels[:, :m] = chain_covariances(gain, spread @ spread.mT)
    panels[:-1, m:] = panels[1:, :m] @ gain[:-1].mT
    return panels[:, rows, columns].reshape(-1, width)[:count]


class BandedGaussian(GaussianBlock):
    fields = ("prec", "linear")
    banded = True

    def __init__(self, prec: Any, linear: Any) -> None:
        self.prec, self.linear, self.noise_size = prec, linear, linear.size
        self.root = banded_root(prec, linear.shape)
        self.white_mean = solve_band(self.root, linear, "N")
        self.layout = (*linear.shape[:-1], prec.shape[-3], linear.shape[-1], linear.shape[-1])

    @cached
    def mean(self) -> Any:
        return self.colour(self.white_mean)

    @cached
    def cov(self) -> Any:
        band, cov = inverse_within_band(self.root).reshape(*self.linear.shape, -1), np.zeros(self.layout)
        for in_cov, in_band in band_cells(*self.layout[-4:-1]):
            cov[in_cov] = band[in_band]
        cov[..., 0, :, :] += np.tril(cov[..., 0, :, :], -1).mT
        return cov

    @cached
    def var(self) -> Any:
        return self.cov[..., 0, :, :].diagonal(0, -2, -1)

    @cached
    def total_entropy(self) -> Any:
        return self.noise_size * NORMAL_ENTROPY - float(np.log(self.root[0]).sum())

    def colour(self, white: Any) -> Any:
        """The linear map that gives standard normals the block's covariance. A last axis of columns may follow."""
        return solve_band(self.root, white, "T")

    colour_columns = colour

    def whiten_columns(self, columns: Any) -> Any:
        return solve_band(self.root, columns, "N")

    def outer_products(self, columns: Any) -> Any:
        """The sum of the columns' outer products, in the layout of `cov`."""
        products, steps = np.zeros(self.layout), self.layout[-4]
        for lag in range(min(self.layout[-3], steps)):
            products[..., lag:, lag, :, :] = columns[..., lag:, :, :] @ columns[..., : steps - lag, :, :].mT
        return products

    def from_noise(self, eps: Any) -> tuple[Any, Any]:
        return self.mean + self.colour(eps.T).T.reshape(len(eps), *self.linear.shape), None
