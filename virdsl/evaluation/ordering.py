"""Draws of a variable that is restricted to increasing values."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from virdsl.evaluation.fields import Array
from virdsl.language.graph.nodes import Draw
from virdsl.language.graph.walk import descendants

_REJECTIONS, _SWEEPS = 200, 400


def ordered_axis(draw: Draw) -> int:
    """The axis of a site's batch along which the values increase."""
    return 1 + draw.loops.index(draw.target.indices[-1])


def draw_increasing(draw: Draw, x: Array, wanted: Array, sample: Callable[[Array], Array]) -> Array:
    """`x` with its `wanted` cells drawn. `sample` gives unrestricted draws for the cells of a mask."""
    axis, x = ordered_axis(draw), x.copy()
    alike = draw.target.indices[-1] not in descendants(draw)
    for _ in range(_REJECTIONS):
        x[wanted] = sample(wanted)
        if alike:
            return np.where(wanted, np.sort(x, axis), x)
        wanted = wanted & (np.diff(x, axis=axis) < 0).any(axis, keepdims=True)
        if not wanted.any():
            return x
    # Order by chance is too rare, so each element in turn takes any new draw that fits between its neighbours.
    x = np.where(wanted, np.sort(x, axis), x)
    place = np.indices(x.shape)[axis]
    for sweep in range(2 * _SWEEPS):
        trial, moving = x.copy(), wanted & (place % 2 == sweep % 2)
        trial[moving] = sample(moving)
        fits = (np.diff(trial, axis=axis, prepend=-np.inf) > 0) & (np.diff(trial, axis=axis, append=np.inf) > 0)
        x = np.where(moving & fits, trial, x)
    return x
