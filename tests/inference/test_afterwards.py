"""Unknowns that nothing observed depends on change nothing, and follow their own distributions."""

import numpy as np
import pandas as pd
import pytest

import virdsl
from virdsl.inference.modules.loading import load_module

BASE = """
data y[N]
y ~ Normal(mu, sd=1)
mu ~ Normal(0, sd=10)
"""
LATER = """
const H = 3
yrep[N] ~ Normal(mu, sd=1)
ahead[1] ~ Normal(mu, sd=1)
ahead[h] ~ Normal(ahead[h - 1], sd=1) for h in 2..H
pair[2] ~ MvNormal(mu, cov=eye(2))
count ~ Poisson(exp(mu))
gap = ahead[2] - ahead[1]
"""
DATA = {"y": np.array([0.2, 1.4, 0.9, 1.5])}
VAR = 1 / 4.01
MEAN = 4.0 * VAR
EXPECTED = {"yrep": 1 + VAR, "ahead": VAR + np.arange(1, 4), "pair": 1 + VAR}


def fitted(text, method, data=DATA, **options):
    return getattr(virdsl.parse(text), method)(data, seed=1, cores=1, **options)


@pytest.mark.parametrize("method", ["gibbs", "cavi", "svi"])
def test_they_change_nothing_and_carry_the_uncertainty_of_their_parents(method, tmp_path):
    fit = fitted(BASE + LATER, method)
    assert np.array_equal(fit.draws("mu"), fitted(BASE, method).draws("mu"))
    for name, var in EXPECTED.items():
        assert fit.mean(name) == pytest.approx(MEAN, abs=0.12)
        assert fit.sd(name) == pytest.approx(np.sqrt(var), rel=0.05)
    assert fit.mean("count") == pytest.approx(np.exp(MEAN + VAR / 2), rel=0.05)
    ahead = fit.draws("ahead")
    assert np.array_equal(fit.draws("gap"), ahead[..., 1] - ahead[..., 0])
    assert np.corrcoef(fit.draws("mu").ravel(), ahead[..., 0].ravel())[0, 1] == pytest.approx(0.447, abs=0.06)
    fit.save(tmp_path / "fit.npz")
    assert virdsl.load_fit(tmp_path / "fit.npz").summary().equals(fit.summary())


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
def test_a_generated_module_returns_them(method):
    options = {"draws": 2000, "warmup": 1} if method == "gibbs" else {}
    found = load_module(virdsl.parse(BASE + LATER).generate(method)).run(DATA, seed=1, **options)
    for name, var in EXPECTED.items():
        sd = found[name].std(0) if method == "gibbs" else found[name]["sd"]
        assert sd == pytest.approx(np.sqrt(var), rel=0.07)


@pytest.mark.parametrize("method", ["gibbs", "cavi", "svi"])
@pytest.mark.parametrize(
    "text",
    [
        "a ~ Bernoulli(0.3)\nb ~ Bernoulli(a)",
        "const T = 4\nb[1] ~ Bernoulli(0.3)\nb[t] ~ Bernoulli(b[t - 1]) for t in 2..T",
    ],
)
def test_a_discrete_parent_is_not_frozen(method, text):
    assert fitted(text, method, {}).mean("b") == pytest.approx(0.3, abs=0.03)


def test_explain_check_and_q_say_what_became_of_them():
    model = virdsl.parse(BASE + LATER)
    assert "yrep" not in model.explain("mu", "cavi")
    assert "drawn afterwards" in model.explain("yrep")
    assert model.conditional("yrep").family == "Normal"
    with pytest.raises(KeyError, match="no factor"):
        fitted(BASE + LATER, "cavi").q["yrep"]


RNG = np.random.default_rng(0)
GAP = np.full(30, np.nan)
WALK = RNG.normal(size=30).cumsum() + RNG.normal(0, 0.5, 30)
SCALES = "\nt ~ Gamma(2, rate=1)\nm ~ Normal(0, sd=5)"
ELEMENTS = {
    "a hidden series": "x[1] ~ Normal(m, sd=1)\nx[n] ~ Normal(x[n - 1], prec=t) for n in 2..N\ny ~ Normal(x, sd=0.5)",
    "an autoregression": "y[n] ~ Normal(m * y[n - 1], prec=t) for n in 2..N",
    "a threshold": "x[N] ~ Normal(m, var=1)\ny = x > 0",
    "labels": "x[N] ~ Bernoulli(p)\np ~ Beta(1, 1)\ny ~ Normal(m + 4 * x, prec=t)",
}


@pytest.mark.parametrize(("kind", "method"), [*((kind, "cavi") for kind in ELEMENTS), ("labels", "svi")])
def test_rows_with_no_response_change_nothing(kind, method):
    text, y = "data y[N]\n" + ELEMENTS[kind] + SCALES, 1.0 * (np.diff(WALK) > 0) if kind == "a threshold" else WALK
    plain, longer = (fitted(text, method, {"y": each}) for each in (y, np.r_[y, GAP]))
    for name in "tm":
        assert longer.mean(name) == pytest.approx(plain.mean(name), abs=0.05 * plain.sd(name))
        assert longer.sd(name) == pytest.approx(plain.sd(name), rel=0.02)


def test_a_group_with_no_rows_follows_its_prior_given_the_rest(tmp_path):

    text = "data y[N]\ndata g[N] in J\nu[J] ~ Normal(m, prec=t)\ny ~ Normal(u[g], sd=0.5)" + SCALES
    g = np.arange(30) // 3
    plain, fit = (fitted(text, "cavi", {"y": WALK, "g": pd.Categorical(g, range(size))}) for size in (10, 25))
    assert fit.sd("t") == pytest.approx(plain.sd("t"), rel=0.01)
    assert fit.mean("u")[:10] == pytest.approx(plain.mean("u"), abs=0.01)
    shape, rate = (fit.q["t"].parameters[key] for key in ("shape", "rate"))
    sd = np.sqrt(fit.sd("m") ** 2 + rate / (shape - 1))
    assert fit.sd("u")[10:] == pytest.approx(sd, rel=0.06)
    assert np.isnan(fit.q["u"].parameters["mean"]).sum() == 15
    fit.save(tmp_path / "fit.npz")
    for each in (fit, virdsl.load_fit(tmp_path / "fit.npz")):
        assert each.summary().equals(fit.summary())
        assert each.predict({"g": [20]})["y"]["mean"].iloc[0] == pytest.approx(fit.mean("m"), abs=0.1 * sd)


def test_the_tail_of_a_chain_of_labels_follows_its_transitions():
    text = """
        data y[T]
        data P[K, K]
        z[1] ~ Categorical(P[1])
        z[t] ~ Categorical(P[z[t - 1]]) for t in 2..T
        y ~ Normal(m + 10 * z, sd=1)
        m ~ Normal(0, sd=1)
    """
    fit = fitted(text, "cavi", {"y": np.r_[10, 10, GAP[:6]], "P": [[0.9, 0.1], [0.1, 0.9]]})
    assert fit.mean("z")[2:] == pytest.approx(1.5 - 0.5 * 0.8 ** np.arange(1, 7), abs=0.03)


def test_a_series_drawn_afterwards_beside_an_auxiliary_variable():
    text = """
        data y[T]
        y ~ StudentT(4, m, scale=1)
        m ~ Normal(0, sd=1)
        x[1] ~ Normal(0, sd=1)
        x[t] ~ Normal(x[t - 1], sd=1) for t in 2..T
    """
    assert fitted(text, "gibbs", {"y": WALK[:4]}).sd("x") == pytest.approx(np.sqrt([1, 2, 3, 4]), rel=0.1)
