"""Advance one chain by one round, here or in a worker."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from virdsl.inference.jobs.failures import NUMERICAL, FailedRound, describe_failure, unbounded_variable
from virdsl.inference.records.serialise import Frozen, from_plain, to_plain
from virdsl.runtime.loops.gibbs import advance_chain
from virdsl.runtime.state import State

Leg = tuple[Frozen, dict[str, Any]]


def run_leg(
    module: ModuleType,
    d: State,
    chain: Frozen,
    names: Mapping[str, str],
    sweeps: range,
    thin: int,
    out: Mapping[str, Any] | None = None,
    advance: Callable[..., dict[str, Any]] = advance_chain,
) -> Leg:
    """The chain's state and generator after the sweeps, and its draws. `chain` itself is not changed."""
    s, rng = from_plain(*chain, vars(module))
    try:
        draws = advance(module.sweep, d, s, rng, names, sweeps, thin, out)
        if unbounded_variable(module, s) or not all(np.isfinite(values.sum()) for values in draws.values()):
            raise FloatingPointError("a draw is not finite")
    except NUMERICAL as error:
        raise FailedRound(describe_failure(module, s, error)) from error
    return to_plain((s, rng)), draws
