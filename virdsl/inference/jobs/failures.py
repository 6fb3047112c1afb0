"""Say which variable a numerical failure came from."""

from __future__ import annotations

import traceback
from types import ModuleType
from typing import Any

import numpy as np

from virdsl.errors import InferenceError
from virdsl.inference.records.run import Outcome
from virdsl.runtime.state import State

# LinAlgError is a ValueError, as are `math`'s domain errors and numpy's refusals of a parameter.
NUMERICAL = (ArithmeticError, ValueError)
ADVICE = (
    "The posterior may be improper, or the data badly scaled. Give flat or very vague priors more weight, "
    "rescale the data, or choose start values with init."
)


class FailedRun(InferenceError):
    """A run that stopped part of the way. `outcome` is what it had made by then; the caller makes `fit` of it."""

    outcome: Outcome | None = None
    fit: object = None
    iteration = 0  # in which it failed; 0 at the start


class FailedRound(Exception):
    """Iterations that failed and were undone. The text says where and why."""


def unbounded_variable(module: ModuleType, state: State) -> str | None:
    """The first variable, in the order of a sweep, whose value is not finite or whose factor has no mean."""
    attributes = {**module.NAMES, **module.AUXILIARY}
    for name in dict.fromkeys([*(name for names in module.UPDATES.values() for name in names), *attributes]):
        value: Any = getattr(state, attributes.get(name, ""), 0.0)
        if hasattr(value, "fields"):
            if np.isnan(value.mean).any():
                return str(name)
        elif not np.isfinite(value).all():
            return str(name)
    return None


def describe_failure(module: ModuleType, state: State | None, error: BaseException) -> str:
    """A value that had already gone wrong is the cause, rather than the update that then stumbled on it."""
    try:
        if state is not None and (name := unbounded_variable(module, state)):
            return f"{name} is no longer finite"
    except NUMERICAL:
        pass
    cause = str(error.args[-1] if error.args else type(error).__name__).rstrip(".")
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__name__") == module.__name__ and (names := module.UPDATES.get(frame.f_code.co_name)):
            return f"{cause}, in the update of {', '.join(names)}"
    return cause
