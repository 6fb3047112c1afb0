"""Compare the density by which a selector is moved, with its Gaussian variables integrated out, with the model's."""

from __future__ import annotations

import numpy as np

from virdsl.checking.joint import Joint
from virdsl.checking.laws import family_log_density, gaussian_slope
from virdsl.checking.probe import Call, Probe
from virdsl.evaluation.fields import Array
from virdsl.runtime.state import State

TRIALS = 4


class SelectorCheck:
    """One move, made from the state `s`."""

    def __init__(self, joint: Joint, probe: Probe, name: str, s: State, rng: np.random.Generator) -> None:
        self.probe, self.name, self.s, self.rng = probe, name, s, rng
        self.drawn, calls = probe.attempt(name, s, rng)
        # The kernel's function reads the state, so it is taken from a run that leaves that as it is.
        self.call = probe.attempt(name, self.drawn, rng, [call.result for call in calls])[1][0]

    def claims(self) -> list[tuple[State, float]]:
        """For some values, a state that the move may end in: its integral, times the density of its new vectors."""
        given, module, found = self.call.arguments, self.probe.module, []
        value = given["current"]
        for _ in range(TRIALS):
            height = module.integrated_density(*given["given"](value))
            if np.isfinite(height):
                state, (_, *redraws) = self.probe.attempt(self.name, self.s, self.rng, [value])
                found.append((state, height + sum(map(_log_density, redraws))))
            value = module.other_selection(self.rng, value, given["categories"], self.rng.integers(np.size(value)))
        return found

    def wrong_gradient(self) -> None:
        """It uses none."""


def _log_density(call: Call) -> float:
    if call.kernel == "draw_normal":
        return float(family_log_density("normal", call.result, call.arguments).sum())
    # The kernel's gradient is h - Q x, from which any layout of Q can be read.
    parts = call.result if isinstance(call.result, tuple) else (call.result,)
    x, bulk = np.concatenate([part.ravel() for part in parts]), parts[0]

    def slope(at: Array) -> Array:
        border = at[bulk.size :] if len(parts) > 1 else None
        slopes = gaussian_slope(call.kernel, call.arguments, at[: bulk.size].reshape(bulk.shape), border)
        return np.concatenate([each.ravel() for each in slopes])

    here = slope(x)
    prec = np.array([here - slope(x + step) for step in np.eye(len(x))])
    return float(np.linalg.slogdet(prec)[1] - here @ np.linalg.solve(prec, here)) / 2


class ScaledWideCheck:
    """The same for the global scale of a wide block, which one kernel moves before it draws the block."""

    def __init__(self, joint: Joint, probe: Probe, name: str, s: State, rng: np.random.Generator) -> None:
        self.probe, self.name, self.s, self.rng = probe, name, s, rng
        self.drawn, (self.call,) = probe.attempt(name, s, rng)

    def claims(self) -> list[tuple[State, float]]:
        given, module, found = self.call.arguments, self.probe.module, []
        lead, power, x = given["lead"], given["power"], self.call.result[0]
        arguments = {key: given[key] for key in ("design", "weight", "response", "diagonal", "linear", "lead")}
        system = module.WideSystem(**arguments | {"diagonal": given["diagonal"] + given["scaled"]})
        if len(system.vague) > lead or given["scaled"][:lead].any() or given["diagonal"][lead:].any():
            return []
        for factor in np.exp(0.3 * self.rng.standard_normal(TRIALS)):
            if given["lower"] < (scale := given["scale"] * factor ** (1 / power)) < given["upper"]:
                moved = system.rescaled(factor)
                x = moved.perturbed_mean(self.rng.standard_normal(len(x)), self.rng.standard_normal(len(moved.outer)))
                height = module.scale_height(moved, lead, scale, power, given["log_density"])
                law = Call("draw_wide", arguments | {"diagonal": given["diagonal"] + factor * given["scaled"]}, x)
                found.append(
                    (self.probe.attempt(self.name, self.s, self.rng, [(x, scale)])[0], height + _log_density(law))
                )
        return found

    def wrong_gradient(self) -> None:
        """It uses none."""


class StretchCheck:
    """A slice step of that scale, by which the block is multiplied."""

    def __init__(self, joint: Joint, probe: Probe, name: str, s: State, rng: np.random.Generator) -> None:
        self.probe, self.name, self.s, self.rng = probe, name, s, rng
        self.drawn = probe.attempt(name, s, rng)[0]

    def claims(self) -> list[tuple[State, float]]:
        *members, scale = self.probe.moves[self.name]
        current, found = self.probe.value(self.s, scale)[()], []
        given = self.probe.attempt(self.name, self.s, self.rng, [current])[1][0].arguments
        for trial in current * np.exp(0.3 * self.rng.standard_normal(TRIALS)):
            if given["lower"] < trial < given["upper"]:
                state = self.probe.attempt(self.name, self.s, self.rng, [trial])[0]
                ratios = (self.probe.value(state, name) / self.probe.value(self.s, name) for name in members)
                found.append((state, given["log_density"](trial) - sum(np.log(each).sum() for each in ratios)))
        return found

    def wrong_gradient(self) -> None:
        """It uses none."""
