"""Gibbs moves that sum discrete unknowns out, against posteriors on a grid."""

import numpy as np
import pytest
from scipy import special, stats

import virdsl
from virdsl.runtime.moves.windows import count_window

OCCUPANCY = """
data y[N]
data x[N]
z[N] ~ Bernoulli(psi)
y ~ Binomial(3, z * expit(a * x - 2))
psi ~ Beta(1, 1)
a ~ Normal(0, sd=2)
"""
MIXTURE = """
data y[N]
const K = 2
z[N] ~ Categorical(w)
w[K] ~ Dirichlet(2)
y[n] ~ Normal(gap * (z[n] - 1), sd=1) for n in N
gap ~ Normal(1, sd=0.5)
"""
SIZES = """
data y[N, J]
size[N] ~ Poisson(rate)
y[n, j] ~ Binomial(size[n], p) for n in N, j in J
rate ~ Gamma(4, rate=0.5)
p ~ Beta(2, 2)
"""


def assert_matches(result, grids, logs, least_ess):
    """Updates given the discrete unknown reach under a third of `least_ess`."""
    table, weights = result.summary([name.partition("[")[0] for name in grids]), special.softmax(logs)
    for name, grid in grids.items():
        mean = np.sum(weights * grid)
        sd, row = np.sum(weights * (grid - mean) ** 2) ** 0.5, table.loc[name]
        assert row["ess_bulk"] > least_ess
        assert row["mean"] == pytest.approx(mean, abs=4 * sd / row["ess_bulk"] ** 0.5)
        assert row["sd"] == pytest.approx(sd, rel=0.15)


def test_presence(fit):
    rng = np.random.default_rng(0)
    x = rng.normal(size=150)
    y = rng.binomial(3, (rng.random(150) < 0.6) * special.expit(x - 2))
    psi, a = np.meshgrid(np.linspace(0.005, 0.995, 100), np.linspace(-1, 3, 60))
    each = psi[..., None] * stats.binom.pmf(y, 3, special.expit(a[..., None] * x - 2)) + (1 - psi[..., None]) * (y == 0)
    result = fit(OCCUPANCY, {"y": y, "x": x}, chains=1, draws=1000)
    assert_matches(result, {"psi": psi, "a": a}, np.log(each).sum(-1) - a**2 / 8, 300)


def test_labels_of_components_that_overlap(fit):
    rng = np.random.default_rng(1)
    y = rng.normal(size=300) + (rng.random(300) < 0.4)
    w, gap = np.meshgrid(np.linspace(0.005, 0.995, 100), np.linspace(0, 3, 90))
    each = w[..., None] * stats.norm.pdf(y) + (1 - w[..., None]) * stats.norm.pdf(y - gap[..., None])
    logs = np.log(each).sum(-1) + np.log(w * (1 - w)) - 2 * (gap - 1) ** 2
    assert_matches(fit(MIXTURE, {"y": y}, chains=1, draws=1500), {"w[1]": w, "gap": gap}, logs, 100)


def test_a_predictor_that_is_known_for_a_few(fit):
    text = "data x[N]\ndata y[N]\nx ~ Bernoulli(q)\ny ~ Normal(a * x, sd=1)\nq ~ Beta(1, 1)\na ~ Exponential(rate=1)"
    rng = np.random.default_rng(3)
    x = rng.random(300) < 0.4
    y, x = rng.normal(x), np.where(np.arange(300) < 10, x, np.nan)
    q, a = np.meshgrid(np.linspace(0.005, 0.995, 100), np.linspace(0.01, 3, 90))
    each = (x != 1) * (1 - q[..., None]) * stats.norm.pdf(y) + (x != 0) * q[..., None] * stats.norm.pdf(
        y - a[..., None]
    )
    result = fit(text, {"x": x, "y": y}, chains=1, draws=1500)
    assert_matches(result, {"q": q, "a": a}, np.log(each).sum(-1) - a, 150)


def test_an_unknown_binomial_size(fit):
    rng = np.random.default_rng(2)
    y = rng.binomial(rng.poisson(8, (25, 1)), 0.35, (25, 3))
    rate, p, sizes = np.linspace(2, 30, 140)[:, None], np.linspace(0.05, 0.8, 150), np.arange(90)
    given_size = stats.binom.pmf(y[..., None, None], sizes[:, None], p).prod(axis=1)
    logs = np.log(stats.poisson.pmf(sizes, rate) @ given_size).sum(0) + 3 * np.log(rate) - rate / 2 + np.log(p - p**2)
    assert_matches(fit(SIZES, {"y": y}, chains=1, draws=1000), {"rate": rate, "p": p}, logs, 150)


def test_every_value_of_a_window_has_that_same_window():
    counts = np.append(np.arange(700.0), [1e6, 1e6 + 1])
    windows = count_window(counts[:, None], np.arange(1, 65))
    assert ((windows == counts[:, None]).sum(axis=1) == 1).all()
    assert (count_window(windows[..., None], np.arange(1, 65)) == windows[:, None]).all()


def test_explain_says_what_is_summed_out():
    assert "with size summed out and then drawn again" in " ".join(virdsl.parse(SIZES).explain().split())
