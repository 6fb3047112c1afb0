"""Compare each Gibbs update's log ratios with those of the log joint.

With x the user's variables and w the auxiliary ones, let P(x, w) = p(x, y) r(w | x), where r is whatever the generated
code draws w from. The marginal of x under P is the posterior for any r, so the sampler is right if every update draws
from a conditional of P. An update may instead ignore w, so long as w is drawn afresh before it is next used.
"""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from virdsl.checking.claims import Claim, Claims, UnknownKernel
from virdsl.checking.joint import DISCRETE, Joint, agree
from virdsl.checking.moves import MoveCheck, use_every_update
from virdsl.checking.probe import Call, Probe
from virdsl.checking.report import Part
from virdsl.checking.selectors import ScaledWideCheck, SelectorCheck, StretchCheck
from virdsl.evaluation.fields import Array
from virdsl.language.graph.nodes import Threshold
from virdsl.runtime.fallback.classes import class_masks
from virdsl.runtime.state import State

MOVE_CHECKS: dict[str, Any] = {"select": SelectorCheck, "update": ScaledWideCheck, "stretch": StretchCheck}
WARM_SWEEPS = 3  # start values may be special, or outside the support


class ConditionalCheck:
    def __init__(self, part: Part, joint: Joint, probe: Probe, rng: np.random.Generator) -> None:
        self.part, self.joint, self.probe, self.rng = part, joint, probe, rng
        self.s = probe.module.start(probe.d, rng, {})
        self.stale: set[str] = set()
        for _ in range(WARM_SWEEPS):
            probe.module.sweep(probe.d, self.s, rng)
        self.s.adapt = False
        self.imputed = {probe.variables[update][0] for update in probe.updates if self._is_imputation(update)}

    def run(self, sweeps: int) -> None:
        for name in self.joint.unknowns:
            if name not in self.probe.names:
                self.part.record((name,), "the sampler has no update for it")
                return
        for _ in range(sweeps):
            use_every_update(self.s, active=False)
            never = self.probe.sweep(lambda _: None, self.s, self.rng)
            use_every_update(self.s)
            for update in self.probe.sweep(self._visit, self.s, self.rng):
                if update in never:
                    self.part.record(self.probe.variables[update], "the sweep never updates it")
                else:  # it runs only if a move has given up
                    self._visit(update)

    def _is_imputation(self, update: str) -> bool:
        """Missing cells that nothing reads may be drawn last of all, and be ignored by every other update."""
        name = self.probe.variables[update][0]
        if name in self.probe.auxiliary or name in self.joint.parents or not self.joint.graph.variables[name].observed:
            return False
        return all(call.kernel == "draw_from_prior" for call in self.probe.attempt(update, self.s, self.rng)[1])

    def _visit_move(self, name: str) -> None:
        """A move may ignore some auxiliary variables and be given others, so each is tried both ways."""
        kind = MOVE_CHECKS.get(name.partition("_")[0], MoveCheck)
        check, names = kind(self.joint, self.probe, name, self.s, self.rng), self.probe.moves[name]
        found = [each for each in check.claims() if self.joint.is_resolved(self._state(each[0], names))]
        gaps = [height - self.joint(self._state(s, names)) for s, height in found]
        usable = [
            (self._auxiliary_densities(s), gap) for (s, _), gap in zip(found, gaps, strict=True) if np.isfinite(gap)
        ]
        problem = check.wrong_gradient()
        if any(np.isfinite(height) != np.isfinite(gap) for (_, height), gap in zip(found, gaps, strict=True)):
            problem = "its move allows a state that the model calls impossible"
        if len(usable) > 1:
            size, auxiliary = max(abs(height) for _, height in found if np.isfinite(height)), list(self.probe.auxiliary)
            involved = [each for each in auxiliary if any(d[each] != usable[0][0][each] for d, _ in usable)]
            for given in (c for count in range(len(involved) + 1) for c in itertools.combinations(involved, count)):
                first, *others = (gap - sum(densities[each] for each in given) for densities, gap in usable)
                if all(agree(other - first, 0.0, size) for other in others) and not self.stale & set(given):
                    self.stale |= set(involved) - set(given)
                    break
            else:
                problem = f"its move keeps a log density that is off the model's by {usable[1][1] - usable[0][1]:.6g}"
        self.part.record(names, problem)
        vars(self.s).update(vars(check.drawn))

    def _visit(self, update: str) -> None:
        if update in self.probe.moves:
            self._visit_move(update)
            return
        names = self.probe.variables[update]
        drawn, calls = self.probe.attempt(update, self.s, self.rng)
        if update in self.probe.auxiliary_updates:
            self.stale.discard(names[0])
            if len(calls) == 1 and not np.array_equal(self._replayed(update, drawn), self.probe.value(drawn, names[0])):
                self.part.record(names, "its update does not keep the value that it draws")
        elif problem := self._misplaced(names, drawn, calls):
            self.part.record(names, problem)
        else:
            self._compare(update, drawn, calls)
        vars(self.s).update(vars(drawn))

    def _replayed(self, update: str, s: State) -> Array:
        value = self.probe.value(s, self.probe.variables[update][0])
        return np.asarray(Claims(self.probe, update, s, self.rng).output(value[()]))

    def _misplaced(self, names: tuple[str, ...], drawn: State, calls: list[Call]) -> str | None:
        """Whether the update changed just the cells that it should."""
        for name in self.joint.unknowns:
            old, new, free = self.probe.value(self.s, name), self.probe.value(drawn, name), self.joint.free[name]
            if new.shape != free.shape or not np.isfinite(new).all():
                return f"after its update, {name} has the wrong shape or is not finite"
            if name not in names:
                if not np.array_equal(old, new):
                    return f"its update changes {name}"
                continue
            if not np.allclose(new[~free], self.joint.known[name][~free], rtol=1e-12, atol=0):
                return f"its update changes known cells of {name}"
            if self._left_out(name, old, new, calls).any():
                return f"its update leaves some cells of {name} out"
        return None

    def _left_out(self, name: str, old: Array, new: Array, calls: list[Call]) -> Array:
        free, support = self.joint.free[name], self.joint.support[name]
        if calls and "classes" in (given := calls[0].arguments):
            rank = {"simplex": 1, "positive_definite": 2, "correlation": 2}.get(support or "", 0)
            wanted = free.any(axis=tuple(range(free.ndim - rank, free.ndim)))
            return np.asarray(wanted & (sum(class_masks(wanted.shape, given["classes"], given.get("free"))) == 0))
        must_move = support not in (*DISCRETE, "simplex") and self.joint.is_resolved({name: new})
        return np.asarray(free & (old == new) & must_move)

    def _compare(self, update: str, drawn: State, calls: list[Call]) -> None:
        names = self.probe.variables[update]
        if not self.joint.is_resolved(state := self._state(drawn, names)):
            return
        base = self.joint(state)
        if base == -np.inf:
            self.part.record(names, "its update leads to a state that the model calls impossible")
        elif not calls and isinstance(self.joint.graph.variables[names[0]].statements[0], Threshold):
            self.part.record(names, None)
        else:
            try:
                claims = list(Claims(self.probe, update, self.s, self.rng).about(drawn, calls))
                self._judge(names, base, claims)
            except UnknownKernel:
                self.part.note = "Only Geweke's test can check an update that does not call one known kernel."

    def _judge(self, names: tuple[str, ...], base: float, claims: list[Claim]) -> None:
        """Every claim must hold given the auxiliary variables, or else every claim must hold without them."""
        claims = [claim for claim in claims if self.joint.is_resolved(self._state(claim.new, names))]
        if not claims:
            return
        start = self._auxiliary_densities(claims[0].old)
        size = abs(base) + sum(abs(value) for value in start.values() if np.isfinite(value))
        involved: set[str] = set()
        plain, augmented = [], []
        for claim in claims:
            plain.append(ratio := self.joint(self._state(claim.new, names)) - base)
            densities = self._auxiliary_densities(claim.new) if ratio > -np.inf else start
            changed = {name: value - start[name] for name, value in densities.items() if value != start[name]}
            involved.update(name for name, change in changed.items() if not agree(change, 0.0, size))
            augmented.append(ratio + sum(changed.values()))
        used = (*names, *(name for name in self.probe.auxiliary if name in involved))
        wrong = [
            [(c.log_ratio, true) for c, true in zip(claims, ratios, strict=True) if not agree(c.log_ratio, true, size)]
            for ratios in (plain, augmented)
        ]
        if not wrong[0]:
            self.stale |= involved
            self.part.record(names, None)
        elif wrong[1]:
            claimed, true = wrong[1][0]
            self.part.record(used, f"the update gives a log ratio of {claimed:.6g}, and the model gives {true:.6g}")
        elif outdated := sorted(involved & self.stale):
            self.part.record(used, f"the update uses {', '.join(outdated)}, which an earlier update made out of date")
        else:
            self.part.record(used, None)

    def _state(self, s: State, updating: tuple[str, ...]) -> dict[str, Array]:
        names = [name for name in self.joint.unknowns if name not in self.imputed or name in updating]
        return {name: self.probe.value(s, name) for name in names}

    def _auxiliary_densities(self, s: State) -> dict[str, float]:
        """log r(w | x) for each auxiliary variable."""
        densities = {}
        for update in self.probe.auxiliary_updates:
            name = self.probe.variables[update][0]
            results = [self.probe.value(s, name)[()]]
            calls = self.probe.attempt(update, s, self.rng, results)[1]
            densities[name] = Claims(self.probe, update, s, self.rng).log_density(calls, results)
        return densities
