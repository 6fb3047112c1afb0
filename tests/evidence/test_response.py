"""Linear response against closed forms, and the verdict on a calibrated fit."""

import numpy as np
import pytest

import virdsl
from virdsl.inference.jobs.calibration import response

ROW_EFFECTS = """
data x[N]
data y[N]
a ~ Flat()
b ~ Flat()
e[N] ~ Normal(0, sd=1)
y ~ Normal(a + b * x + e, sd=0.5)
at_two = a + 2 * b
"""
X, Y = np.random.default_rng(0).normal(1, 1, (2, 40))
DATA = {"x": X, "y": Y}


@pytest.mark.parametrize(
    ("method", "options"),
    [("cavi", {"stream": True}), ("svi", {"stream": True, "n_iter": 200}), ("svi", {"calibrate": True, "n_iter": 200})],
)
def test_effects_of_single_rows_in_a_factor_apart_still_widen_the_coefficients(method, options, tmp_path):
    design, wanted = np.c_[np.ones(40), X], np.array([[1, 0], [0, 1], [1, 2]])
    cov = 1.25 * wanted @ np.linalg.inv(design.T @ design) @ wanted.T
    getattr(virdsl.parse(ROW_EFFECTS), method)(DATA, seed=1, **options).save(tmp_path / "fit.npz")
    table = virdsl.load_fit(tmp_path / "fit.npz").summary(["a", "b", "at_two"])
    assert table["sd"].to_numpy() == pytest.approx(np.sqrt(cov.diagonal()), rel=1e-3)
    assert "narrow" not in str(table)


def test_a_streamed_poisson_fit_with_an_effect_for_each_row_is_as_wide_as_in_memory():
    model = virdsl.parse(ROW_EFFECTS.replace("Normal(a + b * x + e, sd=0.5)", "Poisson(exp(a + b * x + e))"))
    data = {"x": X - 1, "y": np.random.default_rng(1).poisson(np.exp(Y))}
    assert model.cavi(data, stream=True, seed=1).sd("b") == pytest.approx(model.cavi(data, seed=1).sd("b"), rel=0.05)


def test_a_block_too_large_to_widen_is_warned_of(monkeypatch):
    monkeypatch.setattr(response, "MOST_RESPONDING", 1)
    with pytest.warns(virdsl.VirWarning, match="intervals of a, b could not be fully corrected"):
        virdsl.parse(ROW_EFFECTS).cavi(DATA, stream=True, seed=1)


def test_the_verdict_names_what_a_fit_gets_wrong():
    """The label is the wrong way round with probability 1/2, and mean field keeps to one."""
    model = virdsl.parse(
        "data y[N]\nk ~ Bernoulli(0.5)\nm[N] ~ Normal(0, sd=1)\nv ~ Normal(0, sd=1)\n"
        "y ~ Normal((2 * k - 1) * v + m, sd=1)"
    )
    with pytest.warns(virdsl.VirWarning, match=r"not to be trusted for k\b.*Use Gibbs"):
        model.cavi({"y": [2.0, 2.5, 1.5, 2.0]}, calibrate=True, seed=1)
