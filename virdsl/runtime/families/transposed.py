"""A factor whose axes the user wrote in another order."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.runtime.families.factor import Factor


class TransposedFactor(Factor):
    """A simplex that does not lie along the last axis."""

    fields = ("base", "order")

    def __init__(self, base: Any, order: tuple[int, ...]) -> None:
        self.base, self.order, self.family, self.parameters = base, order, base.family, base.parameters
        self.mean, self.var, self.mean_log = (np.transpose(x, order) for x in (base.mean, base.var, base.mean_log))
        self.size, self.entropy = self.mean.shape, base.entropy

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        return self.base.sample(rng, count).transpose(0, *(axis + 1 for axis in self.order))
