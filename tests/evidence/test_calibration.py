"""Calibrated fits against Gibbs and against quadrature, and what a fit says about its intervals."""

import functools

import numpy as np
import pytest
from benchmarks.study.designs import PROBIT
from benchmarks.study.pima import PATH, lasso_by_importance_sampling, read_pima
from benchmarks.study.scores import coefficients
from click.testing import CliRunner
from scipy import stats
from scipy.special import expit, ndtr

import virdsl
from virdsl.cli import main

NARROW = "intervals too narrow"
LENGTHS = {"cavi": {}, "svi": {"n_iter": 300}}
GIBBS_SD = 0.0579  # of the multivariate probit's correlations, on average, from 4 x 5,000 draws


def assert_close(found, reference, mean_within, sd_within):
    assert np.abs((found[0] - reference[0]) / reference[1]).max() < mean_within
    assert found[1] == pytest.approx(reference[1], rel=sd_within)


def censored_data(unit=1.0):
    """A third of the responses are censored."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 3))
    return {"X": X, "y": unit * np.maximum(0.7 + X @ [1, -0.5, 0] + rng.normal(size=300), 0)}


@functools.cache
def case(name):
    model, data = virdsl.load(name), censored_data() if name == "tobit" else read_pima()
    return model, data, coefficients(model.gibbs(data, chains=1, warmup=200, draws=3000, seed=1))


@pytest.mark.parametrize("method", ["cavi", "svi"])
@pytest.mark.parametrize("name", ["probit_ridge", "logit_ridge", "tobit"])
def test_calibrated_fits_agree_with_gibbs(name, method):
    model, data, gibbs = case(name)
    fit = getattr(model, method)(data, calibrate=True, seed=1, **LENGTHS[method])
    assert fit.converged and NARROW not in repr(fit) + repr(fit.summary())
    assert_close(coefficients(fit), gibbs, 0.2, 0.15)


@pytest.mark.parametrize("name", ["probit_ridge", "tobit"])
def test_plain_fits_are_too_narrow_and_say_so(name):
    model, data, gibbs = case(name)
    fit = model.cavi(data, seed=1)
    assert min(coefficients(fit)[1] / gibbs[1]) < 0.85
    for text in (repr(fit), str(fit.summary()), fit.summary()._repr_html_(), fit._repr_html_()):
        (line,) = [line for line in text.splitlines() if NARROW in line]
        assert "calibrate=True" in line


def test_a_plain_logit_fit_is_not_too_narrow():
    model, data, gibbs = case("logit_ridge")
    assert_close(coefficients(model.cavi(data, seed=1)), gibbs, 0.2, 0.15)


@pytest.mark.parametrize(("link", "inverse"), [("Phi", ndtr), ("expit", expit)])
def test_the_calibrated_elbo_estimates_the_log_evidence(link, inverse):
    rng = np.random.default_rng(0)
    x = rng.normal(size=60)
    y = (rng.random(60) < inverse(x)).astype(float)
    y[:5] = np.nan
    grid = np.linspace(-3, 6, 2001)
    density = stats.norm.pdf(grid, 0, 2) * inverse(np.outer(grid, (x * (2 * y - 1))[5:])).prod(axis=1)
    mean = np.average(grid, weights=density)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))

    model = virdsl.parse(f"data x[N]\ndata y[N]\nb ~ Normal(0, sd=2)\ny ~ Bernoulli({link}(b * x))")
    fit = model.cavi({"x": x, "y": y}, calibrate=True, seed=1)
    assert_close((fit.mean("b"), fit.sd("b")), (mean, sd), 0.02, 0.03)
    assert fit.elbo[-1] == pytest.approx(np.log(np.trapezoid(density, grid)), abs=0.03)


def test_calibration_does_not_depend_on_units():
    model = virdsl.load("tobit")
    reference = coefficients(model.cavi(censored_data(), calibrate=True, seed=1))
    for unit in (1e-6, 1e6, 1e12):
        found = coefficients(model.cavi(censored_data(unit), calibrate=True, seed=1))
        assert_close(np.divide(found, unit), reference, 0.05, 0.02)


@pytest.mark.parametrize("options", [{}, {"batch_size": 20, "n_iter": 1500}, {"step": (1, 0.7)}])
def test_calibrated_svi_reaches_cavi_with_batches_not_much_larger_than_the_block(options):
    model, data = virdsl.load("probit_ridge"), PROBIT.sample(0).data
    cavi, svi = model.cavi(data, calibrate=True, seed=1), model.svi(data, calibrate=True, seed=1, **options)
    assert_close(coefficients(svi), coefficients(cavi), 0.5, 0.1)


def test_a_resumed_calibrated_fit_is_the_longer_run(tmp_path):
    model, data = virdsl.load("probit_ridge"), read_pima()
    options = {"calibrate": True, "seed": 1, "batch_size": 100, "step": 0.05}
    model.svi(data, n_iter=200, **options).save(tmp_path / "fit.npz")
    resumed = virdsl.load_fit(tmp_path / "fit.npz").resume(data, n_iter=100)
    assert resumed.mean("b") == pytest.approx(model.svi(data, n_iter=300, **options).mean("b"), rel=1e-9)


@pytest.mark.parametrize("method", ["cavi", "svi"])
def test_calibration_keeps_the_correlation_of_a_multivariate_probit(method):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 1))
    Y = 0.5 * X + rng.normal(size=(400, 1)) + rng.normal(size=(400, 4)) > 0  # each pair has correlation 1/2
    options = {"calibrate": True, "seed": 1, **LENGTHS[method]}
    fit = getattr(virdsl.load("mv_probit_uninf"), method)({"X": X, "Y": Y * 1, "K": 1}, **options)
    assert fit.mean("R")[np.triu_indices(4, 1)].mean() == pytest.approx(0.5, abs=0.12)
    assert fit.sd("R")[np.triu_indices(4, 1)].mean() == pytest.approx(GIBBS_SD, rel=0.15)


def test_calibrate_says_when_it_has_nothing_to_do():
    model, data = virdsl.parse("data y[N]\ny ~ Normal(mu, sd=1)\nmu ~ Normal(0, sd=10)"), {"y": [0.3, 1.2, 0.8]}
    plain, calibrated = (model.cavi(data, calibrate=calibrate, seed=1) for calibrate in (False, True))
    assert plain.summary().attrs["notes"] == []
    assert "calibrate changed nothing" in str(calibrated.summary())
    assert calibrated.summary().equals(plain.summary())


def test_calibrate_refuses_independent_factors():
    with pytest.raises(virdsl.VirError, match="factorize"):
        virdsl.load("probit_ridge").cavi(read_pima(), calibrate=True, factorize=["beta"])


def test_the_command_line_says_it_once(tmp_path):
    def count(*words):
        result = CliRunner().invoke(main, words, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return sum(NARROW in line and "--calibrate" in line for line in result.output.splitlines())

    fit, saved = ("fit", "probit_ridge", "--data", str(PATH), "--bind", "y=type", "--method"), str(tmp_path / "f.npz")
    assert count(*fit, "cavi", "--out", saved) == 1
    assert count("summary", saved) == 1
    assert count(*fit, "svi", "--format", "csv") == 1
    assert count(*fit, "cavi", "--calibrate") == 0


def test_the_lasso_sampler_agrees_with_importance_sampling():
    *reference, effective = lasso_by_importance_sampling(**read_pima(), draws=10_000, seed=1)
    assert effective > 5000
    fit = virdsl.load("probit_lasso").gibbs(read_pima(), chains=1, draws=12_000, seed=1)
    assert_close(coefficients(fit), reference, 0.1, 0.05)
