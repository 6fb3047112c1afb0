"""The simulated regressions of Mehrotra and Maity (2021), section 5."""

import numpy as np


def regression(link, rows, columns, seed=1, nonzero=None):
    """Predictors with correlation 0.5 ** |j - k|, and a fifth of the coefficients standard normal, the rest zero."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, columns))
    for j in range(1, columns):
        X[:, j] = 0.5 * X[:, j - 1] + 0.75**0.5 * X[:, j]
    b = np.zeros(columns)
    nonzero = nonzero or columns // 5
    b[rng.choice(columns, nonzero, replace=False)] = rng.standard_normal(nonzero)
    return {"X": X, "y": response(link, rng.standard_normal() + X @ b, rng)}


def response(link, mean, rng):
    noise = rng.standard_normal(len(mean))
    return (mean + noise > 0) * 1.0 if link == "probit" else mean + mean.std() * noise
