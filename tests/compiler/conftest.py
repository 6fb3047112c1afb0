import warnings

import pytest

import virdsl


@pytest.fixture
def fit():
    """Fit a model's text quietly, with a fixed seed and one core."""

    def run(text, data, method="gibbs", **options):
        options = {"chains": 2, "draws": 3000, "warmup": 300} | options if method == "gibbs" else options
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return getattr(virdsl.parse(text), method)(data, seed=1, progress=False, cores=1, **options)

    return run
