"""Run one Gibbs chain."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from virdsl.runtime.loops.shared import chain_generator
from virdsl.runtime.starts.choice import begin_chain
from virdsl.runtime.state import State


def advance_chain(
    sweep: Callable[..., None],
    d: State,
    s: State,
    rng: np.random.Generator,
    names: Mapping[str, str],
    sweeps: range,
    thin: int,
    out: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Make the given sweeps, and return the draws kept. Sweeps count from 1; those of warm-up come before it.

    The draws go into the first rows of the arrays in `out`, if that is given.
    """
    count = max(sweeps.stop - 1, 0) // thin - max(sweeps.start - 1, 0) // thin
    values = vars(s)
    draws = {
        name: out[name][:count] if out else np.empty((count, *np.shape(values[attribute])))
        for name, attribute in names.items()
    }
    targets = [(draws[name], attribute) for name, attribute in names.items()]
    row = 0
    for number in sweeps:
        s.adapt = number <= 0
        sweep(d, s, rng)
        if number > 0 and number % thin == 0:
            for target, attribute in targets:
                target[row] = values[attribute]
            row += 1
    return draws


def run_gibbs(
    prepare: Callable[..., State],
    start: Callable[..., State],
    sweep: Callable[..., None],
    log_joint: Callable[..., float] | None,
    starts: int,
    names: Mapping[str, str],
    data: Mapping[str, Any],
    seed: int | None = None,
    draws: int = 1000,
    warmup: int = 500,
    thin: int = 1,
    init: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """One chain's draws of each latent variable, shaped (draw, *shape)."""
    with np.errstate(all="ignore"):
        d, rng = prepare(data), chain_generator(seed)
        s = begin_chain(start, sweep, log_joint, starts, d, rng, init or {})
        return advance_chain(sweep, d, s, rng, names, range(1 - warmup, 1 + draws * thin), thin)
