"""Draws of any variable of a fitted model, whichever method was run."""

from __future__ import annotations

import difflib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from virdsl.errors import DataError, InferenceError
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.fields import Array
from virdsl.evaluation.interpreter import Interpreter
from virdsl.evaluation.sampling import Sampler
from virdsl.evaluation.structure import inputs_of
from virdsl.inference.records.run import Run
from virdsl.language.graph.afterwards import drawn_afterwards, fitted_part
from virdsl.language.graph.nodes import Graph, Variable
from virdsl.language.graph.rows import lies_on_rows, row_axes_of
from virdsl.results.posterior.factor_draws import CHUNK_ELEMENTS, generator, sample_factors

HELD_ELEMENTS = 20_000_000  # of all the draws that are simulated for one result
MOST_DRAWS, FEWEST_DRAWS = 4000, 200
_MOST_SHOWN = 100  # elements of a per-row variable in a default summary


class NotAvailable(DataError):
    """The fit does not hold what a result needs."""


@dataclass
class Posterior:
    """`frozen` holds what was worked out before the rows were dropped: `draws`, `mean`, `sd`, `cells` or `value`."""

    graph: Graph
    dataset: Dataset
    run: Run
    frozen: dict[str, dict[str, Array]] = field(default_factory=dict)

    @property
    def variational(self) -> bool:
        return self.run.method != "gibbs"

    @cached_property
    def known(self) -> Interpreter:
        """An interpreter of the data alone."""
        return Interpreter(self.graph, self.dataset.values, self.dataset.sizes, self.dataset.labels)

    @cached_property
    def row_axes(self) -> frozenset[str]:
        return row_axes_of(self.graph, self.dataset.row_axis)

    @cached_property
    def afterwards(self) -> tuple[str, ...]:
        """The latent variables to draw from their own statements. A fit by an earlier version may hold them."""
        held = {*self.run.factors, *self.run.draws} - fitted_part(self.graph).variables.keys()
        return tuple(name for name in drawn_afterwards(self.graph) if name not in held)

    def is_local(self, name: str) -> bool:
        return lies_on_rows(self.graph, name, self.dataset.row_axis)

    def variable(self, name: str) -> Variable:
        if not isinstance(name, str) or name not in self.graph.variables:
            close = difflib.get_close_matches(str(name), self.graph.variables, 1)
            offered = ", ".join(n for n, v in self.graph.variables.items() if v.role in ("latent", "derived"))
            hint = f"Did you mean {close[0]}?" if close else f"Its variables are {offered}."
            raise DataError(f"The model has no variable {name!r}. {hint}")
        return self.graph.variables[name]

    def size(self, name: str) -> int:
        return math.prod(self.known.shape(name))

    def is_uncertain(self, name: str) -> bool:
        return self.graph.variables[name].role == "latent" or name in self.dataset.missing

    def is_stored(self, name: str) -> bool:
        return name in (self.run.factors if self.variational else self.run.draws) and name not in self.afterwards

    def inputs(self, name: str) -> list[str]:
        variable = self.variable(name)
        return inputs_of(self.graph, variable.statements) if variable.role == "derived" else [name]

    def missing_cells(self, name: str) -> Array | None:
        """A mask of the cells that were imputed, if there are any."""
        if name not in self.dataset.missing:
            return None
        return np.isnan(self.dataset.values[name]) if name in self.dataset.values else self.frozen[name]["cells"]

    def reported(self) -> list[str]:
        streamed = self.run.options.get("stream")  # such a fit holds nothing for each row
        if asked := [name for name in self.graph.report if not streamed or self.can_draw(name)]:
            return asked
        names = []
        for name in sorted(filter(self.is_uncertain, self.graph.variables), key=self._place):
            cells = self.missing_cells(name)
            shown = self.size(name) if cells is None else cells.sum()
            if (shown <= _MOST_SHOWN or not self.is_local(name)) and self.can_draw(name):
                names.append(name)
        return names

    def _place(self, name: str) -> tuple[bool, bool, int]:
        return name in self.dataset.missing, self.is_local(name), self.graph.variables[name].span.line

    def can_draw(self, name: str) -> bool:
        try:
            return "draws" in self.frozen.get(name, ()) or self.plan(self.inputs(name)) is not None
        except NotAvailable:
            return False

    def plan(self, names: Iterable[str]) -> tuple[list[str], list[str]]:
        """The stored variables that give `names`, and those whose unknown cells must then be drawn."""
        stored, imputed, pending = set(), set(), list(names)
        while pending:
            variable = self.graph.variables[name := pending.pop()]
            if self.run.options.get("stream") and self.is_local(name):
                raise NotAvailable(
                    f"This needs {name}, and a fit in parts holds nothing for each row. Fit in memory, or use predict."
                )
            if variable.role == "data" and name not in self.dataset.values:
                raise NotAvailable(
                    f"This needs the data {name}, which a saved fit does not hold. Before saving, name the variable "
                    "that you want in `report` or in keep=."
                )
            if self.is_stored(name):
                stored.add(name)
            elif variable.role == "latent" and name not in self.afterwards:
                if not self.run.draws and not self.run.factors:
                    raise InferenceError("The run stopped before it had any result. Resume it to get some.")
                raise NotAvailable(
                    f"{name} was not stored, to save memory: it has {self.size(name):,} elements. "
                    f'Fit again with keep=["{name}"] (--keep {name} on the command line).'
                )
            elif self.is_uncertain(name) and name not in imputed:
                imputed.add(name)
                pending += inputs_of(self.graph, variable.statements)
        return [n for n in self.graph.variables if n in stored], [n for n in self.graph.variables if n in imputed]

    @property
    def chains(self) -> int:
        return 1 if self.variational else max((len(draws) for draws in self.run.draws.values()), default=1)

    def draw_count(self, names: Iterable[str]) -> int:
        """Over all chains. A variational fit makes fewer draws of very large variables."""
        if self.variational:
            return int(np.clip(HELD_ELEMENTS // max(sum(map(self.size, names)), 1), FEWEST_DRAWS, MOST_DRAWS)) // 2 * 2
        count = max((draws.shape[0] * draws.shape[1] for draws in self.run.draws.values()), default=0)
        if not count:
            raise InferenceError("The run stopped before it had any draws. Resume it to get some.")
        return count

    def sample(self, names: Sequence[str], count: int, paired: bool = False) -> dict[str, Array]:
        """Stored variables, with the chains end to end."""
        if self.variational:
            draws = sample_factors(self.run.factors, names, self.run.seed, count, paired)
            for name in draws.keys() & self.run.unread.keys():
                redrawn = self.unread_draws(name)
                draws[name][:, self.run.unread[name]] = redrawn[np.arange(count) % len(redrawn)]
            return draws
        draws = {name: self.run.draws[name].reshape(count, *self.known.shape(name)) for name in names}
        for name in draws.keys() & set(self.dataset.missing) & self.dataset.values.keys():
            draws[name] = np.where(np.isnan(self.dataset.values[name]), draws[name], self.dataset.values[name])
        return draws

    def unread_draws(self, name: str) -> Array:
        """Those of a stored variable's elements that nothing observed depends on, shaped (draw, element)."""
        kept = self.frozen.get(f"{name} unread")
        return kept["value"] if kept else self._redrawn[name]

    @cached_property
    def _redrawn(self) -> dict[str, Array]:
        masks, graph = self.run.unread, self.graph
        inputs = inputs_of(graph, [statement for name in masks for statement in graph.variables[name].statements])
        stored = self.plan([*masks, *inputs])[0]
        count = self.draw_count(stored)
        draws = sample_factors(self.run.factors, stored, self.run.seed, count)
        for name, mask in masks.items():
            draws[name] = np.where(mask, np.nan, draws[name])
        with np.errstate(all="ignore"):
            sampler = Sampler(self.known.given(draws), generator(self.run.seed, "unread elements"), count)
            return {name: sampler.complete(name)[:, masks[name]] for name in graph.variables if name in masks}

    def chunks(self, names: Sequence[str], read: Callable[[Interpreter], Array], count: int) -> Iterator[Array]:
        """What `read` gives for consecutive runs of the draws of `names`, each as long as fits in memory."""
        stored, imputed = self.plan(names)
        draws, rng = self.sample(stored, count), generator(self.run.seed, "missing cells")
        # A stream for each variable, in runs of one length, makes the draws of separate calls belong together.
        streams = {name: generator(self.run.seed, f"{name} afterwards") for name in imputed if self.afterwards}
        uncertain = filter(self.is_uncertain, self.graph.variables)
        steady = max(CHUNK_ELEMENTS // (1 + sum(map(self.size, uncertain))), 1)
        interpreter, start, length = self.known, 0, min(steady, count) if streams else 1
        while start < count:
            with np.errstate(all="ignore"):
                interpreter = interpreter.given({name: value[start : start + length] for name, value in draws.items()})
                for name in imputed:
                    interpreter.values.pop(name, None)
                    interpreter.values.update({name: self.dataset.values[name]} if name in self.dataset.missing else {})
                for name in imputed:
                    Sampler(interpreter, streams.get(name, rng), length).complete(name)
                result = read(interpreter)
            yield np.broadcast_to(result, (length, *result.shape[1:]))
            start += length
            room = max(CHUNK_ELEMENTS * length // max(interpreter.peak, result.size), 1)
            length = min(steady if streams else room, count - start)

    def pieces(self, name: str, count: int | None = None, only_missing: bool = False) -> Iterator[Array]:
        """A variable's draws in consecutive runs, or those of its missing cells alone."""
        inputs, cells, frozen = self.inputs(name), self.missing_cells(name), self.frozen.get(name, {})
        if "draws" in frozen:
            draws = frozen["draws"][:count]
            if cells is not None and not only_missing:
                draws = np.full((len(draws), *cells.shape), np.nan)
                draws[:, cells] = frozen["draws"][:count]
            return iter([draws])
        stored, _ = self.plan(inputs)
        count = count or self.draw_count(stored if only_missing and not self.afterwards else {*stored, name})
        index = (slice(None), cells) if only_missing and cells is not None else ...
        if stored == [name]:
            return iter([self.sample(stored, count)[name][index]])
        return self.chunks(inputs, lambda interpreter: interpreter.draws(name)[index], count)

    def draws(self, name: str, count: int | None = None, only_missing: bool = False) -> Array:
        """Shaped (chain, draw, *shape)."""
        pieces = list(self.pieces(name, count, only_missing))
        draws = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        return draws.reshape(self.chains, len(draws) // self.chains, *draws.shape[1:])
