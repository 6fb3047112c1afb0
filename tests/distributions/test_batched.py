"""The batched reference distributions against scipy's, one member of the batch at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from virdsl.language.distributions import batched

RNG = np.random.default_rng(0)
ROOTS = RNG.normal(size=(4, 3, 3))
MATRICES = ROOTS @ ROOTS.mT + np.eye(3)
VECTORS = RNG.uniform(0.5, 3, (4, 3))
SHARES = VECTORS / VECTORS.sum(axis=1, keepdims=True)
DF = np.array([12.0, 13.5, 15.0, 20.0])
CASES = {
    "MvNormal": (stats.multivariate_normal, (VECTORS, MATRICES)),
    "Dirichlet": (stats.dirichlet, (VECTORS,)),
    "Wishart": (stats.wishart, (DF, MATRICES)),
    "InvWishart": (stats.invwishart, (DF, MATRICES)),
    "Multinomial": (stats.multinomial, (np.array([1, 5, 9, 30]), SHARES)),
}


def log_density(distribution, x):
    return distribution.logpdf(x) if hasattr(distribution, "logpdf") else distribution.logpmf(x)


@pytest.mark.parametrize("name", CASES)
def test_densities_and_draws_match_scipy(name):
    family, arguments = CASES[name]
    ours = getattr(batched, name)(*arguments)
    draws = ours.rvs(size=(3000, 4), random_state=np.random.default_rng(1))
    for member in range(4):
        theirs = family(*(argument[member] for argument in arguments))
        assert_allclose(log_density(ours, draws[0])[member], log_density(theirs, draws[0, member]))
        expected = theirs.rvs(3000, random_state=2).reshape(3000, -1)
        assert stats.ks_2samp(draws[:, member].reshape(3000, -1), expected).pvalue.min() > 1e-5


def test_stick_breaking_is_beta_shares_with_their_jacobian():
    law = batched.StickBreaking(np.array([0.7, 3.0]), 4)
    weights = law.rvs(size=(3000, 2), random_state=np.random.default_rng(1))
    left = np.cumsum(weights[..., ::-1], axis=-1)[..., :0:-1]
    shares = weights[..., :-1] / left
    assert_allclose(weights.sum(axis=-1), 1)
    for member, concentration in enumerate([0.7, 3.0]):
        beta = stats.beta(1, concentration)
        assert stats.kstest(shares[:, member].ravel(), beta.cdf).pvalue > 1e-4
        expected = (beta.logpdf(shares[0, member]) - np.log(left[0, member])).sum()
        assert_allclose(law.logpdf(weights[0])[member], expected)


def test_categorical_counts_from_one_and_normalises():
    law = batched.Categorical([2.0, 0.0, 6.0])
    assert_allclose(np.exp(law.logpmf([0, 1, 2, 3, 4])), [0, 0.25, 0, 0.75, 0])
    counts = np.bincount(law.rvs(size=(4000,), random_state=np.random.default_rng(1)))
    assert counts[0] == counts[2] == 0
    assert stats.binomtest(counts[1], 4000, 0.25).pvalue > 1e-4


def test_values_off_the_support_have_no_density():
    indefinite = np.stack([np.eye(2), [[1.0, 2.0], [2.0, 1.0]]])
    for family in (batched.Wishart, batched.InvWishart):
        assert np.isneginf(family(4, np.eye(2)).logpdf(indefinite)).tolist() == [False, True]
    assert batched.Dirichlet([1, 2]).logpdf([0.5, 0.6]) == -np.inf
    assert batched.Multinomial(3, [0.5, 0.5]).logpmf([1, 1]) == -np.inf


def test_partly_known_normal_vectors():
    law, x, known = (
        batched.MvNormal(VECTORS[0], MATRICES[0]),
        np.array([0.3, np.nan, 2.0]),
        np.array([True, False, True]),
    )
    cov = MATRICES[0][np.ix_(known, known)]
    assert_allclose(law.marginal_logpdf(x, known), stats.multivariate_normal(VECTORS[0][known], cov).logpdf(x[known]))
    slope = np.linalg.solve(cov, MATRICES[0][known, 1])
    given = stats.norm(
        VECTORS[0, 1] + slope @ (x - VECTORS[0])[known], np.sqrt(MATRICES[0][1, 1] - slope @ cov @ slope)
    )
    draws = law.condition(law.rvs(size=(3000,), random_state=1), x, known)
    assert (draws[:, known] == x[known]).all()
    assert stats.kstest(draws[:, 1], given.cdf).pvalue > 1e-4
