"""The graph's operations on arrays. NaN, which stands for an unknown value, passes through each of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from virdsl.evaluation.fields import Array


def _indicator(test: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _where(condition: Array, a: Array, b: Array) -> Array:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, a, b))


COMPARISONS: dict[str, Callable[[Array, Array], Array]] = {
    "<": _indicator(np.less),
    "<=": _indicator(np.less_equal),
    ">": _indicator(np.greater),
    ">=": _indicator(np.greater_equal),
    "==": _indicator(np.equal),
    "!=": _indicator(np.not_equal),
    "same": _indicator(np.equal),
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **COMPARISONS,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "expit": special.expit,
    "logit": special.logit,
    "Phi": special.ndtr,
    **{name: getattr(np, name) for name in ("log1p", "expm1", "log10", "tanh", "sin", "cos", "floor")},
    "lgamma": special.gammaln,
    "cloglog": lambda p: np.log(-np.log1p(-p)),
    "icloglog": lambda x: -np.expm1(-np.exp(x)),
    "log_abs": lambda x: np.log(np.abs(x)),
    "is_negative": lambda x: COMPARISONS["<"](x, np.zeros(())),
    "parity": lambda count: 1 - 2 * (count % 2),
    "min": np.minimum,
    "max": np.maximum,
    "where": _where,
    "clip": np.clip,
    "index": lambda position, _: np.where(position % 1 == 0, position, np.nan),
    "range_end": np.positive,
}


def invert(matrices: Array) -> Array:
    """Inverses, with NaN for those that do not exist."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        regular = (np.abs(np.linalg.slogdet(matrices)[0]) == 1)[..., None, None]
        return np.where(regular, np.linalg.inv(np.where(regular, matrices, np.eye(matrices.shape[-1]))), np.nan)
