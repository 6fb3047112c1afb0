"""A precision that is sparse but for a few dense rows, such as a constraint on the sum of a map's effects.

Their outer products would fill the factor. So only the sparse part is factorised, as L L', and the whole is L M M' L',
where M stretches a few directions. The sparse part alone may be singular, since the rows may be all that fixes a level.
It is therefore tied down at one anchor for each row, and a second stretch takes those ties away again.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.runtime.families.factor import cached
from virdsl.runtime.joint.cholesky import NOT_DEFINITE, Root
from virdsl.runtime.joint.elimination import Elimination
from virdsl.runtime.joint.sums import dense_rows


class Stretch:
    """The symmetric root of I + sign * columns @ columns.T."""

    def __init__(self, columns: Any, sign: float) -> None:
        self.axes, lengths, _ = np.linalg.svd(columns, full_matrices=False)
        if not (1 + sign * lengths**2 > 1e-13).all():
            raise np.linalg.LinAlgError(NOT_DEFINITE)
        self.factors = np.sqrt(1 + sign * lengths**2)
        self.loadings = self.axes * (lengths / self.factors)  # the square of its inverse is I - sign * their product

    def times(self, x: Any, power: int) -> Any:
        return x + self.axes.dot((x.T.dot(self.axes) * (self.factors**power - 1)).T)


class StretchedRoot(Root):
    def __init__(self, plan: Elimination, entries: Any, linear: Any, careful: bool = False) -> None:
        self.rows, count = dense_rows(plan.keys, entries, plan.size), len(plan.anchors)
        ties, tied = np.zeros((plan.size, count)), entries.copy()
        places = np.searchsorted(plan.keys, plan.anchors * (plan.size + 1))
        sizes = np.where(entries[places] > 0, entries[places], np.square(self.rows[plan.anchors]).sum(axis=1))
        tied[places] += sizes
        ties[plan.anchors, np.arange(count)] = np.sqrt(sizes)
        super().__init__(plan, tied, linear, careful)
        self.ties, columns = ties, np.hstack([self.rows, ties])
        white = super().whiten(np.column_stack([columns, linear]))
        self.added = Stretch(white[:, : -count - 1], 1.0)
        white = self.added.times(white[:, -count - 1 :], -1)
        self.untied = Stretch(white[:, :-1], -1.0)
        self.log_det += float(np.log(self.added.factors).sum() + np.log(self.untied.factors).sum())
        if plan.exact:
            self.mean = self.colour(self.untied.times(white[:, -1], -1))
        else:  # Woodbury's identity, with exact solves
            solved = np.column_stack([Root(plan, tied, column).mean for column in columns.T])
            signs = np.diag(np.repeat([1.0, -1.0], [self.rows.shape[1], count]))
            self.mean = self.mean - solved @ np.linalg.solve(signs + columns.T @ solved, columns.T @ self.mean)

    def times(self, x: Any) -> Any:
        return super().times(x) + self.rows @ (x @ self.rows) - self.ties @ (x @ self.ties)

    def whiten(self, x: Any) -> Any:
        return self.untied.times(self.added.times(super().whiten(x), -1), -1)

    def colour(self, white: Any) -> Any:
        return super().colour(self.added.times(self.untied.times(white, -1), -1))

    def uncolour(self, x: Any) -> Any:
        return self.untied.times(self.added.times(super().uncolour(x), 1), 1)

    @cached
    def shared(self) -> tuple[Any, Any]:
        regained = self.added.times(self.untied.loadings, -1)
        own = super().colour(np.hstack([regained, self.added.loadings]))
        signs = np.repeat([1.0, -1.0], [self.plan.border + regained.shape[1], self.added.loadings.shape[1]])
        return np.hstack([self.loadings, own]), signs


def root_of(plan: Elimination, entries: Any, linear: Any, careful: bool = False) -> Root:
    return (StretchedRoot if len(plan.anchors) else Root)(plan, entries, linear, careful)
