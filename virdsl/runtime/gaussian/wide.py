"""More columns than rows: prec = design' diag(weight) design + diag(diagonal), h = design' response + linear.

All the work is on N x N matrices (Bhattacharya, Chakraborty and Mallick, 2016).
"""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np
from scipy.linalg.blas import dsyrk, dtrmm, dtrsv
from scipy.linalg.lapack import dpotrs, dtrtri

from virdsl.runtime.families.factor import cached, fill_to
from virdsl.runtime.families.normal.interval import NORMAL_ENTROPY
from virdsl.runtime.gaussian.dense import GaussianBlock, dense_root

# A column whose prior variance is this many times what the data leave of it would swamp the others.
VAGUE_LIMIT = 1e7


class WideSystem:
    """The rows are scaled to unit noise, and the columns to unit prior variance, in `scaled`.

    The `vague` columns are zero there. They go through a Schur complement, whose root is `vague_root`.
    """

    def __init__(self, design: Any, weight: Any, response: Any, diagonal: Any, linear: Any, lead: int) -> None:
        rows, columns = design.shape
        self.sparse = hasattr(design, "toarray")
        self.diagonal, self.linear = fill_to(diagonal, (columns,)), fill_to(linear, (columns,))
        self.row_scale = np.sqrt(fill_to(weight, (rows,)))
        self.target = response / self.row_scale
        if np.count_nonzero(self.row_scale) < rows:  # A row with no weight can still tilt the density.
            empty = self.row_scale == 0
            self.target[empty] = 0.0
            self.linear = self.linear + np.where(empty, response, 0.0) @ design
        self.vague = np.arange(lead)
        self.scale_columns(design, weight)
        if not self.outer.trace() < VAGUE_LIMIT:
            self.vague = self.find_vague(design, lead)
            if len(self.vague) > lead:
                self.scale_columns(design, weight)
        if len(self.vague):
            chosen = design[:, self.vague] * self.row_scale[:, None]
            self.chosen = chosen.toarray() if self.sparse else chosen
        self.shrink = 1.0  # by which `scaled` is still to be multiplied
        self.factorise()

    def factorise(self) -> None:
        self.root = dense_root(self.outer.T)
        if len(self.vague):
            self.vague_solved = dpotrs(self.root, self.chosen, 1)[0]
            self.vague_root = dense_root(self.chosen.T.dot(self.vague_solved) + np.diag(self.diagonal[self.vague]))

    def rescaled(self, factor: float) -> WideSystem:
        """With the prior precision of all but the vague columns multiplied. That of a fresh system, at little cost."""
        new = copy.copy(self)
        new.shrink, new.outer = factor**-0.5, self.outer / factor
        new.sd = new.shrink * self.sd
        new.outer.ravel("F")[:: len(new.outer) + 1] += 1 - 1 / factor
        new.factorise()
        return new

    def log_integral(self) -> float:
        """Up to a constant, and less the log of each column's prior sd, if only vague columns have a linear term."""
        white = dtrsv(self.root, self.target, lower=1)
        height = -white.dot(white) / 2 - np.add.reduce(np.log(self.root.diagonal()))
        if len(self.vague):
            white = dtrsv(self.vague_root, self.target.dot(self.vague_solved) + self.linear[self.vague], lower=1)
            height += white.dot(white) / 2 - np.add.reduce(np.log(self.vague_root.diagonal()))
        return float(height)

    def scale_columns(self, design: Any, weight: Any) -> None:
        self.sd = 1 / np.sqrt(self.diagonal)
        self.sd[self.vague] = 0.0
        if isinstance(weight, np.ndarray) and weight.ndim:
            self.scaled = design * self.sd
            self.scaled *= self.row_scale[:, None]
        else:
            self.scaled = design * (self.sd * np.sqrt(weight))
        if self.sparse:
            self.outer = np.asfortranarray(np.tril(self.scaled @ self.scaled.T))
        elif self.scaled.flags.f_contiguous:
            self.outer = dsyrk(1.0, self.scaled, lower=1)
        else:
            self.outer = dsyrk(1.0, self.scaled.T, trans=1, lower=1)
        self.outer.ravel("F")[:: len(design) + 1] += 1.0

    def find_vague(self, design: Any, lead: int) -> Any:
        """Columns with a flat prior, and those far vaguer than the vaguest that N rows cannot determine."""
        flat = self.diagonal == 0
        weight = self.row_scale**2
        strength = weight @ design**2 if self.sparse else np.einsum("n,np,np->p", weight, design, design)
        strength /= self.diagonal
        if not np.all(self.diagonal >= 0) or flat.sum() > len(design) or not np.isfinite(strength[~flat]).all():
            raise np.linalg.LinAlgError("The conditional is improper: a precision is zero, negative or not finite.")
        flat[:lead] = True
        strength[flat] = math.inf
        rank = np.count_nonzero(self.row_scale)
        floor = np.sort(strength)[-rank - 1] if rank < len(strength) else 0.0
        return np.flatnonzero(flat | (strength > max(VAGUE_LIMIT, 100 * floor)))

    def perturbed_mean(self, prior_noise: Any, row_noise: Any) -> Any:
        """The mean after noise is added to the prior and to the rows: a draw, if it is standard normal."""
        white = self.sd * self.linear + prior_noise
        residual = self.target + row_noise - self.shrink * (white @ self.scaled.T)
        solved = dpotrs(self.root, residual.T, 1)[0].T
        if not len(self.vague):
            return self.sd * (white + (self.shrink * solved) @ self.scaled)
        own = self.linear[self.vague] + np.sqrt(self.diagonal[self.vague]) * prior_noise[..., self.vague]
        vague = dpotrs(self.vague_root, (residual @ self.vague_solved + own).T, 1)[0].T
        x = self.sd * (white + (self.shrink * (solved - vague @ self.vague_solved.T)) @ self.scaled)
        x[..., self.vague] = vague
        return x


def draw_wide(
    rng: np.random.Generator, design: Any, weight: Any, response: Any, diagonal: Any, linear: Any, lead: int
) -> Any:
    system = WideSystem(design, weight, response, diagonal, linear, lead)
    return system.perturbed_mean(rng.standard_normal(design.shape[1]), rng.standard_normal(len(design)))


class WideGaussian(GaussianBlock):
    """The covariance is diag(sd**2) - explained' explained + loadings loadings'."""

    fields = ("design", "weight", "response", "diagonal", "linear", "lead")

    def __init__(self, design: Any, weight: Any, response: Any, diagonal: Any, linear: Any, lead: int) -> None:
        self.design, self.weight, self.response = design, weight, response
        self.diagonal, self.linear, self.lead, self.noise_size = diagonal, linear, lead, sum(design.shape)
        self.system = WideSystem(design, weight, response, diagonal, linear, lead)
        self.mean = self.system.perturbed_mean(np.zeros(design.shape[1]), 0.0)

    @cached
    def inverse_root(self) -> Any:
        return dtrtri(self.system.root, 1)[0]

    @cached
    def explained(self) -> Any:
        white = dtrmm(1.0, self.inverse_root, self.system.scaled.T, side=1, lower=1, trans_a=1).T
        return np.multiply(white, self.system.sd, out=white)

    def explained_part(self, span: slice) -> Any:
        """Some columns of `explained`, which for a sparse design is never formed whole."""
        if not self.system.sparse:
            return self.explained[:, span]
        return (self.columns[span] @ self.inverse_root.T).T * self.system.sd[span]

    @cached
    def columns(self) -> Any:
        return self.system.scaled.T.by_rows()

    @cached
    def explained_var(self) -> Any:
        count = len(self.mean)
        step = max(2**19 // len(self.design), 1) if self.system.sparse else count
        parts = (self.explained_part(slice(start, start + step)) for start in range(0, count, step))
        return np.concatenate([np.einsum("np,np->p", part, part) for part in parts])

    @cached
    def vague_spread(self) -> Any:
        return dtrtri(self.system.vague_root, 1)[0].T if len(self.system.vague) else np.empty((0, 0))

    @cached
    def row_loadings(self) -> Any:
        system = self.system
        return system.vague_solved @ self.vague_spread if len(system.vague) else np.empty((len(self.design), 0))

    @cached
    def loadings(self) -> Any:
        loadings = -self.system.sd[:, None] * (self.system.scaled.T @ self.row_loadings)
        loadings[self.system.vague] = self.vague_spread
        return loadings

    @cached
    def var(self) -> Any:
        prior = self.system.sd**2
        own = np.maximum(prior - self.explained_var, 1e-16 * prior)
        return own + np.vecdot(self.loadings, self.loadings)

    @cached
    def fitted_var(self) -> Any:
        """From the leverages, but for rows with so little weight that theirs would cancel."""
        system = self.system
        leverage = 1 - (self.inverse_root**2).sum(0) + (self.row_loadings**2).sum(1)
        var = leverage / system.row_scale**2
        light = system.outer.diagonal() < 1.001
        if light.any():
            rows = self.design[light]
            if system.sparse:
                explained = (rows * system.sd) @ system.scaled.T @ self.inverse_root.T
            else:
                explained = rows @ self.explained.T
            own = rows**2 @ system.sd**2 - (explained**2).sum(1)
            var[light] = own + ((rows @ self.loadings) ** 2).sum(1)
        return np.maximum(var, 0.0)

    @cached
    def cov(self) -> Any:
        return self.form_cov(slice(None))

    @cached
    def total_entropy(self) -> Any:
        system = self.system
        spreads = np.delete(system.sd, system.vague), 1 / system.root.diagonal(), self.vague_spread.diagonal()
        return len(self.mean) * NORMAL_ENTROPY + float(np.log(np.concatenate(spreads)).sum())

    def form_cov(self, span: slice) -> Any:
        explained, loadings = self.explained_part(span), self.loadings[span]
        cov = loadings @ loadings.T - explained.T @ explained
        np.fill_diagonal(cov, self.var[span])
        return cov

    def span_cov(self, span: slice) -> Any:
        return self.form_cov(span) if span.stop - span.start <= 2000 else None

    def from_noise(self, eps: Any) -> tuple[Any, Any]:
        return self.system.perturbed_mean(eps[:, : len(self.mean)], eps[:, len(self.mean) :]), None
