import pytest
from driver_support import PROBIT, probit_data

import virdsl


@pytest.fixture(scope="session")
def model():
    return virdsl.parse(PROBIT)


@pytest.fixture
def data():
    return probit_data()
