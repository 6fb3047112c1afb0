"""Data that could mean something other than the model takes them for are read by their meaning, refused or flagged."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import virdsl
from virdsl.data.binding.binder import bind_data, bind_new_data
from virdsl.errors import DataError, VirWarning
from virdsl.language.graph.build import build_graph

WALK = """data time[N] in T
data y[N]
y ~ Normal(u[time], sd=1)
u["{}"] ~ Normal(0, sd=10)
u[t] ~ Normal(u[t - 1], sd=0.3) for t in 2..T"""
ORDINAL = """data y[N] in K
p[1] = a
p[2] = (1 - a) / 2
p[3] = (1 - a) / 2
y[n] ~ Categorical(p) for n in N
a ~ Beta(1, 1)"""
LAG = build_graph("data y[T]\nr ~ Normal(0, sd=1)\ny[t] ~ Normal(r * y[t - 1], sd=1) for t in 2..T")
COIN = build_graph("data y[N]\ny ~ Bernoulli(p)\np ~ Beta(1, 1)")
LINEAR = build_graph("data X[N, P]\ndata y[N]\nb[P] ~ Normal(0, sd=1)\ny ~ Normal(X @ b, sd=1)")


def warned(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return " ".join(str(warning.message) for warning in caught if warning.category is VirWarning)


def survival(condition, event, time=(1, 2, 3, 4), **options):
    text = f"data t[N]\ndata event[N]\nlost = 1 - event\nt ~ Exponential(rate=r, {condition})\nr ~ Gamma(1, rate=1)"
    return bind_data(build_graph(text), {"t": list(time), "event": event}, **options)


@pytest.mark.parametrize("condition", ["event == 0", "event < 1", "event", "1 - event", "lost", "event != 0"])
def test_an_event_coded_1_and_2_is_refused_by_a_model_that_expects_0_and_1(condition):
    with pytest.raises(DataError, match=r"event holds 1, 2.*subtract 1"):
        survival(f"right_censored={condition}", [1, 2, 2, 1])


@pytest.mark.parametrize(
    ("condition", "event", "message"),
    [
        ("right_censored=event == 0", [0, 1, 1, 0], ""),
        ("right_censored=event == 0", [1, 1, 1, 1], ""),
        ("right_censored=event == 1", [1, 2, 2, 1], ""),
        ("right_censored=event == 0", [0, 1, 2, 0], ""),
        ("right_censored=event > 9", [1, 5, 7, 3], ""),
        ("right_censored=event == 2, left_censored=event == 3", [1, 2, 2, 1], "where it is 2"),
        ("right_censored=event == 0", ["censored", "dead", "dead", "dead"], ""),
        ("right_censored=event == 0", ["dead", "lost", "dead", "dead"], "censored where event is 'dead'"),
        ("right_censored=event", ["censored", "seen", "seen", "seen"], "censored where event is 'seen'"),
        ("right_censored=event != 1", [1, 2, 2, 1], "where it is 2"),
        ("right_censored=event == 0", [1, 2, 3, 1], "censors no cell"),
        ("left_censored=event", [0, 1, 9, 0], "where it is 1, 9"),
        ("right_censored=event == 0", [0, 0, 0, 0], "Every cell"),
    ],
)
def test_only_a_doubtful_code_for_censoring_gives_a_warning(condition, event, message):
    found = warned(survival, condition, event)
    assert message in found if message else not found


def test_a_censored_cell_needs_its_bound():
    with pytest.raises(DataError, match=r"t at row 3 is missing.*must hold its bound"):
        survival("left_censored=event == 0", [1, 1, 0, 0], (1, None, None, 4))
    assert survival("right_censored=event == 0", [1, 1, 0, 0], (1, None, 3, 4)).missing == ("t",)
    found = warned(survival, "right_censored=event == 0", [1, 1, 0, 0], (1, 2, None, None), drop_missing=True)
    assert "dropping them biases the fit" in found


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (["V1", "V2", "V10"], "order V1, V10, V2, that of their spelling"),
        (pd.Categorical(["V1", "V2", "V10"]), "order V1, V10, V2"),
        (["Jan", "Feb", "Mar"], "order Feb, Jan, Mar"),
        (["baseline", "midway", "end"], "order baseline, end, midway"),
        (["30/01/2024", "31/01/2024", "01/02/2024"], "that of their spelling"),
        (["7 days", "14 days", "21 days"], "that of their spelling"),
        ([2001, 2002, 2010], "from 2002 to 2010"),
        (["w01", "w02", "w05"], "from w02 to w05"),
        (["2023Q4", "2024Q1", "2024Q3"], "from 2024Q1 to 2024Q3"),
        (pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-09"]), "from 2024-01-02 to 2024-01-09"),
        (pd.Categorical(["V1", "V2", "V3", "V10"], [f"V{k}" for k in range(1, 11)]), ""),
        (pd.Categorical(["Jan", "Feb", "Mar"], ["Jan", "Feb", "Mar"]), ""),
        (pd.Categorical([2001, 2002, 2005], range(2001, 2006)), ""),
        ([1990, 1995, 2000], ""),
        (["w09", "w10", "w11"], ""),
        (["2023-12", "2024-01", "2024-02"], ""),
        (pd.date_range("2024-01-31", periods=4, freq="ME"), ""),
        (pd.date_range("2024-01-31", periods=4, freq="W"), ""),
        (pd.to_timedelta([7, 14, 21], "D"), ""),
    ],
)
def test_a_walk_over_labels_is_flagged_if_they_are_out_of_order_or_uneven(time, message):
    data = {"time": time, "y": np.zeros(len(time))}
    plain = build_graph("data time[N] in T\ndata y[N]\ny ~ Normal(u[time], sd=1)\nu[T] ~ Normal(0, sd=1)")
    with warnings.catch_warnings(action="error"):
        first = bind_data(plain, data).labels["T"][0]
    found = warned(bind_data, build_graph(WALK.format(first)), data)
    assert message in found if message else not found


def test_words_on_a_scale_keep_their_order_and_are_flagged():
    graph, words = build_graph(ORDINAL), ["Low", "Medium", "High"]
    with pytest.warns(VirWarning, match="order High, Low, Medium"):
        assert bind_data(graph, {"y": words}).values["y"].tolist() == [2, 3, 1]
    assert not warned(bind_data, graph, {"y": pl.Series(words, dtype=pl.Enum(words))})
    assert "order bus, car, train" in bind_data(graph, {"y": ["car", "bus", "train"]}).notes[0]


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ([2001, 2002, 2004, 2005], "from 2002 to 2004"),
        (pd.date_range("2024-01-01", periods=4)[::-1], "2024-01-03 comes after 2024-01-04"),
        (pd.date_range("2024-01-01", periods=4, freq="MS"), ""),
        ([3, 0, 2, 1], ""),
    ],
)
def test_the_index_of_a_series_shows_gaps_and_a_wrong_order(index, message):
    found = warned(bind_data, LAG, {"y": pd.Series([1.0, 2, 3, 4], index)})
    assert message in found if message else not found


def test_the_names_of_columns_show_them_too():
    graph = build_graph("data Y[N, T]\nY[n, t] ~ Normal(r * Y[n, t - 1], sd=1) for n in N, t in 2..T\nr ~ Flat()")
    for names, message in ((["V1", "V10", "V2"], "V2 comes after V10"), (["y1", "y2", "y5"], "from y2 to y5")):
        assert message in warned(bind_data, graph, pd.DataFrame(np.eye(3), columns=names))
    assert not warned(bind_data, graph, pd.DataFrame(np.eye(3), columns=["V9", "V10", "V11"]))


def test_new_dates_carry_a_walk_on_only_if_they_keep_its_step():
    graph = build_graph(WALK.format("2024-01-01"))
    fitted = bind_data(graph, {"time": pd.date_range("2024-01-01", periods=3), "y": np.zeros(3)})
    for day, carries_on in (("2024-01-04", True), ("2024-03-01", False)):
        assert ("carried_on" in bind_new_data(graph, {"time": [day]}, fitted).coding) == carries_on


def test_a_response_among_its_own_predictors_is_flagged():
    frame = pd.DataFrame({"x": [1, 1, 2], "price": [3, 3, 4]})
    assert "'price' of X is the response" in warned(bind_data, LINEAR, {"X": frame, "y": frame.price})


@pytest.mark.parametrize(
    ("seen", "levels", "value"),
    [("alive", ["alive", "dead"], 0), ("dead", ["alive", "dead"], 1), (1, [1, 2], 0), ("yes", ["yes", "no"], 1)],
)
def test_a_binary_categorical_of_which_one_level_occurs(seen, levels, value):
    assert bind_data(COIN, {"y": pd.Categorical([seen] * 3, levels)}).values["y"].tolist() == [value] * 3


def test_binary_columns_with_the_same_levels_share_one_coding():
    graph = build_graph("data Y[N, M]\nY[n, m] ~ Bernoulli(p) for n in N, m in M\np ~ Beta(1, 1)")
    frame = pd.DataFrame({"a": ["wrong", "right"], "b": ["right", "right"]}).astype(
        pd.CategoricalDtype(["wrong", "right"])
    )
    assert bind_data(graph, {"Y": frame}).values["Y"].tolist() == [[0, 1], [1, 1]]


def test_a_categorical_has_the_limit_on_indicators():
    with pytest.raises(DataError, match="over 1,000 labels"):
        bind_data(LINEAR, pd.DataFrame({"y": 0.0, "t": pd.Categorical(np.arange(2400) % 1200)}))


def test_rows_are_joined_by_a_multiindex():
    frame = pd.DataFrame({"x": [4.0, 3, 2, 1]}, pd.MultiIndex.from_product([[1, 2], [1, 2]], names=["i", "t"]))
    for shuffled in (frame.sort_values("x"), frame.swaplevel().sort_index()):
        values = bind_data(LINEAR, {"X": shuffled, "y": frame.x.rename("y")}).values
        assert values["X"][:, 0].tolist() == values["y"].tolist()
    assert "N" not in bind_data(LINEAR, {"X": frame, "y": frame.x.rename("y")}).labels
    plain = frame.reset_index(drop=True)
    assert "number their rows differently" in warned(
        bind_data, LINEAR, {"X": plain.sort_values("x"), "y": plain.x.rename("y")}
    )


def test_tables_with_columns_in_common_are_not_put_side_by_side():
    graph = build_graph("data X[N, P]\ndata y[N]\ndata g[N] in J\nb[P] ~ Normal(0, sd=1)\ny ~ Normal(X @ b, sd=1)")
    first = pd.DataFrame({"g": list("aab"), "x": [1, 1, 2], "y": [3, 3, 4]})
    for second in (first + first, first[:2], first.assign(z=[1, 1, 5]), first.rename(columns=str.upper)):
        with pytest.raises(DataError, match="not stacked"):
            bind_data(graph, [first, second])


@pytest.mark.parametrize(
    ("mean", "flagged"),
    [
        ("b * t + x[t]", True),
        ("b * (t > 3) + x[t]", True),
        ("b * sin(t) + x[t]", True),
        ("b * x[t]", False),
        ("b * sum(x[s] for s in 1..t)", False),
    ],
)
def test_a_trend_that_starts_again_in_prediction_is_flagged(mean, flagged):
    model = virdsl.parse(f"data y[T]\ndata x[T]\ny[t] ~ Normal({mean}, sd=1) for t in T\nb ~ Normal(0, sd=1)")
    x = np.arange(8.0) ** 2
    fit = model.cavi({"x": x[:6], "y": x[:6]})
    assert ("count from 1 again, not from 7" in warned(fit.predict, {"x": x[6:]})) == flagged
    assert "again" not in warned(fit.predict, {"x": x})


@pytest.mark.parametrize(
    ("spread", "prior", "wrong_sd", "direction"),
    [
        ("prec=s", "Gamma(0.1, rate=0.1)", 0.01, "larger"),
        ("sd=sqrt(s)", "InvGamma(1, scale=0.5)", 0.05, "larger"),
        ("sd=s", "HalfNormal(sd=2)", 200, "smaller"),
        ("sd=s", "Uniform(0, 10)", 30, "smaller"),
    ],
)
def test_a_prior_that_swamps_the_noise_is_flagged(spread, prior, wrong_sd, direction):
    model = virdsl.parse(f"data y[N]\ny ~ Normal(m, {spread})\nm ~ Flat()\ns ~ {prior}")
    y, options = np.random.default_rng(0).normal(size=60), {"draws": 100, "warmup": 50, "chains": 1, "seed": 1}
    assert f"makes the noise in y {direction}" in warned(model.gibbs, {"y": wrong_sd * y}, **options)
    assert "outweighs" not in warned(model.gibbs, {"y": y}, **options)


@pytest.mark.parametrize(
    ("spread", "precisions"), [("prec=w[g]", [9, 4]), ("prec=w[j])\nj ~ Categorical(w * (w > 5)", [9, 9])]
)
def test_a_spread_that_is_looked_up_has_no_prior_to_outweigh_the_data(spread, precisions):
    model = virdsl.parse(f"data y[N]\ndata w[J]\ndata g[N] in J\nm ~ Normal(0, sd=1)\ny ~ Normal(m, {spread})")
    fit = model.gibbs({"y": [1, 2], "w": [4, 9], "g": [2, 1]}, chains=1, seed=1)
    assert fit.mean("m") == pytest.approx(np.dot(precisions, [1, 2]) / (1 + sum(precisions)), abs=0.04)
