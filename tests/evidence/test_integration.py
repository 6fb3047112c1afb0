"""Calibration integrates over scales. The references are sums over a grid of the exact marginal likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import virdsl
from virdsl.inference.jobs.calibration import correct
from virdsl.inference.jobs.calibration.points import nearby_gaussian, weighted_points
from virdsl.inference.jobs.calibration.profiles import profile_points
from virdsl.inference.parts import shuffled

CENTRED = """
data y[N]
data g[N] in J
y ~ Normal(b0 + u[g], sd=sigma)
b0 ~ Normal(0, sd=10)
u[J] ~ Normal(0, sd=s)
s ~ HalfNormal(sd=2)
sigma ~ HalfNormal(sd=2)
first = b0 + u[1]
"""
NON_CENTRED = CENTRED.replace("u[g]", "s * u[g]").replace("sd=s)", "sd=1)").replace("u[1]", "s * u[1]")
GROUPS = np.repeat(np.arange(1, 7), 5)
Y = 1 + 0.7 * np.random.default_rng(0).standard_normal(6)[GROUPS - 1] + np.random.default_rng(1).standard_normal(30)
DATA = {"y": Y, "g": GROUPS}
LENGTHS = {"cavi": {}, "svi": {"n_iter": 200}}


@pytest.fixture(scope="module")
def exact():
    design = np.c_[np.ones(30), np.eye(6)[GROUPS - 1]]
    s, sigma = (axis.reshape(-1, 1, 1) for axis in np.meshgrid(np.arange(0.025, 6, 0.05), np.arange(0.4, 2, 0.04)))
    prior = np.where(np.arange(7) == 0, 100, s * s)
    cov = np.linalg.inv(design.T @ design / sigma**2 + np.eye(7) / prior)
    mean, marginal = (cov / sigma**2) @ (design.T @ Y), (design * prior) @ design.T + sigma**2 * np.eye(30)
    s, sigma = s.ravel(), sigma.ravel()
    logs = -(np.linalg.slogdet(marginal)[1] + np.linalg.solve(marginal, Y) @ Y) / 2 - (s * s + sigma**2) / 8
    means = np.c_[s, sigma, mean[:, 0], mean[:, 0] + mean[:, 1]]
    variances = np.c_[0 * s, 0 * s, cov[:, 0, 0], cov[:, :2, :2].sum(axis=(1, 2))]
    weights = np.exp(logs - logs.max())
    mean = np.average(means, 0, weights)
    sd = np.sqrt(np.average(variances + (means - mean) ** 2, 0, weights))
    return dict(zip(["s", "sigma", "b0", "first"], zip(mean, sd, strict=True), strict=True))


def assert_near(fit, exact):
    assert "Warning" not in repr(fit)
    table = fit.summary(list(exact))
    for name, (mean, sd) in exact.items():
        assert table.loc[name, "mean"] == pytest.approx(mean, abs=0.15 * sd), name
        assert table.loc[name, "sd"] == pytest.approx(sd, rel=0.15), name


@pytest.mark.parametrize("method", LENGTHS)
@pytest.mark.parametrize("text", [CENTRED, NON_CENTRED], ids=["centred", "non-centred"])
def test_scales_and_what_depends_on_them_get_their_exact_width(text, method, exact):
    assert_near(getattr(virdsl.parse(text), method)(DATA, calibrate=True, seed=1, **LENGTHS[method]), exact)


@pytest.mark.parametrize("method", LENGTHS)
def test_a_streamed_fit_is_corrected_too(method, exact, tmp_path):
    pd.DataFrame(DATA).to_csv(tmp_path / "rows.csv", index=False)
    assert_near(
        getattr(virdsl.parse(CENTRED), method)(
            tmp_path / "rows.csv", stream=True, calibrate=True, seed=1, **LENGTHS[method]
        ),
        exact,
    )


def test_a_plain_fit_names_the_scale_that_it_makes_too_narrow(exact):
    fit = virdsl.parse(CENTRED).cavi(DATA, seed=1)
    assert fit.sd("s") < 0.7 * exact["s"][1]
    assert "intervals too narrow for s;" in str(fit.summary())


def test_a_saved_fit_keeps_the_correction(tmp_path):
    fit = virdsl.parse(CENTRED).cavi(DATA, calibrate=True, seed=1)
    fit.save(tmp_path / "fit.npz")
    opened = virdsl.load_fit(tmp_path / "fit.npz")
    pd.testing.assert_frame_equal(pd.DataFrame(opened.summary()), pd.DataFrame(fit.summary()))


def test_streamed_svi_warns_if_the_rows_are_too_many_to_correct(monkeypatch):
    monkeypatch.setattr(shuffled, "MOST_JOINED", 20)
    with pytest.warns(virdsl.VirWarning, match="cannot correct the intervals of s, sigma"):
        virdsl.parse(CENTRED).svi(DATA, stream=True, calibrate=True, n_iter=60, seed=1)


@pytest.mark.parametrize("calibrate", [False, True])
def test_a_non_centred_effect_is_as_sharp_as_its_data(calibrate):
    fit = virdsl.parse(
        "data y[N]\ndata g[N] in J\nu = s * raw\ny ~ Normal(u[g], sd=0.1)\n"
        "raw[J] ~ Normal(0, sd=1)\ns ~ HalfNormal(sd=2)"
    ).cavi({"y": Y, "g": GROUPS}, calibrate=calibrate, seed=1)
    assert fit.sd("u") == pytest.approx(0.1 / np.sqrt(5), rel=0.06)


def test_a_plain_fit_says_that_a_scale_has_collapsed():
    alike = np.tile(Y[:5], 6)
    assert "shrunk the spread set by s " in str(virdsl.parse(CENTRED).cavi({"y": alike, "g": GROUPS}, seed=1).summary())
    assert "shrunk" not in str(virdsl.parse(CENTRED).cavi({"y": alike + GROUPS, "g": GROUPS}, seed=1).summary())


def test_profiles_are_exact_for_a_product_and_notice_a_funnel():
    law = stats.loggamma(2)

    def profiles(density):
        return profile_points(density, lambda: None, np.array([0.5, 0.0]), np.eye(2))

    points, error = profiles(lambda x: law.logpdf(x[0]) - x[1] ** 2 / 8)
    mean = points.weights @ points.places
    assert error < 0.1 and mean == pytest.approx([law.mean(), 0], abs=0.05)
    assert np.sqrt(points.weights @ (points.places - mean) ** 2) == pytest.approx([law.std(), 2], rel=0.04)
    assert profiles(lambda x: stats.norm.logpdf(x, 0, [1, np.exp(x[0])]).sum())[1] > 0.4


def test_points_follow_a_skewed_density_from_a_poor_start():
    law = stats.loggamma(2)

    def density(x):
        return law.logpdf(x[0]) + stats.norm.logpdf(x[1], x[0], 0.2)

    points = weighted_points(density, lambda: None, *nearby_gaussian(density, np.array([-4.0, -4.0]), np.full(2, 0.02)))
    mean = points.weights @ points.places
    assert mean == pytest.approx([law.mean()] * 2, abs=0.1 * law.std())
    assert np.sqrt(points.weights @ (points.places[:, 0] - mean[0]) ** 2) == pytest.approx(law.std(), rel=0.1)


def test_few_points_count_where_the_density_is_far_from_gaussian():
    def ring(x):
        return -0.5 * ((np.linalg.norm(x) - 1) / 0.002) ** 2

    assert weighted_points(ring, lambda: None, np.zeros(2), np.eye(2)).effective < correct.FEWEST_POINTS


def test_arrays_that_multiply_under_a_probit_link_are_integrated_over():
    model = virdsl.parse(
        "data r[N, T]\nr[j, k] ~ Bernoulli(Phi(a[k] * theta[j] - b[k])) for j in N, k in T\n"
        "theta[N] ~ Normal(0, sd=1)\nb[T] ~ Normal(0, sd=5)\na[T] ~ HalfNormal(sd=1)"
    )
    rng = np.random.default_rng(0)
    answers = rng.normal(size=(200, 1)) + rng.normal(size=(200, 4)) > 0.5
    fit = model.cavi({"r": answers * 1}, calibrate=True, seed=1)
    assert (np.abs(fit.mean("a") - 1) < 3 * fit.sd("a")).all()
    assert (fit.sd("a") > 2 * model.cavi({"r": answers * 1}, seed=1).sd("a")).all()
    assert fit.mean("b").mean() == pytest.approx(0.5, abs=0.3)


def test_held_correlations_stay_positive_definite():
    """The data say almost nothing of R, whose LKJ(1) prior gives each of three correlations an sd of 1/2."""
    model = virdsl.parse("data Y[N, M]\nR[M, M] ~ LKJ(1)\nY[n] ~ MvNormal(0, cov=R, weight=1e-9) for n in N")
    draws = model.cavi({"Y": Y.reshape(10, 3)}, calibrate=True, seed=1).draws("R")[0]
    assert np.linalg.eigvalsh(draws).min() > 0
    assert draws.std(axis=0)[np.triu_indices(3, 1)] == pytest.approx(0.5, rel=0.15)
