"""A finite variable whose elements are coupled only to their neighbours along one axis.

Its log density is the sum over elements of `logits[..., value]` and `links[..., value before, value]`. The first
element of a chain counts as its own predecessor. Values count from `first`. All work is on the log scale, since a
state that looks hopeless now may be the only one that is possible later.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import entr

from virdsl.runtime.families.factor import Factor, cached

# A step of a Python loop costs about as much as this many sums of logarithms.
LOOP_STEP_COST = 300
MOST_CHAIN_CELLS = 2_000_000


def run_along(start: Any, steps: Any, advance: Callable[..., Any], join: Callable[..., Any] | None) -> Any:
    """`start`, and what each step in turn makes of it. Time is the last axis but one.

    `join` makes one step of two. With it the chain is halved again and again, so that no loop runs over its length.
    """
    length = steps.shape[-2]
    states = np.empty((*start.shape[:-2], length + 1, start.shape[-1]), start.dtype)
    if join is None or length < 8:
        states[..., :1, :] = start
        for t in range(length):
            states[..., t + 1 : t + 2, :] = start = advance(start, steps[..., t : t + 1, :])
    else:
        doubled = join(steps[..., : length - 1 : 2, :], steps[..., 1::2, :])
        states[..., ::2, :] = run_along(start, doubled, advance, join)
        states[..., 1::2, :] = advance(states[..., :length:2, :], steps[..., ::2, :])
    return states


def pass_messages(start: Any, steps: Any) -> Any:
    """For each value and time, the log of the summed weight of the paths that lead there."""

    def advance(message: Any, step: Any) -> Any:
        return np.logaddexp.reduce(message[:, None] + step)

    def join(early: Any, late: Any) -> Any:
        return functools.reduce(np.logaddexp, (early[:, middle, None] + late[middle] for middle in range(len(late))))

    return run_along(start, steps, advance, join if len(steps) ** 3 * steps.shape[-1] <= LOOP_STEP_COST else None)


def filter_forward(logits: Any, links: Any, axis: int) -> tuple[Any, Any]:
    """The filter, by (value, time, chain), and the steps' log weights, by (value before, value, time, chain)."""
    weights = np.moveaxis(links + logits[..., None, :], (-2, -1, axis), (0, 1, 2))
    weights = np.fmax(weights, -1e200, order="C").reshape(*weights.shape[:3], math.prod(weights.shape[3:]))
    weights -= weights.max((0, 1))
    if np.isnan(weights).any():
        raise FloatingPointError("The weights of a chain's values are not finite.")
    start = np.einsum("kktn->ktn", weights[:, :, :1])
    return pass_messages(start, weights[:, :, 1:]), weights[:, :, 1:]


def sample_backward(rng: np.random.Generator, filtered: Any, steps: Any) -> Any:
    """Positions among the values, by (time, chain). Each value that could follow is first given a predecessor."""

    def follow(later: Any, predecessors: Any) -> Any:
        return np.take_along_axis(predecessors, later, 0)

    noisy = filtered + rng.gumbel(size=filtered.shape)
    predecessors = (noisy[:, None, :-1] + steps).argmax(0)
    return run_along(noisy[:, -1:].argmax(0)[None], predecessors[:, ::-1], follow, follow)[0, ::-1]


def unfold_chains(array: Any, size: tuple[int, ...], axis: int) -> Any:
    """From (..., time, chain) to the variable's own axes, and then the others."""
    lead = array.ndim - 2
    array = array.reshape(*array.shape[:-1], *size[:axis], *size[axis + 1 :])
    return np.moveaxis(array, (*range(lead), lead), (*range(-lead, 0), axis))


def only_known(logits: Any, free: Any, places: Any) -> Any:
    """Logits that allow a cell that is not free nothing but the value at its place, counted from 0."""
    count = logits.shape[-1]
    allowed = np.equal.outer(np.clip(places, 0, count - 1), np.arange(count))
    return np.where(free[..., None], logits, np.where(allowed, 0.0, -1e200))


def draw_chain(rng: np.random.Generator, logits: Any, links: Any, axis: int, first: int) -> Any:
    places = unfold_chains(sample_backward(rng, *filter_forward(logits, links, axis)), logits.shape[:-1], axis)
    return np.ascontiguousarray(places + first, dtype=np.int64 if first else float)


def shares_of(logs: Any, axes: tuple[int, ...]) -> Any:
    weights = np.exp(logs - logs.max(axes))
    return weights / weights.sum(axes)


class ChainFactor(Factor):
    """`pairs` has the joint probabilities of each element's predecessor and itself. `family` is that of one element."""

    fields = ("logits", "links", "axis", "first")

    def __init__(self, logits: Any, links: Any, axis: int, first: int) -> None:
        self.logits, self.links, self.axis, self.first, self.size = logits, links, axis, first, logits.shape[:-1]
        self.family, self.values = "Categorical" if first else "Bernoulli", np.arange(logits.shape[-1]) + float(first)
        self.filtered, self.steps = filtered, steps = filter_forward(logits, links, axis)
        ahead = pass_messages(np.zeros_like(filtered[:, :1]), steps.swapaxes(0, 1)[:, :, ::-1])[:, ::-1]
        singles = shares_of(filtered + ahead, (0,))
        pairs = shares_of(filtered[:, None, :-1] + steps + ahead[:, 1:], (0, 1))
        pairs = np.concatenate([np.eye(len(singles))[:, :, None, None] * singles[:, :1], pairs], axis=2)
        entropy = entr(pairs).sum((0, 1))  # of each element given the one before
        entropy[1:] -= entr(singles[:, :-1]).sum(0)
        self.shares, self.pairs, self.entropy = (unfold_chains(x, self.size, axis) for x in (singles, pairs, entropy))
        self.mean = self.shares @ self.values
        if first:
            self.probabilities = self.shares

    @cached
    def parameters(self) -> Any:
        return {"p": self.shares if self.first else self.mean, "pairs": self.pairs}

    @cached
    def var(self) -> Any:
        return (self.shares * (self.values - self.mean[..., None]) ** 2).sum(-1)

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        draws = np.empty((count, *self.size), np.int64 if self.first else float)
        most = max(MOST_CHAIN_CELLS // (self.pairs.size or 1), 1)
        for part in (draws[done : done + most] for done in range(0, count, most)):
            places = sample_backward(rng, np.tile(self.filtered, len(part)), np.tile(self.steps, len(part)))
            part[...] = unfold_chains(places, part.shape, self.axis + 1) + self.first
        return draws


def point_chain(value: Any, count: int, axis: int, first: int) -> ChainFactor:
    logits = only_known(np.zeros((*np.shape(value), count)), np.zeros(np.shape(value), bool), np.subtract(value, first))
    return ChainFactor(logits, np.zeros((count, count)), axis, first)
