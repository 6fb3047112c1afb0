"""Check the start values that a caller gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from virdsl.data.binding.labelled import in_label_order
from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.inference.options import suggest
from virdsl.language.graph.nodes import Apply, Draw, Graph, Node, Number, Variable
from virdsl.language.graph.walk import support_of


def _whole(x: Any) -> Any:
    return (x >= 0) & (x == np.round(x))


def _definite(x: Any) -> Any:
    return np.allclose(x, x.swapaxes(-1, -2)) and (np.linalg.eigvalsh(x) > 0).all()


SUPPORTS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "positive": ("positive", lambda x: x > 0),
    "nonnegative": ("positive", lambda x: x > 0),
    "unit": ("strictly between 0 and 1", lambda x: (x > 0) & (x < 1)),
    "binary": ("0 or 1", lambda x: (x == 0) | (x == 1)),
    "count": ("a whole number from 0", _whole),
    "counts": ("whole numbers from 0", _whole),
    "simplex": ("positive and sum to 1", lambda x: (x > 0).all() and np.allclose(x.sum(-1), 1)),
    "positive_definite": ("symmetric and positive definite", _definite),
    "correlation": ("a correlation matrix", lambda x: _definite(x) and (x.diagonal(0, -2, -1) == 1).all()),
}


def check_initial_values(graph: Graph, dataset: Dataset, init: Mapping[str, Any] | None) -> dict[str, Any]:
    """Each value as a fresh array of its variable's shape, or as a number for a scalar."""
    latents = [name for name, variable in graph.variables.items() if variable.role == "latent"]
    checked = {}
    for name, value in in_label_order(graph, dataset, init or {}).items():
        if name not in latents:
            raise DataError(f"init names {name!r}, which is not a latent variable. {suggest(name, latents)}")
        variable = graph.variables[name]
        array = _shaped(name, value, tuple(dataset.sizes[axis] for axis in variable.axes))
        if variable.values_on is not None:
            count = dataset.sizes[variable.values_on]
            _require(name, f"a position from 1 to {count}", _whole(array) & (array >= 1) & (array <= count))
            array = array.astype(np.int64)
        elif all(isinstance(statement, Draw) for statement in variable.statements):
            if support := SUPPORTS.get(support_of(graph, name) or "real"):
                _require(name, support[0], support[1](array))
            _check_bounds(variable, array)
        checked[name] = array if array.ndim else array.item()
    return checked


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"The start value of {name} must be a number or an array of numbers.") from None
    if array.shape not in ((), shape):
        wanted = f"shape {shape}, or one number for all its elements" if shape else "one number"
        raise DataError(f"The start value of {name} has shape {array.shape}. Give {wanted}.")
    _require(name, "finite", np.isfinite(array))
    return np.broadcast_to(array, shape).copy()


def _check_bounds(variable: Variable, array: Any) -> None:
    """Bounds that are written as numbers. The sampler itself finds its way inside any others."""
    draw, *others = variable.statements
    if others or not isinstance(draw, Draw):
        return
    if draw.ordered:
        _require(variable.name, "increasing", np.diff(array) > 0)
    if (lower := _literal(draw.lower or draw.arguments.get("lower"))) is not None:
        _require(variable.name, f"at least {lower:g}", array >= lower)
    if (upper := _literal(draw.upper or draw.arguments.get("upper"))) is not None:
        _require(variable.name, f"at most {upper:g}", array <= upper)


def _literal(node: Node | None) -> float | None:
    match node:
        case Number(value):
            return value
        case Apply("neg", (Number(value),)):
            return -value
    return None


def _require(name: str, wanted: str, holds: Any) -> None:
    if not np.all(holds):
        raise DataError(f"The start value of {name} must be {wanted}. Change it in init, or leave it out.")
