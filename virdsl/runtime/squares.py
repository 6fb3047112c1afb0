"""A residual sum of squares whose cost does not grow with the number of rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs


class SumOfSquares:
    """theta -> sum_n weight_n (response_n - design_n . theta)**2, kept as rest + |root theta - target|**2.

    Nothing cancels in that form, however large the response or close the fit.
    """

    fields = ("design", "response", "weight", "gram")

    def __init__(self, design: Any, response: Any, weight: Any = 1.0, gram: Any = None) -> None:
        self.design, self.response, self.weight, self.gram = design, response, weight, gram
        rows, columns = design.shape
        response, weight = np.broadcast_to(response, rows), np.broadcast_to(weight, rows)
        if not (rows > columns > 0 and self.reduce_by_cholesky(response, weight)):
            self.reduce_by_qr(response, weight)

    def reduce_by_cholesky(self, response: Any, weight: Any) -> bool:
        """The quick way, centred at the least-squares solution. It declines nearly collinear columns."""
        design, gram = self.design, self.gram
        if gram is None:
            gram = design.T @ (design * weight[:, None]) if np.ndim(self.weight) else self.weight * (design.T @ design)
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

    def reduce_by_qr(self, response: Any, weight: Any) -> None:
        rows, columns = self.design.shape
        reduced, step = np.empty((0, columns + 1)), max(2048, 4 * columns)
        for start in range(0, rows, step):
            part = slice(start, start + step)
            chunk = np.column_stack([self.design[part], response[part]]) * np.sqrt(weight[part, None])
            reduced = np.vstack([reduced, chunk])
            if len(reduced) > columns + 1:
                reduced = np.linalg.qr(reduced, mode="r")
        self.root, self.target, self.rest = reduced[:, :-1].copy(), reduced[:, -1].copy(), 0.0

    def __call__(self, theta: Any) -> Any:
        residual = self.root.dot(theta) - self.target
        return self.rest + residual.dot(residual)
