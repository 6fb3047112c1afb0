"""The R package's arguments, turned into those of a library model."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from virdsl.errors import DataError
from virdsl.inference.options import suggest, whole_number
from virdsl.model import Model, load
from virdsl.vir.lists import ListFit

_OMEGA, _KAPPA = 15.0, 0.6  # the R package's schedule

Routine = Callable[..., ListFit]


def routines(name: str, coefficients: str = "beta") -> tuple[Routine, Routine, Routine]:
    """A library model's Gibbs, CAVI and SVI functions. `type=1` splits the factor of `coefficients`."""

    def gibbs(
        y: Any,
        X: Any,
        *,
        n_iter: int = 10_000,
        burn_in: int | None = None,
        verbose: bool | None = None,
        seed: int | None = None,
        **constants: float,
    ) -> ListFit:
        """Run one chain for `n_iter` sweeps, and drop the first `burn_in` of them (by default half)."""
        model, data = _prepare(name, y, X, constants)
        n_iter = whole_number("n_iter", n_iter, 1)
        burn_in = n_iter // 2 if burn_in is None else whole_number("burn_in", burn_in, 0)
        if burn_in >= n_iter:
            raise DataError(f"burn_in ({burn_in}) must be less than n_iter ({n_iter}), which includes it.")
        return ListFit.of(model.gibbs(data, n_iter - burn_in, burn_in, chains=1, seed=seed, progress=verbose))

    def cavi(
        y: Any,
        X: Any,
        *,
        n_iter: int = 1000,
        rel_tol: float | None = None,
        type: int = 0,
        verbose: bool | None = None,
        seed: int | None = None,
        **constants: float,
    ) -> ListFit:
        """Run CAVI for at most `n_iter` iterations. `type` is 0 for correlated coefficients and 1 for independent."""
        model, data = _prepare(name, y, X, constants)
        n_iter, split = whole_number("n_iter", n_iter, 1), _factorized(type, coefficients)
        return ListFit.of(model.cavi(data, n_iter, rel_tol, split, seed=seed, progress=verbose))

    def svi(
        y: Any,
        X: Any,
        *,
        n_iter: int | None = None,
        batch_size: int | None = None,
        const_rhot: float | None = None,
        omega: float | None = None,
        kappa: float | None = None,
        type: int = 0,
        verbose: bool | None = None,
        seed: int | None = None,
        **constants: float,
    ) -> ListFit:
        """Run SVI. The step is `const_rhot` if that is above 0, and else `(t + omega) ** -kappa` if either is given."""
        model, data = _prepare(name, y, X, constants)
        step, split = _step(const_rhot, omega, kappa), _factorized(type, coefficients)
        return ListFit.of(model.svi(data, n_iter, batch_size, step, split, seed=seed, progress=verbose))

    for routine in (gibbs, cavi, svi):
        routine.__name__ = routine.__qualname__ = f"{name}_{routine.__name__}"
        routine.__module__ = "virdsl.vir"
        routine.__doc__ = f"{routine.__doc__}\n\nOther keywords set the consts that `virdsl library {name}` shows."
    return gibbs, cavi, svi


def _prepare(name: str, y: Any, X: Any, constants: Mapping[str, float]) -> tuple[Model, dict[str, Any]]:
    model = load(name)
    variables = model._graph.variables
    known = [variable.name for variable in variables.values() if variable.role == "const"]
    for given in constants:
        if given not in known:
            raise DataError(
                f"{given} is neither an option of this function nor a const of {name}. {suggest(given, known)}"
            )
    if "Y" in variables:
        return model, {"Y": y, "X": X, **constants}
    # In R, `X %*% b` makes the response a matrix of one column.
    is_column = isinstance(y, np.ndarray) and y.shape[1:] == (1,)
    return model, {"y": np.ravel(y) if is_column else y, "X": X, **constants}


def _factorized(type: int, coefficients: str) -> list[str]:
    if not isinstance(type, numbers.Real) or type not in (0, 1):
        raise DataError(f"type must be 0 (correlated coefficients) or 1 (independent ones), not {type!r}.")
    return [coefficients] if type else []


def _step(const_rhot: float | None, omega: float | None, kappa: float | None) -> float | tuple[float, float] | None:
    if const_rhot is not None and not (isinstance(const_rhot, numbers.Real) and const_rhot <= 1):
        raise DataError(f"const_rhot must be at most 1, or 0 to use omega and kappa, not {const_rhot!r}.")
    if const_rhot is not None and const_rhot > 0:
        return const_rhot
    if const_rhot is None and omega is None and kappa is None:
        return None
    return _OMEGA if omega is None else omega, _KAPPA if kappa is None else kappa
