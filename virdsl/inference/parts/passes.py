"""Answer a module's calls for sums over rows in as few passes as its updates allow.

Updates of local variables are only noted, and are made in the next pass. A pass also guesses at the sums that will be
asked for later. A guess is used only if the variables that it read are unchanged, and a kind of guess that was
wasted once is not made again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from virdsl.inference.parts.program import Step, Sums
from virdsl.inference.parts.runner import Holder
from virdsl.runtime.state import State

ELBO = "sum_rows_elbo"
Kind = tuple[str, str, bool]  # the sum that was asked for, the one guessed, and whether it is of the next iteration


def row_sums(module: ModuleType) -> list[str]:
    """The functions whose sums depend on the state."""
    return [name for name in vars(module) if name.startswith("sum_rows_") and name != "sum_rows_data"]


def snapshot(state: State) -> dict[str, Any]:
    """A sampler may write to its arrays, but a factor never changes."""
    return {name: value.copy() if isinstance(value, np.ndarray) else value for name, value in vars(state).items()}


def _unchanged(before: dict[str, Any], state: State, names: Iterable[str]) -> bool:
    pairs: Iterable[tuple[Any, Any]] = ((before.get(name), vars(state).get(name)) for name in names)
    return all(old is new or (isinstance(old, np.ndarray) and np.array_equal(old, new)) for old, new in pairs)


@dataclass(frozen=True)
class _Guess:
    kind: Kind
    state: dict[str, Any]
    sums: Sums


class Passes:
    """Those of one chain. `pending` are the steps from the local variables as last kept to the present ones."""

    def __init__(self, module: ModuleType, holder: Holder, chain: int) -> None:
        self.module, self.holder, self.chain = module, holder, chain
        self.pending: list[Step] = []
        self.guesses: dict[str, _Guess] = {}
        self.ahead: dict[str, _Guess] = {}
        self.wasted: set[Kind] = set()
        self.guessing = False
        self.latest: dict[str, tuple[dict[str, Any], tuple[Any, ...]]] = {}  # each function's state, and its sums

    def start_locals(self, state: State, rng: np.random.Generator, count: int) -> None:
        self.pending = [Step("start", "start_locals", snapshot(state), (rng.bit_generator.state, count))]

    def update(self, function: str, state: State, rng: np.random.Generator | None) -> None:
        if self.module.LOCAL:
            seed = None if rng is None else int.from_bytes(rng.bytes(16))
            self.pending.append(Step("update", function, snapshot(state), seed))

    def begin_iteration(self, state: State, rng: np.random.Generator | None) -> None:
        if not self.module.COUPLED_LOCALS:
            self.pending = []  # the locals follow from the globals alone, so nothing is ever kept
        self.update("update_locals", state, rng)
        self.wasted.update(guess.kind for guess in self.guesses.values())
        self.guesses = {name: g for name, g in self.ahead.items() if _unchanged(g.state, state, vars(state))}
        self.ahead, self.guessing = {}, True

    def total(self, function: Callable[..., Any], state: State) -> tuple[Any, ...]:
        """With no local variables, sums hold for as long as the globals that they read."""
        known = self.latest.get(function.__name__)
        if known and not self.module.LOCAL and _unchanged(known[0], state, function.__code__.co_names):
            return known[1]
        sums = self._fresh_total(function, state)
        self.latest[function.__name__] = snapshot(state), sums
        return sums

    def _fresh_total(self, function: Callable[..., Any], state: State) -> tuple[Any, ...]:
        asked = function.__name__
        if guess := self.guesses.pop(asked, None):
            if guess.sums is not None and _unchanged(guess.state, state, function.__code__.co_names):
                return guess.sums
            self.wasted.add(guess.kind)
        if asked != ELBO and not self.module.LOCAL and asked in self.latest and ELBO in self.guesses:
            del self.guesses[ELBO]  # a block tries another step, and the ELBO will be wanted at the last
        now, others = snapshot(state), [name for name in row_sums(self.module) if name != asked and self.guessing]
        kinds = [(asked, name, False) for name in others if name not in self.guesses and asked != ELBO]
        kinds += [(asked, name, True) for name in others if asked == ELBO]
        kinds = [kind for kind in kinds if kind not in self.wasted]
        keep = [Step("keep")] if self.module.COUPLED_LOCALS and self.pending else []
        steps = [*self.pending, *keep, Step("sum", asked, now)]
        if asked == ELBO and kinds and self.module.LOCAL:
            steps.append(Step("update", "update_locals", now))
        sums, *guessed = self.holder.run([*steps, *(Step("guess", kind[1], now) for kind in kinds)], self.chain)
        if keep:
            self.pending = []
        for kind, found in zip(kinds, guessed, strict=True):
            (self.ahead if kind[2] else self.guesses)[kind[1]] = _Guess(kind, now, found)
        assert sums is not None
        return sums
