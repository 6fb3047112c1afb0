"""Effects on a map, against dense linear algebra with an exact constraint."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import virdsl

MAP = "data y[N]\ndata node1[M] in N\ndata node2[M] in N\n"
NOISY = MAP + "phi[N] ~ ICAR(node1, node2, sd=0.7)\nb0 ~ Flat()\ny ~ Normal(b0 + phi, sd=0.5)"
ZEROS = f"""{MAP}data zero[M]
data zero_sum
phi[N] ~ Flat()
zero ~ Normal(phi[node1] - phi[node2], sd=0.7)
zero_sum ~ Normal(sum(phi), sd=0.01)
b0 ~ Flat()
y ~ Normal(b0 + phi, sd=0.5)
"""
OPTIONS = {"seed": 1, "index_base": 1}


def lattice(side):
    cells = np.arange(side**2).reshape(side, side)
    return np.array([np.r_[cells[1:].flat, cells[:, 1:].flat], np.r_[cells[:-1].flat, cells[:, :-1].flat]])


def with_islands(side):
    """A mainland, three areas in a row and a lone one. One pair is listed twice, and one area as its own neighbour."""
    n = side**2
    pairs = np.hstack([lattice(side), [[n, n + 1], [n + 1, n + 2]]])
    gaps = np.eye(n + 4)[pairs[0]] - np.eye(n + 4)[pairs[1]]
    cov = np.linalg.pinv(gaps.T @ gaps, 1e-10, hermitian=True) + np.diag(np.arange(n + 4) == n + 3)
    first, second = np.hstack([pairs, [[n + 1, 0], [n, 0]]]) + 1
    return {"node1": first, "node2": second, "y": np.random.default_rng(0).normal(2, 1, n + 4)}, 0.7**2 * cov


def posterior(cov, y):
    """Of phi, with a flat intercept."""
    contrasts = linalg.null_space(np.ones((1, len(y))))
    gain = cov @ contrasts @ np.linalg.inv(contrasts.T @ (cov + 0.25 * np.eye(len(y))) @ contrasts) @ contrasts.T
    return gain @ y, np.sqrt(np.diag(cov - gain @ cov))


@pytest.mark.parametrize("side", [3, 15])
def test_each_part_sums_to_zero_and_a_lone_area_is_independent(side):
    data, cov = with_islands(side)
    fit, (mean, sd) = virdsl.parse(NOISY).cavi(data, **OPTIONS), posterior(cov, data["y"])
    assert_allclose(fit.mean("phi"), mean, atol=1e-5)
    assert_allclose(fit.sd("phi"), sd, rtol=1e-5)


def test_gibbs_draws_a_large_map_from_its_posterior():
    data, cov = with_islands(15)
    fit = virdsl.parse(NOISY).gibbs(data, chains=1, draws=400, warmup=10, **OPTIONS)
    mean, sd = posterior(cov, data["y"])
    assert np.abs((fit.mean("phi") - mean) / sd).max() < 4.5 / 20
    assert np.mean(fit.sd("phi") / sd) == pytest.approx(1, abs=0.01)


def test_observed_zeros_are_as_sparse():
    pairs, y = lattice(15), np.random.default_rng(0).normal(size=225)
    data = {"node1": pairs[0] + 1, "node2": pairs[1] + 1, "y": y, "zero": 0 * pairs[0], "zero_sum": 0}
    fit, gaps = virdsl.parse(ZEROS).cavi(data, **OPTIONS), np.eye(225)[pairs[0]] - np.eye(225)[pairs[1]]
    mean, sd = posterior(np.linalg.inv(gaps.T @ gaps / 0.7**2 + 1e4), y)
    assert_allclose([fit.mean("phi"), fit.sd("phi")], [mean, sd], atol=1e-7)
    assert "require_memory('the Gaussian block" not in virdsl.parse(ZEROS).generate("gibbs", data, index_base=1)


def test_the_elbo_is_the_evidence_and_simulation_has_the_prior_covariance():
    (data, cov), model = with_islands(3), virdsl.parse(NOISY.replace("b0 ~ Flat()", "b0 = 2"))
    evidence = stats.multivariate_normal(np.full(13, 2), cov + 0.25 * np.eye(13)).logpdf(data["y"])
    assert model.cavi(data, **OPTIONS).elbo[-1] == pytest.approx(evidence, abs=1e-4)
    many = virdsl.parse(MAP + "const T = 4000\nphi[T, N] ~ ICAR(node1, node2, sd=0.7)\ny ~ Normal(phi[1], sd=1)")
    assert_allclose(np.cov(many.simulate(data, **OPTIONS)["phi"].T), cov, atol=0.05)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("phi[N] ~ ICAR(y, node2, sd=1)", "not data of labels"),
        ("phi[N] ~ ICAR(node1[1], node2, sd=1)", "is a scalar"),
        ("y ~ ICAR(node1, node2, sd=1)", "for latent effects"),
    ],
)
def test_mistakes_are_named(line, message):
    with pytest.raises(virdsl.ModelError, match=message):
        virdsl.parse(MAP + line)
