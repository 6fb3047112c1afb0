"""One variable's share of a Gaussian block."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from virdsl.runtime.families.factor import Factor, cached


class BlockMember(Factor):
    """A stretch of the last axis of the bulk or the border, reshaped to `size` and then transposed by `order`.

    Where `free` is false the value is `known`; the block holds such cells still with a huge precision.
    """

    fields = ("block", "border", "start", "size", "order", "free", "known")
    total_entropy = 0.0  # The block counts it.

    def __init__(
        self,
        block: Any,
        border: bool,
        start: int,
        size: tuple[int, ...],
        order: Any = None,
        free: Any = None,
        known: Any = None,
    ) -> None:
        self.free, self.known = free, known
        self.block, self.border, self.start, self.size, self.order = block, border, start, size, order
        part = block.border_mean if border else block.mean
        self.span = slice(start, start + math.prod(size) // (math.prod(part.shape[:-1]) or 1))
        self.mean = self.where_free(self.arrange(part), known)

    def where_free(self, values: Any, known: Any) -> Any:
        return values if self.free is None else np.where(self.free, values, known)[()]

    def arrange(self, part: Any) -> Any:
        if not self.size:
            return part.item(self.start)
        values = part[..., self.span].reshape(self.size)
        return values if self.order is None else values.transpose(self.order)

    @cached
    def var(self) -> Any:
        return self.where_free(self.arrange(self.block.border_var if self.border else self.block.var), 0.0)

    @cached
    def entropy(self) -> Any:
        return 0.0 * self.mean

    @cached
    def family(self) -> Any:
        single = self.span.stop - self.start == 1 and (self.border or not self.block.banded)
        return "Normal" if single else "MvNormal"

    @cached
    def parameters(self) -> Any:
        """A covariance has one matrix for each batch; with no batch its rows follow `mean.ravel()`."""
        if self.family == "Normal":
            return {"mean": self.mean, "prec": 1 / self.var}
        cov = self.block.border_cov[self.span, self.span] if self.border else self.block.span_cov(self.span)
        if cov is None:
            return {"mean": self.mean}
        if cov.ndim == 2 and self.order is not None:
            cells = np.arange(len(cov)).reshape(self.size).transpose(self.order).ravel()
            cov = cov[np.ix_(cells, cells)]
        return {"mean": self.mean, "cov": cov}

    def quantile(self, p: Any) -> Any:
        return self.mean + np.sqrt(self.var) * ndtri(p)

    def pick(self, u: Any, v: Any) -> Any:
        """This variable's part of the draws that the block's `from_noise` gives."""
        part = v if self.border else u
        values = part[..., self.span].reshape(len(part), *self.size)
        values = values if self.order is None else values.transpose(0, *(axis + 1 for axis in self.order))
        return self.where_free(values, self.known)

    def sample(self, rng: np.random.Generator, count: int) -> Any:
        return self.pick(*self.block.from_noise(rng.standard_normal((count, self.block.noise_size))))
