"""Check the start values that a caller gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from virdsl.data.binding.labelled import in_label_order
from virdsl.data.binding.sources import in_model_names
from virdsl.data.tables.wording import listing, warn
from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.inference.options import suggest
from virdsl.inference.start_files import Start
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
_EVENT_AXES = {"simplex": (-1,), "counts": (-1,), "positive_definite": (-2, -1), "correlation": (-2, -1)}


class StartValues(dict[str, Any]):
    """Those of the first chain, with the `others` if each has its own. A cell that is NaN is left to the sampler."""

    others: tuple[StartValues, ...] = ()

    def get(self, name: str, chosen: Any = None) -> Any:
        given = super().get(name, chosen)
        if name not in self or chosen is None or not np.isnan(given).any():
            return given
        return np.where(np.isnan(given), chosen, given).astype(np.asarray(chosen).dtype)


def start_of_chain(init: Mapping[str, Any], chain: int) -> Mapping[str, Any]:
    return init.others[chain - 1] if chain and isinstance(init, StartValues) and init.others else init


def check_initial_values(graph: Graph, dataset: Dataset, starts: Sequence[Start] | None, chains: int) -> StartValues:
    """Each value as a fresh array of its variable's shape, or as a number for a scalar."""
    first, *others = [_checked(graph, dataset, start) for start in starts or ()] or [StartValues()]
    if others and len(others) + 1 != chains:
        wanted = f"there are {chains} chains" if chains > 1 else "this run takes one"
        raise DataError(
            f"init has {len(others) + 1} sets of start values, but {wanted}. Give one, or one for each chain."
        )
    first.others = tuple(others)
    return first


def _checked(graph: Graph, dataset: Dataset, start: Start) -> StartValues:
    latents = [name for name, variable in graph.variables.items() if variable.role == "latent"]
    checked, unused = StartValues(), []
    for name, value in in_label_order(graph, dataset, in_model_names(graph, start.values)).items():
        if name not in latents and name not in dataset.missing:
            if not start.file:
                raise DataError(f"init names {name!r}, which is not a latent variable. {suggest(name, latents)}")
            unused.append(name)
            continue
        variable = graph.variables[name]
        array = _shaped(name, value, tuple(dataset.sizes[axis] for axis in variable.axes))
        support = support_of(graph, name) or "real"
        whole = ~np.isnan(array).any(axis=_EVENT_AXES.get(support, ()))
        array[~whole] = np.nan  # a vector or a matrix is given whole, or not at all
        if not whole.any():
            continue
        if variable.values_on is not None:
            count, given = dataset.sizes[variable.values_on], array[whole]
            _require(name, f"a position from 1 to {count}", _whole(given) & (given >= 1) & (given <= count))
            array = array.astype(np.int64) if whole.all() else array
        elif all(isinstance(statement, Draw) for statement in variable.statements):
            if support in SUPPORTS:
                _require(name, SUPPORTS[support][0], SUPPORTS[support][1](array[whole]))
            _check_bounds(variable, array)
        checked[name] = array if array.ndim else array.item()
    if unused:
        warn(f"The start values of {listing(unused)} in {start.file} are not used, since the model does not draw them.")
    return checked


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> Any:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"The start value of {name} must be a number or an array of numbers.") from None
    if array.shape != shape and array.squeeze().shape == tuple(length for length in shape if length != 1):
        array = array.reshape(shape)
    if array.shape not in ((), shape):
        wanted = f"shape {shape}, or one number for all its elements" if shape else "one number"
        raise DataError(f"The start value of {name} has shape {array.shape}. Give {wanted}.")
    _require(name, "finite", ~np.isinf(array))
    return np.broadcast_to(array, shape).copy()


def _check_bounds(variable: Variable, array: Any) -> None:
    """Bounds that are written as numbers. The sampler itself finds its way inside any others."""
    draw, *others = variable.statements
    if others or not isinstance(draw, Draw):
        return
    if draw.ordered:
        _require(variable.name, "increasing", ~(np.diff(array) <= 0))
    if (lower := _literal(draw.lower or draw.arguments.get("lower"))) is not None:
        _require(variable.name, f"at least {lower:g}", ~(array < lower))
    if (upper := _literal(draw.upper or draw.arguments.get("upper"))) is not None:
        _require(variable.name, f"at most {upper:g}", ~(array > upper))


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
