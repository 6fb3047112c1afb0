"""The Cholesky factor L of a sparse precision with a dense border. Arrays may have a last axis of columns."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.linalg.blas import dtrmv, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf, dpotri, dtrtri

from virdsl.runtime.families.factor import cached
from virdsl.runtime.gaussian.dense import dense_root
from virdsl.runtime.joint.elimination import Elimination

FEW_ENTRIES = 2000  # below this, scipy takes longer to set about a product than numpy takes to finish it
NOT_DEFINITE = "A precision matrix is not positive definite, or holds values that are not finite."


def lower_root(lower: Any) -> Any:
    root, failed = dpotrf(lower, 1, 1)
    if failed:
        raise np.linalg.LinAlgError(NOT_DEFINITE)
    return root


def solve_lower(root: Any, x: Any, transposed: int) -> Any:
    if not len(x):
        return x
    return dtrsv(root, x, 1, 0, 1, transposed) if x.ndim == 1 else dtrsm(1.0, root, x, 0, 1, transposed)


def sparse_product(pattern: Any, entries: Any, targets: Any, sources: Any, x: Any) -> Any:
    """The matrix with these entries, at rows `targets` and columns `sources`, times x."""
    if x.ndim == 1 and len(entries) < FEW_ENTRIES:
        return np.bincount(targets, entries * x[sources], pattern.shape[0])
    matrix = object.__new__(type(pattern))  # scipy's constructor checks the pattern, which takes longer than a product
    vars(matrix).update(vars(pattern), data=entries)
    return matrix @ x


class BulkRoot:
    """The factor of the bulk, from storage that it overwrites."""

    def __init__(self, plan: Elimination, work: Any) -> None:
        self.plan, self.steps = plan, []
        for level in plan.levels:
            if not level.empty:
                below = work[level.entries]
                shares = below / work[level.nodes][level.columns]
                work[level.targets] -= np.bincount(level.target, shares[level.later] * below[level.earlier])
                self.steps.append((level, shares))
        self.sd = 1 / np.sqrt(work[: plan.eliminated])
        self.log_det = -float(np.add.reduce(np.log(self.sd)))
        if plan.tail:
            self.tail = lower_root(work[plan.tail_start : plan.zero].reshape(plan.tail, plan.tail).T)
            self.log_det += float(np.log(self.tail.diagonal()).sum())

    def scaled(self, x: Any, transposed: int) -> Any:
        sd, count = self.sd if x.ndim == 1 else self.sd[:, None], self.plan.eliminated
        if not self.plan.tail:
            return x * sd
        return np.concatenate([x[:count] * sd, solve_lower(self.tail, x[count:], transposed)])

    def whiten(self, x: Any) -> Any:
        x = x.copy() if self.steps else x
        for level, shares in self.steps:
            x[level.stop :] -= sparse_product(level.matrix, shares, level.rows, level.columns, x[level.nodes])
        return self.scaled(x, 0)

    def colour(self, white: Any) -> Any:
        x = self.scaled(white, 1)
        for level, shares in reversed(self.steps):
            x[level.nodes] -= sparse_product(level.transposed, shares, level.columns, level.rows, x[level.stop :])
        return x

    def uncolour(self, x: Any) -> Any:
        white, count = x.copy(), self.plan.eliminated
        for level, shares in self.steps:
            white[level.nodes] += sparse_product(level.transposed, shares, level.columns, level.rows, x[level.stop :])
        white[:count] /= self.sd
        if self.plan.tail:
            white[count:] = dtrmv(self.tail, x[count:], lower=1, trans=1)
        return white

    @cached
    def cov(self) -> Any:
        """The inverse, at the places where the factor has entries (Takahashi's recursion)."""
        plan, cov = self.plan, np.zeros(self.plan.zero + 1)
        cov[: plan.eliminated] = self.sd**2
        if plan.tail:
            cov[plan.tail_start : plan.zero] = dpotri(self.tail, 1)[0].T.ravel()
        for level, shares in reversed(self.steps):
            known = cov[level.targets][level.target]
            below = np.bincount(level.later, known * shares[level.earlier])
            below += np.bincount(level.earlier, known * shares[level.later] * (level.later != level.earlier))
            cov[level.entries] = -below
            cov[level.nodes] += np.bincount(level.columns, below * shares, level.nodes.stop - level.nodes.start)
        return cov


def conjugate_gradients(matrix: Any, right: Any, sd: Any) -> Any:
    """Solve for one column, with the diagonal as the preconditioner."""
    var, x, residual = sd * sd, np.zeros(len(right)), right.copy()
    direction = var * residual
    size = residual @ direction
    goal = 1e-22 * size
    for _ in range(5000):
        if not size > goal:
            break
        image = matrix @ direction
        if not (bend := direction @ image) > 0:
            raise np.linalg.LinAlgError(NOT_DEFINITE)
        x += size / bend * direction
        residual -= size / bend * image
        scaled = var * residual
        before, size = size, residual @ scaled
        direction = scaled + size / before * direction
    return x


class Root:
    """A Gaussian as `mean + colour(noise)`, where `colour` is the inverse of L' and `whiten` that of L.

    If the plan is not exact, the mean and the border's covariance still are. The bulk is then independent given the
    border (Goplerud, Papaspiliopoulos and Zanella 2023). With `careful`, rounding is warned of.
    """

    def __init__(self, plan: Elimination, entries: Any, linear: Any, careful: bool = False) -> None:
        self.plan, self.entries, self.linear, count = plan, entries, linear, plan.bulk
        work = np.zeros(plan.storage)
        work[plan.places] = entries[: len(plan.places)]
        columns = work[plan.zero + 1 :].reshape(plan.size, plan.border)
        prec, self.log_det = columns[count:], 0.0
        diagonal = prec.diagonal()
        if count:
            linear, self.bulk = linear[plan.order], BulkRoot(plan, work)
            right = np.concatenate([columns[:count], linear[:count, None]], axis=1)
            if plan.exact:
                solved = self.bulk.colour(self.bulk.whiten(right))
            else:
                matrix = self.filled(plan.symmetric_bulk)
                solved = np.column_stack([conjugate_gradients(matrix, column, self.bulk.sd) for column in right.T])
            taken = columns[:count].T @ solved
            self.slopes, self.log_det = solved[:, :-1], self.bulk.log_det
            prec, linear = prec - taken[:, :-1], linear[count:] - taken[:, -1]
        mean, self.border = linear, prec
        if plan.border:
            self.border = (
                lower_root(prec.T) if not careful else dense_root(from_upper_triangle(prec), diagonal, 1, linear)
            )
            self.log_det += float(np.add.reduce(np.log(self.border.diagonal())))
            mean = solve_lower(self.border, solve_lower(self.border, linear, 0), 1)
        if not math.isfinite(self.log_det):
            raise np.linalg.LinAlgError(NOT_DEFINITE)
        self.mean = np.concatenate([solved[:, -1] - self.slopes @ mean, mean])[plan.rank] if count else mean

    @cached
    def matrix(self) -> Any:
        """The precision, in the order of elimination."""
        return self.filled(self.plan.symmetric)

    def times(self, x: Any) -> Any:
        return (self.matrix @ x[self.plan.order])[self.plan.rank]

    def filled(self, pattern: Any) -> Any:
        return type(pattern)((self.entries[pattern.data - 1], pattern.indices, pattern.indptr), pattern.shape)

    def whiten(self, x: Any) -> Any:
        if not (count := self.plan.bulk):
            return solve_lower(self.border, x, 0)
        x = x[self.plan.order]
        if self.plan.border:
            x[count:] = solve_lower(self.border, x[count:] - x[:count].T.dot(self.slopes).T, 0)
        x[:count] = self.bulk.whiten(x[:count])
        return x

    def colour(self, white: Any) -> Any:
        if not (count := self.plan.bulk):
            return solve_lower(self.border, white, 1)
        x = self.bulk.colour(white[:count])
        if self.plan.border:
            border = solve_lower(self.border, white[count:], 1)
            x = np.concatenate([x - self.slopes @ border, border])
        return x[self.plan.rank]

    def uncolour(self, x: Any) -> Any:
        if not (count := self.plan.bulk):
            return dtrmv(self.border, x, lower=1, trans=1) if len(x) else x
        x = x[self.plan.order]
        x[:count] = self.bulk.uncolour(x[:count] + self.slopes @ x[count:])
        if self.plan.border:
            x[count:] = dtrmv(self.border, x[count:], lower=1, trans=1)
        return x

    @cached
    def loadings(self) -> Any:
        """How each coordinate moves with the border's standard normals."""
        if not self.plan.border:
            return np.zeros((self.plan.size, 0))
        spread = dtrtri(self.border, 1)[0].T
        return np.concatenate([-self.slopes @ spread, spread])[self.plan.rank] if self.plan.bulk else spread

    @cached
    def shared(self) -> tuple[Any, Any]:
        """Columns and their signs. The covariance is the bulk's own plus their signed outer products."""
        return self.loadings, np.ones(self.plan.border)

    @cached
    def var(self) -> Any:
        (columns, signs), cells = self.shared, np.arange(self.plan.size)
        var = np.square(columns) @ signs
        return var + self.bulk.cov[self.places(cells, cells)] if self.plan.bulk else var

    def places(self, first: Any, second: Any) -> Any:
        """Where `bulk.cov` has the covariance of these coordinates given the border."""
        first, second = self.plan.rank[first], self.plan.rank[second]
        return self.plan.bulk_places(np.maximum(first, second), np.minimum(first, second))


def from_upper_triangle(upper: Any) -> Any:
    return np.triu(upper) + np.triu(upper, 1).T
