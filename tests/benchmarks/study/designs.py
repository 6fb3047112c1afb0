"""The paper's simulated data sets."""

import zlib
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, toeplitz
from scipy.special import expit, ndtr

TEST_ROWS = 500
LINKS = {"probit": ndtr, "logit": expit}


@dataclass(frozen=True)
class Sample:
    b: np.ndarray
    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray

    @property
    def data(self):
        return {"X": self.X, "y": self.y}


@dataclass(frozen=True)
class Design:
    kind: str  # "linear", or a link
    rows: int
    columns: int

    @property
    def name(self):
        return f"linear-{self.rows}" if self.kind == "linear" else self.kind

    def sample(self, number):
        """The same data set for every method. A fifth of its coefficients are not zero."""
        rng = np.random.default_rng([zlib.crc32(self.name.encode()), number])
        root = cholesky(toeplitz(0.5 ** np.arange(self.columns)))
        X = rng.normal(size=(self.rows + TEST_ROWS, self.columns)) @ root
        b = np.zeros(self.columns)
        b[rng.choice(self.columns, self.columns // 5, replace=False)] = rng.normal(size=self.columns // 5)
        eta = rng.normal() + X @ b
        if self.kind == "linear":
            y = eta + eta[: self.rows].std(ddof=1) * rng.normal(size=len(eta))
        else:
            y = (rng.random(len(eta)) < LINKS[self.kind](eta)).astype(float)
        return Sample(b, X[: self.rows], y[: self.rows], X[self.rows :], y[self.rows :])


LINEAR = tuple(Design("linear", rows, 75) for rows in (100, 1000, 5000))
LOGIT, PROBIT = Design("logit", 500, 50), Design("probit", 500, 50)
