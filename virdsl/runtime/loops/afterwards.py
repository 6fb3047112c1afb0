"""Add to a run's results the variables that nothing observed depends on."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from virdsl.runtime.state import State

DRAWS_FROM_FACTORS = 4000


def sample_together(rng: np.random.Generator, factors: Mapping[str, Any], count: int) -> dict[str, Any]:
    """Draws from the factors, in which the members of a Gaussian block keep their correlations."""
    draws, blocks = {}, {}
    for name, factor in factors.items():
        if (block := getattr(factor, "block", None)) is None:
            draws[name] = factor.sample(rng, count)
            continue
        if id(block) not in blocks:
            blocks[id(block)] = block.from_noise(rng.standard_normal((count, block.noise_size)))
        draws[name] = factor.pick(*blocks[id(block)])
    return draws


def add_afterwards(
    prepare: Callable[..., State],
    draw: Callable[..., None],
    fitted: Mapping[str, str],
    names: Mapping[str, str],
    results: dict[str, Any],
    data: Mapping[str, Any],
    seed: int | None,
) -> dict[str, Any]:
    """`results` holds draws, or describes factors. Each of `names` joins it in the same form, given `fitted`."""
    rng = np.random.default_rng(None if seed is None else [seed, 5])
    factors = {name: found["factor"] for name, found in results.items() if isinstance(found, dict)}
    given = sample_together(rng, factors, DRAWS_FROM_FACTORS) if factors else results
    drawn: dict[str, list[Any]] = {name: [] for name in names}
    with np.errstate(all="ignore"):
        d = prepare(data)
        for values in zip(*given.values(), strict=True):
            s = State(**{fitted[name]: value for name, value in zip(given, values, strict=True) if name in fitted})
            draw(d, s, rng)
            for name, so_far in drawn.items():
                so_far.append(getattr(s, names[name]))
    for name, so_far in drawn.items():
        draws = np.array(so_far, dtype=float)
        results[name] = {"family": None, "mean": draws.mean(0), "sd": draws.std(0, ddof=1)} if factors else draws
    return results
