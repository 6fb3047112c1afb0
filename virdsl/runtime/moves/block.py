"""Move a joint block with gradients, and its scales with the block whitened.

Write the vector as the mean of a nearby Gaussian plus coloured noise. Hamiltonian steps turn the noise exactly as that
Gaussian would, and kick it with the gradient of what remains (Shahbaba et al. 2014). The scales then move with the
noise held still, which integrates the vector out if all terms are Gaussian. A Metropolis test keeps both exact.
"""

from __future__ import annotations

import cmath
import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from virdsl.runtime.joint.mode import find_mode
from virdsl.runtime.moves.scales import ScaleProposal
from virdsl.runtime.moves.target import BlockTarget, Nearby, missed_by
from virdsl.runtime.moves.tuning import (
    MOST_LEAPS,
    MOST_SCALES,
    QUARTER_TURN,
    WATCH_FROM,
    WATCH_UNTIL,
    MixingWatch,
    Tuning,
    is_worthwhile,
)

SETTLING = 30  # sweeps in which the scales' own updates also run, to find the data's units
SEARCHING = 120  # sweeps in which they always take a random step too, to reach their tails
MIRROR = 0.45  # offsets the correlation that walks and rejections leave, where the proposal fits well
WALK_SHARE = 0.15  # of the scales' steps, once a proposal is fitted


class Place:
    """Where a chain is: its vector, the remainder there, and the Gaussian at its scales, whose coordinates are `v`."""

    def __init__(self, near: Nearby, theta: Any, rest: float) -> None:
        self.near, self.theta, self.rest = near, theta, rest
        self.v: Any = None


class BlockMove:
    """`members_too` and `scales_too` say whether the sweep should also run those variables' own updates.

    If closed forms could do the job, with the effort `closed`, the move starts off, and warm-up turns it on if they
    mix slowly for their cost. A `fresh` chain, which was given no start values, begins near the mode. With
    several `rounds`, the scales take both kinds of step that many times.
    """

    fields = ("closed", "fresh", "active", "members_too", "scales_too", "watch", "sweeps", "tuning", "rounds")

    def __init__(
        self,
        closed: int,
        fresh: bool,
        active: bool | None = None,
        members_too: bool | None = None,
        scales_too: bool = True,
        watch: MixingWatch | None = None,
        sweeps: int = 0,
        tuning: Tuning | None = None,
        rounds: int = 1,
    ) -> None:
        self.closed, self.fresh, self.active = closed, fresh, not closed if active is None else active
        self.members_too, self.scales_too = bool(closed) if members_too is None else members_too, scales_too
        self.watch, self.sweeps, self.tuning, self.rounds = watch, sweeps, tuning, rounds
        # These only save work: each is a function of its key.
        self.choices: tuple[Any, Any] = (None, None)
        self.near: tuple[Any, Any] = (None, None)
        self.rest: tuple[Any, Any, float] = (None, None, 0.0)

    def is_due(self, adapt: bool) -> bool:
        self.sweeps += adapt
        return self.active or (adapt and WATCH_FROM <= self.sweeps <= WATCH_UNTIL)

    def give_up(self) -> None:
        self.active, self.members_too, self.scales_too, self.sweeps = False, True, True, self.sweeps + WATCH_UNTIL

    def observe(self, target: BlockTarget, theta: Any, scales: Sequence[Any]) -> None:
        self.watch = watch = self.watch or MixingWatch()
        watch.note(np.concatenate([theta, target.data.scales.of(scales)]))
        if self.sweeps == WATCH_UNTIL:
            self.active, self.watch = is_worthwhile(target, scales, watch.worst_rate(), self.closed), None
            self.fresh = False

    def begin(
        self, rng: np.random.Generator, target: BlockTarget, theta: Any, scales: Sequence[Any], adapt: bool
    ) -> Any:
        """Fit sites at the mode. After warm-up they must not depend on where the chain is."""
        layout, count = target.data.layout, target.data.scales.size
        proposal = ScaleProposal(0.5 / math.sqrt(count or 1), np.eye(count))
        self.tuning = tuning = self.tuning or Tuning(0, [], None, 0, 0.5, proposal, [], 0.5, 0.8, False)
        free = adapt or self.fresh
        if target.smooth:
            scales = scales if free else target.data.scales.values(np.zeros(count))
            start = theta if free else layout.brought_inside(np.zeros(layout.size))
            mode, local = find_mode(layout, lambda x: target.sums_at(x, scales), start, 100 if free else 4)
            tuning.sites = target.sites_at(mode, scales)
            typical = target.total(mode, scales) - layout.size - 5
            if free and not (self.closed and target.total(theta, scales) > typical):
                # The mode itself has too little spread, and would shrink the scales.
                noise = local.root.colour(rng.standard_normal(layout.size))
                trials = (layout.brought_inside(mode + share * noise) for share in (1, 0.5, 0.25, 0.1))
                theta = next((x for x in trials if target.total(x, scales) > typical), mode)
        self.fresh = False
        return theta

    def place_at(self, target: BlockTarget, tuning: Tuning, theta: Any, scales: Sequence[Any]) -> Place:
        if self.choices[0] != (seen := [*tuning.sites, *target.smooth]):
            self.choices, self.near = (seen, target.choices(tuning.sites)), (None, None)
        if self.near[0] != (key := scale_key(scales)) or not target.steady:
            self.near = key, target.near(scales, self.choices[1])
        near = self.near[1]
        known = self.rest[0] is near and self.rest[1] == theta.tobytes()
        return Place(near, theta, self.rest[2] if known else target.remainder(near, theta))

    def draw(
        self, rng: np.random.Generator, target: BlockTarget, theta: Any, scales: Sequence[Any], adapt: bool
    ) -> tuple[Any, Sequence[Any]]:
        plan, layout = target.plan(scales), target.data.layout
        # Predictors that multiply are safer with small scales, which keep their mode out of a funnel.
        if self.fresh and target.smooth and not self.closed and all(design.single for design in target.smooth):
            scales = dispersed_scales(rng, target, theta, scales)
        if self.tuning is None or (adapt and self.tuning.count in (4, 12) and self.tuning.leapt < 0.7):
            theta = self.begin(rng, target, theta, scales, adapt)
        tuning = self.tuning
        assert tuning is not None
        if layout.has_fixed:
            theta = np.where(layout.fixed, rng.standard_normal(layout.size), theta)
        place = self.place_at(target, tuning, theta, scales)
        movable = plan.exact and 0 < target.data.scales.size <= MOST_SCALES
        for _ in range(tuning.turns if layout.size else 1):
            white, chance = leap(rng, target, tuning, place) if layout.size else (theta, 1.0)
            for _ in range(self.rounds * movable):
                self.step_scales(rng, target, tuning, white, place, adapt)
        self.rest = place.near, place.theta.tobytes(), place.rest
        if adapt:
            tuning.note(target, place.theta, place.near.scales, place.v, chance)
            least = 0.25 if layout.size else 0.55  # with a block, their own updates would cost a second factorisation
            self.scales_too = not movable or tuning.count < SETTLING or tuning.jumped < least or tuning.strayed
            self.members_too = tuning.leapt < 0.4 or tuning.angle * MOST_LEAPS < 0.3
        return place.theta, place.near.scales

    def step_scales(
        self, rng: np.random.Generator, target: BlockTarget, tuning: Tuning, white: Any, place: Place, adapt: bool
    ) -> None:
        """A random step, a fresh draw from the fitted proposal, or both."""
        place.v, proposal = target.data.scales.of(place.near.scales), tuning.proposal
        fitted = proposal.spread is not None
        walks = not fitted or rng.random() < WALK_SHARE or (adapt and tuning.count < SEARCHING)
        if walks or self.rounds > 1:
            walked = self.move_scales(rng, target, white, place, *proposal.walk(rng, place.v))
            proposal.stride *= math.exp(adapt * (walked - 0.3) / (tuning.count + 4) ** 0.5)
        if fitted and (adapt or not walks or self.rounds > 1):
            mirror = MIRROR * (tuning.jumped > 0.65)
            jumped = self.move_scales(rng, target, white, place, *proposal.jump(rng, place.v, mirror))
            tuning.jumped += adapt * (jumped - tuning.jumped) / 50
        if place.near is not self.near[1]:
            self.near = scale_key(place.near.scales), place.near

    def move_scales(
        self, rng: np.random.Generator, target: BlockTarget, white: Any, place: Place, v: Any, log_ratio: float
    ) -> bool:
        """One Metropolis step to `v`. If it is taken, `place` is changed."""
        layout, slack = target.data.scales, rng.standard_exponential()
        if not math.isfinite(log_ratio) or not (layout.is_moderate(v) and layout.is_moderate(place.v)):
            return False
        try:
            near = target.near(layout.values(v), self.choices[1])
            log_ratio += target.level(near) + layout.log_slope(v) - target.level(place.near) - layout.log_slope(place.v)
        except (ArithmeticError, np.linalg.LinAlgError):
            return False
        if not near.sites and not -slack < log_ratio:  # then the remainder can only be 0 or a refusal
            return False
        theta = near.root.mean + near.root.colour(white)
        rest = target.remainder(near, theta)
        if taken := -slack < log_ratio + rest - place.rest < math.inf:
            place.near, place.theta, place.rest, place.v = near, theta, rest, v
        return taken


def dispersed_scales(rng: np.random.Generator, target: BlockTarget, theta: Any, scales: Sequence[Any]) -> Sequence[Any]:
    """Under a link, effects start near zero. Scales drawn given those would collapse, and take long to grow again."""
    trial = target.data.scales.values(rng.uniform(-1, 1, target.data.scales.size))
    with contextlib.suppress(ArithmeticError, np.linalg.LinAlgError):
        return trial if math.isfinite(target.total(theta, trial)) else scales
    return scales


def scale_key(scales: Sequence[Any]) -> bytes:
    return b"".join([np.asarray(scale).tobytes() for scale in scales])


def leap(rng: np.random.Generator, target: BlockTarget, tuning: Tuning, place: Place) -> tuple[Any, float]:
    """Hamiltonian steps, which change `place` if they are taken. Gives its noise, and the chance that they had."""
    near, root, momentum = place.near, place.near.root, rng.standard_normal(len(place.theta))
    exact = root.plan.exact
    if not near.sites and exact:
        if not target.data.layout.allows(trial := root.mean + root.colour(momentum)):
            return root.uncolour(place.theta - root.mean), 0.0
        place.theta, place.rest = trial, 0.0
        return momentum, 1.0
    white = root.uncolour(place.theta - root.mean)
    leaps = tuning.leaps(rng)
    step = QUARTER_TURN / leaps if leaps < MOST_LEAPS else min(tuning.angle, QUARTER_TURN / leaps)
    angle, state = step * (0.8 + 0.45 * rng.random()), white + 1j * momentum
    energy = np.vdot(state, state).real / 2 - place.rest - (0.0 if exact else missed_by(root, white, place.theta)[0])
    half_turn, position, speed = cmath.exp(-0.5j * angle), state.real, state.imag
    for number in range(leaps):
        state *= half_turn * half_turn if number else half_turn
        trial = root.mean + root.colour(position)
        if near.sites:
            speed += angle * root.whiten(target.force(near, trial))
        if not exact:
            speed += angle * missed_by(root, position, trial)[1]
    state *= half_turn
    trial = root.mean + root.colour(position)
    rest = target.remainder(near, trial)
    gain = energy - np.vdot(state, state).real / 2 + rest + (0.0 if exact else missed_by(root, position, trial)[0])
    chance = math.exp(min(gain, 0.0)) if gain == gain else 0.0
    if rng.random() >= chance:
        return white, chance
    place.theta, place.rest = trial, rest
    return position.copy(), chance


def draw_block(
    rng: np.random.Generator, move: BlockMove, target: BlockTarget, members: Any, scales: Any, adapt: bool
) -> list[Any]:
    """New values of the members, and then of the scales."""
    layout = target.data.layout
    theta = layout.of(members)
    if not move.active:
        move.observe(target, theta, scales)
        return [*members, *scales]
    with contextlib.suppress(FloatingPointError, np.linalg.LinAlgError, MemoryError):
        theta, scales = move.draw(rng, target, theta, scales, adapt)
        return [*layout.values(theta), *scales]
    # No Gaussian lies near, at these values of the other variables. The variables' own updates need none.
    move.members_too = move.scales_too = True
    if move.tuning is None or not move.tuning.count:
        move.give_up()
    return [*members, *scales]
