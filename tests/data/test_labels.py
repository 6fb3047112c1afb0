"""Label arrays, tables of groups, and new data."""

import json

import numpy as np
import pandas as pd
import pytest

from virdsl.data.binding.binder import bind_data, bind_new_data
from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.language.graph.build import build_graph

ROWS = "data y[N]\ndata g[N] in J\ny ~ Normal(a[g], sd=1)\n"
GROUPS = build_graph(ROWS + "a[J] ~ Normal(0, sd=1)")
PREDICTED = build_graph(ROWS + "data u[J]\na ~ Normal(u, sd=1)")
REGRESSION = build_graph(
    "data X[N, P]\ndata y[N]\nconst s = 1\nb[P] ~ Normal(0, sd=s)\ny ~ Bernoulli(Phi(((X - mean(X)) / sd(X)) @ b))"
)
Y = [1.0, 2.0, 3.0, 4.0]


@pytest.mark.parametrize(
    "labels", [(1, 2, 3), (0, 1, 2), (9, 10, 200), (-5, -1, 3), ("a", "b", "c"), ("08", "9", "10")]
)
def test_any_labels_give_the_same_positions(labels):
    dataset = bind_data(GROUPS, {"y": Y, "g": [labels[i] for i in (2, 0, 1, 2)]})
    assert dataset.values["g"].tolist() == [3, 1, 2, 3]
    assert dataset.values["g"].dtype == np.int64
    assert dataset.labels["J"] == tuple(map(str, labels))


def test_a_categorical_gives_its_order_and_its_empty_groups():
    dataset = bind_data(GROUPS, pd.DataFrame({"y": Y, "g": pd.Categorical(list("aacc"), list("cba"))}))
    assert (dataset.values["g"].tolist(), dataset.labels["J"]) == ([3, 3, 1, 1], ("c", "b", "a"))


@pytest.mark.parametrize(
    ("codes", "base", "expected"),
    [([0, 1, 1, 0], None, [1, 2, 2, 1]), ([3, 1, 1, 3], None, [3, 1, 1, 3]), ([1, 2, 2, 1], 0, [2, 3, 3, 2])],
)
def test_codes_are_positions_where_other_data_fix_the_size(codes, base, expected):
    assert bind_data(PREDICTED, {"y": Y, "g": codes, "u": [5, 6, 7]}, index_base=base).values["g"].tolist() == expected


@pytest.mark.parametrize(
    ("codes", "message"),
    [
        ([1, 2, 2, 1], "index_base"),
        ([0, 1, 2, 3], "row 4 is '3'.*from 0 to 2"),
        ([1, -1, 2, 0], "row 2 is '-1'"),
        ([1, None, 2, 3], "row 2 is missing"),
        ([1, 1.5, 2, 3], "whole numbers"),
        (list("abab"), "2 labels"),
    ],
)
def test_a_bad_code_never_wraps_round(codes, message):
    with pytest.raises(DataError, match=message):
        bind_data(PREDICTED, {"y": Y, "g": codes, "u": [5, 6, 7]})


@pytest.mark.parametrize("labels", [("a", "b", "c"), (10, 20, 30), (1, 2, 3)])
@pytest.mark.parametrize("form", ["same name", "other name", "series", "long"])
def test_groups_are_joined_by_label(labels, form):
    a, b, c = labels
    rows, groups = pd.DataFrame({"y": Y, "g": [c, a, b, c]}), pd.DataFrame({"g": [c, a, b], "u": [3, 1, 2]})
    data = {
        "same name": [groups, rows],
        "other name": [rows, groups.rename(columns={"g": "group_id"})],
        "series": [rows, {"u": pd.Series([3, 1, 2], [c, a, b])}],
        "long": rows.merge(groups),
    }[form]
    dataset = bind_data(PREDICTED, data)
    assert (dataset.values["u"].tolist(), dataset.values["g"].tolist()) == ([1, 2, 3], [3, 1, 2, 3])


def test_groups_must_be_complete_and_consistent():
    rows = pd.DataFrame({"y": Y, "g": ["Ohio", "Utah", "Utha", "Ohio"]})
    with pytest.raises(DataError, match=r"row 3, column 'g' .* is 'Utha'.*Did you mean 'Utah'"):
        bind_data(PREDICTED, [rows, pd.DataFrame({"g": ["Ohio", "Utah", "Iowa"], "u": 1})])
    with pytest.raises(DataError, match=r"for 'Ohio' u at row 4.* differs from u at row 1"):
        bind_data(PREDICTED, rows.assign(u=Y))
    with pytest.raises(DataError, match=r"u at row 1, column 'u' .* is missing"):
        bind_data(PREDICTED, [rows, pd.DataFrame({"g": ["Utha", "Utah", "Ohio"], "u": [None, 1, 2]})])


def test_nested_groups_with_a_matrix_on_each_level():
    graph = build_graph(
        "data y[N]\ndata X[N, P]\ndata county[N] in J\ndata U[J, Q]\ndata state[J] in S\n"
        "y ~ Normal(a[county] + X @ b, sd=1)\na ~ Normal(c[state] + U @ d, sd=1)\n"
        "b[P] ~ Normal(0, sd=1)\nc[S] ~ Normal(0, sd=1)\nd[Q] ~ Normal(0, sd=1)"
    )
    rows = pd.DataFrame({"county": list("qpqp"), "floor": Y, "y": Y})
    counties = pd.DataFrame({"county": list("rqp"), "state": ["MN", "WI", "MN"], "radon": [3, 2, 1]})
    dataset = bind_data(graph, [rows, counties])
    assert dataset.labels == {"J": ("p", "q", "r"), "S": ("MN", "WI"), "P": ("floor",), "Q": ("radon",)}
    assert (dataset.values["state"].tolist(), dataset.values["U"].ravel().tolist()) == ([1, 2, 1], [1, 2, 3])


def test_labels_are_over_all_the_arrays_on_an_axis():
    graph = build_graph(
        "data h[G] in T\ndata a[G] in T\ndata y[G]\ns[T] ~ Normal(0, sd=1)\ny ~ Normal(s[h] - s[a], sd=1)"
    )
    values = bind_data(graph, {"h": ["B", "C"], "a": ["A", "B"], "y": [1, 2]}).values
    assert (values["h"].tolist(), values["a"].tolist()) == ([2, 3], [1, 2])


def test_an_observed_categorical():
    graph = build_graph("data y[N]\nconst K = 3\nw[K] ~ Dirichlet(1)\ny[n] ~ Categorical(w) for n in N")
    for given in (["c", None, "a", "b"], [3, None, 1, 2], [2, None, 0, 1]):
        np.testing.assert_array_equal(bind_data(graph, {"y": given}).values["y"], [3, np.nan, 1, 2])
    with pytest.raises(DataError, match="row 2 is '4'"):
        bind_data(graph, {"y": [1, 4]})


def as_loaded(dataset, *without):
    values = {name: value for name, value in dataset.values.items() if name not in without}
    return Dataset(values, dataset.sizes, dataset.labels, coding=json.loads(json.dumps(dataset.coding)))


@pytest.fixture
def fitted():
    frame = pd.DataFrame({"age": Y, "town": list("abca"), "type": ["ill", "well", "ill", "well"]})
    return as_loaded(bind_data(REGRESSION, [frame, {"s": 3}], bind={"y": "type"}), "X", "y")


def test_new_data_reuses_the_coding_and_the_statistics(fitted):
    frame = pd.DataFrame({"extra": [0], "TOWN": ["c"], "age": [9]})
    for data in (frame, {"X": frame}, {"town": ["c"], "age": [9]}, {"X": [[9, 0, 1]]}):
        new = bind_new_data(REGRESSION, data, fitted)
        assert (new.values["X"].tolist(), new.sizes, new.values["s"]) == ([[9, 0, 1]], {"N": 1, "P": 3}, 3)
        assert new.values["mean(X)"].tolist() == [2.5, 0.25, 0.25]
        assert "y" not in new.values
    assert bind_new_data(REGRESSION, frame.assign(type="well"), fitted).values["y"].tolist() == [1]
    renamed = bind_new_data(REGRESSION, frame.rename(columns={"age": "years"}), fitted, bind={"X": ["years", "town"]})
    assert renamed.values["X"].tolist() == [[9, 0, 1]]
    reordered = bind_new_data(REGRESSION, frame, fitted, bind={"X": ["town", "age"]})
    assert reordered.values["X"].tolist() == [[9, 0, 1]]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (pd.DataFrame({"age": [1], "town": ["d"]}), {}, "'d', which the fit did not see"),
        (pd.DataFrame({"age": [1]}), {}, "needs the column 'town'"),
        (pd.DataFrame({"age": ["old"], "town": ["a"]}), {}, "not a number"),
        ({"X": [[1, 2]]}, {}, "it was 3 in the fit"),
        ({"X": [[1, 2, 3]], "s": 1}, {}, "cannot change"),
        ({"X": [[1, 2, 3]]}, {"need_observed": True}, "needs data y"),
    ],
)
def test_new_data_that_does_not_match(fitted, data, options, message):
    with pytest.raises(DataError, match=message):
        bind_new_data(REGRESSION, data, fitted, **options)


def test_unseen_labels_go_at_the_end():
    training = as_loaded(bind_data(GROUPS, {"y": Y, "g": list("bdbd")}), "y", "g")
    new = bind_new_data(GROUPS, {"g": list("dca")}, training)
    assert (new.values["g"].tolist(), new.labels["J"], new.sizes["J"]) == ([2, 4, 3], tuple("bdac"), 4)
    assert "a, c" in new.notes[0]
    assert training.labels["J"] == ("b", "d")


def test_data_on_groups_is_carried_over_and_needed_for_new_ones():
    training = as_loaded(bind_data(PREDICTED, {"y": Y, "g": list("bdbd"), "u": {"d": 2, "b": 1}}), "y", "g")
    assert bind_new_data(PREDICTED, {"g": ["d"]}, training).values["u"].tolist() == [1, 2]
    assert bind_new_data(PREDICTED, {"g": ["a"], "u": {"a": 7}}, training).values["u"].tolist() == [1, 2, 7]
    with pytest.raises(DataError, match="no u for them"):
        bind_new_data(PREDICTED, {"g": ["a"]}, training)


def test_new_codes_count_from_where_the_fit_did():
    training = as_loaded(bind_data(PREDICTED, {"y": Y, "g": [0, 1, 2, 0], "u": [5, 6, 7]}), "y", "g")
    assert bind_new_data(PREDICTED, {"g": [1, 2]}, training).values["g"].tolist() == [2, 3]
    assert bind_new_data(PREDICTED, {"g": [4], "u": [5, 6, 7, 8, 9]}, training).values["g"].tolist() == [5]
