import json
import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from results_support import LINEAR, fit_of, linear_block, linear_data, linear_draws

from virdsl.errors import DataError
from virdsl.fit import load_fit
from virdsl.results.files.saved import check_writable
from virdsl.runtime.families.gamma import GammaFactor

DATA = linear_data()
DATA["y"][4] = np.nan
TEXT = LINEAR + "peak = exp(mu)\nreport b0, b, sigma, mu, peak, y"


def make(method):
    if method == "cavi":
        return fit_of(TEXT, DATA, "cavi", tau=GammaFactor(30.0, 10.0), **linear_block()[0])
    imputed = np.where(np.isnan(DATA["y"]), np.random.default_rng(5).normal(size=(2, 200, 1)), DATA["y"])
    return fit_of(TEXT, DATA, y=imputed, **linear_draws())


@pytest.fixture
def path(tmp_path):
    make("gibbs").save(tmp_path / "fit.npz")
    return tmp_path / "fit.npz"


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
def test_a_loaded_fit_gives_the_same_results_and_can_be_saved_again(method, tmp_path):
    fit = make(method)
    fit.save(tmp_path / "first")
    load_fit(tmp_path / "first").save(tmp_path / "second")
    loaded = load_fit(tmp_path / "second")
    assert sorted(os.listdir(tmp_path)) == ["first", "second"]
    assert_frame_equal(loaded.summary(), fit.summary())
    assert_frame_equal(loaded.predict({"X": DATA["X"][:3]})["y"], fit.predict({"X": DATA["X"][:3]})["y"])
    assert_allclose(loaded.log_likelihood(DATA)["y"], fit.log_likelihood()["y"])
    assert loaded.seed == fit.seed


def test_the_file_holds_no_row_of_data(path):
    raw = path.read_bytes()
    assert not any(value.tobytes() in raw for value in [*DATA["X"].ravel(), *np.delete(DATA["y"], 4)])
    loaded = load_fit(path)
    for call in (loaded.log_likelihood, loaded.resume):
        with pytest.raises(DataError, match="needs data="):
            call()
    with pytest.raises(DataError, match="a saved fit does not hold"):
        loaded.mean("Z")


def test_damage_anywhere_is_noticed_or_harmless(path):
    raw, expected = path.read_bytes(), load_fit(path).draws("beta")
    for cut in (0, 10, len(raw) // 2, len(raw) - 1):
        path.write_bytes(raw[:cut])
        with pytest.raises(DataError, match="damaged"):
            load_fit(path)
    noticed = 0
    for place in [*range(0, len(raw), len(raw) // 30), *range(len(raw) - 300, len(raw), 7)]:
        path.write_bytes(raw[:place] + bytes([raw[place] ^ 0xFF]) + raw[place + 1 :])
        try:
            assert (load_fit(path).draws("beta") == expected).all()
        except DataError:
            noticed += 1
    assert noticed >= 30


def test_newer_foreign_and_absent_files(path, tmp_path):
    with np.load(path) as archive:
        header = json.loads(archive["header"].tobytes())
    np.savez(path, header=np.frombuffer(json.dumps(header | {"version": 2}).encode(), np.uint8))
    with pytest.raises(DataError, match="version 2, from a newer"):
        load_fit(path)
    np.savez(path, x=np.ones(3))
    with pytest.raises(DataError, match="not a saved fit"):
        load_fit(path)
    with pytest.raises(DataError, match="Cannot read"):
        load_fit(tmp_path / "none.npz")


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    before = path.read_bytes()

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(DataError, match="No space left"):
        make("cavi").save(path)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


def test_a_bad_path_is_known_in_advance(tmp_path):
    check_writable(tmp_path / "fit.npz")
    assert os.listdir(tmp_path) == []
    for bad in (tmp_path, tmp_path / "absent" / "fit.npz"):
        with pytest.raises(DataError, match="Cannot save"):
            check_writable(bad)
