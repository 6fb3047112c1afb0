"""Fits built from given draws or factors, so that results can be checked without a sampler."""

import numpy as np

from virdsl.data.binding.binder import bind_data
from virdsl.data.fingerprint import fingerprint
from virdsl.fit import Fit
from virdsl.inference.records.run import Run
from virdsl.language.graph.build import build_graph
from virdsl.runtime.gaussian.dense import DenseGaussian
from virdsl.runtime.gaussian.member import BlockMember

LINEAR = """
data X[N, P]
data y[N]
Z = (X - mean(X)) / sd(X)
mu = alpha + Z @ beta
y ~ Normal(mu, prec=tau)
alpha ~ Flat()
beta[P] ~ Normal(0, sd=10)
tau ~ Gamma(1, rate=1)
b = beta / sd(X)
b0 = alpha - mean(X) @ b
sigma = 1 / sqrt(tau)
"""


def fit_of(text, data, method="gibbs", fields=None, rows=None, **values):
    graph = build_graph(text)
    dataset = bind_data(graph, data, rows=rows)
    run = Run(method, {}, 7, fingerprint=fingerprint(dataset), **(fields or {}))
    if method == "gibbs":
        run.draws = {name: np.asarray(value) for name, value in values.items()}
    else:
        run.factors, run.elbo = values, np.array([-3.0, -2.0])
    return Fit(graph, dataset, run)


def linear_data(rows=12, columns=3, seed=0):
    rng = np.random.default_rng(seed)
    return {"X": rng.normal(2, 3, (rows, columns)), "y": rng.normal(size=rows)}


def linear_draws(draws=200):
    rng = np.random.default_rng(1)
    return {
        "alpha": rng.normal(1, 0.3, (2, draws)),
        "beta": rng.normal([1, -1, 0], 0.2, (2, draws, 3)),
        "tau": rng.gamma(8, 0.5, (2, draws)),
    }


def linear_block():
    """The factors of alpha and beta, with their joint mean and covariance."""
    root = np.random.default_rng(2).normal(size=(4, 6))
    prec, mean = 4 * root @ root.T, np.array([1.0, 2.0, -1.0, 0.5])
    block = DenseGaussian(prec, prec @ mean)
    factors = {"alpha": BlockMember(block, False, 0, ()), "beta": BlockMember(block, False, 1, (3,))}
    return factors, mean, np.linalg.inv(prec)


def design(data, new=None):
    x = data["X"] if new is None else new
    return np.column_stack([np.ones(len(x)), (x - data["X"].mean(0)) / data["X"].std(0, ddof=1)])
