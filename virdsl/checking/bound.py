"""Compare the generated ELBO with the log joint.

Where the user's factors are point masses and the auxiliary ones are at their optimum, the bound is tight, so it must
equal the log joint exactly. Under any other factors it must equal the mean of such point values, plus the entropy.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from virdsl.checking.factors import pinned_entropy, sample_factors
from virdsl.checking.joint import Joint, agree
from virdsl.checking.laws import stick_base
from virdsl.checking.probe import Probe
from virdsl.checking.report import Part
from virdsl.evaluation.fields import Array
from virdsl.runtime.state import State

POINTS = 3
SUSPECT, GUILTY = 2.5, 4.5  # standard errors
CHUNK_CELLS = 200_000


class BoundCheck:
    def __init__(self, part: Part, joint: Joint, probe: Probe, q: State, rng: np.random.Generator) -> None:
        self.part, self.joint, self.probe, self.q, self.rng = part, joint, probe, q, rng
        self.factors = {name: getattr(q, attribute) for name, attribute in probe.names.items()}
        # The auxiliary factors, with whatever their updates derive from them.
        trial = State(**vars(q))
        for update in probe.auxiliary_updates:
            probe.updates[update](probe.d, trial)
        self.auxiliary = {key: value for key, value in vars(q).items() if value is not getattr(trial, key)}
        self.pinned = pinned_entropy(self.factors)

    def run(self, count: int) -> None:
        self.part.record(("",), self._at_points() or self._on_average(count))

    def _point_bound(self, state: Mapping[str, Array], tight: bool) -> float:
        module, d = self.probe.module, self.probe.d
        q = module.start(d, self.rng, state)
        vars(q).update(self.auxiliary)
        for update in self.probe.auxiliary_updates if tight else ():
            self.probe.updates[update](d, q)
        # The module leaves the base measure of stick breaking out of both the joint and the entropy.
        bases = [stick_base(state[name]).sum() for name, f in self.factors.items() if f.family == "StickBreaking"]
        return float(module.elbo(d, q) + self.pinned + sum(bases))

    def _at_points(self) -> str | None:
        draws = sample_factors(self.factors, self.rng, POINTS)[0]
        for number in range(POINTS):
            state = {name: values[number] for name, values in draws.items()}
            if self.joint.is_resolved(state):
                bound, true = self._point_bound(state, tight=True), self.joint(state)
                if true == -np.inf:
                    return "the factors give weight to a state that the model calls impossible"
                if not agree(bound - true, 0.0, abs(true)):
                    return f"at a point mass the ELBO is {bound:.9g}, and the log joint is {true:.9g}"
        return None

    def _estimates(self, count: int) -> Array:
        draws, surprise = sample_factors(self.factors, self.rng, count)
        if not self.auxiliary:
            return np.asarray(sum(self.joint.terms(draws).values()) + surprise)
        states = ({name: values[number] for name, values in draws.items()} for number in range(count))
        return np.asarray([self._point_bound(state, tight=False) for state in states] + surprise)

    def _on_average(self, count: int) -> str | None:
        """A gap counts only if a second, larger sample shows it too."""
        if any(getattr(getattr(f, "coordinates", None), "kind", "") == "plain" for f in self.factors.values()):
            self.part.note = "It is exact at point masses. A bounded or non-centred effect has no Monte Carlo estimate."
            return None
        elbo, chunk = self.probe.module.elbo(self.probe.d, self.q), max(CHUNK_CELLS // self.joint.cells, 1)
        count = max(min(count, 10 * chunk), 50) * (1 if self.auxiliary else 4)
        for size, limit in ((count, SUSPECT), (8 * count, GUILTY)):
            values = np.concatenate([self._estimates(min(chunk, size - done)) for done in range(0, size, chunk)])
            if not np.isfinite(values).all():
                self.part.note = "It is exact at point masses. Draws underflow, so there is no Monte Carlo estimate."
                return None
            mean, error = values.mean(), values.std(ddof=1) / np.sqrt(size)
            self.part.note = f"It is {elbo:.3f}, and Monte Carlo gives {mean:.3f} ± {error:.3f}."
            if abs(mean - elbo) <= limit * error + 1e-6 * (1 + abs(elbo)):
                return None
        return f"it is {abs(mean - elbo) / error:.0f} standard errors from the Monte Carlo estimate"
