import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from results_support import LINEAR, design, fit_of, linear_data, linear_draws
from scipy import stats

from virdsl.errors import VirWarning

DATA, DRAWS = linear_data(), linear_draws()
M = DRAWS["alpha"]


def test_own_rows_and_held_out_rows():
    fit, held_out = fit_of(LINEAR, DATA, **DRAWS), linear_data(5, seed=4)
    for given, rows in ((None, DATA), (DATA, DATA), (held_out, held_out)):
        mean = np.dstack([DRAWS["alpha"], DRAWS["beta"]]) @ design(DATA, rows["X"]).T
        assert_allclose(
            fit.log_likelihood(given)["y"], stats.norm.logpdf(rows["y"], mean, DRAWS["tau"][..., None] ** -0.5)
        )


def test_a_censored_row_has_its_tail_probability_and_a_missing_one_has_none():
    text = "data t[N]\ndata e[N]\nt ~ Weibull(2, scale=exp(m), right_censored=e == 0)\nm ~ Flat()"
    values = fit_of(text, {"t": [1, 2, None], "e": [1, 0, 1]}, m=M).log_likelihood()["t"]
    law = stats.weibull_min(2, scale=np.exp(M))
    assert_allclose(values, np.dstack([law.logpdf(1), law.logsf(2), M * np.nan]))


def test_local_variables_belong_to_the_rows_that_were_fitted():
    text = "data y[N]\ny ~ Normal(u, sd=1)\nu[N] ~ Normal(0, sd=1)"
    fit = fit_of(text, {"y": [0, 1]}, u=np.full((4, 1000, 2), 9.0))
    assert_allclose(fit.log_likelihood({"y": [0, 1]})["y"][0, 0], stats.norm.logpdf([0, 1], 9))
    with pytest.warns(VirWarning, match="come from the prior"):
        new = fit.log_likelihood({"y": [1, 0]})["y"]
    assert_allclose(np.exp(new).mean((0, 1)), stats.norm.pdf([1, 0], 0, 2**0.5), rtol=0.04)


def test_arviz_gets_named_axes_and_only_the_cells_that_count():
    with warnings.catch_warnings(action="ignore"):
        arviz = pytest.importorskip("arviz")
    text = "data y[N]\ndata g[N] in J\ny ~ Normal(a[g], sd=1)\na[J] ~ Normal(0, sd=1)\nC = diag(a)"
    a = np.random.default_rng(0).normal(0, 0.1, (2, 300, 2))
    result = fit_of(text, {"y": [0, None, 1], "g": ["u", "v", "v"]}, a=a).to_arviz()
    assert_allclose(result.posterior["a"].sel(J="v"), a[..., 1])
    assert result.posterior["C"].dims == ("chain", "draw", "J", "J_")
    assert list(result.log_likelihood["y"].coords["y_cell"]) == ["1", "3"]
    assert_allclose(arviz.loo(result, pointwise=True).loo_i, stats.norm.logpdf([0, 1]), atol=0.03)
