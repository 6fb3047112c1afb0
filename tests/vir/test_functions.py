import numpy as np
import pandas as pd
import pytest
from library_support import simulated
from numpy.testing import assert_allclose, assert_array_equal

import virdsl
from virdsl import vir

pytestmark = pytest.mark.filterwarnings("ignore::virdsl.errors.VirWarning")
MODELS = [f"{link}_{prior}" for link in ("lm", "probit") for prior in ("ridge", "lasso", "hs")]
OPTIONS = {"gibbs": {"n_iter": 500, "burn_in": 150}, "cavi": {}, "svi": {"n_iter": 300}}


@pytest.fixture
def regression():
    data = simulated("lm_ridge", rows=60).data
    return data["y"], data["X"]


@pytest.mark.parametrize("method", OPTIONS)
@pytest.mark.parametrize("model", [*MODELS, "mv_lm_uninf", "mv_probit_uninf"])
def test_recovers_known_coefficients(model, method):
    case = simulated(model, rows=600)
    X, slopes = case.data["X"], "B" if "B" in case.truth else "b"
    fit = getattr(vir, f"{model}_{method}")(case.data[case.response], X, seed=1, **OPTIONS[method])
    assert all(fit[key] is not None for key in fit)
    estimate = fit[slopes].mean(axis=0) if method == "gibbs" else fit[slopes]["mu"]
    # Per sd of a predictor, the effects are 0.3 to 1 and their standard errors at most 0.08.
    assert_allclose(estimate * X.std(axis=0), case.truth[slopes] * X.std(axis=0), atol=0.25)

    suffix = "gibbs" if method == "gibbs" else "vi"
    predicted = getattr(vir, f"predict_{model.rpartition('_')[0]}_{suffix}")(fit, case.new["X"])
    if "lm" in model:
        assert np.all((predicted["ci"][..., 0] < case.expected) & (case.expected < predicted["ci"][..., 1]))
        predicted = predicted["estimate"]
    assert np.linalg.norm(predicted - case.expected) < 0.2 * np.linalg.norm(case.expected)
    table = getattr(vir, f"summary_{suffix}")(fit)["Estimate"].to_numpy().reshape(*estimate.shape[:-1], -1)
    assert_allclose(table[..., 1:], estimate)
    assert_allclose(table[..., 0], fit.mean("b0"))


def test_type_1_makes_coefficients_independent(regression):
    y, X = regression
    X = X.copy()
    X[:, 1] += 100 * X[:, 0]
    joint, split = (vir.lm_ridge_cavi(y, X, type=type)["b"]["sigma_mat"] for type in (0, 1))
    assert joint[0, 1] < 0 and np.count_nonzero(split) == 4
    assert split[0, 0] < joint[0, 0] / 2


def test_multivariate_covariances_are_those_of_the_draws():
    data = simulated("mv_lm_uninf", rows=100).data
    fit = vir.mv_lm_uninf_cavi(pd.DataFrame(data["Y"], columns=list("abcde")), data["X"], K=1, seed=1)
    assert fit["theta"]["mu"].shape == (5, 1)
    assert_allclose(np.diag(fit["B"]["msigma_array"][3]), fit.draws("B")[0, :, 3].var(axis=0), rtol=0.1)
    assert vir.summary_vi(fit, coef_names=["u", "v"]).loc[("d", "v"), "Estimate"] == fit["B"]["mu"][3, 1]


def test_gibbs_drops_the_burn_in(regression):
    whole, tail = (vir.lm_ridge_gibbs(*regression, n_iter=30, burn_in=burn_in, seed=2) for burn_in in (0, 10))
    assert list(tail) == ["b0_vec", "b_mat", "tau_vec", "lambda_vec"]
    assert_array_equal(tail["b_mat"], whole["b_mat"][10:])
    assert tail.resume(draws=5)["b_mat"].shape == (25, 4)


def test_constants_reach_the_prior(regression):
    fit = vir.lm_ridge_cavi(*regression, a_tau=3, a_lambda=2)
    assert fit["tau"]["shape"] == pytest.approx(3 + (60 + 4) / 2)
    assert fit["lambda"]["shape"] == pytest.approx(2 + 4 / 2)


@pytest.mark.parametrize(
    ("given", "step"),
    [({}, None), ({"const_rhot": 0.2, "omega": 3}, 0.2), ({"const_rhot": 0}, (15, 0.6)), ({"kappa": 0.9}, (15, 0.9))],
)
def test_step_sizes(regression, given, step):
    y, X = regression
    direct = virdsl.load("lm_ridge").svi({"y": y, "X": X}, n_iter=40, batch_size=10, step=step, seed=1)
    assert_array_equal(vir.lm_ridge_svi(y, X, n_iter=40, batch_size=10, seed=1, **given)["elbo"], direct.elbo)


def test_a_saved_fit_is_summarised(regression, tmp_path):
    fit = vir.lm_ridge_cavi(*regression)
    fit.save(tmp_path / "fit.npz")
    assert_allclose(vir.summary_vi(virdsl.load_fit(tmp_path / "fit.npz")), vir.summary_vi(fit))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y, X: vir.lm_ridge_cavi(y, X, a_tua=1), "Did you mean a_tau"),
        (lambda y, X: vir.lm_ridge_cavi(y, X, type=2), "type must be 0"),
        (lambda y, X: vir.lm_ridge_cavi(y, X, n_iter=0), "n_iter must be"),
        (lambda y, X: vir.lm_ridge_gibbs(y, X, n_iter=10, burn_in=10), "less than n_iter"),
        (lambda y, X: vir.lm_ridge_svi(y, X, const_rhot="big"), "const_rhot must be"),
        (lambda y, X: vir.lm_ridge_cavi(y, X)["beta"], "entries are b0, b"),
        (lambda y, X: vir.predict_probit_vi(vir.lm_ridge_cavi(y, X), X), "with predict_lm_vi"),
        (lambda y, X: vir.summary_vi(vir.lm_ridge_cavi(y, X), coef_names=["a"]), "4 names"),
        (lambda y, X: vir.summary_vi({}), "needs a fit"),
    ],
)
def test_mistakes(regression, call, message):
    with pytest.raises(virdsl.DataError, match=message):
        call(*regression)
