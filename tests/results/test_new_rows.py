"""What is of the rows as a whole stays as it was in the fit, and given values are never ignored in silence."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from results_support import fit_of
from scipy import stats

import virdsl
from virdsl.errors import DataError, VirWarning

ONE = np.ones((1, 10))
X, G = np.array([1.0, 2.0, 6.0, 7.0]), ["a", "a", "b", "b"]
NA = np.nan


def regression(lines, **draws):
    text = f"data y[N]\ndata x[N]\ndata g[N] in J\nm ~ Flat()\ny ~ Normal(m * u, sd=1)\n{lines}"
    return fit_of(text, {"y": X, "x": X, "g": G}, m=ONE, **draws)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("u = x - sum(x[i] for i in N) / N", 50 - 4),
        ("u = x / N", 50 / 4),
        ("u = x - x[end]", 50 - 7),
        ("u = x / (x @ x)", 50 / 90),
        ("u = x - sum(x[i] for i in 2..N)", 50 - 15),
        ("c = x - sum(x[i] for i in N) / N\nu = c / sqrt(c @ c / (N - 1))", 46 / X.std(ddof=1)),
        ("t[j] = sum(x[n] * (g[n] == j) for n in N) for j in J\nu = x - t[g]", 50 - 13),
        ("const K = 3\nu = x + sum(sum(x[i] ** k for i in N) / k for k in 2..K)", 50 + 90 / 2 + 568 / 3),
    ],
)
def test_sizes_and_sums_are_those_of_the_fit_also_when_it_is_saved(lines, expected, tmp_path):
    fit, new = regression(lines), {"x": [50], "g": ["b"]}
    fit.save(tmp_path / "first.npz")
    virdsl.load_fit(tmp_path / "first.npz").save(tmp_path / "second.npz")
    for each in (fit, virdsl.load_fit(tmp_path / "second.npz")):
        assert_allclose(each.predict(new)["y"]["mean"], expected)
        assert_allclose(each.predict(new, stream=True)["y"]["mean"], expected)
        assert_allclose(each.log_likelihood(new | {"y": [3]})["y"], stats.norm(expected).logpdf(3))
        assert_allclose(each.log_likelihood({"y": X, "x": X, "g": G})["y"], fit.log_likelihood()["y"])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("v[N] ~ Normal(0, sd=1)\nu = x + v - sum(v[i] for i in N) / N", "line 7 .* sums over the rows"),
        ("u[n] = sum(x[i] <= x[n] for i in N) / N for n in N", "line 6 .* sums over the rows"),
        ("t[j] = sum(x[n] * (g[n] == j) for n in N) for j in J\nu = x - t[g]", "did not see .*sum 1 of line 6"),
    ],
)
def test_a_sum_that_cannot_be_fixed_is_refused(lines, message):
    with pytest.raises(DataError, match=message):
        regression(lines).predict({"x": [50], "g": ["new"]})


def test_a_sum_that_prediction_does_not_need_is_no_obstacle():
    fit = regression("u = x\ncount[j] = sum(g[n] == j for n in N) for j in J\ntotal = sum(m * x[n] for n in N)")
    assert_allclose(fit.predict({"x": [50], "g": ["new"]})["y"]["mean"], 50)


def test_a_running_total_is_of_the_new_rows_and_says_so():
    with pytest.warns(VirWarning, match="new rows alone"):
        table = regression("u[n] = sum(x[i] for i in 1..n) for n in N").predict({"x": [1] * 6, "g": ["a"] * 6})["y"]
    assert_allclose(table["mean"], np.arange(1, 7))


CELLS = "data y[N, K]\ny[n, k] ~ Normal({}, sd=1) for n in N, k in K\n"
MODELS = {
    "plain": CELLS.format("m"),
    "per cell": CELLS.format("u[n, k]") + "u[N, K] ~ Normal(m, sd=1)",
    "panel": CELLS.format("u[n]") + "u[N] ~ Normal(m, sd=1)",
    "vector": "data y[N, K]\ny[n, K] ~ MvNormal(m, cov=eye(K) + 1) for n in N",
    "trend": "data y[N]\ny[n] ~ Normal(u[n] + n, sd=1) for n in N\nu[N] ~ Normal(m, sd=1)",
    "series": "data y[N]\ny[n] ~ Normal(m * y[n - 1], sd=1) for n in 2..N",
    "groups": "data y[N]\ndata g[N] in J\ny ~ Normal(a[g], sd=1)\na[J] ~ Normal(m, sd=1)",
    "parent": "data y[N]\ndata x[N]\nx ~ Normal(m, sd=1)\ny ~ Normal(x, sd=1)",
    "noisy x": "data y[N]\ndata x[N]\nx ~ Normal(u, sd=1)\ny ~ Normal(u, sd=1)\nu[N] ~ Normal(m, sd=1)",
}


def predicted(model, new):
    data = {"y": np.ones((4, 2)) if "y[N, K]" in MODELS[model] else X}
    data |= {name: value for name, value in (("x", X), ("g", G)) if f"data {name}" in MODELS[model]}
    draws = {"a": np.ones((1, 10, 2))} if "g" in data else {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        tables = fit_of(MODELS[model] + "\nm ~ Flat()", data, m=ONE, **draws).predict(new)
    return tables, [str(each.message) for each in caught if "does not use them" in str(each.message)]


@pytest.mark.parametrize(
    ("model", "new", "said"),
    [
        ("panel", {"y": [[1, NA]]}, "y that bear on the missing cells of y"),
        ("vector", {"y": [[1, NA]]}, "y that bear on the missing cells of y"),
        ("series", {"y": [1, NA, 3]}, "y that bear on the missing cells of y"),
        ("groups", {"y": [1, NA], "g": ["c", "c"]}, "y that bear on the missing cells of y"),
        ("parent", {"y": [1, 2]}, "y that bear on x"),
        ("noisy x", {"x": [1, 2]}, "x that bear on y"),
    ],
)
def test_values_that_would_inform_unknown_cells_get_a_warning(model, new, said):
    (message,) = predicted(model, new)[1]
    assert said in message
    assert "fit again with the new rows" in message


@pytest.mark.parametrize(
    ("model", "new"),
    [
        ("plain", {"y": [[1, NA]]}),
        ("per cell", {"y": [[1, NA]]}),
        ("panel", {"y": [[1, 2], [NA, NA]]}),
        ("vector", {"y": [[1, 2], [NA, NA]]}),
        ("trend", {"y": [1, NA, 3]}),
        ("series", {"y": [1, 2, NA, NA]}),
        ("groups", {"y": [1, NA, 1, NA], "g": ["a", "a", "c", "d"]}),
        ("parent", {"x": [1, 2]}),
        ("parent", {"x": [1, 2], "y": [1, NA]}),
    ],
)
def test_an_ordinary_held_out_table_gets_none(model, new):
    assert predicted(model, new)[1] == []


def test_a_complete_table_gets_a_note_where_a_child_is_not_used():
    tables, warned = predicted("parent", {"x": [1, 2], "y": [1, 2]})
    assert not warned
    assert not tables["y"].attrs["notes"]
    assert "y that bear on x" in tables["x"].attrs["notes"][0]


def test_refitting_as_advised_conditions_on_the_values():
    model = virdsl.parse("""
    data y[N]
    data c[N] in C
    c[N] ~ Categorical(w)
    y ~ Normal(mu[c], sd=1)
    w[C] ~ Dirichlet(1)
    mu[C] ~ Normal(0, sd=20)
    """)
    data = {"y": [-9, -10, 9, 10, 11, -11], "c": ["low", "low", "high", "high", None, None]}
    assert list(model.cavi(data, seed=1).summary("c")["mode"]) == ["high", "low"]
