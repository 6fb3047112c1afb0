import numpy as np
import pytest
from results_support import LINEAR, fit_of, linear_data, linear_draws

from virdsl.errors import VirWarning
from virdsl.runtime.families.normal.interval import NormalFactor

MIXTURE = """
data y[N]
const K = 3
y[n] ~ Normal(mu[z[n]], sd=sigma[z[n]]) for n in N
z[N] ~ Categorical(w)
w[K] ~ StickBreaking(1)
mu[K] ~ Normal(0, sd=10)
sigma[K] ~ HalfNormal(sd=1)
low = min(mu[1], mu[2])
"""


def test_well_mixed_chains_raise_no_warning():
    assert fit_of(LINEAR, linear_data(), **linear_draws(500))._summaries.warnings() == []


def test_chains_that_disagree():
    draws = linear_draws(500)
    draws["tau"][0] += 3
    with pytest.warns(VirWarning, match="not mixed well for tau .*R-hat") as caught:
        fit_of(LINEAR, linear_data(), **draws).summary()
    assert len(caught) == 1


@pytest.mark.parametrize("chains", [1, 2])
def test_drift_under_a_flat_prior_is_reported_even_if_not_asked_for(chains):
    draws = {name: value[:chains] for name, value in linear_draws(500).items()}
    draws["alpha"] = draws["alpha"].cumsum(axis=1)
    assert (
        "Flat prior on alpha, the posterior may be improper"
        in fit_of(LINEAR, linear_data(), **draws)._summaries.warnings("tau")[-1]
    )


def test_an_unsettled_variational_fit_with_a_flat_prior():
    fit = fit_of(
        "m ~ Flat()", {}, "svi", {"converged": False, "warnings": ["Still drifting."]}, m=NormalFactor(0.0, 1.0)
    )
    assert fit._summaries.warnings()[0] == "Still drifting."
    assert "improper" in fit._summaries.warnings()[1]


def mixture(weights, swapped):
    rng = np.random.default_rng(0)
    draws = {
        "w": rng.dirichlet(np.array(weights) * 1000, (2, 400)),
        "mu": rng.normal([-3, 3, 0], [0.1, 0.1, 10 if weights[2] < 0.01 else 0.1], (2, 400, 3)),
        "sigma": rng.normal(1, 0.05, (2, 400, 3)),
    }
    for value in draws.values():
        value[swapped] = value[swapped][:, [1, 0, 2]]
    return fit_of(MIXTURE, {"y": [0.0, 1.0]}, **draws)


@pytest.mark.parametrize(
    "swapped", [np.repeat([[True], [False]], 400, axis=1), np.random.default_rng(1).random((2, 400)) < 0.5]
)
def test_label_switching_between_or_within_chains(swapped):
    fit = mixture([0.5, 0.499, 0.001], swapped)
    assert any("label switching" in message and "mu" in message for message in fit._summaries.warnings("mu"))
    assert not any("label switching" in message for message in fit._summaries.warnings("low"))


def test_an_empty_component_is_not_switching_and_a_full_last_one_is_a_low_truncation():
    never = np.zeros((2, 400), dtype=bool)
    assert not any(
        "label switching" in message for message in mixture([0.5, 0.499, 0.001], never)._summaries.warnings()
    )
    assert not any("truncation" in message for message in mixture([0.5, 0.4999, 0.0001], never)._summaries.warnings())
    (message,) = mixture([0.4, 0.4, 0.2], never)._summaries.warnings()
    assert "truncation K = 3 may be too low" in message


@pytest.mark.parametrize(
    ("prior", "centres", "exchangeable"),
    [
        ("mu ~ Normal(centre, sd=1)", [0, 0], True),
        ("mu[K] ~ MvNormal(centre, cov=eye(K))", [0, 0], True),
        ("mu ~ Normal(centre, sd=1)", [-3, 3], False),
        ("mu[k] ~ Normal(centre[k] + k, sd=1) for k in K", [0, 0], False),
        ("mu[1] ~ Normal(centre[1], sd=1)\nmu[2] ~ Normal(mu[1] + 1, sd=9)", [0, 0], False),
    ],
)
def test_it_is_label_switching_only_if_the_prior_is_exchangeable(prior, centres, exchangeable):
    text = f"data y[N]\ndata centre[K]\n{prior}\ny ~ Normal(mu[z], sd=1)\nz[N] ~ Categorical(w)\nw[K] ~ Dirichlet(1)"
    rng = np.random.default_rng(0)
    draws = {"w": rng.dirichlet([500, 500], (2, 100)), "mu": rng.normal([[[-3, 3]], [[3, -3]]], 0.1, (2, 100, 2))}
    message = fit_of(text, {"y": [0.0, 1.0, 2.0], "centre": centres}, **draws)._summaries.warnings("mu")[0]
    assert ("label switching" in message) == exchangeable
    assert ("line 3 of the model tells them apart" in message) != exchangeable


def test_converged_follows_the_diagnostics_and_one_summary_does_not_hide_the_others():
    draws = linear_draws(500)
    assert fit_of(LINEAR, linear_data(), **draws).converged
    draws["tau"][0] += 3
    fit = fit_of(LINEAR, linear_data(), **draws)
    assert not fit.converged
    (message,) = fit._summaries.warnings("alpha")
    assert "not mixed well for tau" in message and "several modes" in message


def test_chains_that_each_keep_their_own_value_have_not_converged():
    fit = fit_of(
        "data y\ny ~ Normal(a, sd=1)\na ~ Bernoulli(0.5)", {"y": 0.5}, a=np.repeat([[0.0], [1.0]], 500, axis=1)
    )
    assert not fit.converged


@pytest.mark.parametrize(("shift", "advised"), [(0, False), (2000, True)])
def test_centring_is_advised_only_for_predictors_that_are_off_centre(shift, advised):
    text = "data x[N]\ndata y[N]\ny ~ Poisson(exp(b * x))\nb ~ Normal(0, sd=1)"
    walk = np.random.default_rng(0).normal(size=(2, 500)).cumsum(axis=1)
    (message,) = fit_of(text, {"x": np.arange(-2.0, 3) + shift, "y": np.ones(5)}, b=walk)._summaries.warnings()
    assert ("centre the predictors in x" in message) == advised
