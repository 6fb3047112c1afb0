"""Find the cell that makes a state impossible. Data can rule out every state without ruling out any one cell."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from virdsl.data.checks.inspection import Inspector, line_of
from virdsl.data.checks.possible import is_always_possible
from virdsl.data.checks.reach import Reach
from virdsl.data.tables.cells import first_true
from virdsl.errors import DataError, InferenceError, VirError
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.density import site_log_density
from virdsl.evaluation.interpreter import Interpreter
from virdsl.evaluation.law import site_of
from virdsl.evaluation.structure import inputs_of
from virdsl.inference.jobs.storage import shape_of
from virdsl.inference.records.run import Run
from virdsl.inference.records.saved_values import as_start, factor_centres
from virdsl.language.graph.nodes import Draw, Graph
from virdsl.language.graph.walk import statements_of, support_of

IMPOSSIBLE = -1e90  # generated code takes the log of 0 to be -1e100
NO_WAY_OUT = (
    "The data may contradict the model, as when two rows need different values of one unknown. "
    "Check that cell. If a possible state exists, give it with init."
)


def risky_statements(graph: Graph, dataset: Dataset) -> list[Draw]:
    """Those whose density some values of the unknowns may make zero. None are known of rows that come in parts."""
    if any(variable.role == "data" and name not in dataset.values for name, variable in graph.variables.items()):
        return []
    inspector = Inspector(graph, dataset, {})
    reach, draws = Reach(inspector), (each for each in statements_of(graph) if isinstance(each, Draw))
    return [draw for draw in draws if not is_always_possible(inspector, reach, draw)]


def impossible_cell(graph: Graph, dataset: Dataset, state: Mapping[str, Any], draws: Iterable[Draw]) -> str | None:
    """A sentence on the first cell of those statements whose density is zero, or undefined, at `state`."""
    values = {name: as_start(graph, name, value) for name, value in state.items()}
    for name in values.keys() & dataset.missing:
        values[name] = np.where(np.isnan(dataset.values[name]), values[name], dataset.values[name])
    recorded = Interpreter(graph, dataset.values, dataset.sizes, dataset.labels)
    interpreter = recorded.given(values)
    for draw in draws:
        if not {draw.target.name, *inputs_of(graph, [draw])} <= interpreter.values.keys():
            continue
        site = site_of(interpreter, draw)
        x = np.asarray(interpreter.draws(draw.target.name)[site.cells], dtype=float)
        try:
            density = site_log_density(site, draw, x, recorded)
        except np.linalg.LinAlgError:
            density = np.full(site.law.batch, np.nan)
        except DataError:  # rows that are partly missing
            continue
        if (bad := site.active & ~site.whole(np.isnan(x)) & ~(density > -np.inf)).any():
            return _describe(graph, dataset, values, draw, first_true(np.broadcast_to(bad, site.law.batch)[0]))
    return None


def why_no_start(graph: Graph, dataset: Dataset) -> str | None:
    """For a run that failed at once: a cell that is impossible where each unknown has an ordinary value."""
    if not (draws := risky_statements(graph, dataset)):
        return None
    reach, state = Reach(Inspector(graph, dataset, {})), {}
    for name in (name for name, variable in graph.variables.items() if variable.role == "latent"):
        shape, support, (low, high) = shape_of(graph, dataset, name), support_of(graph, name), reach.of_variable(name)
        value = 1.0 if low < 1 < high or support in ("binary", "category") else _inside(low, high)
        if support in ("simplex", "positive_definite"):
            state[name] = np.broadcast_to(1 / shape[-1] if support == "simplex" else np.eye(shape[-1]), shape)
        else:
            state[name] = np.full(shape, value)
    with np.errstate(all="ignore"):
        cell = impossible_cell(graph, dataset, state, [draw for draw in draws if not draw.ordered])
    return cell and f"At ordinary values of the unknowns, {cell}\n{NO_WAY_OUT}"


def impossible_factors(graph: Graph, dataset: Dataset, run: Run, title: str) -> VirError:
    """For a variational run whose ELBO ended as the log of zero."""
    centres = factor_centres(graph, run)
    for name in centres:
        centres[name] = np.rint(centres[name]) if support_of(graph, name) in ("binary", "count") else centres[name]
    cell = impossible_cell(graph, dataset, centres, risky_statements(graph, dataset))
    if not cell:
        return InferenceError(
            f"{title} ended with an ELBO of {run.elbo[-1]:.0e}: its factors make the data impossible, or have moments "
            "beyond the range of a float. Use Gibbs, or firmer priors."
        )
    return DataError(f"{title} ended on factors that make the data impossible. At their means, {cell}\n{NO_WAY_OUT}")


def _inside(low: float, high: float) -> float:
    margin = min((high - low) / 2, 1)
    return low + margin if low >= 1 else high - margin


def _describe(graph: Graph, dataset: Dataset, state: dict[str, Any], draw: Draw, at: tuple[int, ...]) -> str:
    inspector = Inspector(graph, Dataset(dataset.values | state, dataset.sizes, dataset.labels), {})
    loops, at = [*draw.loops, *draw.event], (*at, *[0] * len(draw.event))
    reads = "".join(inspector.blame(node, loops, at) for node in draw.arguments.values() if not draw.event)
    cell = inspector.describe(draw.target, loops, at)
    return f"{cell}, which has no positive density under {line_of(draw)}.{reads.replace('. There,', ';')}"
