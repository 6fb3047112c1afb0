"""A draw from any scalar distribution of the language, under the user's own argument names, for missing cells."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import betainc, betaincinv, log_expit, stdtr, stdtrit

from virdsl.runtime.checks import NEAREST_ONE, SMALLEST_DRAW, all_between, clip_positive
from virdsl.runtime.families.beta import draw_beta
from virdsl.runtime.families.finite import draw_categorical
from virdsl.runtime.families.gamma import draw_gamma
from virdsl.runtime.families.gig.draws import draw_truncated_gig
from virdsl.runtime.families.normal.interval import draw_truncated_normal


def prior_precision(given: dict[str, Any]) -> Any:
    if "prec" in given:
        return given["prec"]
    return 1 / given["var"] if "var" in given else np.where(given["sd"] > 0, given["sd"] ** -2.0, math.nan)[()]


def draw_prior_count(rng: np.random.Generator, name: str, size: tuple[int, ...], given: dict[str, Any]) -> Any:
    if name == "Poisson":
        return rng.poisson(given["rate"], size)
    if name == "NegBinomial":
        return rng.poisson(given["mean"] * draw_gamma(rng, given["size"], given["size"], size), size)
    trials = given.get("n", np.float64(1))
    if not (trials == np.rint(trials)).all():
        raise ValueError("the number of trials is not whole")
    if name == "Multinomial":
        p = given["p"] / given["p"].sum(-1, keepdims=True)
        return rng.multinomial(trials.astype(np.int64), p, size[:-1] if size else None)
    p = draw_beta(rng, given["a"], given["b"], size) if name == "BetaBinomial" else given["p"]
    return rng.binomial(trials.astype(np.int64), p, size)


def draw_prior_ordinal(rng: np.random.Generator, name: str, size: tuple[int, ...], eta: Any, cut: Any) -> Any:
    noise = rng.logistic(size=size) if name == "OrderedLogistic" else rng.standard_normal(size)
    return 1 + (np.expand_dims(eta + noise, -1) > cut).sum(-1, dtype=np.int64)


def draw_prior_logistic(rng: np.random.Generator, lower: Any, upper: Any, size: tuple[int, ...]) -> Any:
    """The log odds of a uniform draw between two probabilities, each side kept as a logarithm."""
    u = np.maximum(rng.random(size), 1e-17)
    below, above = (
        np.logaddexp(np.log1p(-u) + log_expit(s * lower), np.log(u) + log_expit(s * upper)) for s in (1, -1)
    )
    return below - above


def draw_prior_asymmetric(rng: np.random.Generator, p: Any, lower: Any, upper: Any, size: tuple[int, ...]) -> Any:
    """An asymmetric Laplace: a side is chosen by its mass, and the distance from 0 is a truncated exponential."""
    sides = []
    for rate, start, stop in ((1 - p, -upper, -lower), (p, lower, upper)):
        start, stop = np.maximum(start, 0.0), np.maximum(stop, 0.0)
        kept = -np.expm1(rate * (start - stop))
        sides.append((np.log(kept / rate) - rate * start, start - np.log1p(-kept * rng.random(size)) / rate))
    (left_mass, left), (right_mass, right) = sides
    return np.where(rng.logistic(size=size) < right_mass - left_mass, right, -left)


def draw_prior_symmetric(rng: np.random.Generator, df: Any, lower: Any, upper: Any, size: tuple[int, ...]) -> Any:
    """A standard Student t, or Laplace if `df` is None, by inversion in the lower tail, where no digits are lost."""
    sign = np.where(lower > -upper, -1.0, 1.0)
    start, stop = np.minimum(sign * lower, sign * upper), np.maximum(sign * lower, sign * upper)
    u = np.maximum(rng.random(size), 1e-17)
    if df is not None:
        low, high = stdtr(df, start), stdtr(df, stop)
        return sign * stdtrit(df, low + u * (high - low))
    # The Laplace tail has no memory, so an interval far out moves in to touch 0.
    shift = np.minimum(stop, 0.0)
    low, high = np.exp(start - shift), 2 - np.exp(shift - stop)
    twice = low + u * (high - low)
    return sign * (shift + np.where(twice < 1, np.log(twice), -np.log(2 - twice)))


def draw_prior_beta(rng: np.random.Generator, a: Any, b: Any, lower: Any, upper: Any, size: tuple[int, ...]) -> Any:
    lower, upper = np.maximum(lower, 0.0), np.minimum(upper, 1.0)
    if (lower == 0).all() and (upper == 1).all():
        return draw_beta(rng, a, b, size)
    flip = betainc(a, b, lower) > 0.5
    a, b = np.where(flip, b, a), np.where(flip, a, b)
    low, high = betainc(a, b, np.where(flip, 1 - upper, lower)), betainc(a, b, np.where(flip, 1 - lower, upper))
    x = np.where(high > low, betaincinv(a, b, low + rng.random(size) * (high - low)), math.nan)
    return np.clip(np.where(flip, 1 - x, x), SMALLEST_DRAW, NEAREST_ONE)


def prior_gig_parameters(name: str, given: dict[str, Any]) -> tuple[Any, Any, Any]:
    if name == "GIG":
        return given["p"], given["a"], given["b"]
    if name == "InvGaussian":
        return -0.5, given["shape"] / given["mean"] ** 2, given["shape"]
    if name == "InvGamma":
        return -given["shape"], 0.0, 2 * given["scale"]
    return given.get("shape", 1.0), 2 * given["rate"] if "rate" in given else 2 / given["scale"], 0.0


def draw_prior_continuous(
    rng: np.random.Generator, name: str, size: tuple[int, ...], given: dict[str, Any], lower: Any, upper: Any
) -> Any:
    if name in ("HalfNormal", "HalfCauchy", "LogNormal", "Weibull"):
        lower = np.maximum(lower, 0.0)
    if name in ("Normal", "HalfNormal"):
        return draw_truncated_normal(rng, given.get("mean", 0.0), prior_precision(given), lower, upper, size)
    if name == "LogNormal":
        logs = draw_truncated_normal(rng, given["meanlog"], prior_precision(given), np.log(lower), np.log(upper), size)
        return clip_positive(np.exp(logs))
    if name in ("Uniform", "Flat"):
        return lower + rng.random(size) * (upper - lower)
    if name == "Beta":
        return draw_prior_beta(rng, given["a"], given["b"], lower, upper, size)
    if name in ("Laplace", "StudentT", "Cauchy", "HalfCauchy"):
        loc, scale = given.get("loc", 0.0), given["scale"]
        df = None if name == "Laplace" else given.get("df", 1.0)
        return loc + scale * draw_prior_symmetric(rng, df, (lower - loc) / scale, (upper - loc) / scale, size)
    if name in ("Logistic", "AsymmetricLaplace"):
        loc, scale = given["loc"], given["scale"]
        ends = (lower - loc) / scale, (upper - loc) / scale
        if name == "Logistic":
            return loc + scale * draw_prior_logistic(rng, *ends, size)
        return loc + scale * draw_prior_asymmetric(rng, given["quantile"], *ends, size)
    if name == "Weibull":
        shape = given["shape"]
        scale = given["scale"] if "scale" in given else given["rate"] ** (-1 / shape)
        start, stop = (lower / scale) ** shape, (upper / scale) ** shape
        return clip_positive(scale * (start - np.log1p(rng.random(size) * np.expm1(start - stop))) ** (1 / shape))
    if name == "Pareto":
        shape, lower = given["shape"], np.maximum(lower, given["scale"])
        return lower * (1 + rng.random(size) * ((lower / upper) ** shape - 1)) ** (-1 / shape)
    if name == "GenGamma":
        rate, power = given["rate"], given["power"]
        start, stop = (rate * np.maximum(lower, 0.0)) ** power, (rate * upper) ** power
        return clip_positive(draw_truncated_gig(rng, given["shape"], 2.0, 0.0, start, stop, size) ** (1 / power) / rate)
    if name == "F":
        above, below = (draw_gamma(rng, given[df] / 2, given[df] / 2, size) for df in ("df1", "df2"))
        return clip_positive(above / below)
    if name in ("Gamma", "Exponential", "InvGamma", "InvGaussian", "GIG"):
        return draw_truncated_gig(rng, *prior_gig_parameters(name, given), lower, upper, size)
    raise ValueError("it is not a scalar distribution")


@np.errstate(all="ignore")
def draw_from_prior(rng: np.random.Generator, name: str, size: tuple[int, ...], /, **arguments: Any) -> Any:
    """`size` is the shape of the result. It goes by position, since NegBinomial has an argument of that name.

    Categories are int64; every other distribution gives floats.
    """
    given: dict[str, Any] = {key: np.asarray(value, dtype=float)[()] for key, value in arguments.items()}
    lower, upper = given.pop("lower", -math.inf), given.pop("upper", math.inf)
    if name == "Categorical":
        return draw_categorical(rng, np.log(given["p"]), size)
    if name in ("OrderedLogistic", "OrderedProbit"):
        return draw_prior_ordinal(rng, name, size, given["eta"], given["cut"])
    try:
        if name in ("Bernoulli", "Binomial", "BetaBinomial", "Poisson", "NegBinomial", "Multinomial"):
            return np.asarray(draw_prior_count(rng, name, size, given), dtype=float)[()]
        if not (all_between(given.get("scale", 1.0), 0.0, math.inf) and np.all(lower <= upper)):
            raise ValueError("its scale is not positive, or its bounds leave no room")
        x = draw_prior_continuous(rng, name, size, given, lower, upper)
        if not all_between(x, -math.inf, math.inf):
            raise ValueError("it is improper, or has no mass within its bounds")
    except ValueError as error:
        raise FloatingPointError(f"Cannot draw from this {name} distribution: {error}.") from None
    return np.clip(x, lower, upper)[()]
