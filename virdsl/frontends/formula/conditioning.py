"""Look at a sample of a matrix's rows, for columns that a weak prior on each one would treat unfairly."""

from __future__ import annotations

import warnings

import numpy as np

from virdsl.data.tables import arithmetic
from virdsl.data.tables.design import design_matrix
from virdsl.data.tables.table import Array, Field
from virdsl.data.tables.wording import warn
from virdsl.errors import DataError, Span, VirWarning
from virdsl.frontends.formula.table import Columns
from virdsl.language.graph.nodes import Variable
from virdsl.language.terms.algebra import Term
from virdsl.language.terms.source import Source

_MOST_ROWS, _MOST_COLUMNS = 5000, 500
_TOLERATED = 3  # the factor by which collinearity may inflate a coefficient before its prior is widened
_FAR = 20  # sds between a column's mean and zero


def inflation(terms: list[Term], intercept: bool, columns: Columns) -> float:
    """How many times larger a coefficient must be for its usual effect, as those of year and year^2 must: the root of
    the largest variance inflation factor, to one digit. It is 1 if that is small, or if there are too few rows to say.
    """
    _, x = _sample(Source(tuple(terms), None if intercept else False), columns)
    if not 1 < x.shape[1] <= min(len(x) / 2, _MOST_COLUMNS):
        return 1
    x = x[:, np.ptp(x, axis=0) > 0] if intercept else x[:, x.any(axis=0)]
    x = x - x.mean(axis=0) if intercept else x
    _, singular, directions = np.linalg.svd(x / np.linalg.norm(x, axis=0), full_matrices=False)
    informed = singular > 1e-7  # along the others, columns repeat each other, and no prior is wide enough
    largest = np.linalg.norm(directions[informed] / singular[informed, None], axis=0).max(initial=1)
    return float(f"{largest:.1g}") if largest > _TOLERATED else 1


def warn_of_distant_zero(slopes: list[Term], groups: str, columns: Columns) -> None:
    names, x = _sample(Source(tuple(slopes)), columns)
    for name, values in zip(names, x.T, strict=True) if len(x) else ():
        if abs(values.mean()) > _FAR * values.std() > 0:
            warn(
                f"The intercepts of {groups} are at {name} = 0, far from its values, so their prior constrains the "
                f"slopes. Centre it in that term, as in I({name} - {values.mean():.4g})."
            )


def _sample(source: Source, columns: Columns) -> tuple[tuple[str, ...], Array]:
    """The names of the columns, and complete rows. There are none if the data have a fault, which the fit reports."""
    parts = [columns.find(name) for name in source.columns]
    if len(lengths := {len(part.values) for part in parts}) == 1 and len(source.terms) <= _MOST_COLUMNS:
        length = lengths.pop()
        rows = np.sort(np.random.default_rng(0).choice(length, min(length, _MOST_ROWS), replace=False))
        field = Field("X", tuple(part.take(rows) for part in parts), by_column=True)
        variable = Variable("X", "data", ("N", "P"), Span("", 1, 1, 1, ""))
        try:
            with warnings.catch_warnings(action="ignore", category=VirWarning), np.errstate(all="ignore"):
                bound = design_matrix(variable, arithmetic.Columns(source, field, {}, False), [], True)
            return bound.names or (), bound.values[np.isfinite(bound.values).all(axis=1)]
        except (DataError, MemoryError):
            pass
    return (), np.empty((0, 0))
