"""Functions of positive definite matrices, on the last two axes. A matrix that is not one gives nan."""

from __future__ import annotations

from typing import Any

import numpy as np


def cholesky_or_nan(matrix: Any) -> Any:
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan) if matrix.ndim == 2 else np.stack([cholesky_or_nan(m) for m in matrix])


def log_determinant(matrix: Any) -> Any:
    return 2 * np.log(cholesky_or_nan(matrix).diagonal(0, -2, -1)).sum(-1)


def positive_inverse(matrix: Any) -> Any:
    """Unlike a general inverse, it stays positive when the matrix is nearly singular."""
    inverse_root = np.linalg.inv(cholesky_or_nan(matrix))
    return inverse_root.mT @ inverse_root


def log_abs_determinant(matrix: Any) -> Any:
    """Of any square matrix."""
    return np.linalg.slogdet(matrix)[1]
