import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from results_support import LINEAR, design, fit_of, linear_block, linear_data, linear_draws
from scipy import stats

from virdsl.errors import DataError, VirWarning
from virdsl.runtime.families.gamma import GammaFactor
from virdsl.runtime.families.normal.interval import NormalFactor

DATA, NEW = linear_data(), linear_data(5, seed=9)["X"]
M = np.random.default_rng(0).normal(0.5, 0.6, (2, 300))
X = np.array([-1.0, 0.2, 2.0])
ETA = M.reshape(-1, 1) * X


def one_slope(line, y=(1, 0, 1)):
    return fit_of(f"data x[N]\ndata y[N]\nm ~ Normal(0, sd=1)\n{line}", {"x": [1, 2, 3], "y": y}, m=M)


def test_normal_limits_are_quantiles_of_the_mixture_with_frozen_statistics():
    draws = linear_draws()
    table = fit_of(LINEAR, DATA, **draws).predict({"X": NEW}, level=0.9)["y"]
    mean = np.dstack([draws["alpha"], draws["beta"]]).reshape(-1, 4) @ design(DATA, NEW).T
    law = stats.norm(mean, draws["tau"].reshape(-1, 1) ** -0.5)
    assert list(table.columns) == ["mean", "lower", "upper"]
    assert_allclose(table["mean"], mean.mean(0))
    assert_allclose([law.cdf(table["lower"]).mean(0), law.sf(table["upper"]).mean(0)], 0.05, atol=1e-5)


@pytest.mark.parametrize(
    ("line", "law"),
    [
        ("y ~ StudentT(3, m * x, scale=2)", stats.t(3, ETA, 2)),
        ("y ~ LogNormal(m * x, sd=0.5, right_censored=y > 1)", stats.lognorm(0.5, scale=np.exp(ETA))),
        ("y ~ Normal(100 * (m > 0.5) + x, sd=0.01)", stats.norm(100 * (M.reshape(-1, 1) > 0.5) + X, 0.01)),
    ],
)
def test_continuous_limits_are_of_the_uncensored_value(line, law):
    table = one_slope(line, (1, 2, 3)).predict({"x": X})["y"]
    assert_allclose(table["mean"], law.mean().mean(0))
    assert_allclose([law.cdf(table["lower"]).mean(0), law.sf(table["upper"]).mean(0)], 0.025, atol=1e-5)


def test_truncated_limits():
    table = one_slope("y ~ Normal(m * x, sd=1, lower=0)").predict({"x": X})["y"]
    law = stats.truncnorm(-ETA, np.inf, ETA)
    assert_allclose([law.cdf(table["lower"]).mean(0), law.sf(table["upper"]).mean(0)], 0.025, atol=1e-5)


def test_count_limits_are_the_least_counts_that_reach_the_level():
    table = one_slope("y ~ Poisson(exp(2 + m * x))").predict({"x": X})["y"]
    law = stats.poisson(np.exp(2 + ETA))
    for column, p in (("lower", 0.025), ("upper", 0.975)):
        assert (law.cdf(table[column]).mean(0) >= p).all()
        assert (law.cdf(table[column] - 1).mean(0) < p).all()


@pytest.mark.parametrize(
    "line",
    [
        "y ~ Bernoulli(Phi(m * x))",
        "y = z > 0\nz ~ Normal(m * x, var=1)",
        "y = z <= 1\nz ~ Normal(1 - 2 * m * x, sd=2)",
        "y = z > 0\nz[1] ~ Normal(m * x[1], sd=1)\nz[n] ~ Normal(3 * m * x[n], sd=3) for n in 2..N",
    ],
)
def test_probit_is_phi_however_it_is_written(line):
    fit = one_slope(line)
    assert_allclose(fit.predict({"x": X})["y"]["mean"], stats.norm.cdf(ETA).mean(0))
    assert_allclose(fit.log_likelihood()["y"], stats.norm.logcdf(M[..., None] * [1, -2, 3]))


def test_class_probabilities():
    w = np.random.default_rng(0).dirichlet([2, 3, 5], (2, 50))
    fit = fit_of("data y[N] in K\ny[N] ~ Categorical(w)\nw[K] ~ Dirichlet(1)", {"y": ["a", "c", "b"]}, w=w)
    assert_allclose(fit.predict({"N": 2})["y"][["p[a]", "p[b]", "p[c]"]], [w.mean((0, 1))] * 2)


def test_a_variational_mean_is_exact():
    factors, mean, cov = linear_block()
    fit = fit_of(LINEAR, DATA, "cavi", tau=GammaFactor(1e8, 1e8), **factors)
    table, rows = fit.predict({"X": NEW})["y"], design(DATA, NEW)
    assert_allclose(table["mean"], rows @ mean)
    assert_allclose(table["upper"] - table["mean"], 1.96 * np.sqrt(1 + np.diag(rows @ cov @ rows.T)), rtol=0.04)
    assert table.equals(fit.predict({"X": NEW})["y"])


def test_an_unseen_group_draws_from_the_prior_and_says_so():
    text = "data g[N] in J\ndata y[N]\ny ~ Normal(a[g], sd=1)\na[J] ~ Normal(m, sd=3)\nm ~ Flat()"
    factors = {"a": NormalFactor(np.array([-5.0, 5.0]), 1e8, (2,)), "m": NormalFactor(2.0, 1e8)}
    fit = fit_of(text, {"g": ["u", "w"], "y": [0, 0]}, "cavi", **factors)
    with pytest.warns(VirWarning, match=r"not seen \(v\)"):
        table = fit.predict({"g": ["w", "v", "u"]})["y"]
    assert_allclose(table["mean"], [5, 2, -5])
    assert_allclose(table["upper"] - table["mean"], 1.96 * np.sqrt([1, 10, 1]), rtol=0.04)
    flat = fit_of(text.replace("Normal(m, sd=3)", "Flat()"), {"g": ["u", "w"], "y": [0, 0]}, "cavi", **factors)
    with pytest.raises(DataError, match="proper prior"):
        flat.predict({"g": ["v"]})


def test_new_rows_have_fresh_local_variables():
    text = "data Y[N, M]\nY[n, m] ~ Normal(F[n] * L[m], sd=1) for n in N, m in M\nF[N] ~ Normal(1, sd=1)\nL[M] ~ Flat()"
    fit = fit_of(text, {"Y": np.eye(3, 2)}, F=np.full((1, 40, 3), 50.0), L=np.tile([1.0, 3.0], (1, 40, 1)))
    table = fit.predict({"N": 3})["Y"]
    assert list(table.index[:3]) == ["Y[1,1]", "Y[1,2]", "Y[2,1]"]
    assert_allclose(table["mean"], [1, 3] * 3)
    assert_allclose(table["upper"] - table["mean"], 1.96 * np.sqrt([2, 10] * 3), rtol=0.06)
    assert_allclose(fit.predict()["Y"]["mean"], [50, 150] * 3)


def test_a_multivariate_response_gives_each_cell_its_marginal():
    text = "data Y[N, K]\ndata S[K, K]\nY[n, K] ~ MvNormal(m, cov=S) for n in N\nm[K] ~ Flat()"
    fit = fit_of(text, {"Y": np.eye(3, 2), "S": [[1, 1], [1, 4]]}, m=np.tile([1.0, 2.0], (1, 10, 1)))
    assert_allclose(fit.predict({"N": 1})["Y"]["upper"], stats.norm([1, 2], [1, 2]).ppf(0.975))
    expected = stats.multivariate_normal([1, 2], [[1, 1], [1, 4]]).logpdf(np.eye(3, 2))
    assert_allclose(fit.log_likelihood()["Y"], np.tile(expected, (1, 10, 1)))


def test_a_series_is_forecast_from_its_given_values():
    text = "data y[T]\ny[t] ~ Normal(r * y[t - 1], sd=1) for t in 2..T\nr ~ Flat()"
    table = fit_of(text, {"y": [1, 2, 3]}, r=np.full((1, 10), 0.5)).predict({"y": [4, 8, None, None]})["y"]
    assert list(table.index) == ["y[2]", "y[3]", "y[4]"]
    assert_allclose(table["mean"], [2, 4, 2])
    assert_allclose(table["upper"] - table["mean"], 1.96 * np.sqrt([1, 1, 1.25]), rtol=0.02)


def test_rows_go_in_chunks_that_do_not_change_the_result():
    fit, rows = fit_of(LINEAR, DATA, **linear_draws(500)), linear_data(7000)["X"]
    few = fit.predict({"X": rows[-3:]})["y"]
    tracemalloc.start()
    many = fit.predict({"X": rows})["y"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(many[-3:], few)
    assert peak < 8 * 7000 * 1000


def test_a_row_number_in_the_model_survives_chunking():
    fit = fit_of("data y[N]\ny[n] ~ Normal(m * n / N, sd=1) for n in N\nm ~ Flat()", {"y": [0, 1]}, m=M)
    assert_allclose(fit.predict({"N": 1000})["y"]["mean"], M.mean() * np.arange(1, 1001) / 2)


def test_observed_parents_are_used_where_given_and_drawn_where_not():
    text = """
    data y[N]
    data x[N]
    data g[N] in J
    data u[J]
    u ~ Normal(m, sd=1)
    x ~ Normal(m, sd=1)
    y ~ Normal(u[g] + 2 * x, sd=1)
    m ~ Flat()
    """
    data, new = {"y": [1, 2, 3], "x": [0, 1, 2], "g": [1, 2, 2], "u": [10, 20]}, {"g": [2, 1], "x": [1, None]}
    assert_allclose(fit_of(text, data, rows="N", m=M).predict(new)["y"]["mean"], [22, 10 + 2 * M.mean()])
    with pytest.raises(DataError, match='rows="N"'):
        fit_of(text, data, m=M).predict(new)
