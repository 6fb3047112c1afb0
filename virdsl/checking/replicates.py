"""Many independent draws of a model's latent variables and data, for Geweke's test."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from virdsl.checking.joint import Joint
from virdsl.evaluation.fields import Array
from virdsl.evaluation.interpreter import Interpreter
from virdsl.evaluation.law import Law, covered_cells
from virdsl.evaluation.sampling import Sampler, TooExtreme
from virdsl.evaluation.stand_ins import censoring_flags
from virdsl.language.graph.nodes import Apply, Draw, Node
from virdsl.language.graph.walk import names_in

LARGEST_COUNT = 1e5


class Untestable(Exception):
    """The reason why Geweke's test cannot be made."""


class LenientSampler(Sampler):
    """A draw that overflows is NaN, and spoils only its own replicate."""

    def sample(self, law: Law, draw: Draw) -> Array:
        try:
            return super().sample(law, draw)
        except TooExtreme:
            if law.batch[0] == 1:
                return np.full(law.batch + (law.length,) * law.distribution.rank, np.nan)
        half = law.batch[0] // 2
        return np.concatenate([self.sample(law.select(part), draw) for part in (slice(half), slice(half, None))])


@dataclass
class Replicates:
    """`values` has every modelled variable in full. `data` is what a sampler is shown: censored, and with gaps."""

    values: dict[str, Array]
    data: dict[str, Array]
    usable: Array


def draw_replicates(joint: Joint, rng: np.random.Generator, count: int, latents: Mapping[str, Array]) -> Replicates:
    """Statistics such as sd(y) keep their values: they are constants of the fit. So do conditioned cells."""
    graph, recorded = joint.graph, joint.recorded
    observed = [name for name in joint.known if graph.variables[name].observed]
    blank = {n: np.where(covered_cells(recorded, graph.variables[n]), np.nan, joint.known[n]) for n in observed}
    sampler = LenientSampler(recorded.given({**blank, **latents}), rng, count)
    values = {name: sampler.complete(name) for name in joint.known}
    data = {name: np.where(joint.free[name], np.nan, values[name]) for name in observed}
    _censor(joint, data)
    usable = np.ones(count, dtype=bool)
    for name, value in values.items():
        fine = np.isfinite(value)
        if name in observed:
            limit = (
                LARGEST_COUNT if joint.support[name] == "count" else 1e7 * (1 + np.nanmax(np.abs(joint.known[name])))
            )
            fine &= np.abs(value) < limit
            if joint.support[name] in ("positive", "simplex", "unit"):
                fine &= (value > 1e-100) & ((value < 1 - 1e-12) | (joint.support[name] != "unit"))
        usable &= fine.reshape(count, -1).all(axis=1)
    return Replicates(values, data, usable)


def _censor(joint: Joint, data: dict[str, Array]) -> None:
    """Record a bound in place of each value beyond it, and set the flags that say so."""
    recorded = joint.recorded
    absent = {name: value for name, value in recorded.values.items() if joint.graph.variables[name].role != "data"}
    uncensored = censoring_flags(Interpreter(joint.graph, absent, recorded.sizes, recorded.labels))
    for name in list(data):
        for draw in joint.graph.variables[name].statements:
            if not isinstance(draw, Draw):
                continue
            for condition, side in ((draw.left_censored, -1), (draw.right_censored, 1)):
                if condition is None:
                    continue
                scope = recorded.scope(draw.loops)
                cells, bound = recorded.cells(draw.target, scope), _bound(recorded, draw, condition)
                beyond = np.zeros(data[name].shape, dtype=bool)
                beyond[cells] = side * (data[name][cells] - bound) > 0
                data[name][cells] = np.where(beyond[cells], bound, data[name][cells])
                for flag, none in uncensored.items():
                    if none.shape == beyond.shape[1:] and flag in names_in(condition):
                        data[flag] = np.where(beyond, recorded.array(flag), data.get(flag, none))
                marked = recorded.given(data).spread(condition, scope) != 0
                if ((marked != beyond[cells]) & np.isfinite(data[name][cells])).any():
                    raise Untestable(f"The model does not say how {name} comes to be censored, so it cannot be drawn.")


def _bound(recorded: Interpreter, draw: Draw, condition: Node) -> Array:
    """The limit in a condition such as `y <= 0`, or else the recorded bounds, with NaN where there is none."""
    scope = recorded.scope(draw.loops)
    if isinstance(condition, Apply) and len(condition.arguments) == 2 and draw.target in condition.arguments:
        return recorded.spread(condition.arguments[condition.arguments[0] == draw.target], scope)
    return np.where(recorded.spread(condition, scope) != 0, recorded.spread(draw.target, scope), np.nan)
