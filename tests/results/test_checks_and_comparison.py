"""Replicates, any variable at new rows, and leave-one-out, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import virdsl
from virdsl.cli import main
from virdsl.results.plots.checks import _share_below

pyplot.switch_backend("Agg")
RNG = np.random.default_rng(5)
X = RNG.normal(size=30)
TABLE = pd.DataFrame({"x": X, "y": 1 + 2 * X + RNG.normal(size=30)})
PRIORS = "a ~ Normal(0, sd=10)\nb ~ Normal(0, sd=10)\n"
LINE = "data x[N]\ndata y[N]\nmu = a + b * x\ny ~ Normal(mu, sd=1)\nshare = x / sum(x ** 2) * N\n" + PRIORS
RUN = {"seed": 1, "cores": 1, "chains": 2, "warmup": 20}


def exact(table, x):
    """The mean and variance of the line at x."""
    design, new = np.c_[np.ones(len(table)), table["x"]], np.c_[np.ones(len(x)), x]
    cov = np.linalg.inv(design.T @ design + np.eye(2) / 100)
    return new @ cov @ design.T @ table["y"], np.sum(new @ cov * new, axis=1)


@pytest.fixture(scope="module", params=["gibbs", "cavi"])
def line(request):
    model = virdsl.parse(LINE)
    return model.gibbs(TABLE, draws=2000, **RUN) if request.param == "gibbs" else model.cavi(TABLE, seed=1)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_replicates_have_the_predictive_moments(line):
    for new in (None, {"x": [-6.0, 0.0, 6.0]}):
        mean, var = exact(TABLE, X if new is None else new["x"])
        drawn = line.replicate(new)["y"]
        assert drawn.shape == (*line.draws("a").shape, len(mean))
        assert_allclose(drawn.mean((0, 1)), mean, atol=0.1)
        assert_allclose(drawn.std((0, 1)), np.sqrt(var + 1), rtol=0.05)
    first, again, other = (line.replicate(draws=7, seed=seed)["y"] for seed in (1, 1, 2))
    assert first.shape[1] == 7 and (first == again).all() and (first != other).all()
    with pytest.warns(virdsl.VirWarning, match="replicate"):
        line.draws("y")
    with pytest.raises(virdsl.DataError, match="draws must be"):
        line.replicate(draws=0)


def test_a_threshold_is_drawn_afresh():
    text = "data x[N]\ndata y[N]\ny = z > 0\nz ~ Normal(a + b * x, sd=1)\n" + PRIORS
    fit = virdsl.parse(text).gibbs({"x": X, "y": RNG.random(30) < 0.5}, **RUN)
    chance = stats.norm.cdf(fit.draws("a")[..., None] + fit.draws("b")[..., None] * X).mean((0, 1))
    assert_allclose(fit.replicate()["y"].mean((0, 1)), chance, atol=0.05)


def test_a_series_is_drawn_forwards():
    text = "data y[T]\ny[t] ~ Normal(y[t - 1] + a, sd=1) for t in 2..T\na ~ Normal(0, sd=0.001)"
    fit = virdsl.parse(text).cavi({"y": X[:10]}, seed=1)
    assert_allclose(fit.replicate()["y"].var((0, 1)), np.arange(10), rtol=0.1, atol=1e-9)
    assert_allclose(fit.replicate({"y": [0, 5, None, None]})["y"].mean((0, 1)), [0, 5, 5, 5], atol=0.1)


def test_responses_share_a_new_group():
    text = "data g[N] in J\ndata y[N]\ndata w[N]\nu[J] ~ Normal(0, sd=3)\n"
    text += "y ~ Normal(u[g], sd=1)\nw ~ Normal(u[g], sd=1)"
    fit = virdsl.parse(text).cavi({"g": ["a", "b"], "y": [1, 2], "w": [1, 2]}, seed=1)
    with pytest.warns(virdsl.VirWarning, match="New groups"):
        drawn = fit.replicate({"g": ["c"]})
        effects = fit.predict({"g": ["c"]}, variables="u")["u"]
    assert np.corrcoef(drawn["y"].ravel(), drawn["w"].ravel())[0, 1] == pytest.approx(0.9, abs=0.02)
    assert effects.loc["u[c]", "upper"] == pytest.approx(3 * 1.96, abs=0.4)


def test_any_variable_at_new_rows(line, tmp_path):
    line.save(tmp_path / "fit.npz")
    new = pd.DataFrame({"x": [-3.0, 0.0, 3.0]})
    mean, var = exact(TABLE, new["x"])
    for fit, stream in ((line, False), (virdsl.load_fit(tmp_path / "fit.npz"), False), (line, True)):
        tables = fit.predict(new, variables=["mu"] if stream else ["mu", "share"], stream=stream)
        assert_allclose(tables["mu"]["mean"], mean, atol=0.05)
        assert_allclose(tables["mu"]["upper"], mean + 1.96 * np.sqrt(var), atol=0.08)
        if not stream:
            assert_allclose(tables["share"]["mean"], new["x"] / np.mean(X**2))
    with pytest.raises(virdsl.DataError, match="Did you mean mu"):
        line.predict(new, variables=["muu"])


def test_loo_is_exact_leave_one_out(line):
    expected = []
    for row in TABLE.itertuples():
        mean, var = exact(TABLE.drop(row.Index), [row.x])
        expected.append(stats.norm.logpdf(row.y, mean[0], np.sqrt(var[0] + 1)))
    result = line.loo()
    assert_allclose(result.elpd_i, expected, atol=0.05)
    assert result.elpd == pytest.approx(sum(expected), abs=0.15)
    assert result.se == pytest.approx(np.std(expected) * np.sqrt(30), rel=0.03)
    with pytest.raises(virdsl.DataError, match="these differ"):
        line.loo(TABLE[:10])


def test_loo_counts_a_weight_as_equal_rows():
    counts = np.arange(30) % 4
    weighted = virdsl.parse("data w[N]\n" + LINE.replace("sd=1)", "sd=1, weight=w)")).cavi(
        TABLE.assign(w=counts), seed=1
    )
    repeated = virdsl.parse(LINE).cavi(TABLE.loc[TABLE.index.repeat(counts)].reset_index(drop=True), seed=1)
    first, second = weighted.loo(), repeated.loo()
    assert_allclose([first.elpd, first.se, first.p], [second.elpd, second.se, second.p], rtol=0.01)


def test_loo_names_an_influential_row():
    fit = virdsl.parse(LINE).cavi(pd.concat([TABLE, pd.DataFrame({"x": [30], "y": [0]})], ignore_index=True), seed=1)
    with pytest.warns(virdsl.VirWarning, match=r"unreliable for \d+ of 31 observations: y\[31\]"):
        fit.loo()


def test_compare_ranks_fits_of_the_same_data(line):
    flat = virdsl.parse("data y[N]\ny ~ Normal(a, sd=2)\na ~ Normal(0, sd=10)")
    table = virdsl.compare({"flat": (level := flat.cavi(TABLE, seed=1)), "line": line})
    gaps = line.loo().elpd_i - level.loo().elpd_i
    assert list(table.index) == ["line", "flat"]
    assert_allclose(table.loc["flat", ["elpd_diff", "dse"]], [gaps.sum(), gaps.std(ddof=0) * np.sqrt(30)])
    with pytest.raises(virdsl.DataError, match="same observations"):
        virdsl.compare({"halved": flat.cavi(TABLE / 2, seed=1), "line": line})


def test_arviz_gets_replicates(line):
    arviz = pytest.importorskip("arviz")
    exported = line.to_arviz()
    assert exported.posterior_predictive["y"].shape == exported.log_likelihood["y"].shape
    assert_allclose(exported.observed_data["y"], TABLE["y"])
    if arviz.__version__.startswith("0."):
        assert arviz.loo(exported).elpd_loo == pytest.approx(line.loo().elpd, abs=0.05)


def test_the_plots_show_the_data_and_the_line(line):
    assert line.plot("predictive").axes[0].lines[0].get_ydata().sum() == pytest.approx(1)
    points, curve = line.plot("curve").axes[0].lines
    assert_allclose(points.get_ydata(), TABLE["y"])
    assert_allclose(curve.get_ydata(), exact(TABLE, curve.get_xdata())[0], atol=0.05)
    with pytest.raises(virdsl.DataError, match="not a numeric predictor"):
        line.plot("curve", x="z")


def test_censored_data_are_shown_as_kaplan_and_meier_would():
    times, censored = RNG.exponential(size=60).round(1), RNG.random(60) < 0.3
    points, below = _share_below(times, np.ones(60), np.zeros(60, bool), censored)
    expected = stats.ecdf(stats.CensoredData.right_censored(times, censored)).cdf
    assert_allclose(below, expected.evaluate(points), atol=1e-6)


def test_the_commands(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("rows.csv", index=False)
    line.save("line.npz")
    for command, status, text in [
        ("compare line.npz --data rows.csv", 0, f"{line.loo().elpd:.1f}"),
        ("predict line.npz --data rows.csv --variables mu", 0, "mu[30]"),
        ("plot line.npz --kind predictive --data rows.csv -o check.png", 0, "Wrote"),
        ("plot line.npz --kind curve --x x --data rows.csv -o curve.png", 0, "Wrote"),
        ("plot line.npz --kind predictive -o check.png", 2, "--data"),
    ]:
        result = CliRunner().invoke(main, command.split(), catch_exceptions=False)
        assert result.exit_code == status and text in result.output, result.output


OCCUPANCY = """
    data y[S, V]
    z[S] ~ Bernoulli(psi)
    y[s, v] ~ Bernoulli(z[s] * p) for s in S, v in V
    psi ~ Beta(1, 1)
    p ~ Beta(1, 1)
"""
VISITS = (np.random.default_rng(3).random((20, 3)) < np.resize([0.5, 0.5, 0], (20, 1))).astype(float)


def test_loo_sums_out_presence_and_agrees_with_refits_on_a_grid():
    psi, p = np.meshgrid(*[np.linspace(0.005, 0.995, 100)] * 2)

    def evidence(y):
        found = [(np.sum(row == 1), np.sum(row == 0)) for row in y]
        return np.log(np.prod([psi * p**k * (1 - p) ** m + (1 - psi) * (k == 0) for k, m in found], axis=0).mean())

    y = np.where(np.arange(60).reshape(20, 3) == 4, np.nan, VISITS)
    cells = [k for k in range(60) if k != 4]
    expected = [evidence(y) - evidence(np.where(np.arange(60).reshape(20, 3) == k, np.nan, y)) for k in cells]
    assert_allclose(virdsl.parse(OCCUPANCY).gibbs({"y": y}, **RUN).loo().elpd_i, expected, atol=0.05)


def test_loo_warns_of_presence_that_it_cannot_sum_out():
    text = "data y[N]\ndata site[N] in S\nz[S] ~ Bernoulli(0.6)\ny ~ Bernoulli(z[site] * p)\np ~ Beta(1, 1)"
    fit = virdsl.parse(text).gibbs({"y": VISITS.ravel(), "site": np.repeat(np.arange(20), 3)}, **RUN)
    with pytest.warns(virdsl.VirWarning, match="given the draws of z"):
        fit.loo()
