"""What any version can read from a run: its length, and where its variables had got to."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.inference.records.run import Run
from virdsl.language.graph.nodes import Graph
from virdsl.language.graph.walk import support_of
from virdsl.runtime.checks import NEAREST_ONE


def length_so_far(run: Run) -> int:
    """The draws kept by each chain, or the iterations."""
    if run.method != "gibbs":
        return len(run.elbo)
    lengths = (draws.shape[1] for draws in run.draws.values())
    return int(max(lengths, default=0 if run.partial else run.options["draws"]))


def last_draws(graph: Graph, run: Run, chain: int) -> dict[str, Any]:
    """There are none if the run stopped in its warm-up."""
    return {name: as_start(graph, name, draws[chain, -1]) for name, draws in run.draws.items() if draws.shape[1]}


def factor_centres(graph: Graph, run: Run) -> dict[str, Any]:
    return {name: as_start(graph, name, _centre(graph, name, factor)) for name, factor in run.factors.items()}


def _centre(graph: Graph, name: str, factor: Any) -> Any:
    """The mean, or the likeliest category, or the median where a tail is too heavy for a mean."""
    if graph.variables[name].values_on is not None:
        return factor.probabilities.argmax(-1) + 1
    finite = np.isfinite(factor.mean)
    return factor.mean if finite.all() else np.where(finite, factor.mean, factor.quantile(0.5))


def as_start(graph: Graph, name: str, value: Any) -> Any:
    start = np.nan_to_num(np.array(value, dtype=float), nan=1.0)  # a file has NaN in the cells that were observed
    if graph.variables[name].values_on is not None:
        start = start.astype(np.int64)
    elif support_of(graph, name) in ("unit", "simplex", "positive"):  # a draw may have been rounded onto an end
        start = np.clip(start, 1e-300, np.inf if support_of(graph, name) == "positive" else NEAREST_ONE)
    return start if start.ndim else start.item()
