"""A residual sum of squares whose cost does not grow with the number of rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtrs


class SumOfSquares:
    """theta -> sum_n weight_n (response_n - design_n . theta)**2, kept as rest + |root theta - target|**2.

    Nothing cancels in that form, however large the response or close the fit.
    """

    def __init__(self, design: Any, response: Any, weight: Any = 1.0, gram: Any = None, moment: Any = None) -> None:
        """`gram` and `moment` are design' W design and design' W response, if they are at hand."""
        rows, columns = design.shape
        if gram is None and rows > columns:
            gram = (
                design.T @ (design * np.reshape(weight, (-1, 1))) if np.ndim(weight) else weight * (design.T @ design)
            )
        response, weight = np.broadcast_to(response, rows), np.broadcast_to(weight, rows)
        if not (rows > columns > 0 and self.reduce_by_cholesky(design, response, weight, gram, moment)):
            if hasattr(design, "toarray"):  # A pass over its entries is cheap, and a factorisation is not.
                self.root, self.target, self.rest = design * np.sqrt(weight)[:, None], response * np.sqrt(weight), 0.0
            else:
                self.reduce_by_qr(design, response, weight)

    def reduce_by_cholesky(self, design: Any, response: Any, weight: Any, gram: Any, moment: Any) -> bool:
        """The quick way, centred at the least-squares solution. It declines nearly collinear columns."""
        root, failed = dpotrf(gram)
        if failed or not np.all(root.diagonal() ** 2 > 1e-6 * gram.diagonal()):
            return False
        moment = (weight * response) @ design if moment is None else moment
        self.root, self.target = root, dtrtrs(root, moment, trans=1)[0]
        whole = float((weight * response) @ response)
        self.rest = whole - float(self.target @ self.target)
        if self.rest > 0.01 * whole:  # No more than two digits cancelled, so the rows need not be read again.
            return True
        centre = dpotrs(root, moment)[0]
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

    def __add__(self, other: SumOfSquares) -> SumOfSquares:
        """The sum over the rows of both."""
        both = SumOfSquares.__new__(SumOfSquares)
        target = np.concatenate([self.target, other.target])
        both.reduce_by_qr(np.vstack([self.root, other.root]), target, np.ones(len(target)))
        both.rest = self.rest + other.rest
        return both

    def __call__(self, theta: Any) -> Any:
        residual = self.root.dot(theta) - self.target
        return self.rest + residual.dot(residual)


class CentredSquares:
    """The same sum without a factorisation: expanded about a near solution, which conjugate gradients find."""

    def __init__(self, design: Any, response: Any, weight: Any, gram: Any, moment: Any) -> None:
        from scipy.sparse.linalg import cg

        norms = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        self.centre = cg(gram / norms / norms[:, None], moment / norms, rtol=1e-14, maxiter=200)[0] / norms
        residual = response - design @ self.centre
        self.gram, self.rest, self.slope = gram, (weight * residual) @ residual, 2 * (weight * residual) @ design

    def __call__(self, theta: Any) -> Any:
        step = theta - self.centre
        return max(self.rest + step @ (self.gram @ step - self.slope), 0.0)
