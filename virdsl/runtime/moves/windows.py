"""Finite sets of the values of a count, over which it can be summed."""

from __future__ import annotations

from typing import Any

import numpy as np

WINDOW_SIZE = 64


def count_window(count: Any, place: Any) -> Any:
    """The value at `place`, from 1, in the window that holds `count`.

    The windows are 0..63 and 64..127, and then evenly spaced values between one power of two and the next. They do
    not overlap, so a move that keeps within one is exact. The count's own update goes from one to another.
    """
    octave = np.frexp(np.floor_divide(count, WINDOW_SIZE))[1]
    stride = np.ldexp(1.0, np.maximum(octave - 1, 0))
    return (octave > 0) * WINDOW_SIZE * stride + count % stride + stride * (place - 1)


def or_impossible(logs: Any) -> Any:
    """A window may have values for which the model has no density."""
    return np.fmax(logs, -np.inf)
