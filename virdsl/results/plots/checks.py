"""Pictures of a fit against its data: replicates, and the fitted curve."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.fields import Array
from virdsl.evaluation.interpreter import Interpreter
from virdsl.evaluation.law import covered_cells
from virdsl.language.graph.nodes import Draw, Element, Graph, Variable
from virdsl.results.plots.figures import new_figure
from virdsl.results.plots.overlay import COLOURS
from virdsl.results.plots.panels import literal
from virdsl.results.posterior.posterior import Posterior
from virdsl.results.posterior.summary import axis_labels, tails_of
from virdsl.results.prediction.curve import Curve
from virdsl.results.prediction.recording import recorded
from virdsl.results.prediction.replicates import responses

REPLICATES = 200
_MOST_BARS = 30
_MOST_POINTS = 5000
_DATA, _MODEL = "#222222", COLOURS[0]


def predictive_figure(posterior: Posterior, dataset: Dataset, replicates: Mapping[str, Array], level: float) -> Any:
    """For each variable, the share of the data in each bin, with the interval of that share over the replicates."""
    known = Interpreter(posterior.graph, dataset.values, dataset.sizes, dataset.labels)
    tails = tails_of(level)
    figure, axes = new_figure(3.0 * len(replicates), len(replicates), 1)
    for panel, (name, draws) in zip(axes, replicates.items(), strict=True):
        variable, values = posterior.graph.variables[name], np.asarray(dataset.values[name])
        if any(isinstance(each, Draw) and each.censored_from for each in variable.statements):
            raise DataError(f"{name} is censored to intervals, so its recorded values are not comparable with draws.")
        weights = recorded(known, variable, "weight")
        kept = covered_cells(known, variable) & ~np.isnan(values) & (weights > 0)
        left, right = (recorded(known, variable, side)[kept] != 0 for side in ("left_censored", "right_censored"))
        values, weights, draws = values[kept], weights[kept], draws.reshape(-1, *kept.shape)[:, kept]
        if left.any() or right.any():
            _draw_distribution(panel, values, weights, left, right, draws, tails)
        else:
            _draw_shares(panel, values, weights, draws, tails)
            if variable.values_on:
                labels = axis_labels(dataset, variable.values_on, known.size(variable.values_on))
                panel.set_xticks(range(1, len(labels) + 1), map(literal, labels))
        panel.set_xlabel(literal(name))
    handles, _ = axes[0].get_legend_handles_labels()
    names = [f"{100 * level:g}% of replicates", "data"]
    figure.legend(handles, names, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    figure.suptitle("The data, and data drawn from the fitted model", fontsize=11)
    return figure


def _draw_shares(panel: Any, values: Array, weights: Array, draws: Array, tails: tuple[float, float]) -> None:
    low, high = np.quantile(draws, [0.002, 0.998], method="nearest")
    reach = np.ptp(values) or high - low
    low, high = np.clip(low, values.min() - reach, values.min()), np.clip(high, values.max(), values.max() + reach)
    whole = bool((draws == np.round(draws)).all())
    if whole:
        width = np.ceil((high - low + 1) / _MOST_BARS)
        edges = np.arange(low - 0.5, high + width, width)
    else:
        edges = np.linspace(low, high, int(np.clip(np.sqrt(len(values)) * 1.5, 8, _MOST_BARS)) + 1)
    seen, *drawn = (np.histogram(each, edges, weights=weights)[0] / weights.sum() for each in (values, *draws))
    lower, upper = np.quantile(drawn, tails, axis=0)
    middles = (edges[1:] + edges[:-1]) / 2
    bars = panel.bar(middles, upper - lower, 0.85 * np.diff(edges), lower, color=_MODEL, alpha=0.35)
    bars[0].set_label("replicates")
    panel.plot(middles, seen, "o", color=_DATA, markersize=4, label="data", clip_on=False)
    panel.use_sticky_edges = False
    panel.set_ylim(bottom=0)
    panel.set_ylabel("Share of the observations")
    if whole:
        panel.xaxis.get_major_locator().set_params(integer=True)


def _draw_distribution(
    panel: Any, values: Array, weights: Array, left: Array, right: Array, draws: Array, tails: tuple[float, float]
) -> None:
    """Replicates are not censored, so they are set against the estimate of the uncensored distribution."""
    points, below = _share_below(values, weights, left, right)
    grid = np.linspace(points[0], points[-1], 200)
    shares = [np.cumsum(np.bincount(np.searchsorted(grid, each), weights, len(grid) + 1))[:-1] for each in draws]
    lower, upper = np.quantile(shares, tails, axis=0) / weights.sum()
    panel.fill_between(grid, lower, upper, color=_MODEL, alpha=0.35, linewidth=0, label="replicates")
    panel.step(points, below, where="post", color=_DATA, linewidth=1.2, label="data")
    panel.set_ylabel("Share below, allowing for censoring")


def _share_below(values: Array, weights: Array, left: Array, right: Array) -> tuple[Array, Array]:
    """Turnbull's self-consistent estimate, which is Kaplan and Meier's if the censoring is on one side."""
    points, places = np.unique(values, return_inverse=True)
    exact, lefts, rights = (np.bincount(places, weights * each, len(points)) for each in (~(left | right), left, right))
    mass = np.full(len(points) + 1, 1 / (len(points) + 1))  # the last is beyond every value
    for _ in range(500):
        below = np.cumsum(mass)[:-1]
        shared = np.r_[np.cumsum((lefts / np.maximum(below, 1e-12))[::-1])[::-1], 0]
        shared += np.r_[0, np.cumsum(rights / np.maximum(1 - below, 1e-12))]
        mass = (np.r_[exact, 0] + mass * shared) / weights.sum()
    return points, np.cumsum(mass)[:-1]


def curve_variables(graph: Graph, axis: str | None) -> list[str]:
    """The first response with one value a row, and its centre if the model has a name for that."""
    response = next((each for each in responses(graph) if each.axes == (axis,)), None)
    if response is None:
        raise DataError("No observed variable has one value for each row. Name what to draw in variables=.")
    return [response.name, *_centre(graph, response)]


def _centre(graph: Graph, response: Variable) -> list[str]:
    draw = response.statements[0]
    if not isinstance(draw, Draw):
        return []
    own = {"Poisson": "rate", "Bernoulli": "p"}.get(draw.distribution, "mean")
    node = draw.arguments.get(own, draw.arguments.get("loc"))
    named = graph.variables[node.name] if isinstance(node, Element) else None
    return [named.name] if named and named.role == "derived" and named.axes == response.axes else []


def curve_figure(graph: Graph, curve: Curve, tables: Mapping[str, Any], level: float) -> Any:
    figure, (panel,) = new_figure(3.6, 1, 1)
    colours = iter(COLOURS * _MOST_BARS)
    for name, table in tables.items():
        variable, values = graph.variables[name], curve.given.values.get(name)
        if len(table) != len(curve.grid) or len(variable.axes) != 1:
            raise DataError(f"{name} does not have one value for each row, so it has no curve.")
        if variable.values_on:
            for column in table.columns[3:]:
                panel.plot(curve.grid, table[column], color=next(colours), label=literal(column))
            continue
        colour = next(colours)
        if not (variable.observed and table[["lower", "upper"]].isin([0, 1]).all(axis=None)):
            label = literal(f"{name}, {100 * level:g}% {'predictive ' * variable.observed}interval")
            shade = 0.15 if variable.observed else 0.35
            panel.fill_between(curve.grid, table["lower"], table["upper"], color=colour, alpha=shade, lw=0, label=label)
        if not variable.observed or len(tables) == 1:
            panel.plot(curve.grid, table["mean"], color=colour, label=literal(f"{name}, mean"))
        if variable.observed and values is not None:
            step = -(-len(values) // _MOST_POINTS)
            panel.plot(curve.x[::step], values[::step], ".", color=_DATA, alpha=0.35, markersize=4, label="data")
    panel.set_xlabel(literal(curve.name))
    panel.set_ylabel(literal(next(iter(tables))))
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    if held := ", ".join(f"{name} = {value}" for name, value in curve.held.items()):
        panel.set_title(literal(textwrap.shorten(f"At {held}", 110, placeholder=" …")), fontsize=9)
    figure.suptitle(literal(f"The fitted curve against {curve.name}"), fontsize=11)
    return figure
