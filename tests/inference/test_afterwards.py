"""Unknowns that nothing observed depends on change nothing, and follow their own distributions."""

import numpy as np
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
