"""The table of a fit: one row for each element."""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.fields import Array
from virdsl.language.graph.nodes import Variable
from virdsl.results.posterior.marginals import category_shares, exact_columns, sample_quantiles
from virdsl.results.posterior.posterior import Posterior

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_ESTIMATES = ("mean", "sd", "lower", "upper")


def tails_of(level: float) -> tuple[float, float]:
    if not isinstance(level, Real) or not 0 < level < 1:
        raise DataError(f"level must be between 0 and 1, such as 0.95, and it is {level!r}.")
    return (1 - level) / 2, (1 + level) / 2


def axis_labels(dataset: Dataset, axis: str, length: int) -> Sequence[str]:
    """As they are shown, with anything that a terminal would obey spelled out."""
    if not (labels := dataset.labels.get(axis)):
        return [str(position + 1) for position in range(length)]
    return [_CONTROL.sub(lambda match: ascii(match[0])[1:-1], label) for label in labels]


def element_labels(variable: Variable, shape: Sequence[int], dataset: Dataset) -> list[str]:
    axes = [axis_labels(dataset, axis, length) for axis, length in zip(variable.axes, shape, strict=True)]
    return [f"{variable.name}[{','.join(cell)}]" for cell in itertools.product(*axes)] if axes else [variable.name]


def variable_table(posterior: Posterior, name: str, level: float) -> Any:
    """A DataFrame. Of an observed variable with missing cells, it shows those alone."""
    import pandas as pd

    variable, tails, cells = posterior.variable(name), tails_of(level), posterior.missing_cells(name)
    if variable.role == "statistic" and posterior.known.array(name).ndim != len(variable.axes):
        raise DataError(f"{name} holds a spline's knots, which have no summary. fit.mean gives them.")
    shown = slice(None) if cells is None else cells.ravel()
    index = np.array(element_labels(variable, posterior.known.shape(name), posterior.dataset), dtype=object)[shown]
    draws = None
    if (exact := exact_columns(posterior, name, tails)) is not None:
        columns = {key: np.ravel(values)[shown] for key, values in zip(_ESTIMATES, exact, strict=True)}
    else:
        chains = posterior.draws(name, only_missing=True).astype(float, copy=False)
        chains = chains.reshape(*chains.shape[:2], len(index))
        draws = chains.reshape(chains.shape[0] * chains.shape[1], len(index))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)  # too few draws, or constant ones, give NaN
            estimates = (
                draws.mean(axis=0),
                draws.std(axis=0, ddof=1),
                *sample_quantiles(draws, tails),
            )
            columns = dict(zip(_ESTIMATES, estimates, strict=True))
            if not posterior.variational:
                columns.update(mixing_columns(np.moveaxis(chains, -1, 0)))
    if variable.values_on and posterior.is_uncertain(name):
        length = posterior.known.size(variable.values_on)
        if draws is None:
            shares = category_shares(posterior, name).reshape(-1, length)[shown]
        else:
            shares = np.stack([(draws == k + 1).mean(axis=0) for k in range(length)], axis=-1)
        labels = np.array(posterior.dataset.labels.get(variable.values_on) or range(1, length + 1), dtype=object)
        columns.update(mode=labels[shares.argmax(axis=-1)], p_mode=shares.max(axis=-1))
    return pd.DataFrame(columns, index=index.tolist())


def join_tables(tables: Mapping[str, Any]) -> Any:
    import pandas as pd

    return pd.concat(tables.values()) if tables else pd.DataFrame(columns=list(_ESTIMATES))


def mixing_columns(draws: Array) -> dict[str, Array]:
    """Diagnostics of draws shaped (element, chain, draw). An element that never moves has none."""
    from arviz_stats.base import array_stats

    columns = {key: np.full(len(draws), np.nan) for key in ("ess_bulk", "ess_tail", "r_hat")}
    moving = draws.max(axis=(1, 2)) > draws.min(axis=(1, 2))
    if moving.any() and draws.shape[2] >= 8:
        draws = draws[moving]
        half = draws.shape[2] // 2
        # R-hat needs two chains, and the halves of a single one still show drift.
        several = draws if draws.shape[1] > 1 else draws[:, 0, : 2 * half].reshape(-1, 2, half)
        columns["ess_bulk"][moving] = array_stats.ess(draws, method="bulk")
        columns["ess_tail"][moving] = array_stats.ess(draws, method="tail", prob=(0.05, 0.95))
        columns["r_hat"][moving] = array_stats.rhat(several)
        # Chains that each keep a value of their own have no variance within them to compare with.
        columns["r_hat"][np.flatnonzero(moving)[(np.ptp(several, axis=2) == 0).all(axis=1)]] = np.inf
    return columns
