"""Densities and functions have the values that JAGS gives them, and the rest of its manual is refused."""

import json
import re
from pathlib import Path

import pytest

import virdsl

JAGS = json.loads((Path(__file__).parent / "jags_values.json").read_text())


def used(text):
    return {name: value for name, value in JAGS["arrays"].items() if name in re.findall(r"\w+", text)}


@pytest.mark.parametrize("case", JAGS["densities"], ids=lambda case: case["law"])
def test_density(case):
    data = {"y": case["y"]} | used(case["law"])
    model = virdsl.from_bugs(f"model {{ y ~ {case['law']} }}", data)
    assert model.log_joint(data, {}) == pytest.approx(case["log_density"])


@pytest.mark.parametrize("case", JAGS["functions"], ids=lambda case: case["expression"])
def test_function(case):
    data = used(case["expression"])
    model = virdsl.from_bugs(f"model {{ z ~ dnorm(0, 1); v <- {case['expression']} }}", data)
    assert model.simulate(data, seed=1)["v"] == pytest.approx(case["value"])


@pytest.mark.parametrize(
    "right",
    [
        *(f"~ {name}(1, 1)" for name in ("dhyper", "dnchisqr", "dnt", "dround", "dsample", "dsum")),
        *(f"<- {name}(0.5)" for name in ("arccos", "arcsin", "arctan", "probit", "qnorm", "pgamma")),
        "<- sum(rep(1:2, 2))",
    ],
)
def test_the_rest_is_refused_at_its_line(right):
    with pytest.raises(virdsl.ModelError, match="has no translation") as caught:
        virdsl.from_bugs(f"model {{\n z ~ dnorm(0, 1)\n v {right}\n}}")
    assert caught.value.line == 3
