"""Quadrature factors for elements that share terms, fitted one class after another."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from virdsl.runtime.fallback.classes import class_masks
from virdsl.runtime.fallback.grid import GridFactor
from virdsl.runtime.fallback.grid_search import fit_grid
from virdsl.runtime.families.wrappers import GRID_SIZE, PointFactor


class WeightedNodes(GridFactor):
    """The expectations of a GridFactor, from its nodes and weights alone."""

    def __init__(self, nodes: Any, weights: Any) -> None:
        self.nodes, self.weights = nodes, weights


def scan_grid(
    log_density: Callable[[Any], Any],
    previous: Any,
    classes: Any,
    lower: Any = -math.inf,
    upper: Any = math.inf,
    step: float = 1.0,
) -> GridFactor:
    """`log_density` takes a factor, and gives for each element the mean of the terms that touch it."""
    size = np.shape(previous.mean)
    nodes, weights = np.array(previous.nodes), np.array(previous.weights)
    layout, log_weights = np.empty((math.prod(size), 4)), np.empty((math.prod(size), GRID_SIZE))

    def refit(mask: Any) -> None:
        def heights(trial: Any) -> Any:
            found = np.empty(trial.shape)
            for column in range(GRID_SIZE):
                nodes[mask] = trial[:, column, None]
                found[:, column] = np.broadcast_to(log_density(WeightedNodes(nodes, weights)), size)[mask]
            return found

        rows, bounds = mask.ravel(), [np.broadcast_to(bound, size)[mask] for bound in (lower, upper)]
        old: Any = PointFactor(previous.mean[mask])
        if isinstance(previous, GridFactor):
            old = GridFactor(previous.layout[rows], previous.log_weights[rows], bounds[0], bounds[1], old.size)
        new = fit_grid(heights, old, bounds[0], bounds[1], step)
        nodes[mask], weights[mask], layout[rows], log_weights[rows] = (
            new.nodes,
            new.weights,
            new.layout,
            new.log_weights,
        )

    for mask in class_masks(size, classes, None):
        refit(mask)
    return GridFactor(layout, log_weights, lower, upper, size)
