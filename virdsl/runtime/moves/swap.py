"""A Metropolis step that exchanges two components of a mixture."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from virdsl.runtime.state import State

SWEEPS_BETWEEN_SWAPS = 4  # on average, after warm-up


def relabelled(labels: Any, order: Any) -> Any:
    """The labels, counted from 1, once the component at `order[k]` is in place k."""
    return np.argsort(order)[np.asarray(labels, dtype=np.int64) - 1] + 1


def swap_components(
    rng: np.random.Generator, renumber: Callable[..., None], weigh: Callable[..., float], d: State, s: State, count: int
) -> bool:
    """Whether a swap was made. One that changes no density is not, since it would only blur the summaries."""
    if count < 2 or not (s.adapt or rng.random() * SWEEPS_BETWEEN_SWAPS < 1):
        return False
    order, first, trial = np.arange(count), rng.integers(count), State(**vars(s))
    second = (first + rng.integers(1, count)) % count
    order[first], order[second] = second, first
    renumber(d, trial, order)
    old, new = weigh(d, s), weigh(d, trial)
    if not new - old > -rng.standard_exponential() or math.isclose(new, old, rel_tol=1e-12, abs_tol=1e-9):
        return False
    vars(s).update(vars(trial))
    return True
