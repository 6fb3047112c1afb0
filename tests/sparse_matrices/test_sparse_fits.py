"""Fits to a sparse matrix: the dense answer, without the dense memory."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import virdsl
from virdsl.errors import DataError

pytestmark = pytest.mark.filterwarnings("ignore::virdsl.errors.VirWarning", "error:A sparse matrix")

START = "data X[N, P]\ndata y[N]\nalpha ~ Normal(0, sd=3)\nbeta[P] ~ Normal(0, sd=1)\ntau ~ Gamma(1, rate=1)\n"
STANDARD = "Z = (X - mean(X)) / sd(X)\n"
MODELS = {
    "linear": STANDARD + "y ~ Normal(alpha + Z @ beta, prec=tau)",
    "raw": "y ~ Normal(alpha + X @ beta, prec=tau)",
    "logit": STANDARD + "y ~ Bernoulli(expit(alpha + Z @ beta))",
    "logged": "L = log(1 + X)\ny ~ Normal(alpha + (L - mean(L)) @ beta, prec=tau)",
    "grouped": STANDARD + "data g[N] in J\na[J] ~ Normal(alpha, sd=1)\ny ~ Normal(a[g] + Z @ beta, prec=tau)",
    "noisy": "U[N, P] ~ Normal(X, sd=1)\ny ~ Normal(alpha + U @ beta, prec=tau)",
}
OPTIONS = {"gibbs": {"draws": 4, "warmup": 1, "chains": 1}, "cavi": {"max_iter": 2}, "svi": {"n_iter": 4}}
MORE = {"gibbs": {"draws": 2}, "cavi": {"max_iter": 1}, "svi": {"n_iter": 2}}


def example(name, rows, columns, per_column):
    rng = np.random.default_rng(1)
    cells = rng.integers(rows, size=per_column * columns), np.tile(np.arange(columns), per_column)
    X = sp.coo_array((1 + rng.random(len(cells[0])), cells), (rows, columns))  # with some duplicate cells
    y = X @ rng.normal(size=columns) + rng.normal(size=rows)
    data = {"X": X, "y": 1.0 * (y > 0) if name == "logit" else y}
    return virdsl.parse(START + MODELS[name]), data | ({"g": np.arange(rows) % 4} if name == "grouped" else {})


@pytest.mark.parametrize(
    ("name", "shape", "method", "options"),
    [
        ("linear", (60, 12), "gibbs", {}),
        ("logit", (60, 12), "cavi", {"calibrate": True}),
        ("logit", (60, 12), "svi", {"batch_size": 20}),
        ("raw", (60, 12), "cavi", {"factorize": ["beta"]}),
        ("logged", (60, 12), "cavi", {}),
        ("grouped", (60, 12), "cavi", {}),
        ("noisy", (20, 3), "gibbs", {}),
        ("linear", (20, 70), "gibbs", {}),
        ("logit", (20, 70), "cavi", {}),
        ("linear", (20, 70), "cavi", {"factorize": ["beta"]}),
    ],
)
def test_the_answer_is_the_dense_one(name, shape, method, options, tmp_path):
    model, sparse = example(name, *shape, 4)
    results = []
    for data in (sparse, {**sparse, "X": sparse["X"].toarray()}):
        fit = getattr(model, method)(data, seed=1, **OPTIONS[method], **options)
        fit.save(tmp_path / "fit.npz")
        loaded = virdsl.load_fit(tmp_path / "fit.npz")
        resumed = loaded.resume(data, **MORE[method])
        results.append([resumed.mean("beta"), resumed.sd("beta"), loaded.log_likelihood(data)["y"]])
        results[-1].append(fit.predict(data)["y"]["mean"])
    for found, expected in zip(*results, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "shape", "method"),
    [
        ("linear", (50_000, 400), "gibbs"),
        ("logit", (50_000, 400), "svi"),
        ("grouped", (50_000, 400), "cavi"),
        ("logged", (50_000, 400), "cavi"),
        ("logit", (400, 50_000), "cavi"),
    ],
)
def test_memory_is_a_fraction_of_the_dense_matrix(name, shape, method):
    model, data = example(name, *shape, 100_000 // shape[1])
    model.generate(method, data=data)
    tracemalloc.start()
    try:
        fit = getattr(model, method)(data, seed=1, **OPTIONS[method])
        assert np.isfinite(fit.sd("beta")).all()
        if method == "gibbs":
            assert np.isfinite(fit.log_likelihood()["y"]).all()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * np.prod(shape) / 3


def test_collinear_indicators_give_the_dense_bound():
    model, data = example("raw", 60, 5, 1)
    X = np.eye(5)[np.arange(60) % 5]
    bounds = [model.cavi({**data, "X": x}, max_iter=3, seed=1).elbo for x in (X, sp.csr_matrix(X, dtype=bool))]
    np.testing.assert_allclose(*bounds, rtol=1e-10)


def test_bad_cells_are_named_and_missing_rows_can_be_dropped():
    model, data = example("linear", 60, 12, 6)
    X = data["X"].tolil()
    X[7, 2] = np.inf
    with pytest.raises(DataError, match="row 8, column 3 is inf"):
        model.cavi({**data, "X": X})
    X[7, 2] = np.nan
    with pytest.raises(DataError, match="row 8, column 3 is missing"):
        model.cavi({**data, "X": X})
    fits = [model.cavi({**data, "X": x}, drop_missing=True, max_iter=2, seed=1) for x in (X, X.toarray())]
    np.testing.assert_allclose(fits[0].elbo, fits[1].elbo, rtol=1e-10)
    with pytest.raises(DataError, match="not the data"):
        fits[0].resume({**data, "X": X * 2}, max_iter=1)
    X[:, 2] = 0
    with pytest.raises(DataError, match="Column 3 of X is constant"):
        model.cavi({**data, "X": X})
