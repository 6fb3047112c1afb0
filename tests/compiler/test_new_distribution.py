"""The manual's example of a new distribution works as it stands."""

import re
from pathlib import Path

import numpy as np
import pytest

from virdsl.language.distributions import DISTRIBUTIONS


def test_one_file_is_enough(fit, monkeypatch, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "adding-a-distribution.md").read_text(encoding="utf-8")
    namespace = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], namespace)
    monkeypatch.setitem(DISTRIBUTIONS, "Rayleigh", namespace["DISTRIBUTION"])
    monkeypatch.setenv("VIRDSL_CACHE_DIR", str(tmp_path))
    y = np.array([0.5, 1.0, 2.0])
    result = fit("data y[N]\ny ~ Rayleigh(scale=sqrt(v))\nv ~ InvGamma(2, scale=1)", {"y": y}, "cavi")
    assert result.mean("v") == pytest.approx((1 + y @ y / 2) / (2 + 3 - 1))
