"""Recognise a fit's data without keeping it."""

from __future__ import annotations

from virdsl.data import digest
from virdsl.data.dataset import Dataset
from virdsl.errors import DataError
from virdsl.graph.nodes import Graph
from virdsl.inference.run import Run


def fingerprint(graph: Graph, dataset: Dataset) -> str:
    return digest.fingerprint(dataset)


def require_same_data(graph: Graph, dataset: Dataset, run: Run) -> None:
    if fingerprint(graph, dataset) != run.fingerprint:
        raise DataError(
            "These are not the data that the fit was made from, so it cannot be resumed on them.\n"
            "Give the same data and constants as before, or start a new fit."
        )
