"""Expectation propagation: a Gaussian term in the linear predictor stands in for each threshold or logit term."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import log_expit, log_ndtr

from virdsl.runtime.families.factor import Factor, fill_to
from virdsl.runtime.families.normal.interval import NormalFactor
from virdsl.runtime.families.normal.one_sided import OneSidedNormalFactor
from virdsl.runtime.families.wrappers import PartlyKnownFactor, PointFactor

# All sites move at once, and so each goes only part of the way.
SITE_STEP = 0.8


class SiteFactor(Factor):
    """The terms -prec (eta - centre)**2 / 2, and `base`, the distribution of the variable behind them.

    `square` is the expected squared noise. `total_entropy` is the constant that makes the ELBO an estimate of the
    log evidence. `copies` is how many times q counts these terms: once, except in SVI's running average.
    """

    fields = ("base", "prec", "centre", "square", "total_entropy", "copies")

    def __init__(self, base: Any, prec: Any, centre: Any, square: Any, total_entropy: float, copies: float) -> None:
        self.base, self.prec, self.centre, self.square, self.total_entropy = base, prec, centre, square, total_entropy
        self.family, self.size, self.mean, self.var = base.family, base.size, base.mean, base.var
        self.copies = copies

    def counted(self, copies: float) -> SiteFactor:
        return SiteFactor(self.base, self.prec, self.centre, self.square, self.total_entropy, copies)

    def held_prec(self, var: Any) -> Any:
        """The part of the predictor's precision, 1 / var, that comes from the site. Some is always left."""
        return np.minimum(self.copies * self.prec, (1 - 1e-6) / np.maximum(var, 1e-300))

    def __getattr__(self, name: str) -> Any:
        if name in ("parameters", "quantile"):
            return getattr(self.base, name)
        raise AttributeError(name)

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        return self.base.sample(rng, count)


def start_site(value: Any) -> SiteFactor:
    ones = np.ones(np.shape(value))
    return SiteFactor(PointFactor(value), ones, value, ones, 0.0, 1.0)


def damped_site(old: SiteFactor, mean: Any, prec: Any, slope: Any, sharpest: Any) -> tuple[Any, Any]:
    """Step towards the site that has this precision, and this slope at `mean`.

    No site is sharper than its term is anywhere, so a start in the wrong units is forgotten at once.
    """
    old_share = (1 - SITE_STEP) * np.minimum(old.prec, sharpest)
    slope = SITE_STEP * slope + old_share * (old.centre - mean)
    prec = np.maximum(SITE_STEP * prec + old_share, np.maximum(1e-8 * slope * slope, 1e-300))
    return prec, mean + slope / prec


def fit_threshold_site(
    old: SiteFactor, mean: Any, var: Any, noise_prec: Any, side: Any, cut: Any, free: Any = None
) -> SiteFactor:
    """For z ~ Normal(eta, prec=noise_prec) that lies on one `side` of `cut`, or equals it where it is not `free`.

    `mean` and `var` are those of eta under q. A side of 0 says nothing.
    """
    size, noise = old.size, 1 / noise_prec
    held = old.held_prec(var)
    cavity_var = var / (1 - held * var)
    cavity_mean = mean + held * cavity_var * (mean - old.centre)
    spread = cavity_var + noise
    silent = side == 0
    cut = np.where(silent, cavity_mean - 40 * np.sqrt(spread), cut) if np.any(silent) else cut
    side = side + silent
    z: Any = OneSidedNormalFactor(cavity_mean, 1 / spread, side, cut, size)
    evidence = log_ndtr(side * (cavity_mean - cut) / np.sqrt(spread))
    if free is not None:
        z = PartlyKnownFactor(z, free, cut)
        evidence = np.where(free, evidence, -(np.log(2 * np.pi * spread) + (cut - cavity_mean) ** 2 / spread) / 2)
    gradient, curvature = (z.mean - cavity_mean) / spread, np.maximum(spread - z.var, 0.0) / spread**2
    shrunk = (noise + cavity_var * z.var / spread) / spread
    prec, centre = damped_site(old, cavity_mean, curvature / shrunk, gradient / shrunk, noise_prec)
    square = noise + noise**2 * (gradient**2 - curvature)
    grown = 1 + prec * cavity_var
    constant = evidence + (np.log(grown) + prec * (cavity_mean - centre) ** 2 / grown) / 2
    # The log joint has these two terms so that the noise can be updated, and the evidence already counts them.
    constant -= (np.log(noise_prec) - noise_prec * square) / 2
    return SiteFactor(z, prec, centre, fill_to(square, size), float(np.sum(constant)), old.copies)


def fit_logit_site(old: SiteFactor, mean: Any, var: Any, successes: Any, trials: Any) -> SiteFactor:
    """For a binomial term in the log odds eta, by Gauss-Hermite quadrature around q's own `mean` and `var`."""
    size = old.size
    points, weights = np.polynomial.hermite_e.hermegauss(24)
    points, weights = (array.reshape(-1, *[1] * len(size)) for array in (points, weights / weights.sum()))
    mean, sd = fill_to(mean, size), np.sqrt(np.maximum(var, 1e-6))
    eta = mean + sd * points
    log_likelihood = successes * eta + trials * log_expit(-eta)

    def tilted(prec: Any, centre: Any) -> tuple[Any, Any]:
        log_ratio = log_likelihood + prec * (eta - centre) ** 2 / 2
        top = log_ratio.max(axis=0)
        mass = weights * np.exp(log_ratio - top)
        return mass / mass.sum(axis=0), top + np.log(mass.sum(axis=0))

    held = old.held_prec(var)
    mass = tilted(held, old.centre)[0]
    shift = (mass * points).sum(axis=0)
    narrowing = np.maximum((mass * (points - shift) ** 2).sum(axis=0), 0.02)
    prec = np.clip(held + (1 / narrowing - 1) / sd**2, 0.0, trials / 4)
    slope = held * (old.centre - mean) + shift / sd * (1 + (prec - held) * sd**2)
    prec, centre = damped_site(old, mean, prec, slope, trials / 4)
    base = NormalFactor(mean, 1 / sd**2, size)
    return SiteFactor(base, prec, centre, old.square, float(np.sum(tilted(prec, centre)[1])), old.copies)
