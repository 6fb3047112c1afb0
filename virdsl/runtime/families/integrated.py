"""The factors of a calibrated fit: averages over weighted points, at which a few variables were held."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

from virdsl.runtime.families.factor import Factor, bisect_quantile, cached
from virdsl.runtime.families.kinds import unbounded_part

SMOOTHING = 0.25  # the sd of the kernel around a point, as a share of that of all the points
SUMMARY_DRAWS = 20_000
MATRICES = ("correlation", "positive_definite")


def in_support(coordinates: Any, places: Any) -> Any:
    """For each of `places`. Correlations that each lie between -1 and 1 need not make a positive definite matrix."""
    if coordinates.kind not in MATRICES:
        return np.ones(len(places), bool)
    matrices = coordinates.value(places)
    sds = np.sqrt(matrices.diagonal(0, -2, -1))
    least = np.linalg.eigvalsh(matrices / (sds[..., None] * sds[..., None, :]))
    return (least > 1e-9).reshape(len(places), -1).all(axis=1)


class AveragedFactor(Factor):
    """Variables are drawn together by giving each the same `points`, which count the rows of `weights`."""

    base: Any
    weights: Any

    def at_points(self, points: Any, rng: np.random.Generator) -> Any:
        raise NotImplementedError

    def choose_points(self, rng: np.random.Generator, count: int) -> Any:
        """Each point about as often as its weight asks, in a random order."""
        levels = (rng.permutation(count) + rng.random()) / max(count, 1)
        return np.minimum(np.searchsorted(np.cumsum(self.weights), levels), len(self.weights) - 1)

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        return self.at_points(self.choose_points(rng, count), rng)

    @cached
    def many(self) -> Any:
        count = min(SUMMARY_DRAWS, max(10**7 // max(math.prod(self.size), 1), 500))
        return np.sort(self.sample(np.random.default_rng(0), count), axis=0)

    @cached
    def mean(self) -> Any:
        return self.many.mean(axis=0)

    @cached
    def var(self) -> Any:
        return self.many.var(axis=0)

    def quantile(self, p: Any) -> Any:
        levels = np.broadcast_to(p, np.broadcast_shapes(np.shape(p), self.size))
        return self.many[(np.minimum(len(self.many) * levels, len(self.many) - 1).astype(int), *np.indices(self.size))]


class HeldFactor(AveragedFactor):
    """A held variable, whose `coordinates` were at `places`. `family` and `parameters` are of its plain factor."""

    fields = ("base", "weights", "coordinates", "places")

    def __init__(self, base: Any, weights: Any, coordinates: Any, places: Any) -> None:
        self.base, self.weights, self.coordinates, self.places = base, weights, coordinates, places
        self.size, self.family = tuple(coordinates.size), base.family

    @cached
    def parameters(self) -> Any:
        return self.base.parameters

    def at_points(self, points: Any, rng: np.random.Generator) -> Any:
        centre = np.tensordot(self.weights, self.places, 1)
        gaps = self.places - centre
        spread = np.sqrt(np.tensordot(self.weights, gaps**2, 1))
        noise = SMOOTHING * spread * rng.standard_normal((len(points), *centre.shape))
        places = centre + math.sqrt(1 - SMOOTHING**2) * gaps[points] + noise
        outside = ~in_support(self.coordinates, places)
        places[outside] = self.places[points[outside]]
        return self.coordinates.value(places)


class IntegratedFactor(AveragedFactor):
    """The fit `base` at the central point, with its unbounded part moved to `means` and `sds` at each of the others.

    A point's joint draws take their correlations from the `nearest` of the fits in `anchors`, or else from `base`.
    """

    fields = ("base", "weights", "means", "sds", "anchors", "nearest")

    def __init__(self, base: Any, weights: Any, means: Any, sds: Any, anchors: Any, nearest: Any) -> None:
        self.anchors, self.nearest = anchors, nearest
        self.parts = [unbounded_part(each) for each in anchors or [base]]
        self.base, self.weights, self.means, self.sds = base, weights, means, sds
        self.size, self.family, self.part = np.shape(base.mean), base.family, unbounded_part(base)
        if self.part is base:
            self.mean = np.tensordot(weights, means, 1)[()]
            self.var = np.tensordot(weights, (means - self.mean) ** 2 + sds**2, 1)[()]

    @cached
    def parameters(self) -> Any:
        """A normal's are those of the nearest normal, with the correlations at the central point."""
        found = dict(self.base.parameters)
        if self.part is self.base:
            ratio = np.sqrt(np.divide(self.var, self.base.var, out=np.ones(self.size), where=self.base.var > 0))
            for key, power in (("cov", 1), ("prec", -1)):
                if found.get(key) is not None and np.ndim(found[key]) > ratio.ndim:
                    flat = ratio.reshape(np.shape(found[key])[:-1]) ** power
                    found[key] = found[key] * flat[..., None] * flat[..., None, :]
                elif found.get(key) is not None:
                    found[key] = found[key] * ratio ** (2 * power)
            found["mean"] = self.mean
        return found

    def moved(self, points: Any, part: Any, draws: Any) -> Any:
        """`draws` are of `part`, which is one of the unbounded parts."""
        white = np.divide(draws - part.mean, np.sqrt(part.var), out=np.zeros(draws.shape), where=part.var > 0)
        values = self.means[points] + self.sds[points] * white
        return values if self.part is self.base else self.base.mapped(values)

    def at_points(self, points: Any, rng: np.random.Generator) -> Any:
        return self.moved(points, self.part, self.part.sample(rng, len(points)))

    def quantile(self, p: Any) -> Any:
        if self.part is not self.base or np.ndim(p) > len(self.size):
            return super().quantile(p)
        sds, reach = np.maximum(self.sds, 1e-300), np.sqrt(self.var / np.minimum(p, 1 - p))

        def cdf(x: Any) -> Any:
            return np.tensordot(self.weights, ndtr((x - self.means) / sds), 1)

        return bisect_quantile(cdf, p, self.mean - reach, self.mean + reach)
