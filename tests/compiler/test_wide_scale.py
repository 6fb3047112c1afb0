"""The moves of the global scale of a block with more columns than rows."""

import numpy as np
import pytest
from scipy import special, stats

import virdsl

PRIORS = "data X[N, P]\ndata y[N]\na ~ Normal(0, sd=1.5)\nb[P] ~ Normal(0, sd=s)\ns ~ Uniform(0, 2)\n"
X = np.random.default_rng(0).normal(size=(3, 60)) / 4
GRID = np.linspace(0.0025, 1.9975, 400)


def covariance(s):
    return 1.5**2 + s**2 * X @ X.T


def normal_case():
    y = np.array([0.8, -0.4, 0.3])
    heights = [stats.multivariate_normal(cov=covariance(s) + 0.09 * np.eye(3)).pdf(y) for s in GRID]
    return "y ~ Normal(a + X @ b, sd=0.3)", y, heights


def logit_case():
    y, (nodes, weights) = np.array([1.0, 0.0, 1.0]), np.polynomial.hermite_e.hermegauss(20)
    points, mass = np.reshape(np.meshgrid(*[nodes] * 3), (3, -1)), np.prod(np.meshgrid(*[weights] * 3), axis=0).ravel()
    odds = (np.linalg.cholesky(covariance(s)) @ points for s in GRID)
    return "y ~ Bernoulli(expit(a + X @ b))", y, [special.expit((2 * y - 1) * eta.T).prod(1) @ mass for eta in odds]


@pytest.mark.parametrize("case", [normal_case, logit_case])
def test_the_scale_mixes_and_has_the_posterior_that_quadrature_gives(case):
    line, y, heights = case()
    model, weights = virdsl.parse(PRIORS + line), np.divide(heights, np.sum(heights))
    row = model.gibbs({"X": X, "y": y}, draws=4000, chains=2, seed=1, cores=1).summary(["s"]).loc["s"]
    assert row["ess_bulk"] > 200
    assert abs(row["mean"] - weights @ GRID) < 4 * row["sd"] / row["ess_bulk"] ** 0.5
    assert "Metropolis step of s with the block integrated out" in " ".join(
        model.explain(data={"X": X, "y": y}).split()
    )
