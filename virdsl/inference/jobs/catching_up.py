"""Bring what a fit did not save into line with what it did."""

from __future__ import annotations

from collections.abc import Collection
from types import ModuleType

import numpy as np

from virdsl.runtime.state import State

CATCHING_UP = 20  # updates that bring fresh variables into line with settled ones


def catch_up(module: ModuleType, d: State, state: State, saved: Collection[str], *rng: np.random.Generator) -> None:
    """Update all but the `saved` variables. Otherwise fresh labels, say, could drag the saved ones to another mode."""
    if hasattr(module, "catch_up_in_parts"):
        module.catch_up_in_parts(state, *rng)
        return
    updates = [getattr(module, function) for function, names in module.UPDATES.items() if set(names).isdisjoint(saved)]
    for update in updates * CATCHING_UP:
        update(d, state, *rng)
