import pytest
from driver_support import PROBIT, probit_data

import virdsl


@pytest.fixture(autouse=True)
def private_cache(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("VIRDSL_CACHE_DIR", str(tmp_path_factory.getbasetemp() / "cache"))


@pytest.fixture(scope="session")
def model():
    return virdsl.parse(PROBIT)


@pytest.fixture
def data():
    return probit_data()
