"""Proposals for a few scales, on the real line, which warm-up fits to their draws."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

TAIL_DEGREES = 6
POWERS = np.linspace(-0.95, 0.95, 20)


class ScaleProposal:
    """A random walk, and a Student's t on a Box-Cox scale of each coordinate, from which to draw afresh."""

    fields = ("stride", "root", "origin", "powers", "centre", "spread")

    def __init__(
        self, stride: float, root: Any, origin: Any = None, powers: Any = None, centre: Any = None, spread: Any = None
    ) -> None:
        self.stride, self.root = stride, root
        self.origin, self.powers, self.centre, self.spread = origin, powers, centre, spread
        self.whitening: Any = None if spread is None else np.linalg.inv(spread)

    def walk(self, rng: np.random.Generator, v: Any) -> tuple[Any, float]:
        """A trial, and the log of the ratio of the proposal's densities."""
        return v + self.stride * self.root.dot(rng.standard_normal(len(v))), 0.0

    def jump(self, rng: np.random.Generator, v: Any, mirror: float = 0.0) -> tuple[Any, float]:
        """With a `mirror`, the trial leans that far to the other side of the centre, by a step that keeps the t."""
        old, noise = self.powers * (v - self.origin), rng.standard_normal(len(v))
        white = self.whitening.dot(np.expm1(old) / self.powers - self.centre)
        if mirror:
            variance = (TAIL_DEGREES + white.dot(white)) / rng.chisquare(TAIL_DEGREES + len(v))
            noise = math.sqrt((1 - mirror**2) * variance) * noise - mirror * white
        else:
            noise *= math.sqrt(TAIL_DEGREES / rng.chisquare(TAIL_DEGREES))
        new = np.log1p(self.powers * (self.centre + self.spread.dot(noise)))
        tails = np.log((TAIL_DEGREES + noise.dot(noise)) / (TAIL_DEGREES + white.dot(white)))
        return self.origin + new / self.powers, float((TAIL_DEGREES + len(v)) / 2 * tails + np.add.reduce(old - new))

    def refitted(self, draws: Any) -> ScaleProposal:
        origin, sd = draws.mean(axis=0), draws.std(axis=0)
        if not (sd > 0).all():
            return self
        candidates = POWERS[:, None] / np.maximum(sd, 1.0)
        bent = np.expm1(candidates[:, None] * (draws - origin)) / candidates[:, None]
        # The draws are centred, so the Jacobian is the same for every power, and the least variance is the best fit.
        best, each = bent.var(axis=1).argmin(axis=0), np.arange(len(sd))
        bent = bent[best, :, each].T
        return ScaleProposal(
            self.stride if self.spread is not None else 2.4 / math.sqrt(len(sd)),
            shrunk_root(draws),
            origin,
            candidates[best, each],
            bent.mean(axis=0),
            shrunk_root(bent),
        )


def shrunk_root(draws: Any) -> Any:
    cov, share = np.atleast_2d(np.cov(draws.T)), 10 / (10 + len(draws))
    return np.linalg.cholesky((1 - share) * cov + share * np.diag(cov.diagonal()))
