"""Choose the generated module for a model and its data, and load it."""

from __future__ import annotations

import functools
import hashlib
import linecache
import sys
from collections import Counter
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from virdsl.compiler.request import Request
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.unread import unread_elements
from virdsl.language.graph.nodes import Graph
from virdsl.language.graph.unread import mask_name
from virdsl.language.graph.walk import support_of

LONG_AXIS = 200


def make_request(
    graph: Graph,
    method: Any,
    options: Mapping[str, Any],
    dataset: Dataset | None,
    unread: Mapping[str, Any] | None = None,
) -> Request:
    """With no dataset, the data are taken to be complete, dense and tall. Give `unread` if it is already known."""
    return Request(
        method=method,
        factorize=tuple(options.get("factorize", ())),
        calibrate=options.get("calibrate", False),
        native=options.get("native", False),
        row_axis=options.get("rows"),
        missing=tuple(sorted(dataset.missing)) if dataset else (),
        pinned=_pinned(graph, dataset) if dataset and method == "gibbs" else (),
        unread=tuple(unread_for(graph, method, options, dataset) if unread is None else unread),
        wide_axes=_wide_axes(graph, dataset) if dataset else (),
        long_axes=_long_axes(graph, dataset) if dataset else (),
        sparse=tuple(sorted(k for k, value in dataset.values.items() if hasattr(value, "tocsr"))) if dataset else (),
    )


def unread_for(graph: Graph, method: str, options: Mapping[str, Any], dataset: Dataset | None) -> dict[str, Any]:
    """The elements to leave out of a variational fit, whose other factors they would narrow. Gibbs needs none."""
    if method == "gibbs" or dataset is None or options.get("stream"):
        return {}
    return unread_elements(graph, dataset, options.get("calibrate", False))


def _pinned(graph: Graph, dataset: Dataset) -> tuple[str, ...]:
    at_hand = sorted(name for name in dataset.missing if name in dataset.values and graph.variables[name].observed)
    labels = (name for name in at_hand if support_of(graph, name) in ("binary", "category"))
    return tuple(name for name in labels if np.isnan(dataset.values[name]).mean() <= 0.5)


def _wide_axes(graph: Graph, dataset: Dataset) -> tuple[str, ...]:
    if dataset.row_axis is None or dataset.row_axis not in dataset.sizes:
        return ()
    axes = {axis for v in graph.variables.values() if v.role == "data" and len(v.axes) > 1 for axis in v.axes}
    return tuple(sorted(axis for axis in axes if dataset.sizes.get(axis, 0) > dataset.sizes[dataset.row_axis]))


def _long_axes(graph: Graph, dataset: Dataset) -> tuple[str, ...]:
    """Only labels that come in pairs can tie one element of a variable to another."""
    labels = [v for v in graph.variables.values() if v.role == "data" and v.values_on]
    counts = Counter(v.values_on or "" for v in labels for _ in v.axes)
    return tuple(sorted(axis for axis, count in counts.items() if count > 1 and dataset.sizes.get(axis, 0) > LONG_AXIS))


def module_input(dataset: Dataset, unread: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """What the module's `prepare` takes."""
    masks = {mask_name(name): 1.0 - mask for name, mask in (unread or {}).items()}
    return {"axis labels": dataset.labels, **masks, **dataset.values, **dataset.sizes}


@functools.lru_cache(maxsize=64)
def load_module(source: str) -> ModuleType:
    name = f"virdsl_generated_{hashlib.sha256(source.encode()).hexdigest()[:16]}"
    file = f"<{name}>"
    linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)  # for tracebacks
    module = sys.modules[name] = ModuleType(name)
    exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    return module
