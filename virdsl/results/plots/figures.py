"""Pictures of one fit, or of several overlaid."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from virdsl.errors import DataError, VirWarning
from virdsl.resources import install_advice
from virdsl.results.plots import panels
from virdsl.results.plots.overlay import Layer, Selection, layers_of, select, share_panels
from virdsl.results.posterior.summary import tails_of
from virdsl.results.summaries import Summaries

_KINDS = ("intervals", "trace", "density", "elbo", "predictive", "curve")
_WIDTH = 7.5  # inches, like every length here
_MOST_PANELS = 12  # of traces or densities, unless variables are named
_MOST_NAMED_PANELS = 48


def plot_fits(
    fits: Sequence[Summaries],
    kind: str = "intervals",
    variables: str | Iterable[str] | None = None,
    labels: Sequence[str] | None = None,
    level: float = 0.95,
    **unknown: Any,
) -> Any:
    """A matplotlib figure. `variables` may name single elements, such as `b[age]`; `labels` names the fits."""
    if not isinstance(kind, str) or kind not in _KINDS:
        raise DataError(f"There is no plot of kind {kind!r}. Choose from: {', '.join(_KINDS)}.")
    if unknown:
        raise DataError(f"plot has no option {next(iter(unknown))}. Choose from: variables, others, labels, level.")
    tails_of(level)
    layers = layers_of(fits, labels)
    if kind == "elbo":
        return _elbo(layers)
    selection = select(layers, variables)
    if kind == "trace" and all(layer.fit.posterior.variational for layer in layers):
        raise DataError('A variational fit has no chains to trace. The kind "elbo" shows its progress.')
    if kind != "trace":
        _pass_on_warnings(layers, selection, level)
    if kind == "intervals":
        return _intervals(layers, selection, level)
    return _grid(kind, layers, selection, _MOST_PANELS if variables is None else _MOST_NAMED_PANELS, level)


def _intervals(layers: list[Layer], selection: Selection, level: float) -> Any:
    heights = [panels.intervals_height(len(elements), len(layers)) for elements in selection.values()]
    figure, axes = new_figure(sum(heights) + 0.35 * len(heights), len(heights), 1, height_ratios=heights)
    for panel, (name, elements) in zip(axes, selection.items(), strict=True):
        tables = {layer: layer.fit.table(name, level).reindex(elements) for layer in layers if layer.has(name)}
        panels.draw_intervals(panel, name, tables)
    return _finish(figure, f"Posterior means and {100 * level:g}% intervals", layers)


def _grid(kind: str, layers: list[Layer], selection: Selection, most: int, level: float) -> Any:
    shown = share_panels(selection, most)
    count, total = (sum(map(len, each.values())) for each in (shown, selection))
    columns = min(count, 2 if kind == "trace" else 3)
    rows = math.ceil(count / columns)
    figure, axes = new_figure(1.55 * max(rows, 2), rows, columns)
    for name, elements in shown.items():
        draws = {layer: layer.draws(name, elements) for layer in layers if layer.has(name)}
        for element in elements:
            found = {layer: each[element] for layer, each in draws.items() if element in each}
            panel = axes.pop(0)
            panel.set_title(panels.literal(element), fontsize=10)
            if kind == "trace":
                panels.draw_trace(panel, found, tails_of(level), by_chain=len(layers) == 1)
            else:
                panels.draw_density(panel, found)
    for spare in axes:
        spare.remove()
    title = "Draws in order, by chain" if kind == "trace" else "Posterior densities"
    return _finish(figure, title + (f" ({count} of {total:,} elements)" if count < total else ""), layers)


def _elbo(layers: list[Layer]) -> Any:
    variational = [layer for layer in layers if layer.fit.posterior.variational]
    if not variational:
        raise DataError('A Gibbs fit has no ELBO. The kind "trace" shows its chains.')
    if len(variational) < len(layers):
        warnings.warn("A Gibbs fit has no ELBO, so it was left out of the plot.", VirWarning, stacklevel=4)
    figure, (whole, late) = new_figure(3, 1, 2)
    panels.draw_elbo(whole, late, {layer: np.array(layer.fit.posterior.run.elbo, dtype=float) for layer in variational})
    return _finish(figure, "Evidence lower bound", variational)


def _pass_on_warnings(layers: list[Layer], selection: Selection, level: float) -> None:
    for layer in layers:
        for message in layer.fit.warnings(filter(layer.has, selection), level):
            warnings.warn(f"{layer.label}: {message}" if len(layers) > 1 else message, VirWarning, stacklevel=4)


def new_figure(height: float, rows: int, columns: int, **options: Any) -> tuple[Any, list[Any]]:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise DataError(f"Plots need matplotlib. {install_advice('plot')}") from None

    size = (_WIDTH, height + 0.8)
    figure, axes = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **options)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(which="both", labelsize=8)
    return figure, list(axes.flat)


def _finish(figure: Any, title: str, layers: list[Layer]) -> Any:
    from matplotlib.lines import Line2D

    if len(layers) == 1:
        title += f": {layers[0].label}"
    else:
        lines = [Line2D([], [], color=layer.colour, linewidth=2) for layer in layers]
        names = [panels.literal(layer.label) for layer in layers]
        figure.legend(lines, names, loc="outside lower center", ncols=min(len(layers), 3), frameon=False)
    figure.suptitle(panels.literal(title), fontsize=11, y=1 - 0.06 / figure.get_figheight(), in_layout=False)
    # The title gets a fixed strip, since a share of a tall figure would be far too much.
    figure.get_layout_engine().set(rect=(0, 0, 1, 1 - 0.3 / figure.get_figheight()), hspace=0)
    return figure
