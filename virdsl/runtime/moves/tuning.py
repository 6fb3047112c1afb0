"""What warm-up learns for the move of a joint block. Nothing here changes once warm-up is over."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from virdsl.runtime.moves.scales import ScaleProposal
from virdsl.runtime.moves.target import BlockTarget, Site

WATCH_FROM, WATCH_UNTIL = 20, 100
MOST_SCALES = 12
MOST_LEAPS = 24
ACCEPTANCE = 0.85  # that warm-up aims at, for the vector's steps
SLOW_TURNS = 3  # of the vector and the scales in a sweep, if a scale's correlation at lag 5 is over 0.35
MOST_CURVATURES = 3e7
LONGEST_SWEEP = 10_000  # µs, which makes a default run last a minute
QUARTER_TURN = math.pi / 2  # which makes a Gaussian's next draw independent


class MixingWatch:
    """The lag-one autocorrelations of the other updates' draws."""

    fields = ("first", "last", "sums", "count")

    def __init__(self, first: Any = None, last: Any = None, sums: Any = 0.0, count: int = 0) -> None:
        self.first, self.last, self.sums, self.count = first, last, sums, count

    def note(self, x: Any) -> None:
        if self.first is None:
            self.first, self.last = x, 0.0 * x
            return
        x = x - self.first
        self.sums, self.last, self.count = self.sums + np.array([x, x * x, (x - self.last) ** 2]), x, self.count + 1

    def worst_rate(self) -> float:
        """The effective draws a sweep of the slowest coordinate."""
        mean, square, jump = self.sums / self.count
        var = square - mean**2
        jumps = np.where(var > 0, jump / var, 2.0)
        return float(np.min(jumps / np.maximum(4 - jumps, 1e-9)))


def is_worthwhile(target: BlockTarget, scales: Sequence[Any], rate: float, effort: int) -> bool:
    """Whether the move beats updates of this `effort` that give `rate` effective draws a sweep. Costs are µs."""
    if any(design.depth**2 * design.count > MOST_CURVATURES for design in target.smooth):
        return False
    if not target.data.layout.size and target.data.scales.size > MOST_SCALES:
        return False
    smooth_rows = sum(design.count for design in target.smooth)
    rows = max([smooth_rows, *(design.count for design, _, _ in target.data.fixed)])
    others, least = effort * (10 + 0.001 * rows) + 0.1 * smooth_rows, 100 + 0.01 * rows + 0.1 * smooth_rows
    worth = others * 0.25 / max(rate, 1e-9)
    # Draws are worth more where a run of the usual length would give too few, and with Gaussian terms alone the move
    # gives more of them. Neither is reason to make that run take minutes.
    if rate <= 0.15 or not target.smooth:
        worth = max(worth, min(3 * worth, LONGEST_SWEEP))
    return bool(least < worth and least + target.plan(scales).cost() < worth)


class Tuning:
    """`sites` are refitted less and less often, to a running mean of the terms' slopes and curvatures."""

    fields = ("count", "sites", "pool", "pooled", "angle", "proposal", "history", "jumped", "leapt", "strayed", "turns")

    def __init__(
        self,
        count: int,
        sites: list[Site],
        pool: Any,
        pooled: float,
        angle: float,
        proposal: ScaleProposal,
        history: list[Any],
        jumped: float,
        leapt: float,
        strayed: bool,
        turns: int = 1,
    ) -> None:
        self.turns = turns
        self.count, self.sites, self.pool, self.pooled, self.angle = count, sites, pool, pooled, angle
        self.proposal, self.history, self.jumped, self.leapt, self.strayed = proposal, history, jumped, leapt, strayed

    def leaps(self, rng: np.random.Generator) -> int:
        """Rounded at random, or warm-up could end just on the side of a whole number where most steps fail."""
        return min(int(QUARTER_TURN / self.angle + rng.random()), MOST_LEAPS)

    def note(self, target: BlockTarget, theta: Any, scales: Sequence[Any], v: Any, chance: float) -> None:
        """Learn from one sweep. `v` is None if the scales do not move, and `chance` is that of the vector's steps."""
        self.count += 1
        self.note_leap(chance)
        self.note_vector(target, theta, scales)
        if v is not None:
            # A scale this far out may have mass beyond the range of a float, which only its own update follows.
            if self.count > 10 and not target.data.scales.is_moderate(6 * v):
                self.strayed |= bool(np.abs(v).max() > 12)
            self.note_scales(v)

    def note_leap(self, chance: float) -> None:
        self.leapt += (chance - self.leapt) / 20
        rate = 1.5 / (self.count + 4) ** 0.6
        self.angle = min(max(self.angle * math.exp(rate * (chance - ACCEPTANCE)), 1e-6), QUARTER_TURN)

    def note_scales(self, v: Any) -> None:
        self.history = [*self.history[-2000:], v.tolist()]
        if self.count >= 40 and self.count % 20 == 0:
            # A proposal that keeps failing may have been fitted to the way in from the start.
            first = len(self.history) // 2 if self.jumped < 0.2 else min(self.count // 3, 60)
            self.proposal = self.proposal.refitted(np.array(self.history[first:]))
        if self.count >= 300 and self.count % 100 == 0 and self.turns == 1:
            # More turns cost about what they gain, but they give a run of the usual length enough effective draws.
            draws = np.array(self.history[100:])
            if (np.mean((draws[5:] - draws[:-5]) ** 2, axis=0) < 1.3 * draws.var(axis=0)).any():
                self.turns = SLOW_TURNS

    def note_vector(self, target: BlockTarget, theta: Any, scales: Sequence[Any]) -> None:
        window = 8 << max(self.count.bit_length() - 6, 0)
        if not self.sites or self.count < 8 or self.count % (window // 8):
            return
        found = [np.concatenate([s.centre[None], s.slopes[None], s.curvatures]) for s in target.sites_at(theta, scales)]
        if all(np.isfinite(each).all() for each in found):
            self.pool = [a + b for a, b in zip(self.pool, found, strict=True)] if self.pooled else found
            self.pooled += 1
        if self.count % window == 0 and self.pooled > 1:
            means = [each / self.pooled for each in self.pool]
            self.sites, kept = [Site(mean[0], mean[1], mean[2:]) for mean in means], 0.4 if self.count < 64 else 0.8
            self.pool, self.pooled = [kept * each for each in self.pool], kept * self.pooled
