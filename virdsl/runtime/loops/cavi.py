"""Run coordinate ascent until it stops moving."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from virdsl.runtime.loops.shared import describe_factors
from virdsl.runtime.starts.choice import best_start
from virdsl.runtime.state import State


def locate_factors(q: State, attributes: Iterable[str]) -> tuple[Any, Any]:
    """The means and the sds of the factors, each as one flat array."""
    means, variances = [np.zeros(0)], [np.zeros(0)]
    for attribute in attributes:
        factor = getattr(q, attribute)
        mean, var = np.ravel(factor.mean), np.ravel(factor.var)
        if not math.isfinite(var.sum()):  # too heavy a tail: its logarithm has an sd near 1 or more
            mean, var = np.ravel(getattr(factor, "mean_log", mean)), np.ones(var.size)
        means.append(mean)
        variances.append(var)
    return np.concatenate(means), np.sqrt(np.concatenate(variances))


def near_fixed_point(ascent: State, attributes: Iterable[str]) -> bool:
    """Whether every mean and sd has less than 0.01 posterior sd left to go, at two checks in a row.

    What is left is the geometric series of the latest changes. A change that does not shrink, as near a saddle, is
    taken to go on for a long time.
    """
    place = np.stack(locate_factors(ascent.q, attributes))
    change = np.abs(place - ascent.place) - 4e-15 * np.abs(place[0])  # less the rounding error
    checks_left = change / np.maximum(ascent.change - change, 1e-4 * change)
    near = np.all((change <= 0) | (change * np.maximum(checks_left, 10) <= 0.01 * place[1]))
    ascent.place, ascent.change, ascent.passes = place, change, ascent.passes + 1 if near else 0
    return bool(ascent.passes >= 2)


def begin_ascent(
    start: Callable[..., State],
    sweep: Callable[..., None],
    elbo: Callable[..., float],
    d: State,
    starts: int,
    seed: int | None,
    init: Mapping[str, Any],
) -> State:
    """The best of the starts, and what the stopping rule remembers."""
    seed = int(np.random.default_rng().integers(2**32)) if seed is None else seed

    def begin(rng: np.random.Generator) -> State:
        return start(d, rng, init)

    def iterate(q: State) -> float:
        sweep(d, q)
        return elbo(d, q)

    best = best_start(begin, iterate, starts, seed)
    q = best.q if starts == 1 else begin(best.stream)  # so that the trace has every iteration
    return State(q=q, optima=best.optima, trace=[], converged=False, place=math.nan, change=math.nan, passes=0)


def advance_ascent(
    sweep: Callable[..., None],
    elbo: Callable[..., float],
    d: State,
    ascent: State,
    names: Mapping[str, str],
    stop: int,
    rel_tol: float | None,
) -> None:
    """Iterate until there have been `stop` iterations in all, or the stopping rule is met."""
    q, trace = ascent.q, ascent.trace
    while len(trace) < stop and not ascent.converged:
        sweep(d, q)
        trace.append(float(elbo(d, q)))
        if not math.isfinite(trace[-1]):
            raise FloatingPointError("the ELBO is not finite")
        if rel_tol is None:
            ascent.converged = len(trace) % 4 == 0 and near_fixed_point(ascent, names.values())
        elif len(trace) > 5:
            ascent.converged = abs(trace[-1] - trace[-6]) < rel_tol * abs(trace[-6])


def run_cavi(
    prepare: Callable[..., State],
    start: Callable[..., State],
    sweep: Callable[..., None],
    elbo: Callable[..., float],
    names: Mapping[str, str],
    starts: int,
    data: Mapping[str, Any],
    seed: int | None = None,
    max_iter: int = 1000,
    rel_tol: float | None = None,
    init: Mapping[str, Any] | None = None,
) -> dict[str, dict[str, Any]]:
    """The family, mean and sd of each latent variable's factor."""
    with np.errstate(all="ignore"):
        d = prepare(data)
        ascent = begin_ascent(start, sweep, elbo, d, starts, seed, init or {})
        advance_ascent(sweep, elbo, d, ascent, names, max_iter, rel_tol)
        if rel_tol != 0 and not ascent.converged:
            warnings.warn(f"CAVI did not converge in {max_iter} iterations.", RuntimeWarning, stacklevel=3)
        return describe_factors(ascent.q, names)
