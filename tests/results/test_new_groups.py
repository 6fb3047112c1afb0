"""New labels must not change what the model says of the fitted ones."""

import numpy as np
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
