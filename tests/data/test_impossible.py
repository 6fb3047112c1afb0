"""Data that make the model impossible are refused, by cell, and their possible neighbours are not."""

import numpy as np
import pytest

import virdsl

pytestmark = pytest.mark.filterwarnings("ignore::virdsl.VirWarning")
PRIORS = "t ~ Gamma(2, rate=1)\np ~ Beta(2, 2)\nu ~ Uniform(0, 10)\na ~ Normal(0, sd=1)\n"
SHORT = {"gibbs": {"draws": 5, "warmup": 5, "chains": 1}, "cavi": {}, "svi": {"n_iter": 20}}


def fit(statement, fourth, method="gibbs", y=1.0, **options):
    model = virdsl.parse(f"data y[N]\ndata w[N]\n{statement}\n{PRIORS}")
    data = {"y": np.array([1, 1, 1, y, 1.0]), "w": np.array([1, 1, 1, fourth, 1.0])}
    return getattr(model, method)(data, seed=1, **SHORT[method], **options)


@pytest.mark.parametrize(
    ("statement", "fourth"),
    [
        ("y ~ Normal(a, prec=w * t)", 0),
        ("y ~ Normal(a, prec=w * t)", -9),
        ("y ~ Normal(a, var=t / w)", -2),
        ("y ~ Normal(a, sd=u * w)", -1),
        ("y ~ Normal(a, sd=p + w)", -1),
        ("y ~ Laplace(a, scale=v)\nv = t * w ^ 2", 0),
        ("y ~ Gamma(w * t, rate=1)", 0),
        ("y ~ Poisson(w * t)", 0),
        ("y ~ Poisson(w * exp(a))", -1),
        ("y ~ NegBinomial(mean=w * exp(a), size=2)", 0),
        ("y ~ Bernoulli(w * p)", 0),
        ("y ~ Binomial(2, p ^ w)", 0),
        ("y ~ Uniform(0, w * u)", 0.05),
        (
            "y[n] ~ Normal(0, prec=w[n] * s[z[n]]) for n in N\nz[N] ~ Categorical(q)\n"
            "q[2] ~ Dirichlet(1)\ns[2] ~ Gamma(1, rate=1)",
            0,
        ),
    ],
)
def test_a_cell_that_no_unknown_can_save(statement, fourth):
    with pytest.raises(virdsl.DataError, match="y at row 4"):
        fit(statement, fourth)


@pytest.mark.parametrize("precision", ["w * t", "t * w / mean(w)"])
def test_streamed_rows_are_refused_too(precision):
    with pytest.raises(virdsl.DataError, match="w at row 4 is 0"):
        fit(f"y ~ Normal(a, prec={precision})", 0, stream=True)


@pytest.mark.parametrize("method", SHORT)
@pytest.mark.parametrize(
    ("statement", "fourth"),
    [
        ("y ~ Normal(0, sd=sqrt(w * t))", -1),
        ("y ~ Bernoulli(1 - exp(-w * t))", 0),
        ("y ~ Poisson(z * t)\nz[N] ~ Bernoulli(0.5 * w)", 0),
    ],
)
def test_a_cell_that_no_state_was_found_for(statement, fourth, method):
    with pytest.raises(virdsl.VirError, match=r"[yz]\[4\] is 1, which has no positive density under line"):
        fit(statement, fourth, method)


def test_a_matrix_times_an_unknown():
    text = "data Y[N, D]\ndata K[D, D]\ndata w[N]\nY[n] ~ MvNormal(0, prec=t * w[n] * K) for n in N\n"
    model, data = virdsl.parse(text + PRIORS), {"Y": np.ones((3, 2)), "K": np.eye(2), "w": np.ones(3)}
    with pytest.raises(virdsl.DataError, match="Check K"):
        model.cavi(data | {"K": np.ones((2, 2))})
    with pytest.raises(virdsl.DataError, match="w at row 2 is 0"):
        model.cavi(data | {"w": [1, 0, 1]})


@pytest.mark.parametrize(
    ("statement", "shape", "rate"),
    [
        ("y ~ Poisson(w * t)", 2 + 4, 1 + 4),
        ("y ~ Normal(0, prec=w * t, weight=w)", 2 + 4 / 2, 1 + 4 / 2),
        ("y ~ Normal(0, prec=t * where(w > 0, w, 1))", 2 + 5 / 2, 1 + 4 / 2),
    ],
)
def test_a_zero_that_does_no_harm(statement, shape, rate):
    assert fit(statement, 0, "cavi", y=0).mean("t") == pytest.approx(shape / rate)


def test_a_chain_may_leave_an_impossible_start():
    draws = fit("y ~ Poisson(z * t)\nz[N] ~ Bernoulli(0.5)", 1, init={"z": 0}).draws("z")
    assert np.all(draws == 1)
