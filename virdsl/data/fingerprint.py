"""Recognise a dataset without keeping it."""

from __future__ import annotations

import json

import numpy as np
import xxhash

from virdsl.data.tables.sparse import is_sparse
from virdsl.evaluation.dataset import Dataset


def fingerprint(dataset: Dataset) -> str:
    """A hash of the data, consts and sizes that is the same on every machine, in one pass over the memory."""
    digest = xxhash.xxh3_128(json.dumps(sorted(dataset.sizes.items())).encode())
    digest.update(dataset.coding.get("streamed", "").encode())  # the hash of rows that are not held
    # Statistics follow from the data, and their last bits may depend on the machine.
    for name in sorted(dataset.values.keys() - set(dataset.coding.get("statistics", ()))):
        if is_sparse(matrix := dataset.values[name]):
            digest.update(json.dumps([name, matrix.shape, "sparse"]).encode())
            for part, dtype in ((matrix.indptr, "<i8"), (matrix.indices, "<i8"), (matrix.data, "<f8")):
                digest.update(np.asarray(part, dtype=dtype, order="C").data)
            continue
        values = np.asarray(dataset.values[name], dtype="<f8", order="C")
        if name in dataset.missing:
            values = np.where(np.isnan(values), np.inf, values).astype("<f8")  # NaN has many bit patterns
        digest.update(json.dumps([name, values.shape]).encode())
        digest.update(values.reshape(-1).data)
    return digest.hexdigest()
