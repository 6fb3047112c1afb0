"""Linear response (Giordano, Broderick and Jordan 2015): widen Gaussian factors by how the others follow them.

Shift their means, refit the rest, and see how much of the shift their own updates then keep. In units of their
covariance that share is a symmetric matrix J, and the corrected covariance is the inverse of I - J.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from virdsl.inference.jobs.calibration.held import Refit
from virdsl.runtime.families.kinds import is_mapped, is_movable
from virdsl.runtime.gaussian.dense import DenseGaussian
from virdsl.runtime.gaussian.member import BlockMember
from virdsl.runtime.starts.choice import scored
from virdsl.runtime.state import State

MOST_RESPONDING = 100  # coordinates, each of which takes a few sweeps
NUDGE = 0.3  # in sds
MOST_SWEEPS = 30
SUSPECT = 0.9  # a direction that keeps more of its shift may be a ridge that bends, as when loadings can rotate


def _rebuilt(factor: Any, **changes: Any) -> Any:
    return type(factor)(**{field: getattr(factor, field) for field in factor.fields} | changes)


def _member(factor: Any) -> Any:
    return factor.base if is_mapped(factor) else factor


def _with_member(factor: Any, member: Any) -> Any:
    return _rebuilt(factor, base=member) if is_mapped(factor) else member


def _vector(gaussian: Any) -> Any:
    return np.append(gaussian.mean, getattr(gaussian, "border_mean", ()))


class _Unit:
    """A Gaussian block and its `members`, or one normal factor, with its means as a vector."""

    def __init__(self, q: State, attribute: str) -> None:
        self.gaussian = getattr(getattr(q, attribute), "block", getattr(q, attribute))
        self.key = next(key for key, value in vars(q).items() if value is self.gaussian)
        found = {key: value for key, value in vars(q).items() if getattr(value, "block", None) is self.gaussian}
        self.members, self.is_block = found or {self.key: self.gaussian}, bool(found)
        self.mean = _vector(self.gaussian)

    def can_respond(self) -> bool:
        if not self.is_block:
            return type(self.gaussian).__name__ == "NormalFactor"
        return self.gaussian.noise_size == len(self.mean) and all(map(is_movable, self.members.values()))

    def _parts(self, vector: Any) -> tuple[Any, Any]:
        bulk, border = np.split(vector, [np.size(self.gaussian.mean)])
        return bulk.reshape(np.shape(self.gaussian.mean)), border

    def cells(self, member: Any, **changes: Any) -> Any:
        """The places in the vector of a member's elements."""
        if not self.is_block:
            return np.arange(len(self.mean))
        bulk, border = self._parts(np.arange(len(self.mean)))
        return np.ravel(_rebuilt(member, **changes).pick(bulk[None], border[None])).astype(int)

    def root(self) -> Any:
        """Of the covariance, with no column for a cell that is known."""
        if not self.is_block:
            return np.diag(np.sqrt(np.ravel(self.gaussian.var)))
        size = len(self.mean)
        parts = [part.reshape(size, -1) for part in self.gaussian.from_noise(np.eye(size)) if part is not None]
        free = np.concatenate([self.cells(_member(each), known=-1) for each in self.members.values()])
        free, moves = free[free >= 0], np.hstack(parts) - self.mean
        root = np.zeros((size, len(free)))
        root[free] = np.linalg.qr(moves[:, free]).R.T
        return root

    def shifted(self, shift: Any) -> dict[str, Any]:
        bulk, border = self._parts(self.mean + shift)
        if not self.is_block:
            return {self.key: _rebuilt(self.gaussian, mean=bulk)}
        # What a joint block gains from so small a step is lost in the error of its cubature, so it must not test it.
        block = _rebuilt(self.gaussian, **{"step": 2.0} if "step" in self.gaussian.fields else {})
        vars(block).update(mean=bulk, **{"border_mean": border} if len(border) else {})
        members = {key: _with_member(f, _rebuilt(_member(f), block=block)) for key, f in self.members.items()}
        return {self.key: block, **members}


def _choose_units(q: State, attributes: Iterable[str]) -> list[_Unit]:
    units = {unit.key: unit for unit in (_Unit(q, attribute) for attribute in attributes)}
    chosen, room = list[_Unit](), MOST_RESPONDING
    for unit in sorted(units.values(), key=lambda unit: len(unit.mean)):
        if 0 < len(unit.mean) <= room and unit.can_respond():
            chosen, room = [*chosen, unit], room - len(unit.mean)
    return chosen


class _Response:
    def __init__(self, units: list[_Unit], q: State, pins: Mapping[str, Any], refit: Refit) -> None:
        self.units, self.q, self.latest, self.pins, self.refit = units, q, q, pins, refit
        self.root = block_diag(*(unit.root() for unit in units))
        self.ends = np.cumsum([len(unit.mean) for unit in units])
        scales = np.linalg.norm(self.root, axis=1) + ~self.root.any(axis=1)
        self.whiten = np.linalg.pinv(self.root / scales[:, None]) / scales
        self.mean = np.concatenate([unit.mean for unit in units])
        self.drift = np.zeros(self.root.shape[1])
        self.q, self.drift = self.follow(self.drift, 1e-4)
        self.level = refit.elbo(self.q)

    def follow(self, shift: Any, tolerance: float = 0.0) -> tuple[State, Any]:
        """The fit with the means shifted, and the shift that their updates keep. Both shifts are in sds."""
        pins = dict(self.pins)
        for unit, own in zip(self.units, np.split(self.root @ shift, self.ends[:-1]), strict=True):
            pins |= unit.shifted(own)
        q, kept, change = self.refit.wound_back(self.latest, self.q, pins), np.inf, np.inf
        for count in range(MOST_SWEEPS):
            self.refit.sweep(q)
            offered = np.concatenate([_vector(q.offered[unit.key]) for unit in self.units])
            before, kept = kept, self.whiten @ (offered - self.mean) - self.drift
            earlier, change = change, float(np.linalg.norm(kept - before))
            rate = 0.5 if count < 2 else min(change / earlier, 0.95)
            if count and change * rate / (1 - rate) <= (tolerance or 0.01 * np.linalg.norm(shift - kept)):
                break
        self.latest = q
        return q, kept

    def elbo_at(self, shift: Any) -> float:
        self.latest = self.q  # the last far shift may have broken down
        return self.refit.elbo(self.follow(shift)[0])

    def widened_root(self) -> tuple[Any, bool]:
        """And whether every direction could be widened."""
        kept = np.array([self.follow(NUDGE * axis)[1] for axis in np.eye(len(self.drift))]) / NUDGE
        shares, directions = np.linalg.eigh((kept + kept.T) / 2)
        sds, sound = 1 / np.sqrt(np.maximum(1 - shares, 1e-12)), shares < 1
        for k in np.flatnonzero(sound & (shares > SUSPECT)):  # two sds away, a Gaussian has fallen by 2
            far = (scored(self.elbo_at, step * sds[k] * directions[:, k]) for step in (2, -2))
            sound[k] = any(self.level - each < 4 for each in far)
        return self.root @ (directions * np.where(sound, sds, 1.0)), bool(sound.all())


def widened_factors(
    q: State, attributes: Iterable[str], pins: Mapping[str, Any], refit: Refit
) -> tuple[dict[str, Any], bool]:
    """New factors, of one block, for as many of `attributes` as there is room for; and whether all went well."""
    if not (units := _choose_units(q, attributes)):
        return {}, True
    response = _Response(units, q, pins, refit)
    root, whole = response.widened_root()
    places = {
        key: end - len(unit.mean) + unit.cells(_member(factor), order=None, free=None)
        for unit, end in zip(units, response.ends, strict=True)
        for key, factor in unit.members.items()
    }
    order = np.concatenate(list(places.values()))
    root, mean = root[order], response.mean[order]
    known = ~root.any(axis=1)
    inverse = np.linalg.inv(np.hstack([root, np.eye(len(root))[:, known]]))
    block = DenseGaussian(inverse.T @ inverse, inverse.T @ (inverse @ mean))
    factors, start = {}, 0
    for key, cells in places.items():
        old = _member(factor := getattr(q, key))
        layout = (getattr(old, field, None) for field in ("order", "free", "known"))
        factors[key], start = (
            _with_member(factor, BlockMember(block, False, start, old.size, *layout)),
            start + len(cells),
        )
    return factors, whole
