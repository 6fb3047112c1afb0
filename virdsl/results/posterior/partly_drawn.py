"""The factor of a variable some of whose elements are drawn afterwards."""

from __future__ import annotations

from typing import Any

import numpy as np

from virdsl.results.posterior.marginals import mean_of, sd_of
from virdsl.results.posterior.posterior import Posterior


class PartlyDrawn:
    """`parameters` are NaN for those elements, which have no factor; `mean` and `var` hold for all."""

    def __init__(self, posterior: Posterior, name: str) -> None:
        factor, unread = posterior.run.factors[name], posterior.run.unread[name]
        self.family, self.mean, self.var = factor.family, mean_of(posterior, name), sd_of(posterior, name) ** 2
        self.parameters = {key: _without(value, unread) for key, value in factor.parameters.items()}


def _without(value: Any, unread: Any) -> Any:
    shape = np.shape(value)
    if shape[: unread.ndim] == unread.shape:
        mask = unread.reshape(unread.shape + (1,) * (len(shape) - unread.ndim))
    else:  # a covariance of all the elements, or what they share
        mask = unread.reshape(-1, 1) if shape == (unread.size,) * 2 else unread
    return np.where(mask, np.nan, value)
