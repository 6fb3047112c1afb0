"""New labels must not change what the model says of the fitted ones."""

import numpy as np
import pandas as pd
import pytest

import virdsl

pytestmark = pytest.mark.filterwarnings("ignore::virdsl.VirWarning")


def fitted(*lines, labels="abc", means=(1, 2, 6)):
    model = virdsl.parse("\n".join(["data g[N] in J", "data y[N]", *lines]))
    return model.cavi({"g": np.repeat(list(labels), 10), "y": np.repeat(means, 10)}, seed=1)


@pytest.mark.parametrize("effect", ["r - sum(r) / J", "r - r[end]", "r * J", "r - sum(r[j] for j in 2..J)"])
def test_the_size_the_end_and_sums_are_those_of_the_fit(effect):
    fit = fitted("m ~ Normal(0, sd=10)", "r[J] ~ Normal(0, sd=3)", f"a = {effect}", "y ~ Normal(m + a[g], sd=0.3)")
    alone, joined = (fit.predict({"g": labels})["y"] for labels in (["a"], ["a", "x", "z"]))
    np.testing.assert_allclose(joined.iloc[0], alone.iloc[0], atol=0.01)
    assert joined["upper"].iloc[1] - joined["lower"].iloc[1] > 10
    alone, joined = (fit.log_likelihood({"g": g, "y": [1] * len(g)})["y"][..., 0] for g in (["a"], ["a", "x"]))
    assert joined.mean() == pytest.approx(alone.mean(), abs=0.01)


def test_a_sum_that_differs_by_row_takes_in_the_new_labels_with_a_warning():
    fit = fitted("a[J] ~ Normal(7, sd=3)", "y[n] ~ Normal(sum((g[n] == j) * a[j] for j in J), sd=0.3) for n in N")
    with pytest.warns(virdsl.VirWarning, match="the new labels of J join the fitted ones"):
        found = fit.predict({"g": ["a", "x"]})["y"]["mean"]
    np.testing.assert_allclose(found, [1, 7], atol=0.02)


def test_labels_whose_order_matters_must_carry_on_from_the_last():
    lines = ("b ~ Normal(0, sd=10)", "a[j] ~ Normal(b * j, sd=0.1) for j in J", "y ~ Normal(a[g], sd=0.3)")
    fit = fitted(*lines, labels=(2001, 2002, 2003), means=(1, 2, 3))
    np.testing.assert_allclose(fit.predict({"g": [2005, 2004]})["y"]["mean"], [5, 4], atol=0.01)
    for label in (2000, 2005):
        with pytest.raises(virdsl.DataError, match=r"line 4 .* depends on the order of J"):
            fit.predict({"g": [label]})


@pytest.mark.parametrize(("fixed", "rest", "refused"), [("end", "1..J - 1", True), ("1", "2..J", False)])
def test_no_label_can_follow_one_that_is_singled_out_as_the_last(fixed, rest, refused):
    fit = fitted(f"a[{fixed}] = 0", f"a[j] ~ Normal(4, sd=3) for j in {rest}", "y ~ Normal(a[g], sd=0.3)")
    if refused:
        with pytest.raises(virdsl.DataError, match="treats the last label apart"):
            fit.predict({"g": ["x"]})
    else:
        assert fit.predict({"g": ["x"]})["y"]["mean"].item() == pytest.approx(4, abs=0.01)


def test_a_categorical_gives_the_order_of_new_labels_but_not_in_parts():
    months = ["Feb", "Mar", "Apr", "May"]
    model = virdsl.parse("data g[N] in J\ndata y[N]\nb ~ Flat()\na[j] = b * j for j in J\ny ~ Normal(a[g], sd=1)")
    fit = model.cavi({"g": pd.Categorical(months[:2], months[:2]), "y": [1, 2]})
    new = {"g": pd.Categorical(["May", "Apr"], months)}
    np.testing.assert_allclose(fit.predict(new)["y"]["mean"], [4, 3])
    assert fit.log_likelihood({**new, "y": [4, 3]})["y"].shape[-1] == 2
    with pytest.raises(virdsl.DataError, match="depends on the order"):
        fit.predict({"g": pd.Categorical(["May"], months)})
    with pytest.raises(virdsl.DataError, match="a part at a time"):
        fit.predict(new, stream=True)


def test_a_reference_level_leaves_room_for_any_label_and_a_dirichlet_for_none():
    lines = ("r[J] ~ Normal(4, sd=3)", "a[j] = where(j == 1, 0, r[j]) for j in J", "y ~ Normal(a[g], sd=0.3)")
    assert fitted(*lines, labels="acd").predict({"g": ["b"]})["y"]["mean"].item() == pytest.approx(4, abs=0.01)
    model = virdsl.parse("data g[N] in J\ndata y[N]\nw[J] ~ Dirichlet(1)\ny ~ Poisson(9 * w[g])")
    with pytest.raises(virdsl.DataError, match=r"did not see x on J, and line 3 .* leaves no room"):
        model.gibbs({"g": ["a", "b"], "y": [3, 6]}, draws=9, warmup=0, chains=1).predict({"g": ["x"]})


def test_data_on_the_groups_keeps_its_imputed_cells_and_needs_labels():
    model = virdsl.parse("data g[N] in J\ndata y[N]\ndata u[J]\nu ~ Normal(0, sd=50)\ny ~ Normal(u[g], sd=0.01)")
    fit = model.cavi({"g": ["b", "c"], "y": [4, 2], "u": {"b": None, "c": 2}}, rows="N")
    np.testing.assert_allclose(fit.predict({"g": ["b", "a"], "u": {"a": 7}})["y"]["mean"], [4, 7], atol=1e-3)
    with pytest.raises(virdsl.DataError, match="u has no labels"):
        fit.predict({"g": ["b", "a"], "u": [7, 4, 2]})
