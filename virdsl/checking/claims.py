"""What a Gibbs update claims about the posterior: the log ratios of states that it could lead to."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from virdsl.checking import laws
from virdsl.checking.probe import Call, Probe
from virdsl.runtime.fallback.classes import class_masks
from virdsl.runtime.state import State

TRIALS = 2
MOST_CLASSES = 6


class UnknownKernel(Exception):
    """An update whose density is not known here."""


@dataclass
class Claim:
    """The update gives `new` a log density that exceeds that of `old` by `log_ratio`."""

    old: State
    new: State
    log_ratio: float


@dataclass
class Claims:
    """The claims of one update, made from the state `s`."""

    probe: Probe
    update: str
    s: State
    rng: np.random.Generator

    def leading_to(self, *results: Any) -> State:
        return self.probe.attempt(self.update, self.s, self.rng, results)[0]

    def output(self, *results: Any) -> Any:
        return self.probe.value(self.leading_to(*results), self.probe.variables[self.update][0])

    def about(self, drawn: State, calls: list[Call]) -> Iterator[Claim]:
        """`drawn` and `calls` come from one real run of the update."""
        if len(calls) == 1 and "log_density" in calls[0].arguments:
            yield from self._of_scan(drawn, calls[0])
        else:
            first = self.log_density(calls, [call.result for call in calls])
            for _ in range(TRIALS):
                other, again = self.probe.attempt(self.update, self.s, self.rng)
                yield Claim(drawn, other, self.log_density(calls, [call.result for call in again]) - first)
        if len(calls) == 1 and calls[0].kernel != "draw_from_prior":
            yield from self._of_bounds(drawn, calls[0])

    def log_density(self, calls: list[Call], results: list[Any]) -> float:
        """The log density of the variable's value when the kernels give `results`."""
        if calls and all(call.kernel == "draw_from_prior" for call in calls):
            return self._from_prior(calls, results)
        if len(calls) != 1:
            raise UnknownKernel
        (call,), (result,) = calls, results
        if call.kernel in (*laws.GAUSSIANS, "scan_normal"):
            return laws.gaussian_log_ratio(call.kernel, call.arguments, result, call.result)
        if (family := call.kernel.removeprefix("draw_")) not in laws.FAMILIES:
            raise UnknownKernel
        density = laws.family_log_density(family, result, call.arguments)
        if family in laws.FINITE:
            return float(density.sum(where=self._used([result])[0]))
        if family in laws.EVENTS:
            return float(density.sum())
        # The update may raise the draw to a power, and it discards the draws for known cells.
        step = 1e-5 * np.where(result == 0, 1.0, result)
        slope = np.abs((self.output(result + step) - self.output(result - step)) / (2 * step))
        return float(np.sum(density - np.log(slope), where=slope != 0))

    def _used(self, results: list[Any]) -> list[Any]:
        """Which cells of the kernels' results reach the variable, found by sending a tag through each."""
        tags = [self.rng.integers(10**9, 10**12, np.shape(result)) for result in results]
        output = self.output(*tags)
        return [np.isin(tag, output) for tag in tags]

    def _from_prior(self, calls: list[Call], results: list[Any]) -> float:
        total = 0.0
        for call, result, used in zip(calls, results, self._used(results), strict=True):
            given = call.arguments
            density = laws.prior_log_density(result, given["name"], given["size"], given["arguments"])
            total += density.sum(where=used.any(axis=tuple(range(density.ndim, used.ndim))))
        return total

    def _of_scan(self, drawn: State, call: Call) -> Iterator[Claim]:
        """A class of elements moves at once, each by its own entry of `log_density`. So those entries must add up."""
        given, x = call.arguments, np.asarray(call.result)
        rank = {"slice_simplex": 1, "slice_positive_definite": 2, "slice_correlation": 2}.get(call.kernel, 0)
        shape = x.shape[: x.ndim - rank]
        masks = list(class_masks(shape, given["classes"], given.get("free")))
        before = np.broadcast_to(given["log_density"](x[()]), shape)
        for _ in range(TRIALS):
            if "values" in given:
                other = self.rng.choice(given["values"], shape).astype(x.dtype)
            else:
                other = self.probe.attempt(self.update, drawn, self.rng)[1][0].result
            for number in self.rng.permutation(len(masks))[:MOST_CLASSES]:
                trial = np.where(masks[number].reshape(shape + (1,) * rank), other, x)[()]
                ratio = np.sum(given["log_density"](trial) - before, where=masks[number])
                yield Claim(drawn, self.leading_to(trial), float(ratio))

    def _of_bounds(self, drawn: State, call: Call) -> Iterator[Claim]:
        """Ratios cannot show bounds that are too tight. A value just beyond one must be impossible."""
        given, x = call.arguments, np.array(call.result[0] if isinstance(call.result, tuple) else call.result, float)
        ends = given.get("lower"), given.get("upper")
        if "side" in given:
            ends = laws.one_sided_bounds(given["side"], given["bound"])
        for end, outward in zip(ends, (-1, 1), strict=True):
            bound = np.broadcast_to(np.inf if end is None else end, x.shape)
            # A power of the variable has no value below zero.
            cells = np.flatnonzero(np.isfinite(bound) & ((bound > 0) | (call.kernel != "draw_truncated_gig")))
            if cells.size:
                cell, trial = self.rng.choice(cells), x.copy()
                gap = 1 if given.get("integer") else 1e-6 * (abs(bound.flat[cell]) or 1)
                trial.flat[cell] = bound.flat[cell] + outward * gap
                free = given.get("free")
                if (free is None or np.broadcast_to(free, x.shape).flat[cell]) and (
                    self.output(trial[()]) != self.output(x[()])
                ).any():
                    yield Claim(drawn, self.leading_to(trial[()]), -np.inf)
