"""The variance of each row's linear predictor, with no temporary as large as the design."""

from __future__ import annotations

from typing import Any

import numpy as np


def row_quadratic(design: Any, matrix: Any) -> Any:
    """x' matrix x for each row x of the design."""
    sparse = hasattr(design, "toarray")
    if sparse and (quick := design.quadratic(np.asarray(matrix))) is not None:
        return quick
    result, step = np.empty(len(design)), max(512, 65_536 // max(design.shape[1], 1))
    for start in range(0, len(design), step):
        rows = design[start : start + step].toarray() if sparse else design[start : start + step]
        np.einsum("ni,ni->n", rows, rows @ matrix, out=result[start : start + step])
    return result
