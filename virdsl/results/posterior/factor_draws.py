"""Independent parts of a variational posterior, and repeatable draws from them."""

from __future__ import annotations

import zlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from virdsl.evaluation.fields import Array
from virdsl.runtime.families.kinds import free_part, is_gaussian

CHUNK_ELEMENTS = 2_000_000  # of one temporary array
_LARGE_BLOCK = 10_000


def generator(seed: int, purpose: str) -> np.random.Generator:
    """A stream that depends on the fit's seed and its purpose alone, so that no result depends on earlier calls."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


class GaussianSource:
    """Variables of one Gaussian factor, as a function of standard normal noise: an affine one if `is_gaussian`."""

    def __init__(self, key: str, factors: dict[str, Any]) -> None:
        self.key, self.factors = key, factors
        first = free_part(next(iter(factors.values())))
        self.block = getattr(first, "block", None)
        self.noise_size = int(np.size(first.mean) if self.block is None else self.block.noise_size)
        self.border_root = None
        if (
            self.block is not None
            and self.noise_size > _LARGE_BLOCK
            and all(free_part(f).border for f in factors.values())
        ):
            spread, directions = np.linalg.eigh(self.block.border_cov)
            self.border_root, self.noise_size = directions * np.sqrt(np.maximum(spread, 0)), len(spread)

    def from_noise(self, noise: Array) -> dict[str, Array]:
        if self.border_root is not None:
            assert self.block is not None
            parts = None, self.block.border_mean + noise @ self.border_root.T
        elif self.block is not None:
            parts = self.block.from_noise(noise)
        values = {}
        for name, factor in self.factors.items():
            base, shape = free_part(factor), (len(noise), *np.shape(factor.mean))
            value = base.mean + np.sqrt(base.var) * noise.reshape(shape) if self.block is None else base.pick(*parts)
            values[name] = value if base is factor else np.where(factor.free, value, factor.values)
        return values

    def sample(self, rng: np.random.Generator, count: int, paired: bool = False) -> dict[str, Array]:
        """If `paired`, the second half is from the opposite noise."""
        half = count // 2 if paired else count
        draws = {name: np.empty((half * (1 + paired), *np.shape(f.mean))) for name, f in self.factors.items()}
        step = max(CHUNK_ELEMENTS // max(self.noise_size, 1), 1)
        for start in range(0, half, step):
            noise = rng.standard_normal((min(step, half - start), self.noise_size))
            for first, each in ((start, noise), (start + half, -noise))[: 1 + paired]:
                for name, value in self.from_noise(each).items():
                    draws[name][first : first + len(noise)] = value
        return draws

    def variance_of(self, weights: Mapping[str, Array]) -> float:
        """The variance of the sum of each variable times its weights, with no covariance matrix."""
        weights = {name: weights[name] * (factor.var > 0) for name, factor in self.factors.items()}
        if self.block is None:
            return float(sum((weights[name] ** 2 * factor.var).sum() for name, factor in self.factors.items()))
        # With the weights as its linear term, the block's mean is the covariance times the weights.
        fields = {field: getattr(self.block, field) for field in self.block.fields}
        bulk, border = np.zeros(np.shape(self.block.mean)), np.zeros(np.shape(fields.get("border_linear", ())))
        places = [np.arange(part.size).reshape(1, *part.shape) for part in (bulk, border)]
        for name, factor in self.factors.items():
            member, free = free_part(factor), np.ravel(factor.var > 0)
            cells = np.ravel(member.pick(*places))[free].astype(int)
            (border if member.border else bulk).flat[cells] = np.ravel(weights[name])[free]
        fields["linear"] = bulk
        if "response" in fields:
            fields["response"] = np.zeros_like(fields["response"])
        if border.size:
            fields["border_linear"] = border
        solved = type(self.block)(**fields)
        return float((bulk * solved.mean).sum() + ((border * solved.border_mean).sum() if border.size else 0.0))


def gaussian_sources(factors: Mapping[str, Any], names: Collection[str]) -> list[GaussianSource]:
    """The Gaussian ones of `names`, grouped by block. A block's key is the same whichever members are wanted."""
    groups: dict[int, list[str]] = {}
    for name in sorted(factors):
        if is_gaussian(factors[name]) or hasattr(factors[name], "block"):
            groups.setdefault(id(getattr(free_part(factors[name]), "block", factors[name])), []).append(name)
    return [
        GaussianSource(group[0], wanted)
        for group in groups.values()
        if (wanted := {name: factors[name] for name in group if name in names})
    ]


def sample_factors(
    factors: Mapping[str, Any], names: Collection[str], seed: int, count: int, paired: bool = False
) -> dict[str, Array]:
    """Joint draws. If `paired`, the second half reflects the Gaussian ones, so that their means are exact."""
    members = {name: getattr(factors[name], "part", factors[name]) for name in names}
    divided = {
        name: member
        for name, member in members.items()
        if getattr(member, "divisors", ()) and all(divisor[0] in factors for divisor in member.divisors)
    }
    wanted = list(dict.fromkeys([*names, *(divisor[0] for member in divided.values() for divisor in member.divisors)]))
    if any(hasattr(factor, "choose_points") for factor in factors.values()):
        draws, points = _sample_averaged(factors, wanted, seed, count, paired)
    else:
        draws, points = _sample_apart(factors, wanted, seed, count, paired), None
    for name, member in divided.items():
        draws[name] = draws[name] * _rescaling(member, factors, draws, points)
    return {name: draws[name] for name in names}


def _rescaling(member: Any, factors: Mapping[str, Any], draws: Mapping[str, Array], points: Any) -> Array:
    """A non-centred effect was fitted times its scale, so that product must not follow the scale's draws."""
    ratio = member.scale
    for name, power, is_log, axes in member.divisors:
        values = [draws[name]]
        if hasattr(held := factors[name], "places"):  # the effect was then fitted at each point
            centre = np.tensordot(held.weights, held.places, 1)[None]
            values += [held.coordinates.value(places) for places in (held.places[points], centre)]
        logs = [value if is_log else np.log(value) for value in values]
        part = np.exp(-power * (logs[0] if len(logs) == 1 else logs[0] - logs[1] + logs[2]))
        part = part.reshape(part.shape + (1,) * (len(member.size) - len(axes)))
        ratio = ratio * np.moveaxis(part, range(1, len(axes) + 1), [axis + 1 for axis in axes])
    return np.asarray(ratio)


def _sample_apart(
    factors: Mapping[str, Any], names: Collection[str], seed: int, count: int, paired: bool
) -> dict[str, Array]:
    draws: dict[str, Array] = {}
    with np.errstate(all="ignore"):
        for source in gaussian_sources(factors, names):
            for name, value in source.sample(generator(seed, source.key), count, paired).items():
                draws[name] = value
        for name in names:
            if name not in draws:
                draws[name] = factors[name].sample(generator(seed, name), count)
    return draws


def _sample_averaged(
    factors: Mapping[str, Any], names: Collection[str], seed: int, count: int, paired: bool
) -> tuple[dict[str, Array], Any]:
    """Of a calibrated fit: the draws, and the point that each picked, which all the variables share."""
    averaged = {name: factor for name, factor in factors.items() if hasattr(factor, "choose_points")}
    moved = {name: factor for name, factor in averaged.items() if hasattr(factor, "parts")}
    rest = {name: factor for name, factor in factors.items() if name not in averaged}
    draws = _sample_apart(rest, [name for name in names if name in rest], seed, count, paired)
    half = -(-count // 2) if paired else count
    points = np.resize(next(iter(averaged.values())).choose_points(generator(seed, "held points"), half), count)
    wanted = [name for name in names if name in moved]
    draws |= {name: np.empty((count, *moved[name].size)) for name in wanted}
    nearest = moved[wanted[0]].nearest[points] if wanted else np.empty(0, int)
    with np.errstate(all="ignore"):
        for anchor in np.unique(nearest):
            rows, parts = np.flatnonzero(nearest == anchor), {name: f.parts[anchor] for name, f in moved.items()}
            own_seed = int(generator(seed, f"anchor {anchor}").integers(2**62))
            for name, drawn in _sample_apart(parts, wanted, own_seed, len(rows), paired and count % 2 == 0).items():
                draws[name][rows] = moved[name].moved(points[rows], parts[name], drawn)
        for name in (name for name in names if name not in draws):
            draws[name] = averaged[name].at_points(points, generator(seed, name))
    return draws, points
