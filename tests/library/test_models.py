"""The library's models on data with known truth. tests/vir has the paper's eight, and benchmarks the full sweep."""

import numpy as np
import pytest
from library_support import (
    MAKERS,
    adjusted_rand_index,
    band_coverage,
    clusters_of,
    distance_in_sds,
    prediction_error,
    simulated,
)
from numpy.testing import assert_allclose

import virdsl
from virdsl.language.library import library_models

pytestmark = pytest.mark.filterwarnings("error::virdsl.errors.VirWarning")
OPTIONS = {"gibbs": {"draws": 200, "warmup": 100, "chains": 1}, "cavi": {}, "svi": {"n_iter": 300}}
UNIT_FREE = ["lm_robust", "spike_slab", "tobit", "varying_intercept", "varying_slope", "pspline", "gaussian_mixture"]
# The three priors of one likelihood take a method each.
RUNS = [
    *((name, method) for name in [*UNIT_FREE, "local_level", "aft_hs"] for method in OPTIONS),
    *zip(["logit_ridge", "logit_lasso", "logit_hs"], OPTIONS, strict=True),
    *zip(["negbin_hs", "negbin_ridge", "negbin_lasso"], OPTIONS, strict=True),
    *zip(["poisson_ridge", "poisson_hs", "poisson_lasso"], OPTIONS, strict=True),
    *((name, "gibbs") for name in ["poisson_mixed", "multinomial"]),
    *((name, "gibbs") for name in ["trend_season", "stochastic_volatility", "gaussian_process", "disease_map"]),
    *((name, "cavi") for name in ["hidden_markov", "occupancy"]),
    *((name, "cavi") for name in ["logit_mixed", "ordinal", "quantile"]),
]
UNITS = {"gibbs": 1e-3, "cavi": 1.0, "svi": 1e6}


def test_every_model_has_simulated_data():
    assert MAKERS.keys() == library_models().keys()


@pytest.mark.parametrize(("name", "method"), RUNS)
def test_recovers_the_truth_and_predicts(name, method):
    case = simulated(name, unit=UNITS[method])
    fit = getattr(virdsl.load(name), method)(case.data, seed=1, **OPTIONS[method])
    for variable, truth in case.truth.items():
        # Mean-field sds can be half the true ones, and a series has hundreds of elements.
        assert distance_in_sds(fit, variable, truth) < (4 if method == "gibbs" else 5), variable
    assert prediction_error(fit, case) < 0.25
    if method != "gibbs":
        assert np.isfinite(fit.summary()["mean"]).all()


@pytest.mark.parametrize("name", [*UNIT_FREE, "local_level"])
def test_units_do_not_change_the_answer(name):
    small, large = (simulated(name, rows=100, unit=unit) for unit in (1e-3, 1e6))
    model = virdsl.load(name)
    first, second = model.cavi(small.data, seed=1), model.cavi(large.data, seed=1)
    for variable, truth in small.truth.items():
        ratio = np.linalg.norm(large.truth[variable]) / np.linalg.norm(truth)
        # CAVI stops within 0.05 sd of its fixed point.
        assert np.all(abs(first.mean(variable) * ratio - second.mean(variable)) < 0.1 * second.sd(variable))
        assert_allclose(first.sd(variable) * ratio, second.sd(variable), rtol=0.02)


def test_spike_and_slab_selects_weaker_predictors_too():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 12))
    fit = virdsl.load("spike_slab").cavi({"X": X, "y": X[:, :3] @ [1, -0.5, 0.3] + rng.normal(size=400)}, seed=1)
    assert np.flatnonzero(fit.mean("included") > 0.5).tolist() == [0, 1, 2]


@pytest.mark.parametrize("method", ["cavi", "svi"])
def test_five_clusters_are_found(method):
    case = simulated("dp_mixture", rows=250, unit=UNITS[method])
    fit = getattr(virdsl.load("dp_mixture"), method)(case.data, seed=1, **OPTIONS[method])
    assert len(set(clusters_of(fit))) == 5
    assert adjusted_rand_index(case.truth["z"], clusters_of(fit)) > 0.98


def test_gibbs_keeps_clusters_together():
    case = simulated("dp_mixture", rows=200, unit=UNITS["gibbs"])
    fit = virdsl.load("dp_mixture").gibbs(case.data, seed=1, **OPTIONS["gibbs"])
    draws = fit.draws("z")[0, ::10].astype(int)
    assert np.mean([adjusted_rand_index(case.truth["z"], z) for z in draws]) > 0.9


def test_spline_band_covers_the_curve():
    model, covered = virdsl.load("pspline"), []
    for seed in range(15):
        case = simulated("pspline", rows=200, seed=seed)
        covered.append(band_coverage(model.cavi(case.data, seed=1), case))
    assert np.mean(covered) >= 0.9


def test_sorted_components_survive_label_switching():
    model = virdsl.parse(str(virdsl.load("gaussian_mixture")) + "\nsigma = 1 / sqrt(tau)")
    fit = model.gibbs(simulated("gaussian_mixture", rows=150).data, draws=150, warmup=50, chains=8, cores=1, seed=1)
    assert fit.summary()["r_hat"].max() < 1.05
    with pytest.warns(virdsl.VirWarning, match="a summary of mu, sigma by component"):
        fit.summary(["mu", "sigma", "centre"])
