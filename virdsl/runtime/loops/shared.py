"""What the loops of all three methods share."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from virdsl.runtime.state import State


def chain_generator(seed: int | None, chain: int = 0) -> np.random.Generator:
    """An independent random stream for each chain, or each start, of one seed."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(chain,)))


def describe_factors(q: State, names: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    factors = {name: getattr(q, attribute) for name, attribute in names.items()}
    return {n: {"family": f.family, "mean": f.mean, "sd": np.sqrt(f.var), "factor": f} for n, f in factors.items()}


def best_start(begin: Callable[[int], State], iterate: Callable[[State], float], starts: int) -> int:
    """Race several starts, dropping the worse half of them each round, and return the winner's number.

    `begin(number)` makes a start; `iterate(q)` improves it and returns its ELBO.
    """
    if starts == 1:
        return 0
    racing = {number: begin(number) for number in range(starts)}
    scores = dict.fromkeys(racing, -np.inf)
    length = 20
    while len(racing) > 1:
        for number, q in racing.items():
            try:
                for _ in range(length):
                    before, scores[number] = scores[number], np.nan_to_num(iterate(q), nan=-np.inf)
                    if abs(scores[number] - before) < 1e-4:
                        break
            except (ArithmeticError, np.linalg.LinAlgError):
                scores[number] = -np.inf
        # Of the starts that reach the same optimum the first wins, so that rounding does not choose.
        level = max(scores[number] for number in racing) - 1e-3
        ranked = sorted(racing, key=lambda number: (-min(scores[number], level), number))
        racing = {number: racing[number] for number in ranked[: (len(ranked) + 1) // 2]}
        length *= 2
    return next(iter(racing))
