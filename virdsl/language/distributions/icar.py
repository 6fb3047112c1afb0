"""The intrinsic autoregression on a map (Besag, York and Mollié 1991).

Each connected part sums to zero, and an area with no neighbour is an independent normal (Freni-Sterrantino, Ventrucci
and Rue 2018). The sums are very narrow normals, so that this is an ordinary density. They are independent of the
differences between areas, and tell the spread nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from virdsl.language.algebra.build import LOG_TWO_PI, add, call
from virdsl.language.algebra.expr import ONE, Expr, Index, Range, Ref
from virdsl.language.algebra.indexed import at, total
from virdsl.language.distributions.base import Distribution, Parameter
from virdsl.language.distributions.spread import SPREAD, numeric_sd, precision

SUM_SD = 1e-3  # of each part's sum, over the spread


@dataclass(frozen=True)
class AreaPairs:
    """The neighbours `first` and `second` at each `pair`. `text` is how they were written."""

    pair: Index
    first: Expr
    second: Expr
    text: str

    def fact(self, name: str, *indices: Expr) -> Ref:
        """An attribute of the runtime's `Neighbourhood`."""
        return Ref(f"{name}({self.text})", indices)


def pieces(x: Expr, area: Index, pairs: AreaPairs) -> list[tuple[tuple[Index, ...], Callable[..., Expr]]]:
    """The log density, as functions of the spread that are each summed over their own indices."""
    part, own = Range(ONE, pairs.fact("parts")).index("c"), pairs.fact("part", area)

    def constant(**spread: Expr) -> Expr:
        normal = area.range.length * (precision(spread)[1] - LOG_TWO_PI) / 2
        return normal + pairs.fact("log_det") / 2 - part.range.length * math.log(SUM_SD)

    def square(weight: Expr, value: Expr, **spread: Expr) -> Expr:
        return -precision(spread)[0] * weight * value**2 / 2

    gap = at(x, [area], [pairs.first]) - at(x, [area], [pairs.second])
    return [
        ((), constant),
        ((pairs.pair,), partial(square, pairs.fact("share", pairs.pair), gap)),
        ((area,), partial(square, call("==", own, 0), x)),
        ((part,), partial(square, ONE * round(SUM_SD**-2), total([area], call("==", own, part) * x))),
    ]


def log_density(x: Expr, event: tuple[Index, Index], pairs: AreaPairs, **spread: Expr) -> Expr:
    return add(*(total(indices, piece(**spread)) for indices, piece in pieces(x, event[0], pairs)))


class Reference:
    """`pairs` are positions from 1. Areas lie on the last axis."""

    def __init__(self, size: int, pairs: Any, **spread: Any) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self.sd = np.asarray(numeric_sd(**spread), dtype=float)
        low, high = np.unique(np.sort(np.asarray(pairs, dtype=int) - 1, axis=0), axis=1)
        areas = sparse.eye_array(size, format="csr")
        gaps = (areas[low] - areas[high])[low != high]
        _, self.part = sparse.csgraph.connected_components(abs(gaps).T @ abs(gaps))
        self.counts = np.bincount(self.part)
        self.sum_sd = np.where(self.counts > 1, SUM_SD, 1.0)
        self.gaps, self.sums = gaps, sparse.csr_array((np.ones(size), (self.part, np.arange(size))))
        firsts = areas[np.unique(self.part, return_index=True)[1]]
        self.tied = splu((gaps.T @ gaps + firsts.T @ firsts).tocsc(), permc_spec="MMD_AT_PLUS_A")

    def logpdf(self, x: Any) -> Any:
        rows = np.reshape(x, (-1, size := len(self.part))).T
        squares = np.square(self.gaps @ rows).sum(axis=0) + np.square((self.sums @ rows).T / self.sum_sd).sum(axis=1)
        log_det = np.log(np.abs(self.tied.U.diagonal())).sum() + 2 * np.log(self.counts / self.sum_sd).sum()
        squares = squares.reshape(np.shape(x)[:-1]) / self.sd**2
        return (log_det - squares - size * math.log(2 * math.pi)) / 2 - size * np.log(self.sd)

    def rvs(self, size: tuple[int, ...], random_state: Any = None) -> Any:
        rng, count = np.random.default_rng(random_state), math.prod(size)
        x = self.tied.solve(self.gaps.T @ rng.standard_normal((self.gaps.shape[0], count)))
        sums = self.sum_sd * rng.standard_normal((count, len(self.counts)))
        x = x.T + ((sums - (self.sums @ x).T) / self.counts)[:, self.part]
        return self.sd[..., None] * x.reshape(*size, -1)


DISTRIBUTION = Distribution(
    "ICAR",
    (Parameter(("node1",), "area"), Parameter(("node2",), "area"), SPREAD),
    "real",
    log_density,
    Reference,
    rank=1,
)
