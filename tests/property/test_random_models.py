"""The first seeds of tests/property/sweep.py."""

import pytest
from property.properties import examine
from property.random_models import random_case
from property.sweep import describe


@pytest.mark.parametrize("seed", range(12))
def test_a_random_model_is_right_or_is_refused(seed):
    case = random_case(seed)
    faults, ran = examine(case, seed)
    assert not faults, describe(case)
    assert "conditional" in ran, describe(case)
