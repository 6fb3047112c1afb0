"""Fits find the mode that holds the mass."""

import numpy as np
import pytest
from scipy import special, stats

import virdsl

pytestmark = pytest.mark.filterwarnings("ignore::virdsl.VirWarning")
LABELS = "data y[N]\nw[K] ~ Dirichlet(1)\nz[N] ~ Categorical(w)\n"
COUNTS = {"y": np.random.default_rng(0).poisson(np.repeat([2, 12], 100))}


@pytest.mark.parametrize("seed", range(4))
def test_chains_do_not_start_with_components_swapped(seed):
    text = "const K = 2\ny ~ Poisson(r[z])\nr[1] ~ Normal(2, sd=1, lower=0)\nr[2] ~ Normal(12, sd=1, lower=0)"
    fit = virdsl.parse(LABELS + text).gibbs(COUNTS, draws=20, warmup=5, seed=seed, cores=1)
    assert fit.mean("r") == pytest.approx([COUNTS["y"][:100].mean(), COUNTS["y"][100:].mean()], abs=0.3)


def test_swaps_give_each_numbering_its_mass():
    """Far-apart clusters fix the labels up to a swap, whose odds are a ratio of two normal marginal likelihoods."""
    y = np.repeat([-5.0, 5.0], 10)
    text = "const K = 2\ndata centre[K]\ny ~ Normal(mu[z], sd=0.5)\nmu ~ Normal(centre, sd=3)"
    fit = virdsl.parse(LABELS + text).gibbs({"y": y, "centre": [-0.5, 0.5]}, draws=6000, chains=1, seed=1, cores=1)
    marginal = stats.norm([-0.5, 0.5], np.sqrt(9 + 0.025))
    odds = marginal.pdf([-5, 5]).prod() / marginal.pdf([5, -5]).prod()
    assert (fit.draws("mu")[..., 0] < 0).mean() == pytest.approx(odds / (1 + odds), abs=0.04)


@pytest.mark.parametrize("method", ["cavi", "svi"])
def test_a_variational_fit_numbers_its_clusters_as_the_priors_do(method):
    rates = np.array([30.0, 2.0, 70.0, 12.0])
    y = np.random.default_rng(1).poisson(np.repeat(rates, 40))
    model = virdsl.parse(LABELS + "data a[K]\ny ~ Poisson(r[z])\nr ~ Gamma(a, rate=0.2)")
    assert getattr(model, method)({"y": y, "a": rates / 5}, seed=1).mean("r") == pytest.approx(rates, rel=0.2)


def test_svi_keeps_two_clusters_that_lie_far_from_zero():
    model = virdsl.parse("""
        data Y[N, D]
        const K = 2
        z[N] ~ Categorical(w)
        Y[n] ~ MvNormal(mu[z[n]], prec=Omega[z[n]]) for n in N
        mu[K, D] ~ Normal(4, sd=6)
        Omega[k, D, D] ~ Wishart(4, rate=eye(D)) for k in K
        w[K] ~ Dirichlet(1)
    """)
    centres = np.repeat([[1, 6], [3.2, 8.5]], [100, 200], axis=0)
    fit = model.svi({"Y": centres + np.random.default_rng(3).normal(0, 0.4, (300, 2))}, seed=1)
    assert fit.mean("w").min() == pytest.approx(101 / 302, abs=0.01)


def test_starts_that_reach_different_optima_are_mentioned():
    y = np.random.default_rng(2).normal(np.repeat([-10, 0, 10], [30, 40, 35]), 0.5)
    text = "const K = 2\ny ~ Normal(mu[z], prec=tau[z])\nmu[K] ~ Normal(0, sd=10)\ntau[K] ~ Gamma(1, rate=1)"
    notes = virdsl.parse(LABELS + text).cavi({"y": y}, seed=1).summary().attrs["notes"]
    assert any("different optima" in note for note in notes)


def test_chains_take_the_sign_that_the_prior_favours():
    model = virdsl.parse("data y[N]\ny ~ Normal(a ^ 2, sd=0.3)\na ~ Normal(1, sd=0.5)")
    fit = model.gibbs({"y": np.full(50, 9.0)}, draws=20, warmup=10, seed=1, cores=1)
    assert fit.mean("a") == pytest.approx(3, abs=0.05)


@pytest.mark.parametrize("square", [4.0, 400.0])
def test_quadrature_takes_the_heavier_of_two_distant_modes_and_warns_if_they_are_alike(square):
    model, y = virdsl.parse("data y[N]\ndata m\ny ~ Normal(a ^ 2, sd=1)\na ~ Normal(m, sd=3)"), np.full(9, square)
    for sign in (-1, 1):
        assert model.cavi({"y": y, "m": 15 * sign}, seed=1).mean("a") == pytest.approx(sign * square**0.5, abs=0.05)
    with pytest.warns(virdsl.VirWarning, match="two distant modes"):
        model.cavi({"y": y, "m": 0}, seed=1)


def test_a_chain_starts_although_its_first_label_picks_an_impossible_bound():
    model = virdsl.parse("data y[N]\nz ~ Bernoulli(0.5)\ns ~ Exponential(rate=1)\ny ~ Uniform(0, where(z, 1, s))")
    fit = model.gibbs({"y": [0.5, 3.0]}, draws=300, warmup=20, seed=1, cores=1)
    assert fit.mean("z") == 0
    assert fit.mean("s") == pytest.approx(3 * special.expn(1, 3) / special.expn(2, 3), abs=0.12)
