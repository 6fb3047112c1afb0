"""What all variational factors share."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np


class cached:
    """A property that is computed once. Quicker than functools.cached_property, which takes a lock."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self.compute = compute
        self.name = compute.__name__

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None:
            return self
        value = instance.__dict__[self.name] = self.compute(instance)
        return value


def fill_to(value: Any, size: tuple[int, ...]) -> Any:
    """`value` with the shape `size`; a float if that is ()."""
    if not size:
        return float(value)
    if type(value) is np.ndarray and value.shape == size:
        return value
    filled = np.empty(size)
    filled[...] = value
    return filled


def pick_cells(value: Any, size: tuple[int, ...], cells: Any) -> Any:
    """The elements of `value`, broadcast to `size`, at the flat positions `cells`. A scalar stays one."""
    return fill_to(value, size).take(cells) if type(value) is np.ndarray else value


def sum_entropy(terms: Any, size: tuple[int, ...]) -> float:
    """The sum of `terms` as if they were broadcast to `size`."""
    if type(terms) is np.ndarray:
        total = float(np.add.reduce(terms, None)) * (math.prod(size) // (terms.size or 1))
    else:
        total = float(terms) * math.prod(size)
    if math.isnan(total):
        raise FloatingPointError("A variational factor is improper, or its parameters are not finite.")
    return total


def bisect_quantile(cdf: Callable[[Any], Any], p: Any, low: Any, high: Any) -> Any:
    for _ in range(56):
        middle = (low + high) / 2
        below = cdf(middle) < p
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


class Factor:
    """An immutable distribution of one variable, whose shape is `size`.

    `fields` names the constructor's arguments, each of which is kept as an attribute.
    """

    fields: ClassVar[tuple[str, ...]]
    family: Any = None
    size: Any
    parameters: Any
    mean: Any
    var: Any
    entropy: Any

    @cached
    def mean_square(self) -> Any:
        return self.mean * self.mean + self.var

    @cached
    def total_entropy(self) -> Any:
        return sum_entropy(self.entropy, np.shape(self.entropy))

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        raise NotImplementedError

    def sample_cells(self, rng: np.random.Generator, count: int, cells: Any) -> Any:
        """Draws of the elements at the flat positions `cells`."""
        return self.sample(rng, count).reshape(count, math.prod(np.shape(self.mean)))[:, cells]


class ElementwiseFactor(Factor):
    """Independent scalars. `draw` takes a generator and then the fields, of which the last is `size`."""

    draw: Any

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        return self.draw(rng, *(getattr(self, name) for name in self.fields[:-1]), (count, *self.size))

    def sample_cells(self, rng: np.random.Generator, count: int, cells: Any) -> Any:
        arguments = (pick_cells(getattr(self, name), self.size or (1,), cells) for name in self.fields[:-1])
        return self.draw(rng, *arguments, (count, len(cells)))
