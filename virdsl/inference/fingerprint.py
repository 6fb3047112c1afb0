"""Recognise a fit's data without keeping it."""

from __future__ import annotations

import numpy as np
import xxhash

from virdsl.data.dataset import Dataset
from virdsl.errors import DataError
from virdsl.graph.nodes import Graph
from virdsl.inference.run import Run


def fingerprint(graph: Graph, dataset: Dataset) -> str:
    """A hash of the data, consts and sizes. It is xxHash, since SHA-256 would take longer than a tall fit."""
    digest = xxhash.xxh3_128(repr(sorted((axis, int(size)) for axis, size in dataset.sizes.items())).encode())
    for name, variable in sorted(graph.variables.items()):
        if variable.role in ("data", "const") and name in dataset.values:
            value = dataset.values[name]
            if name in dataset.missing:
                value = np.where(np.isnan(value), np.inf, value)  # NaN has many bit patterns
            digest.update(name.encode())
            for part in (value.data, value.indices, value.indptr) if hasattr(value, "indptr") else (value,):
                digest.update(np.ascontiguousarray(part, dtype=float).reshape(-1).data)
    return digest.hexdigest()


def require_same_data(graph: Graph, dataset: Dataset, run: Run) -> None:
    if fingerprint(graph, dataset) != run.fingerprint:
        raise DataError(
            "These are not the data that the fit was made from, so it cannot be resumed on them.\n"
            "Give the same data and constants as before, or start a new fit."
        )
