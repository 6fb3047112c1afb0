"""Results of real runs."""

import json
import subprocess
import sys
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import virdsl

pytestmark = pytest.mark.filterwarnings("ignore::virdsl.errors.VirWarning")
METHODS = {"gibbs": {"draws": 200, "warmup": 100, "chains": 2, "cores": 1}, "cavi": {}, "svi": {}}
GROUPED = """
data x[N]
data y[N]
data g[N] in J
y ~ Normal(a[g] + b * x, prec=tau)
a[J] ~ Normal(m, prec=omega)
m ~ Normal(0, sd=10)
b ~ Normal(0, sd=10)
tau ~ Gamma(1, rate=1)
omega ~ Gamma(1, rate=1)
"""


def regression(rows, seed, slopes=(1.0, -2.0, 0.0)):
    rng = np.random.default_rng(seed)
    x = rng.normal(3, 2, (rows, len(slopes)))
    return {"X": x, "y": 4 + x @ slopes + rng.normal(0, 1.5, rows)}


def coverage(table, y):
    return np.mean((table["lower"] <= y) & (y <= table["upper"]))


@pytest.mark.parametrize("method", METHODS)
def test_linear_intervals_cover_held_out_rows(method):
    fit = getattr(virdsl.load("lm_ridge"), method)(regression(2000, 0), seed=1, **METHODS[method])
    held_out = regression(3000, 1)
    assert 0.93 <= coverage(fit.predict({"X": held_out["X"]})["y"], held_out["y"]) <= 0.97


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
def test_intervals_cover_old_and_new_groups(method):
    rng = np.random.default_rng(0)
    effects = rng.normal(1, 2, 2500)

    def rows(groups):
        x = rng.normal(size=len(groups))
        return {"x": x, "g": groups + 10, "y": effects[groups] + 0.5 * x + rng.normal(size=len(groups))}

    fit = getattr(virdsl.parse(GROUPED), method)(rows(np.repeat(np.arange(1000), 3)), seed=1, **METHODS[method])
    held_out = rows(np.concatenate([rng.integers(1000, size=1500), np.arange(1000, 2500)]))
    table = fit.predict(held_out)["y"]
    for part in (slice(1500), slice(1500, None)):
        assert 0.93 <= coverage(table[part], held_out["y"][part]) <= 0.97


def test_arviz_prefers_the_model_with_the_predictor_that_matters():
    with warnings.catch_warnings(action="ignore"):
        arviz = pytest.importorskip("arviz")
    data, model = regression(150, 0), virdsl.load("probit_ridge")
    y = data["y"] > np.median(data["y"])
    fits = {
        "full": model.gibbs({"X": data["X"], "y": y}, seed=1, **METHODS["gibbs"]).to_arviz(),
        "noise": model.gibbs({"X": data["X"][:, 2:], "y": y}, seed=1, **METHODS["gibbs"]).to_arviz(),
    }
    with warnings.catch_warnings(action="ignore"):
        assert list(arviz.compare(fits).index) == ["full", "noise"]
        assert arviz.loo(fits["noise"], pointwise=True).loo_i.mean() == pytest.approx(np.log(0.5), abs=0.03)


def test_a_new_process_summarises_and_predicts_without_the_data(tmp_path):
    fit, new = virdsl.load("lm_ridge").cavi(regression(100, 0), seed=1), [[1.0, 2.0, 3.0]]
    fit.save(tmp_path / "fit.npz")
    code = (
        "import json, sys, virdsl; fit = virdsl.load_fit(sys.argv[1]);"
        f"print(json.dumps([fit.summary().values.tolist(), fit.predict({{'X': {new}}})['y'].values.tolist()]))"
    )
    output = subprocess.run([sys.executable, "-c", code, tmp_path / "fit.npz"], capture_output=True, check=True).stdout
    summary, prediction = json.loads(output)
    assert_allclose(summary, fit.summary())
    assert_allclose(prediction, fit.predict({"X": new})["y"])


def test_a_loaded_fit_resumes_on_its_own_data_alone(tmp_path):
    model, data = virdsl.load("lm_ridge"), regression(50, 0)
    data["y"][3] = np.nan
    model.gibbs(data, draws=20, warmup=10, chains=2, seed=1).save(tmp_path / "fit.npz")
    loaded = virdsl.load_fit(tmp_path / "fit.npz")
    resumed, whole = loaded.resume(data, draws=20), model.gibbs(data, draws=40, warmup=10, chains=2, seed=1)
    for name in ("b0", "y"):
        assert (resumed.draws(name) == whole.draws(name)).all()
    with pytest.raises(virdsl.DataError, match="not the data"):
        loaded.resume(regression(50, 1))


@pytest.mark.parametrize("length", [6, 1100])
def test_a_sum_over_a_series_with_a_known_start(length):
    text = """
    data y[T]
    y ~ Normal(x, sd=1)
    x[1] = 5
    x[t] ~ Normal(x[t - 1], sd=1) for t in 2..T
    total = sum(x[t] for t in T)
    report total
    """
    fit = virdsl.parse(text).cavi({"y": np.zeros(length)}, seed=1)
    steps = np.diff(np.eye(length), axis=0)[:, 1:]
    solved = np.linalg.solve(steps.T @ steps + np.eye(length - 1), np.ones(length - 1))
    assert_allclose([fit.mean("total"), fit.sd("total")], [5 + 5 * solved[0], np.sqrt(solved.sum())], rtol=1e-6)


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
def test_a_missing_response_is_imputed_as_it_would_be_predicted(method):
    data = regression(300, 0)
    data["y"][7] = np.nan
    fit = getattr(virdsl.load("lm_ridge"), method)(data, seed=1, **METHODS[method])
    imputed, predicted = fit.summary("y").loc["y[8]"], fit.predict({"X": data["X"][7:8]})["y"].iloc[0]
    assert imputed["mean"] == pytest.approx(predicted["mean"], abs=4 * 1.5 / 400**0.5)
    assert imputed["sd"] == pytest.approx((predicted["upper"] - predicted["lower"]) / 3.92, rel=0.15)


def test_censored_rows_of_a_real_fit():
    text = "data y[N]\ny ~ Normal(m, sd=1, left_censored=y <= 0)\nm ~ Normal(0, sd=10)"
    y = np.maximum(np.random.default_rng(0).normal(size=40), 0)
    fit = virdsl.parse(text).gibbs({"y": y}, seed=1, **METHODS["gibbs"])
    law = stats.norm(fit.draws("m")[..., None])
    assert_allclose(fit.log_likelihood()["y"], np.where(y > 0, law.logpdf(y), law.logcdf(0)))
    assert fit.predict({"N": 1})["y"]["lower"].iloc[0] < -1
