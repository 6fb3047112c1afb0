"""Leave-one-out cross-validation by Pareto-smoothed importance sampling, and the comparison of fits by it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import logsumexp

from virdsl.data.tables.wording import listing
from virdsl.errors import DataError
from virdsl.evaluation.fields import Array
from virdsl.language.graph.nodes import Variable
from virdsl.results.posterior.posterior import Posterior
from virdsl.results.posterior.summary import axis_labels
from virdsl.results.prediction.likelihood import Pointwise, log_likelihoods
from virdsl.results.prediction.recording import recorded
from virdsl.results.prediction.row_classes import unsummed_warnings

_FEWEST_DRAWS = 50
_APPROXIMATE = (
    "A variational posterior that is too narrow makes elpd too high and p too low. Gibbs gives safer figures."
)


@dataclass(frozen=True, repr=False)
class Loo:
    """`elpd` is the expected log predictive density of new data, and `p` the effective number of parameters.

    `elpd_i` and `pareto_k` are Series, with a value for each observation. A k above `good_k` marks an unreliable one.
    """

    elpd: float
    se: float
    p: float
    elpd_i: Any
    pareto_k: Any
    good_k: float
    notes: list[str]
    _counts: Array = field(compare=False)  # how many equal observations each stands for
    _observed: Array = field(compare=False)

    def __repr__(self) -> str:
        doubtful = int((self.pareto_k > self.good_k).sum())
        lines = [
            f"Leave-one-out over {len(self.elpd_i):,} observations",
            f"elpd  {self.elpd:.1f} (se {self.se:.1f})",
            f"p     {self.p:.1f}",
            f"Pareto k is above {self.good_k:.2f} for {doubtful or 'none'} of them.",
        ]
        return "\n".join([*lines, *self.notes])


def leave_one_out(posterior: Posterior) -> tuple[Loo, list[str]]:
    import pandas as pd

    found = log_likelihoods(posterior, None, summing=True)
    parts = [_observations(posterior, posterior.graph.variables[name], each) for name, each in found.items()]
    labels = [label for part in parts for label in part[0]]
    densities, counts, observed = (np.concatenate([part[k] for part in parts]) for k in (1, 2, 3))
    if (draws := densities.shape[1]) < _FEWEST_DRAWS:
        raise DataError(f"Leave-one-out needs at least {_FEWEST_DRAWS} draws, and this fit has {draws}. Resume it.")
    elpd, k = np.array([_left_out(each) for each in densities]).T
    fitted = logsumexp(densities, axis=1) - math.log(draws)
    good_k = min(1 - 1 / math.log10(draws), 0.7)
    result = Loo(
        float(counts @ elpd),
        _standard_error(elpd, counts),
        float(counts @ (fitted - elpd)),
        pd.Series(counts * elpd, labels),
        pd.Series(k, labels),
        good_k,
        [_APPROXIMATE] if posterior.variational else [],
        counts,
        observed,
    )
    messages = [message for each in found.values() for message in each.warnings]
    messages += [each for name in found for each in unsummed_warnings(posterior, posterior.graph.variables[name])]
    if len(doubtful := result.pareto_k[k > good_k].sort_values(ascending=False)):
        messages.append(
            f"Leave-one-out is unreliable for {len(doubtful):,} of {len(labels):,} observations: "
            f"{listing(doubtful.index, 5)} (Pareto k up to {k.max():.2f}, where {good_k:.2f} is the limit). Each moves "
            "the fit too much for its absence to be worked out from these draws, so elpd is probably too high. That "
            "happens with outliers, and with an unknown that few rows inform. Check those rows, or hold some rows "
            "out and score them with log_likelihood."
        )
    return result, list(dict.fromkeys(messages))


def _observations(
    posterior: Posterior, variable: Variable, pointwise: Pointwise
) -> tuple[list[str], Array, Array, Array]:
    """Their labels, log densities by draw, counts and values. A weight of 3 is three rows, of which one is left out."""
    shape = pointwise.values.shape[2:]
    densities = pointwise.values.reshape(-1, math.prod(shape)).T
    axes = [axis_labels(posterior.dataset, axis, length) for axis, length in zip(pointwise.axes, shape, strict=True)]
    labels = [f"{variable.name}[{','.join(cell)}]" if cell else variable.name for cell in itertools.product(*axes)]
    weights = recorded(posterior.known, variable, "weight")
    for place in reversed(range(len(variable.axes))):
        if variable.axes[place] not in pointwise.axes:
            weights = weights.take(0, axis=place)
    kept = ~np.isnan(densities).all(axis=1) & (weights.ravel() > 0)
    counts = np.maximum(weights.ravel()[kept], 1)
    values = np.ravel(posterior.dataset.values[variable.name])
    return list(itertools.compress(labels, kept)), densities[kept] / counts[:, None], counts, values


def _left_out(densities: Array) -> tuple[float, float]:
    """One observation's log predictive density, and its Pareto k."""
    from arviz_stats.base import array_stats

    if not np.isfinite(densities).all():
        return -math.inf, math.inf
    try:
        with np.errstate(all="ignore"):
            weights, k = array_stats.psislw(densities)
    except ValueError:  # the largest ratios are all equal, so there is no tail to smooth
        weights, k = -densities - logsumexp(-densities), 0.0
    return float(logsumexp(weights + densities)), float(k)


def _standard_error(values: Array, counts: Array) -> float:
    with np.errstate(invalid="ignore"):
        return float(np.sqrt(counts @ (values - counts @ values / counts.sum()) ** 2))


def comparison(results: Mapping[str, Loo]) -> Any:
    """A DataFrame with the best first."""
    import pandas as pd

    ranked = sorted(results, key=lambda name: -results[name].elpd)
    best, rows = results[ranked[0]], []
    for rank, name in enumerate(ranked):
        each = results[name]
        pairs = ((each._observed, best._observed), (each._counts, best._counts))
        if not all(np.array_equal(mine, theirs, equal_nan=True) for mine, theirs in pairs):
            raise DataError(
                f"{ranked[0]} and {name} were not fitted to the same observations ({len(best.elpd_i):,} and "
                f"{len(each.elpd_i):,} of them), so their densities cannot be compared. Use the same rows, in the same "
                "order, with the same weights and the response on the same scale: a lognormal y in place of a "
                "normal log(y)."
            )
        gaps = (best.elpd_i.to_numpy() - each.elpd_i.to_numpy()) / each._counts
        row = {"rank": rank, "elpd": each.elpd, "se": each.se, "p": each.p, "elpd_diff": best.elpd - each.elpd}
        doubtful = int((each.pareto_k > each.good_k).sum())
        rows.append(row | {"dse": _standard_error(gaps, each._counts), "unreliable": doubtful})
    return pd.DataFrame(rows, index=ranked)
