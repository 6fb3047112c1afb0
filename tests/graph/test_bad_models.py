"""Each bad model has its message beside it. After a change of wording, rewrite them all and read the difference:

UPDATE_EXPECTED=1 pytest tests/graph/test_bad_models.py
"""

import os
from pathlib import Path

import pytest

from virdsl.errors import ModelError
from virdsl.language.graph.build import build_graph

BAD_MODELS = sorted((Path(__file__).parents[1] / "bad_models").glob("*.vir"))


@pytest.mark.parametrize("path", BAD_MODELS, ids=lambda path: path.stem)
def test_message(path):
    with pytest.raises(ModelError) as caught:
        build_graph(path.read_text(encoding="utf-8"), path.name)
    message, expected = f"{caught.value}\n", path.with_suffix(".expected")
    if os.environ.get("UPDATE_EXPECTED"):
        expected.write_text(message, encoding="utf-8")
    assert message == expected.read_text(encoding="utf-8")
    assert caught.value.suggestion


def test_joint_error_is_placed_at_the_first_mistake():
    with pytest.raises(ModelError) as caught:
        build_graph("a ~ Flat()\nb ~ Normal(0, sd=a)\nc ~ Normal(oops, sd=1)")
    assert (caught.value.line, caught.value.column) == (2, 1)
    assert "can be negative" in str(caught.value)
    assert "<model>:3:12: `oops` is not defined" in str(caught.value)
