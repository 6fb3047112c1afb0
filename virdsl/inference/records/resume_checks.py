"""A run can be resumed only on the data that began it, and exactly only by the same code."""

from __future__ import annotations

import xxhash

from virdsl.data.fingerprint import fingerprint
from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.inference.records.run import Run


def require_same_data(dataset: Dataset, run: Run) -> None:
    if fingerprint(dataset) != run.fingerprint:
        raise DataError(
            "These are not the data that the fit was made from, so it cannot be resumed on them.\n"
            "Give the same data and constants as before, or start a new fit."
        )


def program_id(source: str) -> str:
    return xxhash.xxh3_64_hexdigest(source.encode())


def can_continue(source: str, run: Run) -> bool:
    """Whether this module can go on from the run's private state, bit for bit."""
    return run.state is not None and run.program == program_id(source)
