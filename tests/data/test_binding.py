"""Python objects, names, sizes and codings."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest

from virdsl.data.binding.binder import bind_data
from virdsl.data.fingerprint import fingerprint
from virdsl.errors import DataError, VirWarning
from virdsl.language.graph.build import build_graph

PRIOR = "data X[N, P]\ndata y[N]\nconst spread = 2\nb[P] ~ Normal(0, sd=spread)\n"
LINEAR = build_graph(PRIOR + "y ~ Normal(X @ b, sd=1)")
BINARY = build_graph(PRIOR + "y = z > 0\nz ~ Normal(X @ b, sd=1)")
SCALED = build_graph(PRIOR + "Z = (X - mean(X)) / sd(X)\ny ~ Normal(Z @ b, sd=1)")
X = np.array([[1.0, 5], [2, 3], [4, 9]])
Y = [0.0, 1.0, 1.0]


@pytest.mark.parametrize(
    "given",
    [
        X.tolist(),
        X.astype(np.uint8),
        X.astype(">f4"),
        X.astype(object),
        X.astype(str),
        np.asfortranarray(X),
        np.ma.array(X),
        pd.DataFrame(X),
        pd.DataFrame(X, columns=["a", "b"]).astype("Int64"),
        pl.DataFrame(X),
    ],
)
def test_any_array_becomes_c_ordered_float64(given):
    values = bind_data(LINEAR, {"X": given, "y": np.array(Y)[:, None]}).values
    np.testing.assert_array_equal(values["X"], X)
    assert values["X"].dtype == np.float64
    assert values["X"].flags.c_contiguous
    assert values["y"].shape == (3,)


@pytest.mark.parametrize(
    "given",
    [
        [1, None, 3],
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        pd.Series([1, None, 3], dtype="Int64"),
        pd.array([1, None, 3], dtype="Float64"),
        pl.Series([1, None, 3]),
        ["1", float("nan"), "3"],
    ],
)
def test_each_way_to_mark_a_missing_cell(given):
    dataset = bind_data(LINEAR, {"X": X, "y": given})
    np.testing.assert_array_equal(dataset.values["y"], [1, np.nan, 3])
    assert dataset.missing == ("y",)


def test_a_clean_matrix_is_neither_copied_nor_standardised():
    matrix = np.random.default_rng(0).normal(5, 2, size=(40_000, 50))
    matrix.flags.writeable = False
    tracemalloc.start()
    dataset = bind_data(SCALED, {"X": matrix, "y": matrix[:, 0]})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert dataset.values["X"] is matrix
    assert peak < matrix.nbytes / 4
    np.testing.assert_allclose(dataset.values["mean(X)"], matrix.mean(axis=0), rtol=1e-12)
    np.testing.assert_allclose(dataset.values["sd(X)"], matrix.std(axis=0, ddof=1), rtol=1e-12)


def test_arrays_and_csv_files_need_no_pandas():
    script = (
        "import sys; from virdsl.data.binding.binder import bind_data\n"
        "from virdsl.language.graph.build import build_graph\n"
        f"graph = build_graph({SCALED.source!r})\n"
        "bind_data(graph, {'X': [[1], [2]], 'y': [1, 2]}); bind_data(graph, 'diabetes.csv', bind={'y': 'bmi'})\n"
        "print({'pandas', 'scipy.stats', 'sympy'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, dict, lambda c: pd.DataFrame(c).to_dict("records")])
def test_columns_bind_by_name_and_the_matrix_takes_the_rest(make):
    table = make({"age": [1, 2, 4], "Outcome": Y, "bmi": [5, 3, 9]})
    dataset = bind_data(LINEAR, table, bind={"y": "Outcome"})
    np.testing.assert_array_equal(dataset.values["X"], X)
    assert "X is the columns age, bmi." in dataset.notes
    chosen = bind_data(LINEAR, table, bind={"y": "Outcome", "X": ["bmi", "age"]})
    np.testing.assert_array_equal(chosen.values["X"], X[:, ::-1])
    assert chosen.labels["P"] == ("bmi", "age")


def test_two_matrices_need_a_bind_or_a_prefix():
    graph = build_graph("data X[N, P]\ndata Y[N, M]\nB[P, M] ~ Normal(0, sd=1)\nY ~ Normal(X @ B, sd=1)")
    frame = pd.DataFrame(np.arange(12).reshape(3, 4), columns=["y1", "year", "y2", "age"])
    assert bind_data(graph, frame).labels == {"P": ("year", "age"), "M": ("y1", "y2")}
    frame.columns = list("abcd")
    assert bind_data(graph, frame, bind={"Y": ["b", "c"]}).labels["P"] == ("a", "d")
    with pytest.raises(DataError, match="--bind"):
        bind_data(graph, frame)


@pytest.mark.parametrize(
    ("given", "note"),
    [
        ([False, True, True], None),
        (["0", "1.0", "1"], None),
        (["no", "Yes", "yes"], "'Yes' is 1"),
        (["FALSE", "TRUE", "TRUE"], "'TRUE' is 1"),
        (["alive", "dead", "dead"], "'dead' is 1"),
        ([-1, 1, 1], "'1' is 1"),
        ([9, 10, 10], "'10' is 1"),
        (pd.Categorical(["well", "ill", "ill"], ["well", "ill"]), "'ill' is 1"),
        (pd.Categorical(["no", "yes", "yes"], ["yes", "no"]), "'yes' is 1"),
        (pd.Categorical([0, 1, 1], [1, 0]), None),
        (pl.Series(["well", "ill", "ill"], dtype=pl.Enum(["well", "ill"])), "'ill' is 1"),
    ],
)
def test_binary_labels(given, note):
    dataset = bind_data(BINARY, {"X": X, "y": given})
    assert dataset.values["y"].tolist() == Y
    assert note in dataset.notes[0] if note else not dataset.notes


@pytest.mark.parametrize(
    ("given", "row"), [([0, 1, 2], 3), (["no", "maybe", "yes"], 2), ([0.3, 0.7, 0.7], 1), (["0", "oops", "0"], 2)]
)
def test_a_binary_variable_has_two_labels(given, row):
    with pytest.raises(DataError, match=f"y at row {row} .* is binary"):
        bind_data(BINARY, {"X": X, "y": given})


def test_the_columns_of_a_binary_matrix_share_their_labels():
    graph = build_graph("data Y[N, M]\np ~ Beta(1, 1)\nY ~ Bernoulli(p)")
    assert bind_data(graph, pd.DataFrame({"a": [1, 1], "b": [1, 2]})).values["Y"].tolist() == [[0, 0], [0, 1]]
    mixed = pd.DataFrame({"a": ["no", "yes"], "b": ["pass", "fail"]})
    assert bind_data(graph, mixed).values["Y"].tolist() == [[0, 1], [1, 0]]
    with pytest.raises(DataError, match="row 2, column 'b'"):
        bind_data(graph, pd.DataFrame({"a": [0, 1], "b": [1, 2]}))


def test_text_columns_become_indicators():
    frame = pd.DataFrame(
        {
            "pain": ["None", "Mild", "Severe", "Mild"],
            "dose": pd.Categorical([20, 10, 10, 20], [20, 10, 5]),
            "age": [1, 2, 3, 4],
            "y": 0,
        }
    )
    before = frame.copy()
    dataset = bind_data(LINEAR, frame)
    assert dataset.labels["P"] == ("pain=None", "pain=Severe", "dose=10", "age")
    assert dataset.values["X"].tolist() == [[1, 0, 0, 1], [0, 0, 1, 2], [0, 1, 1, 3], [0, 0, 0, 4]]
    assert any("baseline is 'Mild'" in note for note in dataset.notes)
    pd.testing.assert_frame_equal(frame, before)


def test_dropping_rows_equals_never_having_had_them():
    frame = pd.DataFrame({"a": [1, None, 3, 4, 7], "s": list("pqrpr"), "y": [1, 2, 3, None, 5]})
    dropped, clean = bind_data(SCALED, [frame, {"N": 5}], drop_missing=True), bind_data(SCALED, frame.dropna())
    assert fingerprint(dropped) == fingerprint(clean)
    assert dropped.labels["P"] == ("a", "s=r")
    frame.loc[4, "a"] = np.inf
    with pytest.raises(DataError, match="row 5, column 'a' is inf"):
        bind_data(SCALED, frame, drop_missing=True)


def test_the_row_axis():
    graph = build_graph("data y[N]\ndata w[M]\nm ~ Normal(0, sd=1)\ny ~ Normal(m, sd=1)\nw ~ Normal(m, sd=1)")
    data = {"y": [1, None, 3], "w": [1, None]}
    assert bind_data(graph, data).row_axis is None
    assert bind_data(graph, data, rows="N", drop_missing=True).sizes == {"N": 2, "M": 2}
    with pytest.raises(DataError, match="rows="):
        bind_data(graph, data, drop_missing=True)


def test_consts_and_sizes():
    graph = build_graph("data y[N]\nconst K = 2\nconst s = 1\nm[K] ~ Normal(0, sd=s)\ny ~ Normal(m[1], sd=1)")
    dataset = bind_data(graph, [{"y": Y, "K": 4}, {"K": "3", "s": 0.5}])
    assert (dataset.sizes, dataset.values["K"], dataset.values["s"]) == ({"N": 3, "K": 3}, 3, 0.5)
    with pytest.raises(DataError, match="whole number"):
        bind_data(graph, {"y": Y, "K": 2.5})


def test_partial_data():
    dataset = bind_data(SCALED, {"N": 5, "b": [1, 2]}, partial=True)
    assert (dataset.sizes, set(dataset.values)) == ({"N": 5, "P": 2}, {"spread", "b"})
    assert bind_data(SCALED, [{"N": 5, "P": 3, "b": 2}], partial=True).values["b"].tolist() == [2, 2, 2]
    assert "sd(X)" in bind_data(SCALED, {"X": X}, partial=True).values
    with pytest.raises(DataError, match="--set P="):
        bind_data(SCALED, {"N": 5}, partial=True)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"X": X.T, "y": Y}, {}, "transposed"),
        ({"X": X, "y": [1] * 4}, {}, r"y\[N\] has 4 values, but X\[N, P\] has 3 rows\.$"),
        ({"X": X, "y": Y, "N": 4}, {}, "given as 4"),
        ({"X": X, "y": X}, {}, "1 axis"),
        ({"X": [[1, 2], [3]], "y": Y}, {}, "row 2 has 1"),
        ({"X": X[:0], "y": []}, {}, "no rows"),
        ({"X": X + 1j, "y": Y}, {}, "complex"),
        ({"X": X, "y": ["no", "yes", "no"]}, {}, "not a number"),
        ({"X": [[1, 2], [3, None], [4, 5]], "y": Y}, {}, "X at row 2, column 2 is missing"),
        ({"X": X, "y": [1, -np.inf, None]}, {}, "y at row 2 is -inf"),
        ({"X": X, "y": Y, "sprad": 3}, {}, "Did you mean 'spread'"),
        ([{"X": X, "y": Y}, {"zeta": 3}], {}, "no data, const or size named 'zeta'"),
        ([{"X": X, "y": Y}, {"b": 3}], {}, "not a const"),
        ([{"X": X, "y": Y}, {"y": Y}], {}, "twice"),
        ({"X": X, "yy": Y}, {}, "Did you mean 'yy'"),
        ({"X": X, "y": Y}, {"bind": {"Y": "y"}}, "Did you mean 'y'"),
        (pd.DataFrame({"a": Y, "type": Y}), {"bind": {"y": "tpye"}}, "Did you mean 'type'"),
        ({"X": X, "y": Y}, {"rows": "n"}, "Did you mean 'N'"),
        ({"X": X, "y": Y}, {"index_base": 2}, "0 or 1"),
        (X, {}, "must be a mapping"),
    ],
)
def test_mistakes(data, options, message):
    with pytest.raises(DataError, match=message):
        bind_data(LINEAR, data, **options)


def test_unused_data_gets_a_warning():
    with pytest.warns(VirWarning, match="weights"):
        bind_data(LINEAR, {"X": X, "y": Y, "weights": Y})


def test_named_rows_and_columns_are_matched_by_name():
    graph = build_graph("data X[N, P]\ndata y[N]\ndata m[P]\nb ~ Normal(m, sd=1)\ny ~ Normal(X @ b, sd=1)")
    frame = pd.DataFrame(X, columns=["a", "b"], index=["p", "q", "r"])
    dataset = bind_data(graph, {"X": frame, "y": pd.Series({"r": 3, "p": 1, "q": 2}), "m": {"b": 20, "a": 10}})
    assert (dataset.values["y"].tolist(), dataset.values["m"].tolist()) == ([1, 2, 3], [10, 20])
    assert dataset.labels == {"N": ("p", "q", "r"), "P": ("a", "b")}


def test_the_fingerprint_sees_values_order_and_consts_but_not_form():
    variants = [{}, {"X": X[::-1]}, {"X": X[:, ::-1]}, {"X": np.nextafter(X, 9)}, {"spread": 3}, {"y": [0, 1, None]}]
    prints = [fingerprint(bind_data(SCALED, {"X": X, "y": Y} | change)) for change in variants]
    assert len(set(prints)) == len(variants)
    assert fingerprint(bind_data(SCALED, {"y": [0, 1, -np.nan], "X": X.astype(int)})) == prints[-1]
