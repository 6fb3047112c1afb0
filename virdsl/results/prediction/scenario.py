"""Carry a posterior over to a data set, to work out something about each cell of one variable."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.fields import Array
from virdsl.evaluation.interpreter import Interpreter
from virdsl.evaluation.sampling import Sampler
from virdsl.evaluation.structure import inputs_of
from virdsl.language.graph.nodes import Variable
from virdsl.language.graph.rows import rows_are_separate
from virdsl.results.posterior.factor_draws import CHUNK_ELEMENTS, generator
from virdsl.results.posterior.posterior import FEWEST_DRAWS, HELD_ELEMENTS, MOST_DRAWS, Posterior
from virdsl.results.prediction.new_groups import check_new_groups, for_new_groups
from virdsl.results.prediction.row_sums import check_row_sums
from virdsl.results.prediction.thresholds import integrated_statements
from virdsl.results.prediction.trends import check_trends

Work = Callable[[Sampler, Interpreter], Array]  # the second argument knows the same rows, as they were recorded
_PROBED_ROWS = 256


class Scenario:
    """With `new` data, per-row latents, missing parents and the effects of unseen labels are drawn from their priors.

    Otherwise the rows are the fit's own, and all of these come from the posterior. `reads` names what the work needs,
    if that is not what the target's own statements read.
    """

    def __init__(
        self, posterior: Posterior, new: Dataset | None, target: Variable, reads: Iterable[str] | None = None
    ) -> None:
        if new is not None:
            posterior = for_new_groups(posterior, new)
            target = posterior.graph.variables[target.name]
        self.posterior, self.dataset, self.target, self.is_new = posterior, new or posterior.dataset, target, bool(new)
        self.known = Interpreter(posterior.graph, self.dataset.values, self.dataset.sizes, self.dataset.labels)
        self.statements = integrated_statements(posterior, target)
        self.unseen: dict[str, list[str]] = {}  # the labels of each variable that the fit has no draws for
        self.sum_warnings: list[str] = []
        needed = inputs_of(posterior.graph, self.statements) if reads is None else list(reads)
        if new is None:
            self.stored, self.fresh = posterior.plan(needed)
            return
        stored, fresh = set(), set()
        while needed:
            if (name := needed.pop()) in stored or name in fresh:
                continue
            variable = posterior.graph.variables[name]
            if variable.role == "latent" and not posterior.is_local(name):
                stored.add(name)
            elif self._is_inherited(variable):
                self.known.values[name] = self._carried(name, posterior.known.draws(name))[0]
                stored.update([name] if posterior.is_stored(name) else [])
            if self._is_fresh(variable):
                fresh.add(name)
                needed += inputs_of(posterior.graph, variable.statements)
        self.stored, self.fresh = posterior.plan(stored)[0], [n for n in posterior.graph.variables if n in fresh]
        drawn = [statement for name in self.fresh for statement in posterior.graph.variables[name].statements]
        self.sum_warnings = check_row_sums(posterior, target, [*self.statements, *drawn])
        self.sum_warnings += check_new_groups(posterior, new, [*self.statements, *drawn])
        self.sum_warnings += check_trends(posterior, new, [*self.statements, *drawn])

    def group_warnings(self) -> list[str]:
        notes = []
        for name, labels in self.unseen.items():
            shown = ", ".join(labels[:5]) + (f" and {len(labels) - 5} more" if len(labels) > 5 else "")
            notes.append(f"New groups that the fit has not seen ({shown}) each draw a new {name} from its prior.")
        return notes

    def warnings(self) -> list[str]:
        graph, notes = self.posterior.graph, [*self.sum_warnings, *self.group_warnings()]
        for name in filter(self.posterior.is_local, self.fresh if self.is_new else ()):
            variable = graph.variables[name]
            if variable.role == "latent" and not rows_are_separate(graph, variable.statements, variable.axes[0]):
                notes.append(
                    f"This is a new series: {name} starts again from its prior, and ignores the fitted one. "
                    "To go on from the fitted rows, use predict with forecast=True (--forecast)."
                )
        return notes

    def row_notes(self) -> list[str]:
        inherited = {name for name in self.stored if self.known.shape(name) == self.posterior.known.shape(name)}
        names = ", ".join(name for name in self.fresh if name not in {*self.unseen, *inherited})
        drawn = names and self.is_new
        return [f"These are new rows, so the unknown values of {names} in them come from the prior."] if drawn else []

    def wanted(self) -> Array:
        """The target's cells that are to be worked out."""
        return np.ones((), dtype=bool)

    def _is_inherited(self, variable: Variable) -> bool:
        """Whether it is an observed parent off the row axis, which the new data leave wholly or partly as it was."""
        name, given = variable.name, self.dataset.values
        absent = name in self.posterior.dataset.values and (name not in given or name in self.dataset.missing)
        return variable.observed and absent and variable is not self.target and not self.posterior.is_local(name)

    def _is_fresh(self, variable: Variable) -> bool:
        if variable.role != "latent":
            given = self.known.values.get(variable.name)
            return variable.observed and (given is None or bool(np.isnan(given).any()))
        if self.posterior.is_local(variable.name):
            return True
        for axis in variable.axes:
            labels = self.dataset.labels.get(axis)
            if unseen := [labels[k] if labels else str(k + 1) for k in np.flatnonzero(self._origins(axis) < 0)]:
                self.unseen.setdefault(variable.name, []).extend(unseen)
        return variable.name in self.unseen

    def _origins(self, axis: str) -> Array:
        """For each position of an axis, its position in the fit from 0, or -1."""
        old, new = self.posterior.dataset.labels.get(axis), self.dataset.labels.get(axis)
        if old and new:
            places = {label: position for position, label in enumerate(old)}
            return np.array([places.get(label, -1) for label in new])
        before, now = self.posterior.known.size(axis), self.known.size(axis)
        if before != now and all(variable.values_on != axis for variable in self.posterior.graph.variables.values()):
            raise DataError(f"The fit has {axis} = {before}, and the new data have {axis} = {now}. They must agree.")
        return np.where(np.arange(now) < before, np.arange(now), -1)

    def _carried(self, name: str, draws: Array) -> Array:
        for place, axis in enumerate(self.posterior.graph.variables[name].axes if self.is_new else (), 1):
            if not np.array_equal(origins := self._origins(axis), np.arange(draws.shape[place])):
                draws = np.take(draws, origins, axis=place).astype(float, copy=False)
                np.moveaxis(draws, place, 0)[origins < 0] = np.nan
        given = self.dataset.values.get(name) if self.is_new else None
        return draws if given is None else np.where(np.isnan(given), draws, given)

    def given(self, draws: Mapping[str, Array]) -> Interpreter:
        """An interpreter of the data and of these draws of the stored variables."""
        return self.known.given({name: self._carried(name, value) for name, value in draws.items()})

    def run(self, work: Work, count: int, averaged: bool = False) -> Array:
        """Join what `work` gives for runs of rows: arrays with one axis and then the target's.

        If only averages over the draws are wanted, the draws may be repeated, thinned or made antithetic.
        """
        graph, axis = self.posterior.graph, self._chunked_axis()
        draws = self.posterior.sample(self.stored, count, paired=averaged)
        if averaged and (self.fresh or axis is None):
            chosen = self._rearranged(count, whole=axis is None)
            draws, count = {name: value[chosen] for name, value in draws.items()}, len(chosen)
        rng, paired = generator(self.posterior.run.seed, f"rows of {self.target.name}"), averaged and bool(self.fresh)
        local = [name for name in self.fresh if axis in graph.variables[name].axes]

        def finish(interpreter: Interpreter, count: int, rows: slice | None = None) -> Array:
            recorded = take_rows(self.known, axis, rows) if axis and rows else self.known
            sampler = Sampler(interpreter, rng, count, paired)
            for name in local:
                sampler.complete(name)
            return work(sampler, recorded)

        with np.errstate(all="ignore"):
            whole = self.given(draws)
            for name in self.fresh:
                if name not in local:
                    Sampler(whole, rng, count, paired).complete(name)
            if axis is None or whole.size(axis) < 2:
                return finish(whole, count)
            # Two draws of the first rows show how much memory a row takes.
            probe = take_rows(whole, axis, slice(_PROBED_ROWS))
            probe = probe.given({name: probe.array(name)[:2] for name in list(probe.values) if probe.has_draws(name)})
            finish(probe, min(count, 2), slice(_PROBED_ROWS))
            per_row = max(
                probe.peak / 2 / probe.size(axis), math.prod(probe.shape(self.target.name)) / probe.size(axis)
            )
            room = max([CHUNK_ELEMENTS // 4, *(value.size // 2 for value in draws.values())])
            step = max(int(room / (per_row * count)), 1)
            runs = [slice(start, start + step) for start in range(0, whole.size(axis), step)]
            parts = [finish(take_rows(whole, axis, rows), count, rows) for rows in runs]
        return np.concatenate(parts, axis=1 + self.target.axes.index(axis))

    def _chunked_axis(self) -> str | None:
        graph, axis = self.posterior.graph, next((a for a in self.target.axes if a in self.posterior.row_axes), None)
        statements = [*self.statements, *(piece for name in self.fresh for piece in graph.variables[name].statements)]
        return axis if axis and rows_are_separate(graph, statements, axis) else None

    def _cells_held(self, names: Iterable[str]) -> int:
        return sum(math.prod(self.known.shape(name)) for name in names)

    def _rearranged(self, count: int, whole: bool) -> Array:
        """The draws to use. Each comes twice if anything is drawn afresh: once in each half, as an antithetic pair."""
        held = [name for name in (*self.fresh, self.target.name) if whole or not self.posterior.is_local(name)]
        cells = self._cells_held(held)
        most = max(HELD_ELEMENTS // (8 if self.fresh else 4) // max(cells, 1), FEWEST_DRAWS)
        chosen = np.arange(count)
        if count > most:
            # The same steps in both halves keep a variational fit's antithetic pairs together.
            first = np.linspace(0, count // 2, most // 2, endpoint=False).astype(int)
            chosen = np.concatenate([first, first + count // 2])
        if not self.fresh:
            return chosen
        return np.tile(chosen, 2 * max(min(most, MOST_DRAWS // 2) // len(chosen), 1))


def take_rows(interpreter: Interpreter, axis: str, rows: slice) -> Interpreter:
    values = {}
    for name, value in interpreter.values.items():
        axes = interpreter.graph.variables[name].axes
        after = [slice(None)] * (len(axes) - 1 - axes.index(axis)) if axis in axes else None
        values[name] = value if after is None else value[(*[slice(None)] * (np.ndim(value) - 1 - len(after)), rows)]
    length = len(range(interpreter.size(axis))[rows])
    return Interpreter(interpreter.graph, values, {**interpreter.sizes, axis: length}, interpreter.labels)
