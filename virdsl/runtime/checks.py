"""Cheap checks of parameters and draws. `argmin` is several times quicker than `min` on a small array."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

# Positive draws stay in this range, so that their squares and reciprocals are finite and not zero.
SMALLEST_DRAW = 1e-150
LARGEST_DRAW = 1e150
NEAREST_ONE = 1 - 2.0**-53


def all_between(x: Any, low: float, high: float) -> Any:
    """Whether every element is strictly between the limits, which nan is not."""
    if type(x) is not np.ndarray:
        return low < x < high
    return not x.size or (x.item(x.argmin()) > low and x.item(x.argmax()) < high)


def improper_error(what: str) -> FloatingPointError:
    return FloatingPointError(f"The distribution is improper: its {what} is not a positive finite number.")


def require_positive(x: Any, what: str) -> None:
    if not all_between(x, 0.0, math.inf):
        raise improper_error(what)


def positive_or_nan(x: Any, what: str) -> Any:
    """A factor's parameter. A bad cell may be one that is observed, so it fails only when its entropy is summed."""
    if all_between(x, 0.0, math.inf):
        return x
    if np.ndim(x) == 0:
        raise improper_error(what)
    return np.where((x > 0) & (x < math.inf), x, math.nan)


def clip_positive(x: Any) -> Any:
    if all_between(x, SMALLEST_DRAW, LARGEST_DRAW):
        return x
    return np.clip(x, SMALLEST_DRAW, LARGEST_DRAW)


def any_at_an_end(x: Any) -> bool:
    """A draw that is held at an end stands for all the mass past it, so a move must neither leave nor reach one."""
    return bool(np.count_nonzero(((x > 0) & (x <= SMALLEST_DRAW)) | (x >= LARGEST_DRAW) | (x == NEAREST_ONE)))


def equals_scalar(x: Any, value: float) -> Any:
    return type(x) is not np.ndarray and x == value
