"""Draw a variable's unknown cells from its distribution, given its parents."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from virdsl.errors import DataError
from virdsl.evaluation.fields import Array
from virdsl.evaluation.interpreter import Interpreter, Scope
from virdsl.evaluation.law import Law, site_of
from virdsl.evaluation.operations import COMPARISONS
from virdsl.evaluation.ordering import draw_increasing
from virdsl.evaluation.recursion import fill_in_order
from virdsl.evaluation.structure import cycle_of, inputs_of
from virdsl.language.distributions import DISTRIBUTIONS
from virdsl.language.graph.nodes import Draw, Loop, Statement, Threshold


class TooExtreme(DataError):
    """A draw that overflows, or whose distribution has an argument out of range."""


def threshold_outcome(interpreter: Interpreter, threshold: Threshold, scope: Scope) -> Array:
    latent, cut = interpreter.spread(threshold.latent, scope), interpreter.spread(threshold.cut, scope)
    return COMPARISONS[threshold.comparison](latent, cut)


@dataclass
class Sampler:
    """Makes `count` draws at once, and leaves them in the interpreter for the variable's children.

    `paired` makes the second half of the draws antithetic to the first, where a distribution is symmetric.
    `stand_in` lets a standard normal serve for `Flat`.
    """

    interpreter: Interpreter
    rng: np.random.Generator
    count: int
    paired: bool = False
    stand_in: bool = False

    def complete(self, name: str) -> Array:
        """Fill in the NaN cells of a variable, or all of it. A cell whose parents are unknown stays NaN."""
        interpreter, graph = self.interpreter, self.interpreter.graph
        arrays = {}
        for member in cycle_of(graph, name):
            arrays[member] = np.full((self.count, *interpreter.shape(member)), np.nan)
            if member in interpreter.values and graph.variables[member].role != "derived":
                arrays[member][...] = interpreter.array(member)
        interpreter.peak = max(interpreter.peak, arrays[name].size)
        interpreter.values = interpreter.given(arrays).values
        if np.isnan(arrays[name]).any():
            fill_in_order(interpreter, arrays, self._fill)
        return arrays[name]

    def _fill(self, statement: Statement, held: Mapping[Loop, int], array: Array) -> bool:
        if isinstance(statement, Draw):
            return self._draw(statement, held, array)
        if isinstance(statement, Threshold):
            scope = self.interpreter.scope(statement.loops, held)
            cells = self.interpreter.cells(statement.target, scope)
            outcome = threshold_outcome(self.interpreter, statement, scope)
            array[cells] = np.where(np.isnan(array[cells]), outcome, array[cells])
            return not np.isnan(outcome).any()
        return self.interpreter.define(statement, held, array)

    def _draw(self, draw: Draw, held: Mapping[Loop, int], array: Array) -> bool:
        site = site_of(self.interpreter, draw, self.count, held)
        x = np.array(array[site.cells])
        wanted = site.active & ~site.whole(~np.isnan(x))
        ready = wanted & site.law.defined
        if ready.any() and draw.ordered:
            array[site.cells] = draw_increasing(draw, x, ready, lambda cells: self.sample(site.law.select(cells), draw))
        elif ready.any():
            index = ... if ready.all() else ready
            law = site.law if index is ... else site.law.select(index)
            drawn = self.sample(law, draw)
            if (known := ~np.isnan(x[index])).any():
                if not hasattr(law.reference, "condition"):
                    raise DataError(f"Partly missing rows of {draw.target.name} cannot be drawn. Drop those rows.")
                drawn = law.reference.condition(drawn, x[index], known)
            x[index] = drawn
            array[site.cells] = x
        return bool((ready == wanted).all())

    def sample(self, law: Law, draw: Draw) -> Array:
        name = draw.target.name
        if law.flat:
            if not self.stand_in:
                raise DataError(
                    f"New values of {name} are needed here, but its prior is Flat, from which nothing can be drawn. "
                    f"Give {name} a proper prior."
                )
            centre = np.clip(0.0, *law.bounds) if law.bounds else np.zeros(())
            arguments = {"mean": centre, "sd": np.ones(())}
            law = replace(law, distribution=DISTRIBUTIONS["Normal"], arguments=arguments, ranks={"mean": 0, "sd": 0})
        try:
            drawn = law.sample_pairs(self.rng) if self.paired else law.sample(self.rng)
        except ValueError:
            drawn = np.array(np.nan)
        if not np.isfinite(drawn).all():
            graph = self.interpreter.graph
            latents = [parent for parent in inputs_of(graph, [draw]) if graph.variables[parent].role == "latent"]
            parents = ", ".join(latents) or "its arguments"
            raise TooExtreme(
                f"{name} cannot be drawn (line {draw.span.line}): an argument of its {draw.distribution} is out of "
                f"range or too extreme, as happens under a very vague prior. Give values for, or check, {parents}."
            )
        return drawn
