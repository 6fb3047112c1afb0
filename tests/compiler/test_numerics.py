"""Whole fits on data that breaks a careless implementation."""

import warnings

import numpy as np
import pytest
from scipy import special, stats

import virdsl

LINEAR = """
data X[N, P]
data y[N]
y ~ Normal(a + X @ b, prec=tau)
a ~ Flat()
b[P] ~ Flat()
tau ~ Gamma(1e-3, rate=1e-30)
"""


@pytest.mark.parametrize(("offset", "noise"), [(1e8, 1.0), (0.0, 1e-9)])
def test_a_huge_response_or_a_nearly_perfect_fit(fit, offset, noise):
    rng = np.random.default_rng(0)
    X, error = rng.normal(size=(300, 3)), noise * rng.normal(size=300)
    residual = np.linalg.lstsq(np.column_stack([np.ones(300), X]), error)[1][0]
    data = {"X": X, "y": offset + X @ [1, 2, 3] + error}
    assert fit(LINEAR, data, "cavi", rel_tol=0, max_iter=40).mean("tau") == pytest.approx(296.002 / residual, rel=1e-4)
    assert fit(LINEAR, data).mean("tau") == pytest.approx(296 / residual, rel=0.01)


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
@pytest.mark.parametrize("rows", [6, 30])
def test_duplicate_columns_and_extreme_prior_variances(fit, method, rows):
    rng = np.random.default_rng(1)
    X = np.tile(rng.normal(size=(rows, 4)), 2)
    text = "data X[N, P]\ndata y[N]\ndata v[P]\ny ~ Normal(X @ b, sd=0.01)\nb ~ Normal(0, var=v)\nf = X @ b"
    y = X[:, :4] @ [1, 2, 3, 4]
    result = fit(text, {"X": X, "y": y, "v": np.logspace(-20, 20, 8)}, method)
    assert result.mean("f") == pytest.approx(y, abs=0.01)


def test_an_empty_group_with_a_vague_prior_passes_on_no_zero(fit):
    text = "data y[N]\ndata g[N] in J\ny ~ Normal(0, prec=tau[g])\ntau[J] ~ Gamma(0.001, rate=0.001)"
    draws = fit(text, {"y": [1, -1, 2], "g": [1, 1, 3], "J": 3}, index_base=1).draws("tau")
    assert (draws > 0).all() and np.isfinite(draws).all()


def test_a_probit_row_far_in_the_tail(fit):
    text = "data y\ny = z > 0\nz ~ Normal(-40, sd=1)"
    for method in ("gibbs", "cavi"):
        assert fit(text, {"y": 1}, method).mean("z") == pytest.approx(stats.truncnorm.mean(40, np.inf) - 40, rel=0.05)


SEPARATED = "data x[N]\ndata y[N]\ny ~ Bernoulli(Phi(b * x))\nb ~ {}"
SEPARATED_DATA = {"x": [-2, -1, 1, 2], "y": [0, 0, 1, 1]}


def test_separated_data_fits_under_a_proper_prior(fit):
    b = np.linspace(-6, 8, 4001)
    weights = stats.norm.pdf(b) * (stats.norm.cdf(b) * stats.norm.cdf(2 * b)) ** 2
    result = fit(SEPARATED.format("Normal(0, sd=1)"), SEPARATED_DATA, draws=10000)
    assert result.mean("b") == pytest.approx(np.average(b, weights=weights), abs=0.05)


@pytest.mark.parametrize("method", ["gibbs", "cavi", "svi"])
def test_separated_data_is_reported_under_a_flat_prior(fit, method):
    with pytest.warns(Warning, match="improper|diverg"):
        fit(SEPARATED.format("Flat()"), SEPARATED_DATA, method).summary()


@pytest.mark.parametrize("method", ["cavi", "svi"])
def test_the_start_breaks_the_symmetry_of_a_factor_model(fit, method):
    rng = np.random.default_rng(2)
    Y = np.outer(rng.normal(size=400), [2, -1, 1]) + 0.5 * rng.normal(size=(400, 3))
    text = "data Y[N, M]\nY[n, m] ~ Normal(f[n] * L[m], sd=0.5) for n in N, m in M\n"
    result = fit(text + "f[N] ~ Normal(0, sd=1)\nL[M] ~ Normal(0, sd=3)", {"Y": Y}, method)
    assert np.abs(result.mean("L")) == pytest.approx([2, 1, 1], rel=0.12)


def test_loadings_under_a_threshold_come_with_a_warning():
    rng = np.random.default_rng(3)
    Y = np.outer(rng.normal(size=200), [0.6, 0.6, 0.6]) + rng.normal(size=(200, 3)) > 0
    with pytest.warns(Warning, match="Gibbs"):
        virdsl.load("mv_probit_uninf").cavi({"X": rng.normal(size=(200, 2)), "Y": Y}, seed=1, progress=False).summary()


def test_rare_events_in_large_counts(fit):
    x = np.linspace(-1, 1, 20)
    y = np.random.default_rng(0).binomial(500_000, special.expit(-9 + 0.3 * x))
    text = "data x[N]\ndata y[N]\ny ~ Binomial(500000, expit(a + b * x))\na ~ Normal(0, sd=10)\nb ~ Normal(0, sd=10)"
    result = fit(text, {"x": x, "y": y}, draws=500)
    assert result.mean("a") == pytest.approx(-9, abs=0.12)
    assert result.sd("a") == pytest.approx(y.sum() ** -0.5, rel=0.2)


def test_an_uncentred_predictor_does_not_stall_a_poisson_regression(fit):
    year = np.arange(1950, 2020)
    y = np.random.default_rng(0).poisson(np.exp(-37 + 0.02 * year))
    text = "data x[N]\ndata y[N]\ny ~ Poisson(exp(a + b * x))\na ~ Flat()\nb ~ Flat()"
    result = fit(text, {"x": year, "y": y}, draws=600)
    sd = (y @ (year - np.average(year, weights=y)) ** 2) ** -0.5
    assert abs(result.mean("b") - 0.02) < 4 * sd
    assert result.sd("b") == pytest.approx(sd, rel=0.2)


def test_an_impossible_case_does_not_swallow_the_elbo(fit):
    text = "data y[N]\ny ~ Poisson(3 * z)\nz[N] ~ Bernoulli(0.6)"
    y = np.array([0, 4, 0, 1, 2])
    evidence = np.log(0.6 * stats.poisson.pmf(y, 3) + 0.4 * (y == 0)).sum()
    assert fit(text, {"y": y}, "cavi").elbo[-1] == pytest.approx(evidence)


def test_an_unknown_count_starts_above_what_was_seen(fit):
    text = "data y[R]\ny ~ Binomial(n, 0.4)\nn ~ Poisson(30)"
    n = np.arange(17, 120)
    weights = stats.poisson.pmf(n, 30) * stats.binom.pmf([[15], [17], [12]], n, 0.4).prod(0)
    assert fit(text, {"y": [15, 17, 12]}).mean("n") == pytest.approx(np.average(n, weights=weights), abs=0.3)


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
@pytest.mark.parametrize("centres", [(3400, 1800), (1800, 3400)])
def test_a_mixture_starts_with_the_labels_that_its_prior_expects(fit, method, centres):
    text = """
    data y[N]
    data m[K]
    z[N] ~ Categorical(w)
    y ~ Normal(mu[z], sd=200)
    mu ~ Normal(m, sd=200)
    w[K] ~ Dirichlet(1)
    """
    y = np.random.default_rng(0).normal(np.repeat(centres, 100), 200)
    options = {"chains": 4, "draws": 50, "warmup": 20} if method == "gibbs" else {}
    assert fit(text, {"y": y, "m": centres}, method, **options).mean("mu") == pytest.approx(centres, abs=80)


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
def test_a_size_that_may_be_huge_is_not_lured_by_rounding(fit, method):
    y = np.array([1, 0, 2, 1, 1, 0, 3])
    r = stats.halfcauchy.ppf(np.linspace(0, 1, 4001)[1:-1])
    weights = stats.nbinom.pmf(y[:, None], r, r / (r + 1)).prod(0)
    result = fit("data y[N]\ny ~ NegBinomial(mean=1, size=r)\nr ~ HalfCauchy(scale=1)\nu = log(r)", {"y": y}, method)
    assert result.mean("u") == pytest.approx(np.average(np.log(r), weights=weights), abs=0.1)


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
@pytest.mark.parametrize("mean", ["a[g]", "a[g] + a[1] / 100"])
def test_an_empty_group_keeps_its_uniform_prior(fit, method, mean):
    text = f"data y[N]\ndata g[N] in J\ny ~ Normal({mean}, sd=1)\na[J] ~ Uniform(2, 8)"
    result = fit(text, {"y": [4, 5, 6], "g": [1, 1, 3], "J": 3}, method, index_base=1)
    assert [result.mean("a")[1], result.sd("a")[1]] == pytest.approx([5, 3**0.5], rel=0.03)


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
@pytest.mark.parametrize(("offset", "centre", "warned"), [(1e6, "0", True), (1e6, "mean(x)", False), (2e3, "0", False)])
def test_a_slope_is_accurate_or_rounding_is_reported(offset, centre, warned, method):
    x, noise = np.random.default_rng(0).normal(size=(2, 20_000))
    model = virdsl.parse(f"data x[N]\ndata y[N]\na ~ Flat()\nb ~ Flat()\ny ~ Normal(a + b * (x - {centre}), sd=1)")
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = getattr(model, method)({"x": x + offset, "y": 1e7 + 2 * x + noise}, seed=1).mean("b")
    assert any("Rounding may have moved" in str(each.message) for each in caught) == warned
    assert warned or found == pytest.approx(np.polyfit(x, 2 * x + noise, 1)[0], abs=0.1 / np.sqrt(len(x)))


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
@pytest.mark.parametrize("spread", ["sd=where(g, 2, 1e-9)", "var=4 * g + 1e-16 * (1 - g)", "prec=where(g, 0.25, 1e20)"])
@pytest.mark.filterwarnings("ignore:Mean field takes g")
def test_a_narrow_spike_does_not_swamp_the_slab(spread, method):
    model = virdsl.parse(f"data y[P]\ng[P] ~ Bernoulli(0.5)\nb ~ Normal(0, {spread})\ny ~ Normal(b, sd=1)")
    fit = getattr(model, method)({"y": [30, -40]}, seed=1, init={"g": 1})
    np.testing.assert_allclose(fit.mean("b"), [24, -32], atol=0.06)
    np.testing.assert_allclose(fit.sd("b"), np.sqrt(0.8), rtol=0.05)
    state = {"g": [1, 1]}
    np.testing.assert_allclose(model.conditional("b").evaluate({"y": [30, -40]}, state)["prec"], 1.25)
