"""Posteriors with mass beyond the range of a float, against quadrature with the awkward variable integrated out."""

import numpy as np
import pytest
from scipy import special, stats

import virdsl

pytestmark = pytest.mark.filterwarnings("ignore::virdsl.VirWarning")
GRID = np.exp(np.linspace(-12, 3, 3001))
MANY_FULL = np.r_[np.full(55, 8), 0, 0, 3, 6, 7]
MANY_NONE = np.r_[np.zeros(98), 3, 40]


def draws_of(text, data, name, draws=1500):
    return virdsl.parse(text).gibbs(data, draws=draws, warmup=200, chains=1, seed=1).draws(name)


def assert_follows(draws, log_likelihood):
    """Under an Exponential(1) prior. The clipped samplers were off by more than one sd."""
    weights = special.softmax(log_likelihood - GRID + np.log(GRID))
    mean = weights @ GRID
    assert abs(draws.mean() - mean) < 0.4 * np.sqrt(weights @ (GRID - mean) ** 2)


@pytest.mark.parametrize("chance", ["p", "max(p, 1e-200)"])  # the second has no closed form
def test_a_beta_shape_is_learnt_from_draws_that_round_to_one(chance):
    text = f"data y[N]\ny ~ Binomial(8, {chance})\np[N] ~ Beta(0.5, b)\nb ~ Exponential(rate=1)"
    exact = stats.betabinom.logpmf(MANY_FULL[:, None], 8, 0.5, GRID).sum(0)
    assert_follows(draws_of(text, {"y": MANY_FULL}, "b"), exact)


@pytest.mark.parametrize(("rate", "prior"), [("t", "Gamma(a, rate=0.01)"), ("1 / t", "InvGamma(a, scale=0.01)")])
def test_a_gamma_shape_is_learnt_from_draws_that_leave_the_range(rate, prior):
    text = f"data y[N]\ny ~ Poisson({rate})\nt[N] ~ {prior}\na ~ Exponential(rate=1)"
    exact = stats.nbinom.logpmf(MANY_NONE[:, None], GRID, 0.01 / 1.01).sum(0)
    assert_follows(draws_of(text, {"y": MANY_NONE}, "a", 6000), exact)


def test_a_slice_keeps_the_mass_next_to_one():
    p = draws_of("data y\ny ~ Bernoulli(0.5 + 0.25 * p[1])\np[200] ~ Beta(1, 0.01)", {"y": 1}, "p", 100)
    assert np.mean(p[..., 1:] > 1 - 1e-9) == pytest.approx(1e-9**0.01, abs=0.02)


def test_a_vague_gamma_keeps_its_spike_beside_a_joint_move():
    text = "data y[N]\ny ~ Poisson(extra + exp(a) * exp(b))\nextra ~ Gamma(0.001, rate=1)\n"
    text += "a ~ Normal(0, sd=1)\nb ~ Normal(0, sd=1)"
    extra = draws_of(text, {"y": np.full(100, 2)}, "extra", 2000)
    assert np.mean(extra <= 1e-150) == pytest.approx(1e-150**0.001, abs=0.06)


@pytest.mark.parametrize(
    ("chance", "y", "centre", "pull"),
    [
        ("1 - exp(-exp(a))", 1, -60, 1),
        ("exp(a) / (1 + exp(a))", 0, 60, -1),
        ("exp(a) / (3 + exp(a))", 0, 900, -1),
    ],
)
@pytest.mark.parametrize("method", ["gibbs", "cavi"])
def test_a_link_that_is_written_out_holds_in_its_tail(chance, y, centre, pull, method):
    """There the log-likelihood is a line, which shifts the prior by its slope."""
    model = virdsl.parse(f"data y\ny ~ Bernoulli({chance})\na ~ Normal({centre}, sd=1)")
    fit = getattr(model, method)({"y": y}, seed=1, **({"chains": 1} if method == "gibbs" else {}))
    assert fit.mean("a") == pytest.approx(centre + pull, abs=0.2)


def test_an_observed_cell_beyond_an_end_is_taken_as_it_is():
    y = np.r_[np.nan, 10.0 ** -np.linspace(160, 300, 30)]
    text = "data y[N]\ndata c\ny ~ Gamma(k, rate=1)\nk ~ Exponential(rate=1)\nc ~ Poisson(1 + y[1])"
    exact = GRID * np.log(y[1:]).sum() - 30 * special.gammaln(GRID)
    assert_follows(draws_of(text, {"y": y, "c": 1}, "k", 300), exact)


def test_a_posterior_wholly_out_of_range_is_reported():
    with pytest.warns(virdsl.VirWarning, match="Every draw of t is 1e-150"):
        draws_of("data y[N]\ny ~ Normal(0, prec=t)\nt ~ Gamma(1, rate=1)", {"y": np.full(9, 1e80)}, "t", 100)


@pytest.mark.parametrize(
    ("law", "y", "centre", "pull"),
    [
        ("Normal(log(1 + exp(a)), sd=1)", 802, 800, 1),
        ("Normal(exp(a) / (1 + exp(a)), sd=1)", 1, 800, 0),
        ("Normal(logit(expit(a)), sd=1)", 42, 40, 1),
        ("Beta(5 * expit(a), 5 * (1 - expit(a)))", 0.9, 40, -1),
    ],
)
def test_an_argument_that_would_round_is_fitted_and_scored(law, y, centre, pull):
    fit = virdsl.parse(f"data y\ny ~ {law}\na ~ Normal({centre}, sd=1)").gibbs({"y": y}, warmup=100, chains=1, seed=1)
    assert fit.mean("a") == pytest.approx(centre + pull, abs=0.2)
    assert np.isfinite(fit.log_likelihood()["y"]).all()
