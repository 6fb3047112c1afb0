"""A residual sum of squares whose cost does not grow with the number of rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs


class SumOfSquares:
    """theta -> sum_n weight_n (response_n - design_n . theta)**2, kept as rest + |root theta - target|**2.

    Nothing cancels in that form, however large the response or close the fit.
    """

    def __init__(self, design: Any, response: Any, weight: Any = 1.0, gram: Any = None) -> None:
        rows, columns = design.shape
        if gram is None and rows > columns:
            gram = (
                design.T @ (design * np.reshape(weight, (-1, 1))) if np.ndim(weight) else weight * (design.T @ design)
            )
        response, weight = np.broadcast_to(response, rows), np.broadcast_to(weight, rows)
        if not (rows > columns > 0 and self.reduce_by_cholesky(design, response, weight, gram)):
            self.reduce_by_qr(design, response, weight)

    def reduce_by_cholesky(self, design: Any, response: Any, weight: Any, gram: Any) -> bool:
        """The quick way, centred at the least-squares solution. It declines nearly collinear columns."""
        root, failed = dpotrf(gram)
        if failed or not np.all(root.diagonal() ** 2 > 1e-6 * gram.diagonal()):
            return False
        centre = dpotrs(root, (weight * response) @ design)[0]
        residual = response - design @ centre
        weighted = weight * residual
        correction = dtrtrs(root, weighted @ design, trans=1)[0]
        self.root, self.target = root, root @ centre + correction
        self.rest = max(float(weighted @ residual - correction @ correction), 0.0)
        return True

    def reduce_by_qr(self, design: Any, response: Any, weight: Any) -> None:
        rows, columns = design.shape
        reduced: Any = np.empty((0, columns + 1))
        step = max(2048, 4 * columns)
        for start in range(0, rows, step):
            part = slice(start, start + step)
            chunk = np.column_stack([design[part], response[part]]) * np.sqrt(weight[part, None])
            reduced = np.vstack([reduced, chunk])
            if len(reduced) > columns + 1:
                reduced = np.linalg.qr(reduced, mode="r")
        self.root, self.target, self.rest = reduced[:, :-1].copy(), reduced[:, -1].copy(), 0.0

    def __call__(self, theta: Any) -> Any:
        residual = self.root.dot(theta) - self.target
        return self.rest + residual.dot(residual)
