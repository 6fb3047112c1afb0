"""Warn when a model that counts its rows, as a trend does, meets new rows that count from 1 again."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from virdsl.data.checks.inspection import line_of
from virdsl.data.tables.sparse import is_sparse
from virdsl.evaluation.dataset import Dataset
from virdsl.language.graph.axis_order import first_counting
from virdsl.language.graph.nodes import Statement
from virdsl.language.graph.walk import statements_behind
from virdsl.results.posterior.posterior import Posterior


def check_trends(posterior: Posterior, new: Dataset, statements: Iterable[Statement]) -> list[str]:
    statements, messages = statements_behind(posterior.graph, statements), []
    for axis in sorted(posterior.row_axes):
        counting = first_counting(statements, axis)
        if counting and not _begins_as_fitted(posterior, new, axis):
            messages.append(
                f"The new rows count from 1 again, not from {posterior.known.size(axis) + 1}, and {line_of(counting)} "
                "uses a row's position as a number. To carry on from the fit, use predict with forecast=True "
                "(--forecast); or make the time a data variable."
            )
    return messages


def _begins_as_fitted(posterior: Posterior, new: Dataset, axis: str) -> bool:
    """A saved fit holds no rows to compare, so there the new ones need only outnumber its own."""
    fitted, count = posterior.dataset.values, posterior.known.size(axis)
    names = [n for n, v in posterior.graph.variables.items() if v.role == "data" and v.axes[:1] == (axis,)]
    pairs = [(fitted[n], new.values[n]) for n in names if n in fitted and n in new.values]
    return new.sizes[axis] >= count + (not pairs) and all(
        not is_sparse(old) and not is_sparse(now) and np.array_equal(old, now[:count], equal_nan=True)
        for old, now in pairs
    )
