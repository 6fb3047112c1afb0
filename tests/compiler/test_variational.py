"""The ELBO and SVI of the paper's six models, against a joint written here with scipy."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import virdsl

MODELS = [f"{link}_{prior}" for link in ("lm", "probit") for prior in ("ridge", "lasso", "hs")]
QUIET = {"seed": 4, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore")


def data_for(name, rows=23):
    rng = np.random.default_rng(5)
    X = rng.normal(size=(rows, 4))
    eta = 0.3 + X @ [1, 0, -0.5, 0]
    # A noise precision near 25, since one of 1 hides mistakes.
    return {"X": X, "y": eta + 0.2 * rng.normal(size=rows) if "lm" in name else eta + rng.normal(size=rows) > 0}


def gamma(x, shape, rate):
    return stats.gamma.logpdf(x, shape, scale=1 / rate).sum(1)


def log_joint(name, data, x):
    Z = stats.zscore(data["X"], ddof=1)
    eta, tau = x["alpha"] + x["beta"] @ Z.T, x.get("tau", 1)
    if "lm" in name:
        total = stats.norm.logpdf(data["y"], eta, tau**-0.5).sum(1) + gamma(tau, 0.1, 0.1)
    else:
        total = stats.norm.logpdf(x["z"], eta).sum(1) + stats.norm.logpdf(x["alpha"], 0, 1000).sum(1)
    if "ridge" in name:
        prec, total = x["lambda"], total + gamma(x["lambda"], 0.1, 0.1)
    elif "lasso" in name:
        prec, total = 1 / x["s"], total + gamma(x["s"], 1, x["lambda2"] / 2) + gamma(x["lambda2"], 0.1, 0.1)
    else:
        prec = x["lambda"] * x["gamma"]
        total += gamma(x["gamma"], 0.5, x["nu"]) + gamma(x["nu"], 0.5, 1)
        total += gamma(x["lambda"], 0.5, x["xi"]) + gamma(x["xi"], 0.5, 1)
    return total + stats.norm.logpdf(x["beta"], 0, (tau * prec) ** -0.5).sum(1)


def frozen(factor):
    p = factor.parameters
    if factor.family == "Gamma":
        return stats.gamma(p["shape"], scale=1 / p["rate"])
    if factor.family == "GIG":
        return stats.geninvgauss(p["p"], np.sqrt(p["a"] * p["b"]), scale=np.sqrt(p["b"] / p["a"]))
    sd = p["prec"] ** -0.5
    if "lower" in p:
        return stats.truncnorm((p["lower"] - p["mean"]) / sd, (p["upper"] - p["mean"]) / sd, p["mean"], sd)
    return stats.norm(p["mean"], sd)


@pytest.mark.parametrize("name", MODELS)
def test_the_elbo_equals_a_monte_carlo_estimate(name):
    data, rng, count = data_for(name), np.random.default_rng(0), 8000
    fit = virdsl.load(name).cavi(data, factorize=["beta"], max_iter=7, rel_tol=0, **QUIET)
    x, log_q = {}, 0
    for variable in fit.q:
        law = frozen(fit.q[variable])
        x[variable] = law.rvs((count, np.size(fit.mean(variable))), random_state=rng)
        log_q += law.logpdf(x[variable]).sum(1)
    terms = log_joint(name, data, x) - log_q
    assert abs(terms.mean() - fit.elbo[-1]) < 4 * terms.std() / count**0.5


@pytest.mark.parametrize("factorize", [[], ["beta"]])
@pytest.mark.parametrize("name", MODELS)
def test_the_elbo_rises_and_a_full_batch_is_a_sweep(name, factorize):
    model, data = virdsl.load(name), data_for(name)
    cavi = model.cavi(data, factorize=factorize, max_iter=25, rel_tol=0, **QUIET)
    svi = model.svi(data, factorize=factorize, n_iter=25, batch_size=23, step=1, **QUIET)
    assert np.diff(cavi.elbo).min() > -1e-9
    assert svi.elbo == pytest.approx(cavi.elbo, rel=1e-9)
    assert svi.mean("b") == pytest.approx(cavi.mean("b"), rel=1e-8)


def test_a_short_batch_is_scaled_right():
    model, data = virdsl.load("lm_ridge"), data_for("lm", rows=1003)
    data["y"][-3:] += 3
    cavi, svi = model.cavi(data, **QUIET), model.svi(data, batch_size=100, **QUIET)
    for name in ("b0", "b", "tau"):
        assert np.abs((svi.mean(name) - cavi.mean(name)) / cavi.sd(name)).max() < 0.5


def test_many_small_groups_do_not_bias_the_noise():
    rng = np.random.default_rng(0)
    group, X = rng.integers(1000, size=5000), rng.normal(size=(5000, 2))
    data = {"X": X, "y": X @ [1, 2] + rng.normal(size=1000)[group] + rng.normal(size=5000), "group": group}
    model = virdsl.load("varying_intercept")
    cavi, svi = model.cavi(data, **QUIET), model.svi(data, **QUIET)
    for name in ("sigma", "sigma_group", "a"):
        assert np.abs((svi.mean(name) - cavi.mean(name)) / cavi.sd(name)).max() < 0.5


def test_a_group_that_a_batch_lacks_may_have_a_flat_prior():
    rng = np.random.default_rng(0)
    group = np.concatenate([np.zeros(9990, int), np.arange(1, 11)])
    y = group + rng.normal(size=10000)
    model = virdsl.parse("data y[N]\ndata g[N] in J\ny ~ Normal(a[g], sd=1)\na[J] ~ Flat()")
    fit = model.svi({"y": y, "g": group}, **QUIET)
    assert fit.mean("a")[1:] == pytest.approx(y[-10:])
    assert fit.sd("a")[1:] == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("factorize", [[], ["beta"]])
def test_wide_data_gives_what_the_dense_updates_give(factorize):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(12, 90))
    model, data = virdsl.load("lm_hs"), {"X": X, "y": 3 * X[:, 0] + rng.normal(size=12)}
    assert "wide" in model.generate("cavi", data=data, factorize=factorize).lower()
    wide = model.cavi(data, factorize=factorize, max_iter=15, rel_tol=0, **QUIET)
    dense = model.svi(data, factorize=factorize, n_iter=15, batch_size=12, step=1, **QUIET)
    assert wide.elbo == pytest.approx(dense.elbo, rel=1e-8)


@pytest.mark.parametrize("name", ["lm_hs", "probit_hs"])
def test_wide_data_forms_no_square_matrix(name):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(10, 3000))
    model, data = virdsl.load(name), {"X": X, "y": X[:, 0] > 0}
    model.generate("cavi", data=data)
    tracemalloc.start()
    model.cavi(data, max_iter=3, **QUIET)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * 3000 * 8 / 2


def test_small_batches_keep_a_variance_positive():
    rng = np.random.default_rng(0)
    group, X = rng.integers(12, size=200), rng.normal(size=(200, 25))
    data = {"X": X, "y": X[:, 0] + rng.normal(size=12)[group] + rng.normal(size=200), "group": group}
    model = virdsl.load("varying_intercept")
    cavi, svi = model.cavi(data, **QUIET), model.svi(data, batch_size=20, n_iter=600, **QUIET)
    assert abs(svi.mean("sigma") - cavi.mean("sigma")) < 0.5 * cavi.sd("sigma")
