"""What the loops of all three methods share."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from virdsl.runtime.state import State


def chain_generator(seed: int | None, chain: int = 0) -> np.random.Generator:
    """An independent random stream for each chain, or each start, of one seed."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(chain,)))


def describe_factors(q: State, names: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    factors = {name: getattr(q, attribute) for name, attribute in names.items()}
    return {n: {"family": f.family, "mean": f.mean, "sd": np.sqrt(f.var), "factor": f} for n, f in factors.items()}
