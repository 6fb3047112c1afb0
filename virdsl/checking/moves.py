"""Compare the density that each joint move keeps with the model's, and its gradient with differences."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.checking.joint import Joint
from virdsl.checking.laws import family_log_density
from virdsl.checking.probe import Probe
from virdsl.runtime.state import State

TRIALS = 3


def use_every_update(s: State, active: bool = True) -> None:
    """Turn on each move, and the updates that it would replace."""
    for move in (value for value in vars(s).values() if hasattr(value, "members_too")):
        move.active, move.members_too, move.scales_too = active, True, True
    for compiled in (value for value in vars(s).values() if isinstance(value, dict)):
        compiled.update(active=int(active), members_too=1, scales_too=1)


class MoveCheck:
    """One move, made from the state `s`."""

    def __init__(self, joint: Joint, probe: Probe, name: str, s: State, rng: np.random.Generator) -> None:
        self.joint, self.probe, self.name, self.s, self.rng = joint, probe, name, s, rng
        self.names = probe.moves[name]
        self.drawn, (call, *_) = probe.attempt(name, s, rng)
        self.move, self.target = call.arguments["move"], call.arguments["target"]
        self.start = [*call.arguments["members"], *call.arguments["scales"]]
        self.count = len(call.arguments["members"])

    def claims(self) -> list[tuple[State, float]]:
        """States near the chain's own, each with the log density that the move's Metropolis tests give it."""
        if self.move.tuning is None:
            return []
        data, found = self.target.data, []
        theta, v = data.layout.of(self.start[: self.count]), data.scales.of(self.start[self.count :])
        for trial in range(TRIALS + 1):
            scales = data.scales.values(v + 0.1 * bool(trial) * self.rng.standard_normal(len(v)))
            try:
                near = self.target.near(scales, self.move.choices[1])
            except np.linalg.LinAlgError:
                continue
            moved = (
                theta + 0.3 * bool(trial) * near.root.colour(self.rng.standard_normal(len(theta))) * ~data.layout.fixed
            )
            values = [*data.layout.values(moved), *scales]
            state, (_, *redraws) = self.probe.attempt(self.name, self.s, self.rng, [values])
            # The density with variables summed out, times that of their new values, is the joint one.
            laws = ((call.kernel.removeprefix("draw_"), call.result, call.arguments) for call in redraws)
            drawn = sum(family_log_density(*law).sum() for law in laws)
            found.append((state, self._height(near, moved) + self._log_slope(moved, values, state) + drawn))
        return found

    def _height(self, near: Any, theta: Any) -> float:
        root, rest = near.root, self.target.remainder(near, theta)
        white = root.uncolour(theta - root.mean)
        if not root.plan.exact:
            rest += self.probe.module.missed_by(root, white, theta)[0]
        return float(self.target.level(near) + root.log_det - white @ white / 2 + rest)

    def _log_slope(self, theta: Any, values: list[Any], state: State) -> float:
        """From the move's coordinates to the user's variables: by differences, and by the ratio for a scaled effect."""
        layout, total = self.target.data.layout, 0.0
        for name, member, own, value in zip(self.names, layout.members, layout.split(theta), values, strict=False):
            if member.kind == "plain":
                total += np.log(np.where(value == 0, 1.0, value / self.probe.value(state, name))).sum()
                continue
            steps = 1e-5 * np.eye(np.size(own)).reshape(-1, *np.shape(own))
            slopes = (member.value(own + steps) - member.value(own - steps)) / 2e-5
            total -= np.linalg.slogdet(slopes.reshape(len(steps), -1))[1]
        return float(total)

    def wrong_gradient(self) -> str | None:
        """It would leave the move exact, but slow."""
        if self.move.tuning is None or not self.move.tuning.sites:
            return None
        target, scales = self.target, self.start[self.count :]
        theta = target.data.layout.of(self.start[: self.count])
        try:
            near = target.near(scales, self.move.choices[1])
        except np.linalg.LinAlgError:  # the move then leaves the sweep to the variables' own updates
            return None
        step = 1e-4 * near.root.colour(self.rng.standard_normal(len(theta)))
        ends = [target.remainder(near, theta + sign * step) for sign in (1, -1)]
        claimed, true = float(target.force(near, theta) @ step) / 1e-4, (ends[0] - ends[1]) / 2e-4
        if np.isfinite(true) and not abs(claimed - true) <= 1e-2 * (1 + abs(true)) + 1e-10 * abs(ends[0]):
            return f"its move takes a slope to be {claimed:.6g}, and differences give {true:.6g}"
        return None
