"""Summaries and predictions in the R package's layouts. Each takes a fit by any method, also a loaded one."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from virdsl.errors import DataError
from virdsl.evaluation.fields import Array
from virdsl.fit import Fit
from virdsl.language.graph.walk import support_of
from virdsl.results.posterior.summary import axis_labels

if TYPE_CHECKING:
    import pandas as pd

_LIMITS = ["mean", "lower", "upper"]


def summary_vi(fit: Fit, level: float = 0.95, coef_names: Iterable[str] | None = None) -> pd.DataFrame:
    """A DataFrame of Estimate, Lower and Upper for the intercept and each coefficient, by response if several."""
    import pandas as pd

    several = _kind(fit).startswith("mv_")
    names, sizes = list(axis_labels(fit._dataset, "P", fit._dataset.sizes["P"])), fit._dataset.sizes
    if coef_names is not None:
        names = list(coef_names) if isinstance(coef_names, Iterable) and not isinstance(coef_names, str) else []
        if len(names) != sizes["P"]:
            raise DataError(f"coef_names must be a list of {sizes['P']} names, one for each column of X.")
    elif "P" not in fit._dataset.labels:
        names = [f"X{name}" for name in names]
    values, index = fit.summary(["b0", "B" if several else "b"], level)[_LIMITS].to_numpy(), ["Intercept", *names]
    if several:
        count = sizes["M"]
        values = np.concatenate([values[:count, None], values[count:].reshape(count, -1, 3)], axis=1).reshape(-1, 3)
        index = pd.MultiIndex.from_product([axis_labels(fit._dataset, "M", count), index], names=["Response", None])
    return pd.DataFrame(values, index=index, columns=["Estimate", "Lower", "Upper"])


def predict_lm_vi(fit: Fit, X_test: Any, level: float = 0.95) -> dict[str, Array]:
    """`estimate`, one for each row, and `ci`, its lower and upper prediction limits."""
    values = _predict(fit, "lm", X_test, level)
    return {"estimate": values[:, 0], "ci": values[:, 1:]}


def predict_probit_vi(fit: Fit, X_test: Any) -> Array:
    """Each row's probability of a 1."""
    return _predict(fit, "probit", X_test)[:, 0]


def predict_mv_lm_vi(fit: Fit, X_test: Any, level: float = 0.95) -> dict[str, Array]:
    """`estimate`, shaped (row, response), and `ci`, with a last axis of the two prediction limits."""
    values = _predict(fit, "mv_lm", X_test, level)
    return {"estimate": values[..., 0], "ci": values[..., 1:]}


def predict_mv_probit_vi(fit: Fit, X_test: Any) -> Array:
    """The probability of a 1, shaped (row, response)."""
    return _predict(fit, "mv_probit", X_test)[..., 0]


summary_gibbs = summary_vi
predict_lm_gibbs, predict_probit_gibbs = predict_lm_vi, predict_probit_vi
predict_mv_lm_gibbs, predict_mv_probit_gibbs = predict_mv_lm_vi, predict_mv_probit_vi


def _predict(fit: Fit, kind: str, X_test: Any, level: float = 0.95) -> Array:
    if (actual := _kind(fit)) != kind:
        suffix = "gibbs" if fit.method == "gibbs" else "vi"
        raise DataError(f"This is a fit of {fit._graph.file}. Predict it with predict_{actual}_{suffix}.")
    (table,) = fit.predict({"X": X_test}, level).values()
    values = np.array(table[_LIMITS], dtype=float)
    return values.reshape(-1, fit._dataset.sizes["M"], 3) if kind.startswith("mv_") else values


def _kind(fit: Fit) -> str:
    variables = fit._graph.variables if isinstance(fit, Fit) else {}
    for prefix, response, slopes, axes in (("", "y", "b", ("P",)), ("mv_", "Y", "B", ("M", "P"))):
        if {"X", "b0", response, slopes} <= variables.keys() and variables[slopes].axes == axes:
            return prefix + ("probit" if support_of(fit._graph, response) == "binary" else "lm")
    raise DataError("This needs a fit of one of the regressions in virdsl.vir. Other fits have .summary and .predict.")
