"""A fit that can also be read like the R package's list."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from virdsl.errors import DataError
from virdsl.evaluation.fields import Array
from virdsl.fit import Fit

_DRAW_SUFFIXES = ("vec", "mat", "array")  # by a variable's number of axes


class _NoEntry(DataError, KeyError):
    __str__ = DataError.__str__


class ListFit(Fit, Mapping[str, Any]):
    """A variational fit has a dict for each parameter, and `elbo`. A Gibbs fit has draws, such as `b_mat`."""

    # Two fits are equal only if they are one object, as for any Fit.
    __eq__, __hash__ = object.__eq__, object.__hash__

    @classmethod
    def of(cls, fit: Fit) -> ListFit:
        return cls(fit._graph, fit._dataset, fit._run)

    def resume(self, data: Any = None, **options: Any) -> ListFit:
        return self.of(super().resume(data, **options))

    def __getitem__(self, key: str) -> Any:
        if key not in self._entries and key not in self._entries.values():
            raise _NoEntry(f"This fit has no entry {key!r}. Its entries are {', '.join(self)}.")
        name = self._entries.get(key, key)
        if self.method == "gibbs":
            return self.draws(name)[0]
        return self.elbo if name == "elbo" else self._factor(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    @cached_property
    def _entries(self) -> dict[str, str]:
        """The variable behind each key. The R package calls the loadings theta."""
        variables, gibbs = self._graph.variables, self.method == "gibbs"
        names = {name: name for name in self._graph.report}
        names |= {
            key: name for key, name in [("mtheta" if gibbs else "theta", "L"), ("tau", "tau")] if name in variables
        }
        if gibbs:
            return {f"{key}_{_DRAW_SUFFIXES[len(variables[name].axes)]}": name for key, name in names.items()}
        return {**names, "elbo": "elbo"}

    def _factor(self, name: str) -> dict[str, Any]:
        mean = self.mean(name)
        if name in self.q and self.q[name].family == "Gamma":
            parameters = self.q[name].parameters.items()
            return {"dist": "gamma", **{key: np.broadcast_to(value, mean.shape)[()] for key, value in parameters}}
        if name == "b":
            scales = self.mean("sd(X)")
            covariance = self._row_covariances("beta") / np.outer(scales, scales)
            return {"dist": "multivariate normal", "mu": mean, "sigma_mat": covariance}
        if name == "b0" and not mean.ndim:
            return {"dist": "univariate normal", "mu": float(mean), "var": float(self.sd(name)) ** 2}
        if name not in self.q:
            # These are not normal, but functions of several factors.
            entry = {"dist": "simulated", "mu": mean}
        else:
            entry = {"dist": "normal, independent over responses", "mu": mean}
        if name in ("B", "L"):
            return {**entry, "msigma_array": self._row_covariances(name)}
        return {**entry, "vsigma2": self.sd(name) ** 2}

    def _row_covariances(self, name: str) -> Array:
        """The covariance along a variable's last axis."""
        sd = self.sd(name)
        shape = (*sd.shape, sd.shape[-1])
        if name in self.q and self.q[name].family == "Normal":
            return np.asarray(sd[..., None] ** 2 * np.eye(shape[-1]))
        if name in self.q and np.shape(exact := self.q[name].parameters.get("cov")) == shape:
            return np.array(exact)
        draws = self.draws(name)[0]
        centred = draws - draws.mean(axis=0)
        return np.asarray(np.einsum("s...i,s...j->...ij", centred, centred) / (len(draws) - 1))
