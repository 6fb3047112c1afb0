import sys
from pathlib import Path

import pytest

from virdsl.large import layout
from virdsl.large.sources import base, text


@pytest.fixture(autouse=True, scope="module")
def tests_off_the_path():
    """Dask tries to import a package named `sparse`, here and in its workers, and must not find a folder of tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "path", [entry for entry in sys.path if Path(entry) != Path(__file__).parents[1]])
        yield


@pytest.fixture(autouse=True)
def small_parts(monkeypatch, tmp_path_factory):
    """A few hundred rows then make several partitions, each of several chunks."""
    monkeypatch.setenv("VIRDSL_CACHE_DIR", str(tmp_path_factory.getbasetemp() / "cache"))
    monkeypatch.setattr(layout, "MOST_CHUNK_ROWS", 150)
    monkeypatch.setattr(layout, "HEAD_ROWS", 40)
    monkeypatch.setattr(base, "PARTITION_CELLS", 1000)
    monkeypatch.setattr(text, "BLOCK_BYTES", 9000)
    monkeypatch.setattr(text, "_HEAD_BYTES", 2000)
