"""The model on one data set, as the graph alone describes it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.density import draw_log_density, log_joint
from virdsl.evaluation.fields import Array
from virdsl.evaluation.interpreter import Interpreter
from virdsl.evaluation.structure import inputs_of
from virdsl.language.graph.nodes import Define, Draw, Graph
from virdsl.language.graph.walk import support_of

DISCRETE = ("binary", "count", "category", "counts")


class Joint:
    """`known` holds each modelled variable's fixed cells, with NaN in those to be inferred."""

    def __init__(self, graph: Graph, dataset: Dataset) -> None:
        self.graph, self.dataset = graph, dataset
        self.recorded = Interpreter(graph, dataset.values, dataset.sizes, dataset.labels)
        self.known: dict[str, Array] = {}
        for name, variable in graph.variables.items():
            if variable.observed:
                self.known[name] = np.array(self.recorded.array(name), dtype=float)
            elif variable.role == "latent":
                self.known[name] = np.full(self.recorded.shape(name), np.nan)
                for statement in variable.statements:
                    if isinstance(statement, Define):
                        self.recorded.define(statement, {}, self.known[name][None])
        self.free = {name: np.isnan(known) for name, known in self.known.items()}
        self.unknowns = [name for name in self.known if self.free[name].any() or not graph.variables[name].observed]
        self.support = {name: support_of(graph, name) for name in self.known}
        self.parents = inputs_of(graph, [piece for name in self.known for piece in graph.variables[name].statements])
        self.cells = sum(known.size for known in self.known.values())

    def __call__(self, state: Mapping[str, Any]) -> float:
        return log_joint(self.graph, self.dataset, state)

    def terms(self, draws: Mapping[str, Array], data: Mapping[str, Array] | None = None) -> dict[str, Array]:
        """Each variable's log density for many states at once, and with `data` for as many data sets.

        Thresholds are left out: they add nothing within the support.
        """
        count = len(next(iter(draws.values())))
        recorded = self.recorded.given(data or {})
        interpreter, terms = recorded.given(draws), {}
        for name in self.known:
            terms[name] = np.zeros(count)
            for statement in self.graph.variables[name].statements:
                if isinstance(statement, Draw):
                    terms[name] += draw_log_density(interpreter, recorded, statement, count)
        return terms

    def is_resolved(self, state: Mapping[str, Any]) -> bool:
        """Whether floating point can tell the state from the edge of its support, where densities lose accuracy."""
        for name, value in state.items():
            support = self.support[name]
            if support in ("simplex", "positive", "unit") and ((value >= 0) & (value < 1e-290)).any():
                return False
            if support == "unit" and (np.abs(1 - value) < 1e-9)[self.free[name]].any():
                return False
            if (
                support in ("positive_definite", "correlation")
                and np.isfinite(value).all()
                and np.linalg.cond(value).max() > 1e8
            ):
                return False
        return True


def agree(first: float, second: float, magnitude: float = 0.0) -> bool:
    """Whether two log densities are equal but for the rounding of sums as large as `magnitude`."""
    if not (first > -1e90 and second > -1e90):
        return not (first > -1e90 or second > -1e90)
    return abs(first - second) <= 1e-6 * (1 + min(abs(first), abs(second))) + 1e-10 * magnitude
