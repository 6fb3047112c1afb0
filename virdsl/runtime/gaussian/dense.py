"""Gaussian blocks, with density proportional to exp(-x' prec x / 2 + linear' x): the dense kind, and what all share."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from scipy.linalg.blas import dasum, dtrsv
from scipy.linalg.lapack import dlauum, dpotrf, dtrtri, dtrtrs

from virdsl.runtime.families.factor import cached
from virdsl.runtime.families.normal.interval import NORMAL_ENTROPY

# A Cholesky pivot this many times smaller than the root of its diagonal entry is rounding error.
PIVOT_LIMIT = 1e7
SAFE_PIVOT = 1e4  # beyond this, rounding may move a mean that is many sds from zero


def check_rounding(root: Any, diagonal: Any, linear: Any) -> None:
    """Warn if errors of one unit in the last place of the precision could move the mean by a share of an sd."""
    mean = dtrsv(root, dtrsv(root, linear, lower=1), lower=1, trans=1)
    scales = np.sqrt(diagonal)
    if np.finfo(float).eps * np.max(scales / root.diagonal()) * dasum(scales * mean) > 0.01:
        message = (
            "Rounding may have moved some coefficients by more than their sds, because predictors are nearly collinear "
            "or lie very far from zero. Centre them, as in x - mean(x)."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=1)


def with_least_jitter(factorise: Callable[[float], Any], diagonal: Any) -> Any:
    """The first root that `factorise` finds (None if it finds none) as ever more of the diagonal is added."""
    if not np.all((diagonal > 0) & (diagonal < math.inf)):
        raise np.linalg.LinAlgError("The conditional is improper: a precision is zero, negative or not finite.")
    for exponent in range(-15, -5):
        root = factorise(10.0**exponent)
        if root is not None and np.isfinite(root).all():
            message = (
                "A precision matrix is numerically singular, so a little was added to its diagonal. "
                "Look for collinear predictors, centre any that lie far from zero, or use a less vague prior."
            )
            warnings.warn(message, RuntimeWarning, stacklevel=1)
            return root
    raise np.linalg.LinAlgError("A precision matrix is not positive definite, or holds values that are not finite.")


def dense_root(prec: Any, diagonal: Any = None, clean: int = 1, linear: Any = None) -> Any:
    """The lower Cholesky factor. Rounding is judged against `diagonal`: for a Schur complement, the whole matrix's.

    Unless `clean`, the upper triangle is left as it was, which saves a third of the time for a small matrix.
    If `linear` is given, the accuracy of the mean is checked too.
    """
    if diagonal is None:
        diagonal = prec.diagonal()
    root, failed = dpotrf(prec.T, 1, clean)
    small = not failed and len(root) <= 3  # Plain floats are several times quicker at this size.
    if small and all(math.sqrt(abs(entry)) < SAFE_PIVOT * root.item(i, i) for i, entry in enumerate(diagonal.tolist())):
        return root
    if not failed and (pivots := dasum(np.sqrt(diagonal) / root.diagonal())) < PIVOT_LIMIT:
        if pivots >= SAFE_PIVOT and linear is not None:
            check_rounding(root, diagonal, linear)
        return root

    def factorise(jitter: float) -> Any:
        root, failed = dpotrf(prec.T + np.diag(jitter * diagonal), 1)
        return None if failed else root

    return with_least_jitter(factorise, diagonal)


def root_in_place(prec: Any, linear: Any) -> Any:
    """`dense_root`, written over the upper triangle of `prec`."""
    diagonal = prec.diagonal().copy()
    root, failed = dpotrf(prec.T, 1, 0, 1)
    if not failed and (pivots := dasum(np.sqrt(diagonal) / root.diagonal())) < PIVOT_LIMIT:
        if pivots >= SAFE_PIVOT:
            check_rounding(root, diagonal, linear)
        return root
    below = np.tril(prec, -1)
    return dense_root(below + below.T + np.diag(diagonal))


def draw_dense(rng: np.random.Generator, prec: Any, linear: Any, diagonal: Any = None, overwrite: bool = False) -> Any:
    root = root_in_place(prec, linear) if overwrite else dense_root(prec, diagonal, 0, linear)
    white = dtrsv(root, linear, lower=1)
    white += rng.standard_normal(len(white))
    return dtrsv(root, white, lower=1, trans=1, overwrite_x=1)


class GaussianBlock:
    """The joint factor of several variables. `fields` names the constructor's arguments."""

    fields: ClassVar[tuple[str, ...]]
    banded = False
    mean: Any
    var: Any
    cov: Any
    total_entropy: Any
    noise_size: int

    def from_noise(self, eps: Any) -> tuple[Any, Any]:
        """Draws of the bulk and of the border (if any), from rows of `noise_size` standard normals."""
        raise NotImplementedError

    def span_cov(self, span: slice) -> Any:
        """The covariance of a stretch of the last axis, or None if it is not formed."""
        return None if self.banded else self.cov[..., span, span]


class DenseGaussian(GaussianBlock):
    """`weight` and `diagonal` are given if prec is weight * design' design + diag(diagonal)."""

    fields = ("prec", "linear", "weight", "diagonal")

    def __init__(self, prec: Any, linear: Any, weight: Any = None, diagonal: Any = None) -> None:
        self.prec, self.linear, self.noise_size = prec, linear, len(linear)
        self.weight, self.diagonal = weight, diagonal
        self.root = root = dense_root(prec, None, 1, linear)
        self.mean = dtrsv(root, dtrsv(root, linear, lower=1), lower=1, trans=1, overwrite_x=1)

    @cached
    def inverse_root(self) -> Any:
        return dtrtri(self.root, 1)[0]

    @cached
    def var(self) -> Any:
        return np.vecdot(self.inverse_root.T, self.inverse_root.T)

    @cached
    def total_fitted_var(self) -> Any:
        """The trace of design Cov design', from that of prec Cov."""
        return max(self.noise_size - self.diagonal @ self.var, 0.0) / self.weight if self.weight else 0.0

    @cached
    def cov(self) -> Any:
        if self.noise_size < 200:
            return self.inverse_root.T @ self.inverse_root
        lower = dlauum(self.inverse_root, 1)[0]
        cov = np.add(lower, lower.T, order="C")
        np.fill_diagonal(cov, lower.diagonal())
        return cov

    @cached
    def total_entropy(self) -> Any:
        return self.noise_size * NORMAL_ENTROPY - float(np.add.reduce(np.log(self.root.diagonal())))

    def from_noise(self, eps: Any) -> tuple[Any, Any]:
        return self.mean + dtrtrs(self.root, eps.T, lower=1, trans=1)[0].T, None
