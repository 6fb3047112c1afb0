import pytest


@pytest.fixture(autouse=True)
def own_cache(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("VIRDSL_CACHE_DIR", str(tmp_path_factory.getbasetemp() / "cache"))
