"""What is drawn in one panel of a plot."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from virdsl.evaluation.fields import Array
from virdsl.results.plots.overlay import COLOURS, Layer

_MOST_ROWS = 120  # labelled ones; more elements than this run along the horizontal axis instead
_LOG_SPREAD = 100  # positive values that span this ratio get a logarithmic axis
_MOST_SPIKES = 30  # distinct whole values that are shown as probabilities
_GRID = 400
_GREY = "#999999"
_DASHES = ("-", "-", "--", ":")  # so that a curve does not hide an equal one, as SVI's would CAVI's


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's label as mathematics."""
    return text.replace("$", r"\$")


def intervals_height(elements: int, fits: int) -> float:
    """In inches."""
    if elements > _MOST_ROWS:
        return 3.0
    return 0.1 + elements * (0.08 + 0.05 * fits) * (1.4 if elements <= 30 else 1)


def draw_intervals(panel: Any, name: str, tables: Mapping[Layer, Any]) -> None:
    """The tables share their rows, with NaN where a fit lacks an element."""
    elements = list(next(iter(tables.values())).index)
    upright, rows = len(elements) > _MOST_ROWS, np.arange(len(elements))
    width, dot = (0.6, 1.2) if upright else (1.6, 4) if len(elements) <= 30 else (1.1, 2.5)
    for k, (layer, table) in enumerate(tables.items()):
        places = rows + 0.75 * (k - (len(tables) - 1) / 2) / len(tables)
        lines = panel.vlines if upright else panel.hlines
        lines(places, table["lower"], table["upper"], color=layer.colour, linewidth=width, alpha=0.5 if upright else 1)
        points = (places, table["mean"]) if upright else (table["mean"], places)
        panel.plot(*points, "o", color=layer.colour, markersize=dot)

    limits = _finite(table[["lower", "upper"]].to_numpy(dtype=float) for table in tables.values())
    if limits.min() < 0 < limits.max():
        (panel.axhline if upright else panel.axvline)(0, color=_GREY, linewidth=0.8, zorder=0)
    if upright:
        ticks = np.linspace(0, len(elements) - 1, 6).astype(int)
        panel.set_xticks(ticks, [literal(elements[k]) for k in ticks])
        panel.set_ylabel(name)
        return
    panel.set_yticks(rows, map(literal, elements), fontsize=9 if len(elements) <= 30 else 7)
    panel.set_ylim(len(elements) - 0.4, -0.6)
    if len(elements) > 30:
        panel.tick_params(axis="x", top=True, labeltop=True)
        panel.grid(axis="y", color="#eeeeee")
        panel.set_axisbelow(True)
    if _needs_log(limits):
        panel.set_xscale("log")


def draw_trace(panel: Any, draws: Mapping[Layer, Array], tails: Sequence[float], by_chain: bool) -> None:
    """A variational fit has no chains, so it shows as its mean and the ends of its interval."""
    for layer, chains in draws.items():
        if layer.fit.posterior.run.method == "gibbs":
            for k, chain in enumerate(chains):
                colour = COLOURS[k % len(COLOURS)] if by_chain else layer.colour
                panel.plot(np.arange(1, len(chain) + 1), chain, color=colour, linewidth=0.5, alpha=0.6)
        else:
            panel.axhline(chains.mean(), color=layer.colour, linewidth=1.2, zorder=3)
            for end in np.quantile(chains, tails):
                panel.axhline(end, color=layer.colour, linewidth=1, linestyle="--", zorder=3)
    panel.margins(x=0)
    if _needs_log(_finite(draws.values())):
        panel.set_yscale("log")


def draw_density(panel: Any, draws: Mapping[Layer, Array]) -> None:
    pooled = _finite(draws.values())
    distinct = np.unique(pooled)
    discrete = len(distinct) <= _MOST_SPIKES and np.array_equal(distinct, distinct.round())
    logarithmic = not discrete and _needs_log(pooled)
    for k, (layer, chains) in enumerate(draws.items()):
        values = chains[np.isfinite(chains)]
        found, counts = np.unique(values, return_counts=True)
        if discrete:
            width = 0.7 / len(draws)
            panel.bar(found + width * (k - (len(draws) - 1) / 2), counts / len(values), width, color=layer.colour)
        elif len(found) == 1:
            panel.axvline(found[0], color=layer.colour)
        elif len(found):
            grid, heights = kernel_density(np.log(values) if logarithmic else values)
            grid = np.exp(grid) if logarithmic else grid
            panel.plot(grid, heights, color=layer.colour, linewidth=1.4, linestyle=_DASHES[k % len(_DASHES)])
            panel.fill_between(grid, heights, color=layer.colour, alpha=0.12, linewidth=0)
    panel.set_ylim(bottom=0)
    if logarithmic:
        panel.set_xscale("log")
    else:
        panel.locator_params(axis="x", nbins=4, **({"integer": True} if discrete else {}))
    if discrete:
        panel.set_xlim(distinct[0] - 1, distinct[-1] + 1)
    else:
        panel.set_yticks([])
        panel.spines["left"].set_visible(False)


def kernel_density(values: Array) -> tuple[Array, Array]:
    """A Gaussian kernel estimate, reflected at the ends so that it stays within a bounded support."""
    from scipy.ndimage import gaussian_filter1d

    low, first, third, high = np.quantile(values, [0.001, 0.25, 0.75, 0.999])
    counts, edges = np.histogram(values, _GRID, (low, high) if low < high else None)
    step, spread = edges[1] - edges[0], min(values.std(), (third - first) / 1.34)
    bandwidth = max(1.06 * spread * len(values) ** -0.2 / step, 2)
    return edges[:-1] + step / 2, gaussian_filter1d(counts / (len(values) * step), bandwidth, mode="reflect")


def draw_elbo(whole: Any, late: Any, elbos: Mapping[Layer, Array]) -> None:
    """The first iterations dwarf the rest, so the second half of each run has a panel of its own."""
    for layer, elbo in elbos.items():
        iterations, half = np.arange(1, len(elbo) + 1), len(elbo) // 2
        noisy = layer.fit.posterior.run.method == "svi"
        style = {"linewidth": 0.5, "alpha": 0.4} if noisy else {"linewidth": 1.5, "zorder": 3}
        whole.plot(iterations, elbo, color=layer.colour, marker="o" if len(elbo) == 1 else "", **style)
        late.plot(iterations[half:] / len(elbo), elbo[half:], color=layer.colour, **style)
        if noisy and (window := len(elbo) // 20) > 1:
            smooth, ends = np.convolve(elbo, np.full(window, 1 / window), "valid"), iterations[window - 1 :]
            whole.plot(ends, smooth, color=layer.colour, linewidth=1.5)
            late.plot(ends[ends > half] / len(elbo), smooth[ends > half], color=layer.colour, linewidth=1.5)
    lengths = [len(elbo) for elbo in elbos.values()]
    whole.set(xlabel="Iteration", ylabel="ELBO", xscale="log" if max(lengths) > 5 * min(lengths) else "linear")
    late.set(xlabel="Share of the run (second half)")


def _finite(arrays: Iterable[Array]) -> Array:
    values = np.concatenate([array[np.isfinite(array)] for array in arrays])
    return values if len(values) else np.zeros(1)


def _needs_log(values: Array) -> bool:
    """Only for a long right tail: a proportion near zero also spans many orders, and reads well as it is."""
    low, middle, high = np.quantile(values, [0.001, 0.5, 0.999])
    return bool(values.min() > 0 and high > _LOG_SPREAD * low and high > math.sqrt(_LOG_SPREAD) * middle)
