"""What a distribution tells the compiler."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from virdsl.language.algebra.expr import Expr, Range

Domain = Literal[
    "real",
    "positive",
    "nonnegative",
    "unit",
    "binary",
    "count",
    "category",
    "simplex",
    "counts",
    "positive_definite",
    "correlation",
    "increasing",
    "area",
]


@dataclass(frozen=True)
class Parameter:
    """One argument. Exactly one of `names` is given, and `by_name` forbids giving it by position.

    Two whose domain is "area" list pairs of neighbours. Both densities get them together, as `pairs=`.
    """

    names: tuple[str, ...]
    domain: Domain = "real"
    rank: int = 0
    by_name: bool = False


@dataclass(frozen=True)
class Distribution:
    """A distribution of the language.

    `log_density(x, **arguments)` builds the symbolic density for the analyzer; it also gets `event=`, the two event
    indices, if a parameter is a vector or a matrix. `reference(**arguments)` takes arrays with event axes last, and
    gives an object like a frozen scipy.stats distribution. It shares nothing with `log_density`, so each tests the
    other. `Flat` has none.

    `log_tail(x, upper, **arguments)` is the symbolic log probability of the upper or lower tail at `x`, which
    truncation and censoring need. `centre` names the parameter about which the density is symmetric, and `bounds`
    the two that limit its support. `least` is one that bounds it below, and acts as `lower=`. An `ordinal` one has a
    category on either side of each of its cut points.
    `power_laws` pairs an end of the support ("zero", "one" or "infinity") with the parameter that is the power by
    which the mass beyond a point falls off there.
    """

    name: str
    parameters: tuple[Parameter, ...]
    support: Domain
    log_density: Callable[..., Expr]
    reference: Callable[..., Any] | None
    rank: int = 0
    log_tail: Callable[..., Expr] | None = None
    centre: str | None = None
    bounds: tuple[str, str] | None = None
    least: str | None = None
    ordinal: bool = False
    power_laws: tuple[tuple[str, str], ...] = ()

    def categories(self, event: Range) -> Range:
        return Range(event.first, event.last + self.ordinal)

    @property
    def discrete(self) -> bool:
        return self.support in ("binary", "count", "category", "counts")


def stats() -> Any:
    """scipy.stats, which is slow to import and which fitting does not need."""
    import scipy.stats

    return scipy.stats


def amended(frozen: Any, **methods: Callable[..., Any]) -> Any:
    """A frozen scipy.stats distribution, with other methods for those of its own that underflow."""
    vars(frozen).update(methods)
    return frozen


def batched_references() -> Any:
    """The references for vector and matrix distributions, which likewise import scipy."""
    return importlib.import_module("virdsl.language.distributions.batched")
