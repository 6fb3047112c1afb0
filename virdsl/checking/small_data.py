"""Make a small data set on which to check a model."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from virdsl.data.binding.binder import bind_data
from virdsl.errors import DataError, VirError, VirWarning
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.fields import Array
from virdsl.evaluation.interpreter import Interpreter
from virdsl.evaluation.law import Law, covered_cells
from virdsl.evaluation.sampling import Sampler
from virdsl.evaluation.stand_ins import censoring_flags, response_statistics, stand_in
from virdsl.evaluation.structure import has_flat_prior
from virdsl.language.graph.nodes import Draw, Element, Graph, LabelPosition
from virdsl.language.graph.size_rules import implied_sizes
from virdsl.language.graph.walk import descendants, statements_of, support_of

ROWS = 11
GROWTH = (0, 0, 0, 0, 4, 4, 12, 12, 30, 100)  # added to every size in turn, for models that index far along an axis


class ModerateSampler(Sampler):
    """Draws latent variables of order 1 wherever the support allows, since a vague prior gives absurd data."""

    def sample(self, law: Law, draw: Draw) -> Array:
        drawn, support = super().sample(law, draw), law.distribution.support
        if self.interpreter.graph.variables[draw.target.name].observed or support not in ("real", "positive"):
            return drawn
        noise = self.rng.standard_normal(drawn.shape) / 2
        extreme = np.abs(np.log(drawn)) > 1.5 if support == "positive" else np.abs(drawn) > 2
        moderate = np.where(extreme, np.exp(noise) if support == "positive" else noise, drawn)
        allowed = law.distribution.rank > 0 or law.log_density(moderate) > -np.inf
        return np.where(allowed, moderate, drawn)


def small_dataset(graph: Graph, given: Mapping[str, Any], rng: np.random.Generator) -> Dataset:
    """Every axis has a size of its own, unless `given` or a const sets it."""
    problems = []
    for growth in GROWTH:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", VirWarning)
                return _simulated(graph, {**_sizes(graph, given, growth), **given}, rng)
        except VirError as error:
            problems.append(error)
    raise DataError(f"No data could be made up for this model, so give some of your own. {problems[0]}")


def _sizes(graph: Graph, given: Mapping[str, Any], growth: int) -> dict[str, int]:
    fixed = {axis: length for axis, length in graph.axes.items() if length is not None}
    fixed |= {axis: int(default) for axis in graph.axes if (v := graph.variables.get(axis)) and (default := v.default)}
    fixed |= {axis: int(given[axis]) for axis in graph.axes if axis in given}
    rows = {variable.axes[0] for variable in graph.variables.values() if variable.observed and variable.axes}
    sizes: dict[str, int] = {}
    rules = [rule for rule in graph.size_rules if rule.axis not in fixed]
    for axis in (*graph.axes, None):
        for _ in rules:
            sizes |= {name: length for name, length, _ in implied_sizes(rules, fixed | sizes)}
        if axis and axis not in fixed | sizes and axis not in graph.variables:
            size = growth + (
                max(ROWS, _latest_start(graph, given) + 2) if axis in rows else max(3, len(_quoted(graph, axis)) + 1)
            )
            while size in (*fixed.values(), *sizes.values()):
                size += 1
            sizes[axis] = size
    return sizes


def _latest_start(graph: Graph, given: Mapping[str, Any]) -> int:
    """The largest const at which a range begins, as in `period..T`. Fewer rows would leave that range empty."""
    firsts = [loop.first for each in statements_of(graph) for loop in each.loops]
    names = [first.name if isinstance(first, Element) else getattr(first, "axis", "") for first in firsts]
    values = [given.get(name, graph.variables[name].default) for name in names if name in graph.variables]
    return int(max((value for value in values if isinstance(value, int | float)), default=0))


def _quoted(graph: Graph, axis: str) -> list[str]:
    nodes = [node for each in statements_of(graph) for node in (*descendants(each), *descendants(each.target))]
    return sorted({node.label for node in nodes if isinstance(node, LabelPosition) and node.axis == axis})


def _labels(graph: Graph, sizes: Mapping[str, Any], rng: np.random.Generator) -> dict[str, Any]:
    """Labels that include the quoted ones. One group is left empty, unless a Flat prior would then be improper."""
    flat = {axis for variable in graph.variables.values() if has_flat_prior(variable) for axis in variable.axes}
    interpreter, labels = (
        Interpreter(graph, sizes, {axis: int(sizes[axis]) for axis in graph.axes if axis in sizes}, {}),
        {},
    )
    for name, variable in graph.variables.items():
        if variable.role == "data" and (axis := variable.values_on) and not variable.observed:
            shape, count, quoted = interpreter.shape(name), interpreter.size(axis), _quoted(graph, axis)
            used = count - (count > 2 and not quoted and axis not in flat)
            codes = rng.permutation(np.resize(np.arange(used), int(np.prod(shape)))).reshape(shape)
            names = [*quoted, *(f"other {number}" for number in range(len(quoted), count))]
            labels[name] = np.array(names)[codes] if quoted else codes + 1
    return labels


def _simulated(graph: Graph, given: dict[str, Any], rng: np.random.Generator) -> Dataset:
    given = _labels(graph, given, rng) | given
    partial = bind_data(graph, given, index_base=1, partial=True)
    interpreter = Interpreter(graph, partial.values, partial.sizes, partial.labels)
    flags = censoring_flags(interpreter)
    data = [name for name, v in graph.variables.items() if v.role == "data" and name not in partial.values]
    for name in data:
        variable = graph.variables[name]
        if name in flags:
            interpreter.values[name] = np.where(rng.random(flags[name].shape) < 0.3, 1 - flags[name], flags[name])
        elif variable.observed:
            start = rng.standard_normal(interpreter.shape(name)) if support_of(graph, name) == "real" else 1.0
            interpreter.values[name] = np.where(covered_cells(interpreter, variable), np.nan, start)
        else:
            interpreter.values[name] = stand_in(interpreter, variable, rng)
    interpreter.values.update(response_statistics(interpreter, rng))
    sampler = ModerateSampler(interpreter, rng, 1, stand_in=True)
    for name, variable in graph.variables.items():
        if variable.role == "latent" or variable.observed:
            sampler.complete(name)
    return bind_data(graph, given | {name: interpreter.draws(name)[0] for name in data}, index_base=1)
