"""Draws from variational factors, and factors near a given one."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from virdsl.checking import laws
from virdsl.evaluation.fields import Array

NUDGE = 1e-3
FREE_PARAMETERS = (
    *("loc", "mean", "meanlog", "prec", "shape", "rate", "scale", "a", "b", "alpha", "logit", "logits", "tilt", "df"),
    *("links", "linear", "entries", "cross", "border_prec", "border_linear", "response", "weight", "diagonal"),
)


def sample_factors(factors: Mapping[str, Any], rng: np.random.Generator, count: int) -> tuple[dict[str, Array], Array]:
    """Joint draws, and with each an unbiased estimate of the entropy: -log q wherever that is known here."""
    draws, surprise = {}, np.zeros(count)
    blocks: dict[int, Any] = {}
    for name, factor in factors.items():
        if (block := getattr(factor, "block", None)) is None:
            draws[name], each = _sample(factor, rng, count)
            surprise += each.reshape(count, -1).sum(axis=1)
            continue
        if id(block) not in blocks:
            noise = rng.standard_normal((count, block.noise_size))
            blocks[id(block)] = block.from_noise(noise)
            surprise += block.total_entropy + (noise**2 - 1).sum(axis=1) / 2
        draws[name] = factor.pick(*blocks[id(block)])
        if hasattr(factor, "coordinates"):
            theta = factor.base.pick(*blocks[id(block)])
            surprise += factor.coordinates.log_slopes(theta).reshape(count, -1).sum(axis=1)
    return draws, surprise - pinned_entropy(factors)


def pinned_entropy(factors: Mapping[str, Any]) -> float:
    """What known cells, which a block holds still with a huge precision, add to its entropy."""
    total = 0.0
    for factor in factors.values():
        if hasattr(factor, "block") and factor.free is not None:
            var = factor.arrange(factor.block.border_var if factor.border else factor.block.var)
            total += np.sum(np.log(2 * np.pi * np.e * var) / 2, where=np.logical_not(factor.free))
    return float(total)


def _sample(factor: Any, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
    kind = factor_name(factor)
    if kind == "partly_known":
        x, surprise = _sample(factor.base, rng, count)
        return np.where(factor.mask, x, factor.values), np.where(factor.free_events, surprise, 0.0)
    if kind == "power":
        x, surprise = _sample(factor.base, rng, count)
        x = x ** (1 / factor.power)
        return x, surprise - np.log(abs(factor.power)) - (factor.power - 1) * np.log(x)
    if kind == "transposed":
        x, surprise = _sample(factor.base, rng, count)
        return x.transpose(0, *(axis + 1 for axis in factor.order)), surprise
    x = np.asarray(factor.sample(rng, count))
    parameters = {key: getattr(factor, key) for key in factor.fields}
    if kind == "dirichlet":
        return x, -laws.family_log_density("log_dirichlet", np.log(x), parameters)
    if kind in laws.FAMILIES and kind not in ("truncated_gig", "chain"):  # which are not normalised
        return x, -laws.family_log_density(kind, x, parameters)
    entropy = np.broadcast_to(factor.entropy, (count, *np.shape(factor.entropy)))
    return x, entropy - laws.stick_base(x) if kind == "stick_breaking" else entropy


def neighbours(factor: Any) -> Iterator[Any]:
    """Copies of a factor, each with one parameter scaled up or down a little."""
    arguments = {key: getattr(factor, key) for key in factor.fields}
    if "base" in arguments:
        yield from (type(factor)(**(arguments | {"base": base})) for base in neighbours(factor.base))
        return
    keys = [key for key in FREE_PARAMETERS if arguments.get(key) is not None]
    if factor_name(factor) == "polya_gamma":
        keys.remove("shape")  # It belongs to the model.
    # Beside a precision, a weight and a diagonal describe its parts, and must change with it.
    tied = [key for key in keys if key in ("prec", "weight", "diagonal")] if "prec" in keys else []
    for group in filter(None, [tied, *([key] for key in keys if key not in tied)]):
        for scale in (1 - NUDGE, 1 + NUDGE):
            nudged = {key: (arguments[key] * np.where(np.abs(arguments[key]) < laws.PINNED, scale, 1)) for key in group}
            with contextlib.suppress(FloatingPointError, np.linalg.LinAlgError):
                yield type(factor)(**(arguments | nudged))


def factor_name(factor: Any) -> str:
    return re.sub("(?<!^)([A-Z])", r"_\1", type(factor).__name__.removesuffix("Factor")).lower()
