"""Forecasts from given draws, against closed forms."""

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from results_support import fit_of
from scipy import stats

import virdsl
from virdsl.cli import main
from virdsl.errors import DataError

Y, STEPS, Z = [0.5, -1.0, 2.0, 3.0], np.arange(1, 4), stats.norm.ppf(0.975)
WALK = "data y[T]\nx[1] ~ Flat()\nx[t] ~ Normal(x[t - 1], sd=2) for t in 2..T\ny ~ Normal(x, sd=1)"
AUTOREGRESSION = "data y[T]\na ~ Normal(0, sd=1)\ny[t] ~ Normal(a * y[t - 1], sd=1) for t in 2..T"


def sure(value):
    return np.broadcast_to(np.array(value, float), (2, 1000, *np.shape(value))).copy()


def assert_normal(table, mean, var, rtol=0.05):
    assert_allclose(table["mean"], mean, atol=1e-6)
    assert_allclose((table["upper"] - table["lower"]) / (2 * Z), np.sqrt(var), rtol=rtol)


def test_a_walk_goes_on_from_its_last_value():
    tables = fit_of(WALK, {"y": Y}, x=sure([0, 0, 1, 7])).predict({"T": 3}, forecast=True, variables=["y", "x"])
    assert list(tables["y"].index) == ["y[5]", "y[6]", "y[7]"]
    assert_normal(tables["y"], 7, 4 * STEPS + 1)
    assert_normal(tables["x"], 7, 4 * STEPS)


@pytest.mark.parametrize("new", [{"T": 3}, {"y": [50, 50, 50]}])
def test_an_autoregression_goes_on_from_the_data_and_not_from_held_out_values(new):
    table = fit_of(AUTOREGRESSION, {"y": Y}, a=sure(0.5)).predict(new, forecast=True)["y"]
    assert_normal(table, 3 * 0.5**STEPS, np.cumsum(0.25 ** (STEPS - 1)))


def test_a_recursion_goes_on_from_its_last_error():
    text = """
    data y[T]
    b ~ Normal(0, sd=1)
    m[1] = 0
    m[t] = b * (y[t - 1] - m[t - 1]) for t in 2..T
    y ~ Normal(m, sd=1)
    """
    error = np.polyval(Y, 0) + sum(y * (-0.5) ** lag for lag, y in enumerate(Y[::-1]) if lag)
    table = fit_of(text, {"y": Y}, b=sure(0.5)).predict({"T": 3}, forecast=True)["y"]
    assert_normal(table, [0.5 * error, 0, 0], [1, 1.25, 1.25])


def test_a_trend_counts_on_and_a_season_repeats_for_fewer_rows_than_the_model_needs():
    text = """
    data y[T]
    data x[T]
    b ~ Normal(0, sd=1)
    s[t] ~ Normal(0, sd=1) for t in 1..3
    s[t] ~ Normal(s[t - 3], sd=1e-9) for t in 4..T
    y[t] ~ Normal(b * t / T + s[t] + x[t], sd=1) for t in T
    """
    fit = fit_of(text, {"y": Y, "x": Y}, b=sure(4), s=sure([10, 20, 30, 10]))
    assert_normal(fit.predict({"x": [100, 200]}, forecast=True)["y"], [125, 236], 1, rtol=1e-4)


def test_chains_of_a_panel_go_on_from_their_last_states():
    text = """
    data y[N, T]
    z[n, 1] ~ Bernoulli(0.5) for n in N
    z[n, t] ~ Bernoulli(0.1 + 0.7 * z[n, t - 1]) for n in N, t in 2..T
    y ~ Normal(z, sd=1)
    """
    fit = fit_of(text, {"y": [Y, Y]}, rows="T", z=sure([[0, 0, 0, 1], [1, 1, 1, 0]]))
    table = fit.predict({"T": 3}, forecast=True, variables="z")["z"]
    assert_allclose(table["mean"], 1 / 3 + np.outer([2 / 3, -1 / 3], 0.7**STEPS).ravel(), atol=0.03)


def test_a_gaussian_process_is_conditioned_on_its_fitted_values():
    text = """
    data y[N]
    data x[N]
    s ~ HalfNormal(sd=1)
    K[i, j] = exp(-(x[i] - x[j]) ** 2) for i in N, j in N
    y ~ MvNormal(0, cov=K + s * eye(N))
    """
    x = np.array([0, 1, 2, 3, 1.5, 3.2])
    cov = np.exp(-(np.subtract.outer(x, x) ** 2)) + 0.1 * np.eye(6)
    weights = np.linalg.solve(cov[:4, :4], cov[:4, 4:]).T
    fit = fit_of(text, {"y": Y, "x": x[:4]}, s=sure(0.1))
    with pytest.warns(virdsl.VirWarning, match="forecast=True"):
        fit.predict({"x": x[4:]})
    table = fit.predict({"x": x[4:]}, forecast=True)["y"]
    assert_normal(table, weights @ Y, np.diag(cov[4:, 4:] - weights @ cov[:4, 4:]))


def test_a_saved_fit_needs_its_rows_only_if_the_forecast_reads_them(tmp_path):
    path, data = tmp_path / "fit.npz", tmp_path / "y.csv"
    data.write_text("y\n" + "\n".join(map(str, Y)))
    for text in (WALK, AUTOREGRESSION):
        fit = virdsl.parse(text).cavi(data, seed=1, progress=False)
        fit.save(path)
        saved, expected = virdsl.load_fit(path), fit.predict({"T": 2}, forecast=True)["y"]
        assert_allclose(saved.predict({"T": 2}, forecast=True, history=None if text == WALK else data)["y"], expected)
    with pytest.raises(DataError, match="history="):
        saved.predict({"T": 2}, forecast=True)
    with pytest.raises(DataError, match="these differ"):
        saved.predict({"T": 2}, forecast=True, history={"y": Y[::-1]})
    printed = CliRunner().invoke(main, ["predict", str(path), "--set", "T=2", "--forecast", "--history", str(data)])
    assert "y[6]" in printed.output


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            WALK.replace("x[1]", "x[end]").replace("t - 1", "t + 1").replace("2..T", "1..T - 1"),
            "more rows would change",
        ),
        (WALK.replace("Normal(x,", "Normal(x - x[end],"), "more rows would change"),
        (WALK.replace("Normal(x,", "Normal(x - sum(x) / T,"), "sums over the rows"),
    ],
)
def test_a_model_that_more_rows_would_change_is_refused(text, message):
    with pytest.raises(DataError, match=message):
        fit_of(text, {"y": Y}, x=sure(Y)).predict({"T": 2}, forecast=True)


@pytest.mark.parametrize("months", [[1, 9], [1, None]])
def test_new_rows_are_checked(months):
    text = "data y[T]\ndata m[T]\ns[3] ~ Normal(0, sd=1)\ny[t] ~ Normal(s[m[t] + 1], sd=1) for t in T"
    with pytest.raises(DataError):
        fit_of(text, {"y": Y, "m": [0, 1, 2, 0]}, s=sure([1, 2, 3])).predict({"m": months}, forecast=True)
