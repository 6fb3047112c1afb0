"""Check a caller's options before any work is done. What comes back is plain JSON."""

from __future__ import annotations

import difflib
import math
import numbers
import secrets
from collections.abc import Iterable, Mapping
from typing import Any

from virdsl.errors import DataError
from virdsl.language.graph.nodes import Graph

BINDING = ("bind", "drop_missing", "index_base", "rows")
SHARED = (*BINDING, "seed", "init", "keep", "cores", "progress", "stream", "client")
DEFAULTS: dict[str, dict[str, Any]] = {
    "gibbs": {"draws": 1000, "warmup": 500, "chains": 4, "thin": 1, "native": False},
    "cavi": {"max_iter": 1000, "rel_tol": None, "factorize": (), "calibrate": False},
    "svi": {"n_iter": None, "batch_size": None, "step": None, "factorize": (), "calibrate": False},
}
LEAST = {"draws": 1, "warmup": 0, "chains": 1, "thin": 1, "max_iter": 1, "n_iter": 1, "batch_size": 1, "cores": 1}
MAX_CHAINS = 10_000


def suggest(name: object, known: Iterable[str]) -> str:
    known = list(known)
    if nearest := difflib.get_close_matches(str(name), known, n=1):
        return f"Did you mean {nearest[0]}?"
    return f"Choose from: {', '.join(known)}." if known else "There are none to choose from."


def check_options(graph: Graph, method: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every option of the method, with the defaults filled in. None asks for the default."""
    if not isinstance(method, str) or method not in DEFAULTS:
        raise DataError(f"There is no method {method!r}. {suggest(method, DEFAULTS)}")
    options = {**dict.fromkeys(SHARED), **DEFAULTS[method]}
    for name, value in given.items():
        if name not in options:
            owners = [other for other in DEFAULTS if name in DEFAULTS[other]]
            hint = f"It belongs to {' and '.join(owners)}." if owners else suggest(name, options)
            raise DataError(f"{method} has no option {name}. {hint}")
        if value is not None:
            options[name] = value
    return {name: _check_option(graph, name, value) for name, value in options.items()}


def check_binding(graph: Graph, caller: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The options of a call that reads data but fits nothing, and so has no use for the other shared ones."""
    for name in given:
        if name not in SHARED:
            raise DataError(f"{caller} has no option {name}. {suggest(name, BINDING)}")
    return {name: _check_option(graph, name, given.get(name)) for name in SHARED}


def binding_options(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in BINDING if options.get(name) is not None}


def whole_number(name: str, value: Any, least: int) -> int:
    whole = isinstance(value, numbers.Integral) or (_is_number(value) and value == int(value))
    if isinstance(value, bool) or not whole or value < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def _check_option(graph: Graph, name: str, value: Any) -> Any:
    if name == "seed":
        return secrets.randbits(32) if value is None else whole_number(name, value, 0)
    if name in ("keep", "factorize"):
        return _variable_names(graph, name, value)
    if value is None:
        return None
    if name in LEAST:
        count = whole_number(name, value, LEAST[name])
        if name == "chains" and count > MAX_CHAINS:
            raise DataError(f"chains can be at most {MAX_CHAINS:,}, not {count:,}. Four are usually enough.")
        return count
    if name in ("calibrate", "native", "drop_missing", "progress", "stream"):
        if not (isinstance(value, numbers.Integral) or type(value).__name__ == "bool") or value not in (0, 1):
            raise DataError(f"{name} must be True or False, not {value!r}.")
        return bool(value)
    if name == "rel_tol":
        if not _is_number(value) or not 0 <= value < 1:
            raise DataError(f"rel_tol must be a number from 0 to below 1, such as 1e-4, not {value!r}.")
        return float(value)
    if name == "index_base":
        if not _is_number(value) or value not in (0, 1):
            raise DataError(f"index_base must be 0 or 1, not {value!r}.")
        return int(value)
    if name == "rows" and (not isinstance(value, str) or value not in graph.axes):
        raise DataError(f"rows names {value!r}, which is not an axis of the model. {suggest(value, graph.axes)}")
    if name == "init":
        from virdsl.inference.start_files import read_starts

        return read_starts(value)
    if name == "bind" and not isinstance(value, Mapping):
        raise DataError(f"{name} must be a mapping whose keys are the model's variables, not {type(value).__name__}.")
    if name == "bind":
        return {key: _plain_columns(columns) for key, columns in value.items()}
    return _check_step(value) if name == "step" else value


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _plain_columns(columns: Any) -> Any:
    if hasattr(columns, "tolist"):
        return columns.tolist()
    return list(columns) if isinstance(columns, Iterable) and not isinstance(columns, str) else columns


def _check_step(step: Any) -> Any:
    if isinstance(step, str) and step == "adaptive":
        return step
    if _is_number(step) and 0 < step <= 1:
        return float(step)
    pair = isinstance(step, tuple | list) and len(step) == 2 and all(map(_is_number, step))
    if pair and step[0] >= 0 and 0 < step[1] <= 1:
        return [float(step[0]), float(step[1])]
    raise DataError(
        "step must be a number above 0 and at most 1, a pair (omega, kappa) with omega >= 0 and 0 < kappa <= 1, "
        f'or "adaptive", not {step!r}.'
    )


def _variable_names(graph: Graph, option: str, value: Any) -> list[str]:
    if value is None:
        return []
    if not isinstance(value, Iterable):
        raise DataError(f"{option} must be a list of variable names, not {value!r}.")
    if option == "keep":
        kind = "a latent, derived or observed"
        known = [v.name for v in graph.variables.values() if v.role in ("latent", "derived") or v.observed]
    else:
        kind, known = "a latent", [v.name for v in graph.variables.values() if v.role == "latent"]
    names = [value] if isinstance(value, str) else list(value)
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise DataError(f"{option} names {name!r}, which is not {kind} variable. {suggest(name, known)}")
    return sorted(set(names))
