"""The simulation study of tests/benchmarks on a few data sets, with no R and no timing."""

import numpy as np
import pytest
from benchmarks.study.cells import METHODS, Study
from benchmarks.study.designs import LINEAR, PROBIT, Sample
from benchmarks.study.scores import average_precision, rand_index, score
from benchmarks.study.tables import PUBLISHED, compare, errors_behind

from virdsl.results.diagnostics import verdict

PRIORS = ("ridge", "lasso", "hs")


def test_scores_by_hand():
    truth = np.arange(50) < 10
    assert rand_index(np.ones(50, bool), truth) == pytest.approx(825 / 1225)  # the paper's 0.673 for ridge
    assert rand_index(truth, truth) == 1
    assert average_precision(np.array([1.0, 0, 1, 0]), np.array([4, 3, 2, 1])) == pytest.approx((1 + 2 / 3) / 2)

    y = np.array([3.0, 4.0])
    sample = Sample(np.array([2.0, 0.0]), np.eye(2), y, np.eye(2), y)
    found = score(sample, 1.0, np.array([2.0, 1.0]), (np.array([1, 0.5]), np.array([3, 1.5])))
    assert found == pytest.approx({"mse": 0.5, "coverage": 0.5, "coverage_nonzero": 1, "mspe": 0.4})


def test_only_a_worse_figure_counts_as_behind():
    values = np.array([0.89, 0.91])  # 0.90 ± 0.01
    assert errors_behind("coverage", values, 0.95) == pytest.approx(4.95)
    assert errors_behind("coverage", values, 0.70) < 0
    assert errors_behind("mse", values, 0.85) == pytest.approx(4.95)
    assert errors_behind("auc_pr", values, 0.85) < 0


def test_the_linear_design_is_the_papers():
    sample = LINEAR[2].sample(0)
    assert sample.X.shape == (5000, 75) and np.count_nonzero(sample.b) == 15
    assert np.corrcoef(sample.X.T)[0, 1:4] == pytest.approx([0.5, 0.25, 0.125], abs=0.05)
    signal = sample.X @ sample.b
    assert np.var(sample.y - signal) == pytest.approx(np.var(signal), rel=0.08)


def test_a_table_is_resumed_from_its_cache(tmp_path, monkeypatch):
    def fits(self, design, model, method):
        return [{"mse": 0.5 + k / 1000, "coverage": 0.95, "mspe": 0.5, "converged": True} for k in range(2)]

    monkeypatch.setattr(Study, "_fits", fits)
    table, remarks = compare(Study(2, tmp_path), LINEAR[0], glmnet=False)
    assert "| ridge | Gibbs-Corr | **0.5005 ± 0.0005** | 0.125 | 0.950 ± 0.000 | 0.941 |" in table
    assert len(remarks) == 15 and all("MSE" in remark for remark in remarks)
    monkeypatch.delattr(Study, "_fits")
    assert compare(Study(2, tmp_path), LINEAR[0], glmnet=False) == (table, remarks)


@pytest.mark.parametrize(
    ("design", "model", "method"),
    [
        (LINEAR[1], "lm_ridge", "CAVI-Corr"),
        (LINEAR[1], "lm_lasso", "CAVI-Indep"),
        (LINEAR[0], "lm_hs", "Gibbs-Corr"),
        (PROBIT, "probit_ridge", "CAVI-Corr"),
        (PROBIT, "probit_lasso", "CAVI-Indep"),
    ],
)
def test_cells_agree_with_the_paper(design, model, method, monkeypatch):
    # The data sets differ far more than runs of this length do.
    monkeypatch.setitem(METHODS, "Gibbs-Corr", ("gibbs", {"chains": 1, "warmup": 200, "draws": 600}))
    cell = Study(8).cell(design, model, method)
    published = PUBLISHED.loc[design.name, model.split("_")[1], method].dropna()
    for metric, figure in published.items():
        assert abs(cell[metric].mean() - figure) < 4 * cell[metric].std(ddof=1) / np.sqrt(8), metric


def test_default_svi_covers_as_cavi_does_on_many_rows():
    study = Study(1)
    svi, cavi = (study.cell(LINEAR[2], "lm_ridge", method) for method in ("SVI-Corr", "CAVI-Corr"))
    assert svi["mse"] == pytest.approx(cavi["mse"], rel=0.02)  # the paper's steps add 60%
    assert svi["coverage"] == pytest.approx(cavi["coverage"], abs=1.5 / 75)


@pytest.mark.parametrize("prior", PRIORS)
def test_calibrated_probit_intervals_cover_as_the_papers_gibbs_does(prior, monkeypatch):
    monkeypatch.setattr(verdict, "MOST_ROWS", 0)  # the check changes no interval
    monkeypatch.setattr(verdict, "FEW_ROWS", 0)
    cell = Study(8).cell(PROBIT, f"probit_{prior}", "CAVI-Calibrated")
    assert cell["coverage"].mean() == pytest.approx(
        PUBLISHED.loc[PROBIT.name, prior, "Gibbs-Corr"]["coverage"], abs=0.025
    )
    assert cell["coverage_nonzero"].mean() >= 0.8
