"""The files in format_1/ must always open. Never write them again: a later format gets a folder of its own."""

import inspect
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import virdsl
from virdsl.evaluation.dataset import Dataset
from virdsl.inference.records import saved_names
from virdsl.inference.records.run import Run
from virdsl.runtime.families.factor import Factor
from virdsl.runtime.families.gamma import GammaFactor
from virdsl.runtime.gaussian.dense import GaussianBlock
from virdsl.runtime.registry import FACTORS

FOLDER = Path(__file__).parent / "format_1"
RECORDED = json.loads((FOLDER / "recorded.json").read_text())
NAMES = json.loads((FOLDER / "names.json").read_text()) | json.loads((FOLDER.parent / "added_names.json").read_text())
RESUMING_ONLY = {"WeightedNodes", "AxesMove", "SliceTuning", "Stretcher", "PointGaussian", "PolyaGammaFactor"}

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not mixed", "ignore:With a Flat prior")


def check(fit, method):
    summary, prediction = (pd.DataFrame(RECORDED[method][key]).T for key in ("summary", "prediction"))
    found, predicted = fit.summary()[summary.columns], fit.predict(pd.DataFrame(RECORDED["new"]))["y"]
    assert list(found.index) == list(summary.index)
    assert_allclose(predicted["mean"], prediction["mean"], rtol=1e-8)
    # A variational fit simulates its missing cell and its limits, and numpy may change its streams.
    simulated = ["y[5]"] if method == "cavi" else []
    assert_allclose(found.drop(simulated), summary.drop(simulated), rtol=1e-8)
    assert_allclose(found.loc[simulated], summary.loc[simulated], atol=0.15)
    assert_allclose(predicted, prediction, atol=0.1 if method == "cavi" else 1e-4)


def edited(path, folder, old, new):
    with np.load(path) as archive:
        arrays = dict(archive)
    header = arrays["header"].tobytes()
    assert old in header
    np.savez(folder / "edited.npz", **arrays | {"header": np.frombuffer(header.replace(old, new), np.uint8)})
    return folder / "edited.npz"


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
def test_version_1_opens_summarises_predicts_and_saves(method, tmp_path):
    fit = virdsl.load_fit(FOLDER / f"{method}.npz")
    check(fit, method)
    fit.save(tmp_path / "again.npz")
    check(virdsl.load_fit(tmp_path / "again.npz"), method)


@pytest.mark.parametrize("kind", ["svi", "streamed"])
def test_version_1_of_a_fit_in_batches_or_parts_opens(kind):
    recorded, fit = json.loads((FOLDER / "recorded_in_parts.json").read_text()), virdsl.load_fit(FOLDER / f"{kind}.npz")
    pd.testing.assert_frame_equal(fit.summary(), pd.DataFrame(recorded[kind]["summary"]).T, rtol=1e-8)
    assert_allclose(fit.predict(recorded["new"])["y"]["mean"], recorded[kind]["prediction"], atol=0.01)


@pytest.mark.parametrize("saved", sorted(NAMES.keys() - RESUMING_ONLY))
def test_each_class_can_be_built_from_its_fields_of_version_1(saved):
    """If this fails, record the new name in inference/records/saved_names.py, or give the new field a default."""
    kind = {**FACTORS, "Dataset": Dataset, "Run": Run}[saved_names.class_today(saved)]
    today = (saved_names.RENAMED_FIELDS.get((saved, field), field) for field in NAMES[saved])
    inspect.signature(kind).bind(**dict.fromkeys(filter(None, today)))


def test_each_factor_has_its_names_recorded():
    """If this fails, add the new class to added_names.json."""
    factors = {name for name, kind in FACTORS.items() if issubclass(kind, Factor | GaussianBlock)}
    assert factors - RESUMING_ONLY <= set(map(saved_names.class_today, NAMES))


def test_renaming_classes_and_fields_and_adding_fields_changes_no_file(monkeypatch, tmp_path):
    class Erlang(GammaFactor):
        fields = ("stages", "rate", "size")

        def __init__(self, stages, rate, size=(), added=None):
            super().__init__(stages, rate, size)
            self.stages = stages

    monkeypatch.delitem(FACTORS, "GammaFactor")
    monkeypatch.setitem(FACTORS, "Erlang", Erlang)
    monkeypatch.setitem(saved_names.RENAMED_CLASSES, "GammaFactor", "Erlang")
    monkeypatch.setitem(saved_names.RENAMED_FIELDS, ("GammaFactor", "shape"), "stages")
    monkeypatch.setitem(saved_names.RENAMED_FIELDS, ("Run", "program"), None)
    fit = virdsl.load_fit(FOLDER / "cavi.npz")
    assert isinstance(fit.q["tau"], Erlang)
    check(fit, "cavi")
    fit.save(tmp_path / "again.npz")
    monkeypatch.undo()
    check(virdsl.load_fit(tmp_path / "again.npz"), "cavi")


@pytest.mark.parametrize(
    ("old", "new"), [(b'"GammaFactor"', b'"Later"'), (b'"rate":', b'"later":'), (b'"seed"', b'"x"')]
)
def test_an_unknown_class_or_field_is_from_a_newer_version(old, new, tmp_path):
    with pytest.raises(virdsl.DataError, match="from a newer virdsl"):
        virdsl.load_fit(edited(FOLDER / "cavi.npz", tmp_path, old, new))


def test_a_state_that_cannot_be_read_costs_nothing_else(tmp_path):
    path = edited(FOLDER / "cavi.npz", tmp_path, b'["state", ["state", {', b'["state", ["state", {"x": ["gone"], ')
    fit = virdsl.load_fit(path)
    check(fit, "cavi")
    assert fit._run.state is None
