"""Discrete chains, against the enumeration of their paths."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import virdsl
from virdsl.runtime.families.chain import ChainFactor, draw_chain

MARKOV = """
data y[T]
data theta[K, K]
data mu[K]
z[1] ~ Categorical(theta[1])
z[t] ~ Categorical(theta[z[t - 1]]) for t in 2..T
y[t] ~ Normal(mu[z[t]], sd=1) for t in T
"""
LEARNT = """
data y[T]
const K = 2
z[1] ~ Categorical(theta[1])
z[t] ~ Categorical(theta[z[t - 1]]) for t in 2..T
theta[k, K] ~ Dirichlet(1) for k in K
mu[k] ~ Normal(3 * k, sd=1) for k in K
y[t] ~ Normal(mu[z[t]], sd=1) for t in T
"""
MARKED = """
data y[M, T]
data first[M]
phi ~ Uniform(0, 1)
p ~ Uniform(0, 1)
for i in M {
  x[i, t] = 1 for t in 1..first[i]
  for t in first[i] + 1..T {
    x[i, t] ~ Bernoulli(phi * x[i, t - 1])
    y[i, t] ~ Bernoulli(p * x[i, t])
  }
}
"""


def path_weights(logits, links):
    paths = np.array(list(itertools.product(range(logits.shape[1]), repeat=len(logits))))
    times, before = np.arange(len(logits)), np.column_stack([paths[:, 0], paths[:, :-1]])
    return paths, special.softmax((logits[times, paths] + links[times, before, paths]).sum(axis=1))


@pytest.mark.parametrize(("length", "count"), [(1, 3), (2, 2), (5, 7), (9, 3), (12, 2), (16, 2)])
def test_a_factor_and_its_draws_match_enumeration(length, count):
    rng = np.random.default_rng(length)
    logits, links = rng.normal(size=(length, 2, count)), rng.normal(size=(length, 2, count, count))
    links[1:, :, 1, 0] = -1e100
    factor = ChainFactor(logits, links, axis=0, first=1)
    draws = factor.sample(rng, 4000) - 1
    for chain in range(2):
        paths, weights = path_weights(logits[:, chain], links[:, chain])
        assert factor.entropy[:, chain].sum() == pytest.approx(special.entr(weights).sum())
        for t in range(length):
            pair = paths[:, max(t - 1, 0)] * count + paths[:, t]
            exact = np.bincount(pair, weights, count**2)
            assert factor.pairs[t, chain].ravel() == pytest.approx(exact, abs=1e-12)
            assert factor.probabilities[t, chain] == pytest.approx(np.bincount(paths[:, t], weights), abs=1e-12)
            drawn = np.bincount(draws[:, max(t - 1, 0), chain] * count + draws[:, t, chain], minlength=count**2)
            assert (stats.binom.cdf(drawn, 4000, exact.clip(0, 1)) > 1e-6).all()


def test_a_state_that_looks_hopeless_is_kept_until_it_is_needed():
    logits = np.zeros((1001, 2))
    logits[:-1, 0], logits[-1, 1] = -900.0, -1e100
    links = np.array([[0.0, 0.0], [-1e100, 0.0]])
    assert not draw_chain(np.random.default_rng(0), logits, links, 0, 0).any()
    assert not ChainFactor(logits, links, 0, 0).mean.any()


def test_with_known_parameters_the_factor_is_the_posterior_and_the_elbo_is_the_evidence(fit):
    rng = np.random.default_rng(0)
    theta, mu, y = rng.dirichlet([1, 1, 1], 3), np.array([-1.0, 0.0, 1.5]), rng.normal(size=7)
    y[3] = np.nan
    paths = np.array(list(itertools.product(range(3), repeat=7)))
    logs = np.log(theta[np.column_stack([0 * paths[:, 0], paths[:, :-1]]), paths]).sum(axis=1)
    logs += np.nansum(stats.norm.logpdf(y, mu[paths]), axis=1)
    exact = np.einsum("p,ptk->tk", special.softmax(logs), np.eye(3)[paths])
    result = fit(MARKOV, {"y": y, "theta": theta, "mu": mu}, "cavi")
    assert result.q["z"].parameters["p"] == pytest.approx(exact, abs=1e-12)
    assert result.elbo[-1] == pytest.approx(special.logsumexp(logs))


@pytest.mark.parametrize("method", ["gibbs", "cavi", "svi"])
def test_alive_or_dead(fit, method):
    rng = np.random.default_rng(1)
    first, times = rng.integers(1, 5, 400), np.arange(1, 8)
    alive = (times >= first[:, None]) & (times < (first + rng.geometric(0.3, 400))[:, None])
    y = alive * ((rng.random(alive.shape) < 0.6) | (times == first[:, None]))
    phi, p = np.meshgrid(np.linspace(0.5, 0.9, 80), np.linspace(0.4, 0.8, 80))
    unseen = [np.ones_like(p)]  # the chance of no sighting in that many further years
    for _ in times:
        unseen.append(1 - phi + phi * (1 - p) * unseen[-1])
    last = (y * times).max(axis=1)
    years, seen = (last - first).sum(), y.sum() - 400
    logs = years * np.log(phi) + seen * np.log(p) + (years - seen) * np.log(1 - p) + np.log(unseen)[7 - last].sum(0)
    options = {"gibbs": {"draws": 500, "warmup": 50, "chains": 1}, "svi": {"batch_size": 100, "n_iter": 400}}
    result = fit(MARKED, {"y": y * 1.0, "first": first}, method, **options.get(method, {}))
    for name, grid in (("phi", phi), ("p", p)):
        mean = np.average(grid, weights=special.softmax(logs))
        sd = np.average((grid - mean) ** 2, weights=special.softmax(logs)) ** 0.5
        assert result.mean(name) == pytest.approx(mean, abs=0.5 * sd)


def test_a_series_that_ends_in_missing_cells_is_fitted_as_if_it_ended_before_them(fit, tmp_path):
    y = np.repeat([3.0, 6.0, 3.0, 6.0], 8) + np.random.default_rng(2).normal(size=32)
    short, padded = (fit(LEARNT, {"y": each}, "cavi") for each in (y, np.append(y, [np.nan] * 9)))
    assert padded.mean("theta") == pytest.approx(short.mean("theta"), abs=2e-3)
    padded.save(tmp_path / "fit.npz")
    assert virdsl.load_fit(tmp_path / "fit.npz").mean("z")[:32] == pytest.approx(short.mean("z"), abs=1e-2)


def test_explain_prints_the_recursions_and_factorize_keeps_the_scan():
    model = virdsl.parse(LEARNT)
    assert "α[t,k] = Σ_{k′} α[t−1,k′] exp(v[t,k′,k] + u[t,k])" in model.explain("z")
    assert "Pr(z[t] = k) ∝ α[t,k] β[t,k]" in model.explain("z", method="cavi")
    assert "Markov chain" not in model.explain("z", method="cavi", factorize=["z"])


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
def test_ordered_positive_means_that_labels_select(fit, method):
    y = np.repeat([1.0, 9.0, 1.0], 12) + np.random.default_rng(3).normal(size=36)
    text = LEARNT.replace("mu[k] ~ Normal(3 * k, sd=1) for k in K", "mu[K] ~ Ordered(Normal(0, sd=100, lower=0))")
    result = fit(text, {"y": y}, method, **({"chains": 1, "draws": 400, "warmup": 150} if method == "gibbs" else {}))
    assert result.mean("mu") == pytest.approx([y[y < 5].mean(), y[y > 5].mean()], abs=0.06)
    assert result.sd("mu") == pytest.approx([24**-0.5, 12**-0.5], rel=0.15)
