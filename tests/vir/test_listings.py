"""Section 4 of Mehrotra and Maity (2021), arXiv:2102.08877. The data are R's draws after `set.seed(42)`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from virdsl.vir import lm_ridge_cavi, lm_ridge_svi, predict_lm_vi, summary_vi

DATA = json.loads((Path(__file__).parent / "paper_example.json").read_text())
X = pd.DataFrame(DATA["X"], columns=[f"X{k}" for k in range(1, 6)])
y = np.array(DATA["y"])[:, None]
X_test = np.array(
    [
        [-1.62297593529155, 0.245179063439689, -0.654615277878206, 0.747451991640276, -0.432705183284567],
        [0.863896373478988, 2.22353430190807, 0.953960978479396, -0.626574836723139, 0.452138644218517],
        [-0.5116027734362, 0.273376064144465, 0.352951465489323, 0.395223685936714, 0.367999045196345],
        [-1.9173650254454, 1.13078479452828, 0.206599292649613, -0.892167954045577, -0.270387489661909],
        [-1.86581384861995, 0.838669374060099, 1.00111323431025, 0.630818410091773, 0.465512617712979],
    ]
)
PRINTED = np.array(
    [
        [-0.17491248, -0.3901667, 0.04034176],
        [0.87668826, 0.6711879, 1.08218858],
        [0.92639922, 0.6909048, 1.16189365],
        [0.08866204, -0.1218641, 0.29918818],
        [0.10254637, -0.1424468, 0.34753954],
        [-0.75907903, -0.9717937, -0.54636432],
    ]
)


@pytest.fixture
def ridge_cavi_fit():
    return lm_ridge_cavi(y, X, n_iter=100, rel_tol=0.0001)


def test_the_list(ridge_cavi_fit):
    assert list(ridge_cavi_fit) == ["b0", "b", "tau", "lambda", "elbo"]
    assert list(ridge_cavi_fit["b"]) == ["dist", "mu", "sigma_mat"]
    assert ridge_cavi_fit["b"]["dist"] == "multivariate normal"
    assert_allclose(ridge_cavi_fit["b"]["mu"], PRINTED[1:, 0], atol=1e-6)
    assert np.round(ridge_cavi_fit["b"]["sigma_mat"], 4).tolist() == [
        [0.0110, -0.0006, 0.0017, -0.0006, -0.0010],
        [-0.0006, 0.0144, -0.0011, -0.0005, 0.0017],
        [0.0017, -0.0011, 0.0115, 0.0007, -0.0010],
        [-0.0006, -0.0005, 0.0007, 0.0156, -0.0025],
        [-0.0010, 0.0017, -0.0010, -0.0025, 0.0118],
    ]


def test_the_summary(ridge_cavi_fit):
    table = summary_vi(ridge_cavi_fit, level=0.95, coef_names=X.columns)
    assert list(table.index) == ["Intercept", "X1", "X2", "X3", "X4", "X5"]
    assert list(table.columns) == ["Estimate", "Lower", "Upper"]
    assert_allclose(table, PRINTED, atol=1e-6)


def test_the_prediction(ridge_cavi_fit):
    prediction = predict_lm_vi(ridge_cavi_fit, X_test)
    assert_allclose(prediction["estimate"], [-1.0235563, 2.3194540, -0.5776915, -0.6762113, -1.2336189], atol=1e-6)
    lower = [-3.1989515, 0.1016273, -2.7163884, -2.8682399, -3.4223356]
    upper = [1.1518389, 4.5372806, 1.5610055, 1.5158172, 0.9550978]
    # The paper's limits leave out the uncertainty in tau and the covariance of b0 and b.
    assert_allclose(prediction["ci"], np.column_stack([lower, upper]), atol=0.05)


@pytest.mark.filterwarnings("ignore::virdsl.errors.VirWarning")
def test_the_svi_listing():
    fit = lm_ridge_svi(y, X, n_iter=1000, verbose=False, batch_size=10, const_rhot=0.1, seed=1)
    assert len(fit["elbo"]) == 1000
    assert np.all((PRINTED[:, 1] < summary_vi(fit)["Estimate"]) & (summary_vi(fit)["Estimate"] < PRINTED[:, 2]))
