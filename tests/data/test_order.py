"""Where the order of rows or of labels matters."""

import numpy as np
import pandas as pd
import pytest

import virdsl

SERIES = "data x[T]\ndata y[T]\nb ~ Flat()\n"
LAG = "y[t] ~ Normal(b * y[t - 1] + x[t], sd=1) for t in 2..T"
TREND = "y[t] ~ Normal(b * t + x[t], sd=1) for t in T"
RANGES = "y[t] ~ Normal(b + x[t], sd=1) for t in 1..3\ny[t] ~ Normal(x[t] - b, sd=1) for t in 4..T"
GROUPS = "data y[N]\ndata g[N] in J\nt ~ Gamma(1, rate=1)\na[J] ~ Normal(0, prec=t)\ny ~ Normal(a[g], prec=t)"
GAP = {"x": [0, 0, None, 0, 0], "y": [1, -1, 1, -1, 1]}


@pytest.mark.parametrize(("line", "stream"), [(LAG, False), (TREND, False), (TREND, True), (RANGES, False)])
def test_dropping_rows_never_closes_a_gap_in_a_series(line, stream):
    with pytest.raises(virdsl.DataError, match=r"close up the rows of T, but line 4"):
        virdsl.parse(SERIES + line).cavi(GAP, drop_missing=True, stream=stream)


def test_the_ends_of_a_series_can_be_dropped():
    fit = virdsl.parse(SERIES + LAG).cavi({**GAP, "x": [None, 0, 0, 0, None]}, drop_missing=True)
    assert fit.mean("b") == pytest.approx(-1)
    assert "first row that remains, which is row 2" in str(fit)


def test_sums_and_counts_of_rows_do_not_depend_on_their_order():
    model = virdsl.parse(SERIES + "y[t] ~ Normal(b * T + sum(x[u] for u in T), sd=1) for t in T")
    assert model.cavi({**GAP, "y": [8] * 5}, drop_missing=True).mean("b") == pytest.approx(2)


def test_a_series_in_a_state_or_a_start_is_read_by_its_labels():
    model, data = virdsl.parse(GROUPS), {"y": [1, 2, 9], "g": list("bab")}
    named, plain = {"t": 1, "a": pd.Series({"b": 5.0, "a": 2.0})}, {"t": 1, "a": [2.0, 5.0]}
    assert model.conditional("t").evaluate(data, named)["rate"] == 1 + (4 + 25 + 16 + 0 + 16) / 2
    assert model.log_joint(data, named) == model.log_joint(data, plain)
    numbered, backwards = {**data, "g": [2, 1, 2]}, pd.Series([5.0, 2.0], pd.RangeIndex(2, 0, -1))
    assert model.log_joint(numbered, {"t": 1, "a": backwards}) == model.log_joint(data, plain)
    with pytest.raises(virdsl.DataError, match="a is given for a, c, but the labels of J are a, b"):
        model.gibbs(data, init={"a": pd.Series({"a": 1.0, "c": 2.0})})


def test_a_simulation_can_be_given_its_own_categorical_draws():
    model = virdsl.parse("""
        data y[N]
        const K = 3
        w[K] ~ Dirichlet(1)
        z[N] ~ Categorical(w)
        mu[K] ~ Normal(0, sd=10)
        y ~ Normal(mu[z], sd=1e-6)
    """)
    drawn = model.simulate({"z": [3, 1, 3, 2]}, seed=1)
    np.testing.assert_allclose(drawn["y"], drawn["mu"][[2, 0, 2, 1]], atol=1e-4)
    with pytest.raises(virdsl.DataError, match="a position on K, from 1 to 3"):
        model.simulate({"z": [0, 1]})


def test_a_simulation_returns_integer_labels_as_integers():
    assert virdsl.parse(GROUPS).simulate({"g": [20, 10, 20]}, seed=1)["g"].tolist() == [20, 10, 20]


def test_a_selector_with_no_components_is_not_said_to_switch_labels(recwarn):
    model = virdsl.parse("""
        data x[N, K]
        data y[N]
        p[K] ~ Dirichlet(1)
        k ~ Categorical(p)
        y[n] ~ Normal(x[n, k], sd=10) for n in N
    """)
    model.gibbs({"x": np.eye(4, 3), "y": np.zeros(4)}, seed=1).summary()
    assert not recwarn.list


@pytest.mark.parametrize("stream", [False, True])
def test_predictions_keep_the_numbers_of_their_rows(stream):
    fit = virdsl.parse(SERIES + "y ~ Normal(b * x, sd=1)").cavi({"x": [1, 2], "y": [1, 2]})
    table = fit.predict({"x": [1, None, 3, 4]}, drop_missing=True, stream=stream)["y"]
    assert table["mean"].to_dict() == pytest.approx({"y[1]": 1, "y[3]": 3, "y[4]": 4})


def test_a_simulation_keeps_the_order_of_a_categorical():
    model = virdsl.parse("data g[N] in J\ndata u[J]\ndata y[N]\nb ~ Normal(0, sd=9)\ny ~ Normal(b * u[g], sd=1e-4)")
    levels = ["low", "mid", "high"]
    drawn = model.simulate({"g": pd.Categorical(levels, levels), "u": [1, 2, 3], "b": 2}, seed=1)
    assert model.cavi({name: drawn[name] for name in "guy"}).mean("b") == pytest.approx(2, abs=1e-3)
