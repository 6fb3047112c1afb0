"""Draws with density proportional to x^(p - 1) exp(-(a x + b / x) / 2), whole or truncated."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from virdsl.runtime.checks import LARGEST_DRAW, SMALLEST_DRAW, all_between
from virdsl.runtime.families.factor import fill_to
from virdsl.runtime.families.gig.curve import GigCurve


def draw_gig_offsets(rng: np.random.Generator, curve: GigCurve, tries: int) -> tuple[Any, Any]:
    """Rejection as in Devroye (2014): the envelope is flat out to each reach r, and exp(-|d| / r) beyond it.

    Gives each element's first accepted log x among `tries` proposals, and whether there was one.
    """
    reach = curve.reach(1.0)
    if not all_between(reach, -1.0, math.inf):
        raise FloatingPointError(
            "The gamma or generalised inverse Gaussian distribution is improper, or its bounds leave no room."
        )
    stretch = np.where(reach < curve.room, 1 + math.exp(-1), 1.0)
    mass, shape = reach * stretch, (tries, len(curve.mode))
    right = rng.random(shape) * (mass[0] + mass[1]) >= mass[0]
    along = rng.random(shape) * np.where(right, stretch[1], stretch[0])
    envelope = np.where(along > 1, np.log(along - 1), 0.0)
    d = np.where(along > 1, -envelope, along) * np.where(right, reach[1], -reach[0])
    accepted = (envelope - rng.standard_exponential(shape) <= curve(d)) & (d >= -curve.room[0]) & (d <= curve.room[1])
    first = accepted.argmax(0), np.arange(shape[1])
    return curve.mode + d[first], accepted[first]


def try_untruncated_gamma(rng: np.random.Generator, p: float, a: float, b: float, lower: float, upper: float) -> Any:
    """A scalar gamma or inverse gamma draw that happened to fall within the bounds, or None."""
    if (p > 0 and a > 0 and b == 0) or (p < 0 and b > 0 and a == 0):
        for _ in range(8):
            doubled = max(2 * rng.standard_gamma(abs(p)), 1e-300)
            x = doubled / a if p > 0 else b / doubled
            if lower < x < upper and 0 < a + b < math.inf:
                return float(min(max(x, SMALLEST_DRAW), LARGEST_DRAW))
    return None


@np.errstate(all="ignore")
def draw_truncated_gig(
    rng: np.random.Generator, p: Any, a: Any, b: Any, lower: Any, upper: Any, size: tuple[int, ...] = ()
) -> Any:
    if not size and (x := try_untruncated_gamma(rng, p, a, b, lower, upper)) is not None:
        return x
    given = np.array([fill_to(value, size or (1,)).ravel() for value in (p, a, b, lower, upper)], dtype=float)
    logs, pending = np.empty(given.shape[1]), np.arange(given.shape[1])
    for _ in range(200):
        # A round costs about the same for a few hundred proposals as for one.
        tries = min(12, 1 + 1000 // (len(pending) + 1))
        logs[pending], accepted = draw_gig_offsets(rng, GigCurve(*given[:, pending]), tries)
        pending = pending[~accepted]
        if not len(pending):
            x = np.exp(logs).clip(SMALLEST_DRAW, LARGEST_DRAW).clip(given[3], given[4])
            return x.reshape(size) if size else x.item()
    raise FloatingPointError("The parameters of a generalised inverse Gaussian are too extreme to draw from.")


def draw_gig(rng: np.random.Generator, p: Any, a: Any, b: Any, size: tuple[int, ...] = ()) -> Any:
    return draw_truncated_gig(rng, p, a, b, 0.0, math.inf, size)
