"""The density that each sampling kernel promises, from scipy and from formulas of its own."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special, stats

from virdsl.evaluation.fields import Array
from virdsl.evaluation.law import Law
from virdsl.language.distributions import DISTRIBUTIONS

PINNED = 1e50  # a block holds a known cell still with a precision above this


def _truncated_normal(x: Array, mean: Array, prec: Array, lower: Array, upper: Array) -> Any:
    sd = prec**-0.5
    density = stats.truncnorm.logpdf(x, (lower - mean) / sd, (upper - mean) / sd, mean, sd)
    return np.where(prec == 0, -np.log(upper - lower), density)


def one_sided_bounds(side: Array, bound: Array) -> tuple[Array, Array]:
    return np.where(side > 0, bound, -np.inf), np.where(side < 0, bound, np.inf)


def _gig_kernel(x: Array, p: Array, a: Array, b: Array, *_: Array) -> Any:
    return (p - 1) * np.log(x) - (a * x + b / x) / 2


def _gig(x: Array, p: Array, a: Array, b: Array) -> Any:
    root = np.sqrt(a) * np.sqrt(b)
    general = np.log(2 * special.kve(p, root)) - root + p * (np.log(b) - np.log(a)) / 2
    limit = special.gammaln(np.abs(p)) - np.abs(p) * np.log(np.where(p > 0, a, b) / 2)
    return _gig_kernel(x, p, a, b) - np.where(np.isfinite(general), general, limit)


def stick_base(weights: Array) -> Any:
    """The log of one over the product of the lengths left before each break."""
    return -np.log(np.cumsum(weights[..., ::-1], axis=-1)[..., 1:]).sum(axis=-1)


def _dirichlet(logs: Array, alpha: Array) -> Any:
    return ((alpha - 1) * logs - special.gammaln(alpha)).sum(axis=-1) + special.gammaln(alpha.sum(axis=-1))


def _stick_breaking(logs: Array, alpha: Array) -> Any:
    return ((alpha - 1) * logs).sum(axis=-1) - np.logaddexp.accumulate(logs[..., ::-1], axis=-1)[..., 1:].sum(axis=-1)


def _categorical(x: Array, logits: Array) -> Any:
    chosen = x[..., None] == np.arange(1, logits.shape[-1] + 1)
    return np.where(chosen, special.log_softmax(logits, axis=-1), 0.0).sum(axis=-1)


def _chain(x: Array, logits: Array, links: Array, axis: Array, first: Array) -> Any:
    """Not normalised."""
    value, cells = (x - first).astype(int), np.indices(x.shape, sparse=True)
    before = value.take(np.maximum(np.arange(x.shape[int(axis)]) - 1, 0), int(axis))
    return logits[(*cells, value)] + np.broadcast_to(links, x.shape + links.shape[-2:])[(*cells, before, value)]


def _matrix(name: str, key: str) -> Callable[..., Any]:
    reference = DISTRIBUTIONS[name].reference
    assert reference is not None
    return lambda x, df, matrix: reference(df=df, **{key: (matrix + matrix.swapaxes(-1, -2)) / 2}).logpdf(x)


# Each takes the draw and then the kernel's parameters in order, and gives one log density for each element or event.
# Those that serve auxiliary variables are normalised; the Pólya-Gamma one relative to its untilted form.
CONTINUOUS: dict[str, Callable[..., Any]] = {
    "normal": lambda x, mean, prec: stats.norm.logpdf(x, mean, prec**-0.5),
    "truncated_normal": _truncated_normal,
    "one_sided_normal": lambda x, mean, prec, *cut: _truncated_normal(x, mean, prec, *one_sided_bounds(*cut)),
    "gamma": lambda x, shape, rate: stats.gamma.logpdf(x, shape, scale=1 / rate),
    "inv_gamma": lambda x, shape, scale: stats.invgamma.logpdf(x, shape, scale=scale),
    "log_normal": lambda x, meanlog, prec: stats.norm.logpdf(np.log(x), meanlog, prec**-0.5) - np.log(x),
    "beta": stats.beta.logpdf,
    "gig": _gig,
    "gig_half": _gig,
    "truncated_gig": _gig_kernel,
    "polya_gamma": lambda x, shape, tilt: shape * np.logaddexp(tilt / 2, -tilt / 2) - tilt**2 * x / 2,
}
FINITE: dict[str, Callable[..., Any]] = {
    "bernoulli": lambda x, logit: special.log_expit(np.where(x > 0, logit, -logit)),
    "categorical": _categorical,
}
EVENTS: dict[str, Callable[..., Any]] = {
    "chain": _chain,
    "log_dirichlet": _dirichlet,
    "log_stick_breaking": _stick_breaking,
    "wishart": _matrix("Wishart", "rate"),
    "inv_wishart": _matrix("InvWishart", "scale"),
}
FAMILIES = CONTINUOUS | FINITE | EVENTS


def family_log_density(family: str, x: Any, arguments: Mapping[str, Any]) -> Array:
    parameters = [np.asarray(value, dtype=float) for key, value in arguments.items() if key not in ("rng", "size")]
    return np.asarray(FAMILIES[family](np.asarray(x, dtype=float), *parameters))


def prior_log_density(x: Any, name: str, size: tuple[int, ...], given: Mapping[str, Any]) -> Array:
    """The density of a draw from one of the language's own distributions."""
    distribution, arguments = DISTRIBUTIONS[name], {key: np.asarray(value, float) for key, value in given.items()}
    bounds = None
    if not distribution.bounds and arguments.keys() & {"lower", "upper"}:
        bounds = arguments.pop("lower", np.array(-np.inf)), arguments.pop("upper", np.array(np.inf))
    ranks = {key: parameter.rank for parameter in distribution.parameters for key in parameter.names}
    return Law(distribution, arguments, ranks, size, bounds=bounds).log_density(np.asarray(x, dtype=float))


def _banded_product(prec: Array, x: Array) -> Array:
    prec = np.broadcast_to(prec, (*x.shape[:-1], *prec.shape[-3:]))
    product = np.einsum("...ij,...j->...i", prec[..., 0, :, :], x)
    for lag in range(1, prec.shape[-3]):
        band = prec[..., lag:, lag, :, :]
        product[..., lag:, :] += np.einsum("...ij,...j->...i", band, x[..., :-lag, :])
        product[..., :-lag, :] += np.einsum("...ij,...i->...j", band, x[..., lag:, :])
    return np.asarray(product)


def gaussian_slope(kernel: str, given: Mapping[str, Any], x: Array, border: Array | None) -> list[Array]:
    """The gradient of the log density, h - Q x, for the bulk and for the border."""
    slope = given["linear"] + 0.0 * x
    if given.get("diagonal") is not None:
        slope -= given["diagonal"] * x
    if "design" in given:
        slope += (given["response"] - given["weight"] * (given["design"] @ x)) @ given["design"]
    elif kernel.endswith("banded"):
        slope -= _banded_product(given["prec"], x)
    else:
        slope -= np.einsum("...ij,...j->...i", given["prec"], x)
    if border is None:
        return [slope]
    cross = np.broadcast_to(given["cross"], (*x.shape, len(border)))
    across = np.tensordot(x, cross, x.ndim)
    return [slope - cross @ border, given["border_linear"] - given["border_prec"] @ border - across]


GAUSSIANS = (*(f"draw_{kind}" for kind in ("dense", "batched", "banded", "bordered", "bordered_banded", "wide")),)


def gaussian_log_ratio(kernel: str, given: Mapping[str, Any], new: Any, old: Any) -> float:
    """For a quadratic, the difference is the step times the gradient at its middle."""
    news, olds = (new, old) if isinstance(new, tuple) else ((new,), (old,))
    middle = [(np.asarray(a) + b) / 2 for a, b in zip(news, olds, strict=True)]
    slopes = gaussian_slope(kernel, given, middle[0], middle[1] if len(middle) > 1 else None)
    # A pinned cell moves by rounding alone.
    moved = [np.where(np.abs(a - b) > 1e-14 * np.abs(b) + 1e-25, a - b, 0.0) for a, b in zip(news, olds, strict=True)]
    return float(sum(np.sum(step * slope, where=step != 0) for step, slope in zip(moved, slopes, strict=True)))
