"""Finding the mass of a one-dimensional conditional, and laying a grid over it."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from virdsl.runtime.fallback.grid import GridFactor, Quadrature, grid_coordinate, grid_offset, row_line_map, take_nodes
from virdsl.runtime.fallback.line import LineMap
from virdsl.runtime.families.wrappers import GRID_SIZE

# A grid reaches out to where the log of a node's mass is this far below the largest.
GRID_DEPTH = 36.0
RIVAL_MODE = 4.6  # a mode whose log mass is less than this below the largest has over 1% as much


def line_limits(line: LineMap) -> tuple[Any, Any]:
    """The range of v over which x is told apart from its bounds, and has a finite square."""
    span = np.where(line.has_both, line.upper - line.lower, 1.0)
    low, high = (np.log(np.maximum(1e-15 * np.abs(bound) / span, 1e-150)) for bound in (line.lower, line.upper))
    open_end = np.where(line.has_lower | line.has_upper, 345.0, 1e150)
    return np.where(line.has_lower, low, -open_end), np.where(line.has_upper, -high, open_end)


def lay_out_grid(centre: Any, scale: Any, low: Any, high: Any, limits: tuple[Any, Any]) -> Any:
    low, high = np.maximum(low, limits[0]), np.minimum(high, limits[1])
    return np.hstack([centre, scale, grid_coordinate((low - centre) / scale), grid_coordinate((high - centre) / scale)])


def interpolate_log_grid(factor: GridFactor, rule: Quadrature) -> Any:
    """The factor's log density at the nodes of another rule: by local cubics, and a parabola beyond its range."""
    old = factor.rule
    if rule is old:
        return factor.log_weights - old.log_steps - old.log_slope
    v, heights = old.line.to_line(rule.nodes), np.maximum(factor.log_weights - old.log_steps, -1e30)
    position = np.nan_to_num((grid_coordinate((v - old.centre) / old.scale) - old.first) / old.spacing)
    cell = np.clip(position, 0, GRID_SIZE - 2).astype(int)
    # Newton's form, from the two ends of the cell and then their neighbours.
    third, fourth = np.where(cell > 0, cell - 1, 2), np.where(cell < GRID_SIZE - 2, np.maximum(cell + 2, 3), cell - 2)
    at = [take_nodes(old.v, index) for index in (cell, cell + 1, third, fourth)]
    terms = [take_nodes(heights, index) for index in (cell, cell + 1, third, fourth)]
    for order in (1, 2, 3):
        for i in range(3, order - 1, -1):
            terms[i] = (terms[i] - terms[i - 1]) / (at[i] - at[i - order])
    straight, bow = terms[0] + terms[1] * (v - at[0]), (v - at[0]) * (v - at[1])
    curve = bow * (terms[2] + terms[3] * (v - at[2]))
    inner = straight + np.where(np.abs(curve) < 2, curve, 0.0)
    edge = np.where(position < 0, heights[:, :1], heights[:, -1:])
    outer = np.minimum(straight + bow * np.minimum(terms[2], 0.0), edge)
    return np.where((position < 0) | (position > GRID_SIZE - 1), outer, inner) - old.line.log_slope(rule.nodes)


class GridSurvey:
    """What one rule shows of a density: whether the rule suits it, and a better one if not."""

    def __init__(self, rule: Quadrature, log_density: Any, limits: tuple[Any, Any]) -> None:
        self.rule, self.limits = rule, limits
        self.log_mass = log_density + rule.log_steps + rule.log_slope
        self.log_mass[~np.isfinite(self.log_mass)] = -math.inf
        top = self.log_mass.max(1, keepdims=True)
        self.found = top > -1e99
        self.depth = np.where(self.found, top - self.log_mass, 0.0)
        weights = np.exp(-self.depth)
        total = weights.sum(1, keepdims=True)
        self.log_weights, self.log_total = -self.depth - np.log(total), top + np.log(total)

        cdf, levels = (weights.cumsum(1) - weights / 2) / total, np.array([0.25, 0.5, 0.75])
        cell = np.minimum(np.maximum((cdf[:, None] <= levels[:, None]).sum(2) - 1, 0), GRID_SIZE - 2)
        below, above = take_nodes(cdf, cell), take_nodes(cdf, cell + 1)
        position = cell + np.minimum(np.fmax((levels - below) / (above - below), 0.0), 1.0)
        quartiles = rule.centre + rule.scale * grid_offset(rule.first + rule.spacing * position)
        low, median, high = quartiles.T[..., None]
        # Nodes are densest at the centre, so it leans to the steeper side.
        self.centre = np.minimum(np.maximum(median + 2 * (2 * median - low - high), low), high)
        self.spread = (high - low) / 2

        ends, self.end_depth = rule.v[:, :: GRID_SIZE - 1], self.depth[:, :: GRID_SIZE - 1]
        self.at_limit = np.hstack([np.abs(ends[:, i, None] / limits[i] - 1) < 1e-9 for i in (0, 1)])
        covered = self.found & ((self.end_depth > GRID_DEPTH - 8) | self.at_limit).all(1, keepdims=True)
        self.usable = covered & (total > 4)
        centred = np.abs(self.centre - rule.centre) < rule.scale
        filled = (self.depth < GRID_DEPTH).sum(1, keepdims=True) > 0.7 * GRID_SIZE
        self.suits = self.usable & centred & filled & (np.abs(np.log(self.spread / rule.scale)) < 0.5)

    def cut_off(self) -> Any:
        """Whether much of the mass lies beyond what floats can hold, at each end."""
        log_ends = (self.log_weights - self.rule.log_steps)[:, :: GRID_SIZE - 1]
        return self.found & self.at_limit & ((self.end_depth < 1) | (np.exp(log_ends) * self.spread > 0.02))

    def valley(self) -> Any:
        """The v at which the density dips furthest below a peak on each side; NaN if it has no clear dip."""
        heights = np.maximum(self.log_mass - self.rule.log_steps, -1e99)
        left, right = np.maximum.accumulate(heights, 1), np.maximum.accumulate(heights[:, ::-1], 1)[:, ::-1]
        dips = np.minimum(left, right) - heights - 1e-6 * np.abs(heights)
        lowest = dips.argmax(1)[:, None]
        return np.where(take_nodes(dips, lowest) > 2, take_nodes(self.rule.v, lowest), math.nan)

    def better_layout(self, attempt: int) -> Any:
        rule, holds_mass = self.rule, self.depth < GRID_DEPTH
        first, last = holds_mass.argmax(1)[:, None], GRID_SIZE - 1 - holds_mass[:, ::-1].argmax(1)[:, None]
        # An end that still holds mass moves outwards: a little if the density is falling there, else a long way.
        reach = (rule.v[:, -1:] - rule.v[:, :1]) * np.where(self.end_depth > 12, 0.3, 3.0) * 4.0**attempt
        low = np.where(first > 0, take_nodes(rule.v, first - 1), rule.v[:, :1] - reach[:, :1])
        high = np.where(last < GRID_SIZE - 1, take_nodes(rule.v, (last + 1) % GRID_SIZE), rule.v[:, -1:] + reach[:, 1:])
        scale = np.maximum(self.spread, 1e-15 * np.abs(self.centre) + 1e-200)
        layout = lay_out_grid(self.centre, scale, low, high, self.limits)
        if self.found.all():
            return layout
        scale = np.full(scale.shape, 10.0 ** ((-1) ** attempt * attempt / 4))
        blind = lay_out_grid(rule.centre, scale, rule.centre - 30 * scale, rule.centre + 30 * scale, self.limits)
        return np.where(self.found, layout, blind)


def settle_grid(survey: Callable[[Quadrature], GridSurvey], seen: GridSurvey) -> GridSurvey:
    for attempt in range(60):
        settled = seen.suits if attempt < 14 else seen.usable
        if seen.at_limit.any() and np.any(seen.cut_off() & (settled | (attempt > 30))):
            raise FloatingPointError("The conditional does not fall off, so it is probably improper.")
        if settled.all():
            return seen
        layout = np.where(settled, seen.rule.layout, seen.better_layout(attempt))
        seen = survey(Quadrature(layout, seen.rule.line))
    raise FloatingPointError(
        "No grid holds the conditional: it is zero, improper, too narrow, or has distant modes that need Gibbs."
    )


def heavier_side(survey: Callable[..., GridSurvey], rule: Quadrature, valley: Any) -> GridSurvey:
    """No one grid holds two distant modes, so where there is a `valley` the factor takes the side with more mass."""

    def settled_on(sign: Any, first: Quadrature) -> GridSurvey:
        return settle_grid(
            lambda each: survey(each, sign * (each.v - valley) < 0), survey(first, sign * (first.v - valley) < 0)
        )

    below, above = settled_on(-1, rule), settled_on(1, rule)
    gap = above.log_total - below.log_total
    if np.any(np.isfinite(valley) & (np.abs(gap) < RIVAL_MODE)):
        message = "A variable has two distant modes of like mass, and the fit shows only one. Bound it to choose."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    layout = np.where(gap > -1e-6, above.rule.layout, below.rule.layout)
    return settled_on(np.where(gap > -1e-6, 1, -1), Quadrature(layout, rule.line))


def fit_grid(
    log_density: Callable[[Any], Any], previous: Any, lower: Any = -math.inf, upper: Any = math.inf, step: float = 1.0
) -> GridFactor:
    """The factor proportional to exp(log_density), or `step` of the way to it from `previous`.

    An element keeps its grid for as long as that suits it, and on a fixed grid the ascent is exact.
    """
    size, old = np.shape(previous.mean), getattr(previous, "base", previous)
    known = ~previous.mask.reshape(-1, 1) if hasattr(previous, "mask") else None
    has_grid = isinstance(old, GridFactor)
    reused = has_grid and np.array_equal(old.lower, lower) and np.array_equal(old.upper, upper)
    line = old.rule.line if reused else row_line_map(lower, upper, size)
    limits = line_limits(line)

    def survey(rule: Quadrature, left_out: Any = None) -> GridSurvey:
        heights = np.full((*size, GRID_SIZE), log_density(rule.nodes.reshape(*size, GRID_SIZE))).reshape(rule.v.shape)
        if step < 1 and has_grid:
            heights = step * heights + (1 - step) * interpolate_log_grid(old, rule)
        if known is not None:
            heights = np.where(known, -(rule.v**2) / 2 - rule.log_slope, heights)
        return GridSurvey(rule, heights if left_out is None else np.where(left_out, -math.inf, heights), limits)

    def wide_survey() -> GridSurvey:
        centre = np.nan_to_num(line.to_line(np.reshape(previous.mean, (-1, 1))), posinf=0.0, neginf=0.0)
        centre = np.clip(centre, *limits)
        scale = np.maximum(1.0, 1e-8 * np.abs(centre))
        return survey(Quadrature(lay_out_grid(centre, scale, centre - 30 * scale, centre + 30 * scale, limits), line))

    start = survey(old.rule) if reused else wide_survey()
    try:
        seen = settle_grid(survey, start)
    except FloatingPointError:
        if np.isnan(valley := (wide := wide_survey()).valley()).all():
            raise
        seen = heavier_side(survey, wide.rule, valley)
    else:
        # The search may have closed in on one mode without weighing the other.
        if (
            not reused
            and ((valley := start.valley()) < seen.rule.v[:, :1]).any() | (valley > seen.rule.v[:, -1:]).any()
        ):
            with contextlib.suppress(FloatingPointError):
                seen = heavier_side(survey, start.rule, valley)
    rule, log_weights = seen.rule, seen.log_weights
    if reused and seen is not start and step == 1:
        # Where the new grid's quadrature error would outweigh the gain, the old grid stays.
        weights = np.exp(old.log_weights)
        before = np.where(weights > 0, weights * (start.log_mass - old.log_weights), 0.0).sum(1, keepdims=True)
        stay = (before > seen.log_total) & (before < seen.log_total + 0.01)
        if stay.any():
            rule = Quadrature(np.where(stay, old.layout, rule.layout), line)
            log_weights = np.where(stay, start.log_weights, log_weights)
    factor = GridFactor(rule.layout, log_weights, lower, upper, size)
    factor.__dict__["rule"] = rule
    return factor
