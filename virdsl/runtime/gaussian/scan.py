"""One coordinate at a time through coupled Gaussians: prec broadcasts to (*batch, d, d) and linear is (*batch, d)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg.blas import dtrsv

from virdsl.runtime.checks import require_positive
from virdsl.runtime.families.factor import fill_to
from virdsl.runtime.families.normal.interval import (
    NormalFactor,
    TruncatedNormalFactor,
    draw_normal,
    draw_truncated_normal,
)
from virdsl.runtime.families.wrappers import PartlyKnownFactor


class CoordinateSweep:
    """A Gauss-Seidel sweep. It leaves the new values in `x`, and each conditional's centre in `loc`."""

    def __init__(self, prec: Any, linear: Any, x: Any, lower: Any, upper: Any, free: Any) -> None:
        shape, d = linear.shape, linear.shape[-1]
        self.prec = prec if np.shape(prec)[-2:] == (d, d) else prec * np.ones((d, d))
        self.linear, self.x = linear, np.array(fill_to(x, shape), dtype=float)
        self.free = None if free is None else np.broadcast_to(free, shape)
        self.diagonal = fill_to(self.prec.diagonal(0, -2, -1), shape)
        if free is not None:
            self.diagonal = np.where(free, self.diagonal, 1.0)
        require_positive(self.diagonal, "precision")
        self.bounds: tuple[Any, ...] = ()
        if lower is not None or upper is not None:
            bounds = -math.inf if lower is None else lower, math.inf if upper is None else upper
            if free is not None:
                bounds = np.where(free, bounds[0], -math.inf), np.where(free, bounds[1], math.inf)
            self.bounds = fill_to(bounds[0], shape), fill_to(bounds[1], shape)
        self.triangular = len(shape) == 1 and free is None and not self.bounds

    def solve(self, noise: Any) -> Any:
        """The whole sweep at once, when it is `triangular`."""
        return self.x + dtrsv(self.prec.T, self.linear - self.prec.dot(self.x) + noise, trans=1)

    def run(self, update: Callable[..., Any]) -> Any:
        """Set each coordinate to `update(loc, prec, *bounds, batch)`."""
        x, free, self.loc = self.x, self.free, self.x.copy()
        batch, d = x.shape[:-1], x.shape[-1]
        for j in range(d) if free is None else np.flatnonzero(free.reshape(-1, d).any(0)):
            at = (..., j) if batch else j
            coupled = x @ self.prec[j] if self.prec.ndim == 2 else np.einsum("...k,...k->...", self.prec[..., j, :], x)
            self.loc[at] += (self.linear[at] - coupled) / self.diagonal[at]
            new = update(self.loc[at], self.diagonal[at], *(bound[at] for bound in self.bounds), batch)
            x[at] = new if free is None else np.where(free[at], new, x[at])
        return x


def scan_normal(
    rng: np.random.Generator, prec: Any, linear: Any, x: Any, lower: Any = None, upper: Any = None, free: Any = None
) -> Any:
    sweep = CoordinateSweep(prec, linear, x, lower, upper, free)
    if sweep.triangular:
        return sweep.solve(np.sqrt(sweep.diagonal) * rng.standard_normal(linear.shape))
    draw: Any = draw_truncated_normal if sweep.bounds else draw_normal
    return sweep.run(lambda *parameters: draw(rng, *parameters))


def ascend_normal(
    prec: Any,
    linear: Any,
    mean: Any,
    lower: Any = None,
    upper: Any = None,
    free: Any = None,
    size: Any = None,
    order: Any = None,
) -> Any:
    """The elementwise factor after one sweep from `mean`, reshaped to `size` and then transposed by `order`."""

    def arrange(values: Any) -> Any:
        values = values if size is None else values.reshape(size)
        return (values if order is None else values.transpose(order))[()]

    sweep = CoordinateSweep(prec, linear, mean, lower, upper, free)
    family: Any = TruncatedNormalFactor if sweep.bounds else NormalFactor
    if sweep.triangular:
        loc = arrange(sweep.solve(0.0))
    else:
        sweep.run(lambda *parameters: family(*parameters).mean)
        loc = arrange(sweep.loc)
    factor = family(loc, arrange(sweep.diagonal), *map(arrange, sweep.bounds), loc.shape)
    return factor if free is None else PartlyKnownFactor(factor, arrange(sweep.free), arrange(sweep.x))


def ascend_wide(design: Any, weight: Any, response: Any, diagonal: Any, linear: Any, mean: Any) -> Any:
    """`ascend_normal` for the precision design' diag(weight) design + diag(diagonal), a few columns at a time."""
    mean, prec = np.array(mean), np.empty(len(mean))
    residual = response - weight * (design @ mean)
    sparse = design.T.by_rows() if hasattr(design, "toarray") else None
    for start in range(0, len(mean), 64):
        span = slice(start, start + 64)
        columns = design[:, span] if sparse is None else sparse[span].toarray().T
        weighted = columns.T * weight
        gram = weighted @ columns + np.diag(diagonal[span])
        gradient = residual @ columns + linear[span] - diagonal[span] * mean[span]
        change = dtrsv(gram.T, gradient, trans=1)
        mean[span], prec[span] = mean[span] + change, gram.diagonal()
        residual -= change @ weighted
    return NormalFactor(mean, prec, mean.shape)
