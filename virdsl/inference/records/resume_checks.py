"""A run can be resumed only on the data, and by the code, that began it."""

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


def require_same_program(source: str, run: Run) -> None:
    if run.program != program_id(source):
        raise DataError(
            "This fit was made by another version of virdsl, whose sampler differs, so it cannot be resumed. It can "
            "still be summarised and can predict.\nResume it with that version, or start a new fit."
        )
