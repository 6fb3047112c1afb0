"""Check that each CAVI update raises the ELBO, and as far as it can go."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.checking.factors import neighbours
from virdsl.checking.probe import Probe
from virdsl.checking.report import Part
from virdsl.runtime.state import Pinned, State

REPEATS = 5


class AscentCheck:
    def __init__(self, part: Part, probe: Probe, rng: np.random.Generator) -> None:
        self.part, self.probe = part, probe
        self.q = probe.module.start(probe.d, rng, {})
        # The start has point masses, whose entropy the ELBO leaves out.
        probe.module.sweep(probe.d, self.q)
        self.explore = True

    def run(self, sweeps: int) -> None:
        for sweep in range(sweeps):
            self.explore = sweep == sweeps - 1
            for update in self.probe.sweep(self._visit, self.q):
                self.part.record(self.probe.variables[update], "the sweep never updates it")

    def _elbo(self, q: State) -> float:
        return float(self.probe.module.elbo(self.probe.d, q))

    def _visit(self, update: str) -> None:
        before, old = self._elbo(self.q), dict(vars(self.q))
        if not np.isfinite(before):
            raise FloatingPointError("the ELBO is not finite")
        self.probe.updates[update](self.probe.d, self.q)
        after, names = self._elbo(self.q), self.probe.variables[update]
        changed = [
            key for key, factor in vars(self.q).items() if factor is not old.get(key) and hasattr(factor, "fields")
        ]
        slack = 1e-7 + 1e-10 * abs(before)
        # Beside a joint block, an update may have in closed form what the ELBO has by cubature.
        in_block = any(hasattr(factor, "walls") for factor in vars(self.q).values())
        if in_block or any(hasattr(getattr(self.q, key), "nodes") for key in changed):
            slack += 1e-4 * sum(np.size(getattr(self.q, key).mean) for key in changed)  # the error of quadrature
        if not after >= before - slack:
            self.part.record(names, f"its update lowers the ELBO from {before:.9g} to {after:.9g}")
        elif self.explore and (gain := self._left_to_gain(update, changed, after, slack)) > slack:
            self.part.record(names, f"its update is not the best one: a factor close by adds {gain:.3g} to the ELBO")
        else:
            self.part.record(names, None)

    def _left_to_gain(self, update: str, changed: list[str], elbo: float, slack: float) -> float:
        """A scan over coupled elements reaches its optimum only when repeated, and is let off if it is slow to."""
        q = State(**vars(self.q))
        for _ in range(REPEATS):
            self.probe.updates[update](self.probe.d, q)
            before, elbo = elbo, self._elbo(q)
            if abs(elbo - before) < 1e-5 * slack:
                nearby = [(key, other) for key in changed for other in neighbours(getattr(q, key))]
                return max((self._elbo(self._with(update, q, *each)) - elbo for each in nearby), default=0.0)
        return 0.0

    def _with(self, update: str, q: State, attribute: str, factor: Any) -> State:
        """The state had the update found `factor`, with all that the update derives from it."""
        other = Pinned(q, {attribute: factor})
        self.probe.updates[update](self.probe.d, other)
        return other
