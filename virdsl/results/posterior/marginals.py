"""The mean, standard deviation and quantiles of each element of a variable: exact where the fit allows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from virdsl.evaluation.fields import Array
from virdsl.results.posterior.affine import affine_mean, affine_variance
from virdsl.results.posterior.posterior import Posterior


def mean_of(posterior: Posterior, name: str) -> Array:
    if (factor := _factor(posterior, name)) is not None:
        with np.errstate(all="ignore"):
            return _with_unread(posterior, name, factor.mean, lambda draws: draws.mean(axis=0))
    if (frozen := posterior.frozen.get(name)) is not None:
        exact = frozen.get("mean")
    else:
        exact = affine_mean(posterior, name) if any(map(posterior.is_uncertain, posterior.inputs(name))) else None
    return np.array(exact) if exact is not None else _moments(posterior.pieces(name), with_sd=False)[0]


def sd_of(posterior: Posterior, name: str) -> Array:
    if (factor := _factor(posterior, name)) is not None:
        with np.errstate(all="ignore"):
            return _with_unread(posterior, name, np.sqrt(factor.var), lambda draws: draws.std(axis=0, ddof=1))
    exact = normal_moments(posterior, name)
    return np.array(exact[1]) if exact else _moments(posterior.pieces(name), with_sd=True)[1]


def normal_moments(posterior: Posterior, name: str) -> tuple[Array, Array] | None:
    """The mean and sd of a derived variable that is exactly normal under a variational fit."""
    if (frozen := posterior.frozen.get(name)) is not None:
        return (frozen["mean"], frozen["sd"]) if "sd" in frozen else None
    variance = affine_variance(posterior, name)
    return None if variance is None else (mean_of(posterior, name), np.asarray(np.sqrt(variance)))


def exact_columns(posterior: Posterior, name: str, tails: Sequence[float]) -> list[Array] | None:
    """The mean, the sd and each quantile, unless they must all come from draws."""
    if (factor := _factor(posterior, name)) is not None:
        with np.errstate(all="ignore"):
            quantiles = _factor_quantiles(factor, tails)
        if quantiles is None:
            quantiles = list(sample_quantiles(posterior.draws(name)[0], tails))
        quantiles = [
            _with_unread(posterior, name, exact, partial(sample_quantiles, tails=[p]))
            for exact, p in zip(quantiles, tails, strict=True)
        ]
        return [mean_of(posterior, name), sd_of(posterior, name), *quantiles]
    if moments := normal_moments(posterior, name):
        return [*moments, *(moments[0] + moments[1] * special.ndtri(p) for p in tails)]
    return None


def sample_quantiles(draws: Array, tails: Sequence[float]) -> Array:
    """Those of whole numbers, such as counts and categories, are whole numbers too."""
    whole = all((part == np.round(part)).all() for part in (draws[:1], draws))
    return np.asarray(np.quantile(draws, tails, axis=0, method="inverted_cdf" if whole else "linear"))


def category_quantile(probabilities: Array, p: float) -> Array:
    """Categories count from 1, along the last axis."""
    return np.asarray(1.0 + (np.cumsum(probabilities, axis=-1)[..., :-1] < p).sum(axis=-1))


def category_shares(posterior: Posterior, name: str) -> Array:
    """The probabilities of a categorical factor, along a last axis."""
    shares = posterior.run.factors[name].probabilities
    categories = np.arange(1, shares.shape[-1] + 1)
    return _with_unread(posterior, name, shares, lambda draws: (draws[..., None] == categories).mean(axis=0))


def _with_unread(posterior: Posterior, name: str, exact: Any, estimate: Callable[[Array], Array]) -> Array:
    """What the factor gives, but for the elements that are drawn afterwards."""
    values = np.array(exact, dtype=float)
    if name in posterior.run.unread:
        cells = posterior.run.unread[name]
        values[cells] = estimate(posterior.unread_draws(name)).reshape(values[cells].shape)
    return values


def _factor(posterior: Posterior, name: str) -> Any:
    return posterior.run.factors.get(name) if posterior.is_stored(posterior.variable(name).name) else None


def _factor_quantiles(factor: Any, tails: Sequence[float]) -> list[Array] | None:
    if hasattr(factor, "choose_points"):
        return [np.asarray(factor.quantile(p), dtype=float) for p in tails]
    if factor.family == "Bernoulli":
        return [np.asarray(1 - factor.mean < p, dtype=float) for p in tails]
    if factor.family == "Categorical":
        return [category_quantile(factor.probabilities, p) for p in tails]
    if factor.family == "Dirichlet":
        alpha = np.broadcast_to(factor.parameters["alpha"], factor.mean.shape)
        rest = alpha.sum(axis=-1, keepdims=True) - alpha
        return [np.where(factor.var > 0, special.betaincinv(alpha, rest, p), factor.mean) for p in tails]
    if factor.family in ("StickBreaking", "Wishart", "InvWishart"):
        return None
    return [np.asarray(factor.quantile(p), dtype=float) for p in tails]


def _moments(pieces: Iterable[Array], with_sd: bool) -> tuple[Array, Array]:
    """Pooled over runs of draws, without holding them all."""
    count, mean, squares = 0, np.zeros(()), np.zeros(())
    with np.errstate(all="ignore"):
        for piece in pieces:
            gap, share = piece.mean(axis=0) - mean, len(piece) / (count + len(piece))
            if with_sd:
                squares = squares + len(piece) * piece.var(axis=0) + count * share * gap**2
            mean, count = mean + share * gap, count + len(piece)
        return np.asarray(mean), np.asarray(np.sqrt(squares / (count - 1)))
