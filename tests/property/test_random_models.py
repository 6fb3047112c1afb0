"""The first seeds of tests/property/sweep.py."""

import pytest
from property.properties import compare_backends, examine
from property.random_models import random_case
from property.sweep import describe


@pytest.mark.parametrize("seed", [*range(12), 7024])  # that one factorises a variable in a smooth term
def test_a_random_model_is_right_or_is_refused(seed):
    case = random_case(seed)
    faults, ran = examine(case, seed)
    assert not faults, describe(case)
    assert "conditional" in ran, describe(case)


@pytest.mark.parametrize("seed", range(3))
def test_the_compiled_sampler_of_a_random_model_agrees_with_numpy(seed):
    case = random_case(seed)
    assert compare_backends(case, seed) == ([], ["compiled"]), describe(case)
