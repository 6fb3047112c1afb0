"""LKJ, against closed forms and plain integration."""

import numpy as np
import pytest
from scipy import integrate, stats

import virdsl
from virdsl.runtime.fallback.correlation import fit_correlation
from virdsl.runtime.families.wrappers import MatrixPointFactor

KNOWN_SCALES = "data y[N, K]\ny[n] ~ MvNormal(0, cov=R) for n in N\nR[K, K] ~ LKJ(2)"
SCALED = KNOWN_SCALES.replace("cov=R", "cov=diag(s) @ R @ diag(s)") + "\ns[K] ~ HalfNormal(sd=5)"


def rows(count, correlation, size=2):
    cov = correlation + (1 - correlation) * np.eye(size)
    return np.random.default_rng(0).multivariate_normal(np.zeros(size), cov, count)


def test_density_of_three_by_three_matrices_is_one_over_their_volume():
    model = virdsl.parse("R[3, 3] ~ LKJ(1)")
    assert model.log_joint({}, {"R": np.eye(3)}) == pytest.approx(-np.log(np.pi**2 / 2))


def test_one_correlation_has_the_posterior_and_evidence_of_plain_integration(fit):
    y, r = rows(12, 0.6), np.linspace(-0.999, 0.999, 301)
    likelihood = [stats.multivariate_normal([0, 0], [[1, each], [each, 1]]).pdf(y).prod() for each in r]
    joint = stats.beta.pdf((r + 1) / 2, 2, 2) / 2 * likelihood
    evidence = integrate.trapezoid(joint, r)
    mean = integrate.trapezoid(r * joint, r) / evidence
    variational = fit(KNOWN_SCALES, {"y": y}, "cavi")
    assert variational.mean("R")[0, 1] == pytest.approx(mean, abs=1e-5)
    assert variational.elbo[-1] == pytest.approx(np.log(evidence), abs=1e-5)
    assert fit(KNOWN_SCALES, {"y": y}, draws=600, warmup=50).mean("R")[0, 1] == pytest.approx(mean, abs=0.03)


@pytest.mark.parametrize("size", [3, 6])
def test_factor_recovers_the_prior(size):
    """Each correlation of LKJ(eta) has variance 1 / (2 eta + K - 1)."""
    factor = fit_correlation(lambda R: np.linalg.slogdet(np.moveaxis(R, -1, 0))[1], MatrixPointFactor(np.eye(size)))
    assert factor.var[np.tril_indices(size, -1)] == pytest.approx(1 / (size + 3), rel=0.05)
    log_constant = -virdsl.parse(f"R[{size}, {size}] ~ LKJ(2)").log_joint({}, {"R": np.eye(size)})
    assert factor.mean_logdet + factor.entropy == pytest.approx(log_constant, abs=0.02)


@pytest.mark.parametrize("method", ["cavi", "svi"])
def test_scales_and_correlations_reach_the_sample_values(fit, method, tmp_path):
    y = rows(2000, 0.5, 3) * [1, 3, 0.2]
    options = {"batch_size": 500, "n_iter": 20} if method == "svi" else {}
    fit(SCALED, {"y": y}, method, **options).save(tmp_path / "fit")
    result = virdsl.load_fit(tmp_path / "fit")
    assert result.mean("s") == pytest.approx(y.std(0), rel=0.03)
    assert result.mean("R") == pytest.approx(np.corrcoef(y.T), abs=0.03)


def test_observed_matrix_needs_a_unit_diagonal():
    with pytest.raises(virdsl.DataError, match="1 on its diagonal"):
        virdsl.parse("data R[K, K]\nR ~ LKJ(eta)\neta ~ Gamma(2, rate=1)").cavi({"R": 2 * np.eye(2)})
