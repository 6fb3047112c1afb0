"""Point masses, and factors that are made from other factors."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.runtime.families.factor import Factor, cached, fill_to

GRID_SIZE = 64


class PointFactor(Factor):
    """A point mass, with every statistic that any scalar factor has. The log of 0 is -1e100, so 0 times it is 0."""

    fields = ("value", "categories")

    def __init__(self, value: Any, categories: int = 0) -> None:
        self.value, self.categories, self.size = value, categories, np.shape(value)
        self.mean = np.asarray(value, dtype=float) if self.size else float(value)
        self.total_entropy = 0.0

    @cached
    def parameters(self) -> Any:
        return {"value": self.value}

    @cached
    def var(self) -> Any:
        return fill_to(0.0, self.size)

    @cached
    def entropy(self) -> Any:
        return self.var

    @cached
    def var_log(self) -> Any:
        return self.var

    @cached
    def mean_base(self) -> Any:
        return self.var

    @cached
    def mean_inverse(self) -> Any:
        return np.divide(1.0, self.mean)

    @cached
    def mean_log(self) -> Any:
        return np.maximum(np.log(self.mean), -1e100)

    @cached
    def mean_log1m(self) -> Any:
        return np.maximum(np.log1p(-self.mean), -1e100)

    @cached
    def mean_log_square(self) -> Any:
        return self.mean_log**2

    @cached
    def probabilities(self) -> Any:
        if not self.categories:
            raise AttributeError("probabilities")
        return np.equal.outer(self.mean, np.arange(1, self.categories + 1)).astype(float)

    @cached
    def nodes(self) -> Any:
        return np.broadcast_to(np.expand_dims(self.mean, -1), (*self.size, GRID_SIZE))

    @cached
    def weights(self) -> Any:
        return np.broadcast_to(1 / GRID_SIZE, (*self.size, GRID_SIZE))

    def moment(self, k: float) -> Any:
        return np.power(self.mean, k)

    def quantile(self, p: Any) -> Any:
        return self.mean + np.zeros(np.shape(p))

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        return np.broadcast_to(self.value, (count, *self.size)).copy()


class MatrixPointFactor(Factor):
    """A point mass at positive definite matrices, on the last two axes."""

    fields = ("value",)

    def __init__(self, value: Any) -> None:
        self.value = self.mean = np.asarray(value, dtype=float)
        self.size, self.parameters = self.value.shape, {"value": self.value}
        self.var, self.entropy = np.zeros(self.size), fill_to(0.0, self.size[:-2])

    @cached
    def mean_inverse(self) -> Any:
        return np.linalg.inv(self.value)

    @cached
    def mean_logdet(self) -> Any:
        return np.linalg.slogdet(self.value)[1]

    def quantile(self, p: Any) -> Any:
        return self.mean + np.zeros(np.shape(p))

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        return np.broadcast_to(self.value, (count, *self.size)).copy()


class PowerFactor(Factor):
    """The positive variable x, where x**power has the factor `base`."""

    fields = ("base", "power")

    def __init__(self, base: Any, power: float) -> None:
        self.base, self.power, self.size, self.family = base, power, base.size, base.family

    @cached
    def parameters(self) -> Any:
        return self.base.parameters

    @cached
    def mean(self) -> Any:
        return self.moment(1)

    @cached
    def mean_square(self) -> Any:
        return self.moment(2)

    @cached
    def mean_inverse(self) -> Any:
        return self.moment(-1)

    @cached
    @np.errstate(all="ignore")
    def var(self) -> Any:
        return np.where(np.isinf(self.mean), np.inf, np.maximum(self.mean_square - np.square(self.mean), 0.0))[()]

    @cached
    def mean_log(self) -> Any:
        return self.base.mean_log / self.power

    @cached
    def var_log(self) -> Any:
        return self.base.var_log / self.power**2

    @cached
    def mean_log_square(self) -> Any:
        return self.base.mean_log_square / self.power**2

    @cached
    def entropy(self) -> Any:
        return self.base.entropy + (1 - self.power) * self.mean_log - np.log(abs(self.power))

    def moment(self, k: float) -> Any:
        return self.base.moment(k / self.power)

    def quantile(self, p: Any) -> Any:
        return self.base.quantile(p if self.power > 0 else 1 - p) ** (1 / self.power)

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        return self.base.sample(rng, count) ** (1 / self.power)

    def sample_cells(self, rng: np.random.Generator, count: int, cells: Any) -> Any:
        return self.base.sample_cells(rng, count, cells) ** (1 / self.power)


class PartlyKnownFactor(Factor):
    """`base` where `free` is true and `values` elsewhere. It has whichever statistics its base has."""

    fields = ("base", "free", "values")
    elementwise = (
        *("mean", "var", "mean_inverse", "mean_base"),
        *("mean_log", "mean_log1m", "var_log", "mean_log_square"),
    )

    def __init__(self, base: Any, free: Any, values: Any) -> None:
        self.base, self.free, self.values, self.family = base, free, values, base.family
        self.size = np.shape(base.mean)
        self.mask = np.broadcast_to(np.asarray(free, dtype=bool), self.size)

    @cached
    def known(self) -> Any:
        if hasattr(self.base, "mean_logdet"):
            return MatrixPointFactor(np.where(self.mask, np.eye(self.size[-1]), self.values))
        categories = self.base.probabilities.shape[-1] if hasattr(self.base, "probabilities") else 0
        return PointFactor(np.where(self.mask, 1, self.values), categories)

    def __getattr__(self, name: str) -> Any:
        if name in self.elementwise:
            mask = self.mask
        elif name in ("probabilities", "nodes", "weights"):
            mask = self.mask[..., None]
        elif name == "pairs":  # a chain's own factor keeps to the known cells
            return self.base.pairs
        elif name == "mean_logdet":
            mask = self.free_events
        else:
            raise AttributeError(name)
        value = self.__dict__[name] = np.where(mask, getattr(self.base, name), getattr(self.known, name))[()]
        return value

    @cached
    def parameters(self) -> Any:
        return self.base.parameters

    @cached
    def free_events(self) -> Any:
        return self.mask.any(tuple(range(np.ndim(self.base.entropy), self.mask.ndim)))

    @cached
    def entropy(self) -> Any:
        return np.where(self.free_events, self.base.entropy, 0.0)[()]

    def moment(self, k: float) -> Any:
        return np.where(self.mask, self.base.moment(k), self.known.moment(k))[()]

    def quantile(self, p: Any) -> Any:
        return np.where(self.mask, self.base.quantile(p), self.values)[()]

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        cells = np.flatnonzero(self.mask)
        drawn = self.base.sample_cells(rng, count, cells)
        draws = self.known.sample(rng, count).astype(drawn.dtype).reshape(count, self.mask.size)
        draws[:, cells] = drawn
        return draws.reshape(count, *self.size)
