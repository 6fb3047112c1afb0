"""Find the mode of a joint block by Newton's method, from several starts if it may have several."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from virdsl.runtime.joint.factor import JointGaussian, as_gaussian
from virdsl.runtime.joint.layout import Layout
from virdsl.runtime.joint.sums import BlockSums, diagonal_sums

NO_START = "no start was found at which the density is finite"
SCATTERED, CLIMBED = 100, 16  # starts that are compared, and the best of them that are followed
FEW = 8  # elements of a variable that start apart; more of them are effects, and start together
LARGEST_SEARCH = 300  # coordinates, beyond which only a climb that fails is followed by a search
SumsAt = Callable[[Any], BlockSums]


def pulled(sums: BlockSums, theta: Any, pull: float) -> JointGaussian:
    """The quadratic, with a pull towards `theta` in proportion to its own curvatures (Marquardt 1963)."""
    size = np.abs(sums.diagonal())
    size = pull * (size + 1e-8 * (np.median(size) or 1.0))
    return as_gaussian(sums + diagonal_sums(size, size * theta))


def made_definite(sums: BlockSums, theta: Any) -> JointGaussian:
    for pull in (0.0, *np.logspace(-6, 8, 15)):
        with contextlib.suppress(np.linalg.LinAlgError):
            return pulled(sums, theta, pull)
    raise np.linalg.LinAlgError("The curvature of the log density is not finite.")


def is_finite(sums: BlockSums) -> bool:
    return math.isfinite(sums.value + sums.entries.sum() + sums.linear.sum()) and sums.value > -1e99


class Climb:
    """From `theta`. `arrived` says whether it has reached a mode."""

    def __init__(self, layout: Layout, sums_at: SumsAt, theta: Any) -> None:
        self.layout, self.sums_at, self.theta, self.here, self.arrived = layout, sums_at, theta, sums_at(theta), False
        self.length, self.pull = 1.0, 1.0

    def advance(self, steps: int) -> None:
        for _ in range(0 if self.arrived else steps):
            try:
                local = as_gaussian(self.here)
            except np.linalg.LinAlgError:
                moved = self.damped_step()
            else:
                move = local.mean - self.theta
                self.arrived = np.square(local.root.uncolour(move)).sum() < 1e-2
                moved = not self.arrived and self.newton_step(move)
            if not moved:
                return

    def newton_step(self, move: Any) -> bool:
        self.length = min(8 * self.length, 1.0)
        for _ in range(60):
            if self.takes(self.theta + self.length * move):
                return True
            self.length /= 3
        return False

    def damped_step(self) -> bool:
        self.pull /= 10
        while self.pull < 1e12:
            with contextlib.suppress(np.linalg.LinAlgError):
                if self.takes(pulled(self.here, self.theta, self.pull).mean):
                    return True
            self.pull *= 4
        return False

    def takes(self, trial: Any) -> bool:
        there = self.sums_at(trial := self.layout.brought_inside(trial))
        if better := is_finite(there) and there.value > self.here.value:
            self.theta, self.here = trial, there
        return better


def highest(climbs: list[Climb], count: int) -> list[Climb]:
    """Of those that are level the first wins, so that chains do not all choose one of two mirror images."""
    return sorted((each for each in climbs if is_finite(each.here)), key=lambda each: -round(each.here.value))[:count]


def scattered(layout: Layout, theta: Any, rng: np.random.Generator) -> Any:
    """Each variable stays, or moves by a step of any order of size, or falls anywhere between its bounds."""
    theta = theta.copy()
    for member, (span, _) in zip(layout.members, layout.spans, strict=True):
        count = span.stop - span.start
        count = count if count <= FEW else 1
        size = 10 ** rng.uniform(-3, 3.5, count) if member.kind == "plain" else 3.0
        moved = theta[span] + (rng.random(count) < 0.8) * size * rng.standard_normal(count)
        lower, upper = layout.lower[span], layout.upper[span]
        anywhere = np.where(np.isfinite(upper - lower), lower + (upper - lower) * rng.random(count), moved)
        theta[span] = np.where((lower < moved) & (moved < upper), moved, anywhere)
    return layout.brought_inside(theta)


def find_mode(layout: Layout, sums_at: SumsAt, theta: Any, steps: int = 100) -> tuple[Any, Any]:
    """Gives the mode, and the Gaussian there. A start that is too far out is drawn in to zero."""
    theta, near_zero = np.nan_to_num(theta), layout.brought_inside(1e-3 * np.nan_to_num(theta))
    climbs = highest([Climb(layout, sums_at, start) for start in (theta, near_zero)], 1)
    for climb in climbs:
        climb.advance(steps)
    if not climbs or (layout.rugged and (layout.size <= LARGEST_SEARCH or not climbs[0].arrived)):
        rng = np.random.default_rng(np.frombuffer(theta[:FEW].tobytes(), np.uint32))  # the start is random already
        others = list[Climb]()
        for _ in range(SCATTERED):
            others = highest([*others, Climb(layout, sums_at, scattered(layout, theta, rng))], CLIMBED)
        while len(others) > 2:
            for climb in others:
                climb.advance(steps // len(others))
            others = highest(others, len(others) // 2)
        if not (climbs := highest([*climbs, *others], 1)):
            raise FloatingPointError(NO_START)
        climbs[0].advance(steps)
    return climbs[0].theta, made_definite(climbs[0].here, climbs[0].theta)
