import io
import json

import numpy as np
import pytest

from virdsl.inference.records.serialise import from_plain, to_plain
from virdsl.runtime.registry import FACTORS
from virdsl.runtime.state import State


def through_a_file(value):
    tree, arrays = to_plain(value)
    file = io.BytesIO()
    np.savez(file, **arrays)
    file.seek(0)
    return from_plain(json.loads(json.dumps(tree)), np.load(file, allow_pickle=False))


def test_containers_and_numbers_keep_their_types():
    value = {"a": (1, 0.1, None, "x", True), ("b", 2): [np.float64(1 / 3), np.int64(4), float("inf")]}
    back = through_a_file(value)
    assert back == value
    assert [type(x) for x in back["b", 2]] == [np.float64, np.int64, float]


GRID = np.arange(24.0).reshape(4, 6)


@pytest.mark.parametrize("array", [GRID, GRID.T, GRID[:, 1], GRID[::-1, ::2], np.broadcast_to(GRID[:, 0], (3, 4))])
def test_arrays_keep_their_layout(array):
    back = through_a_file(array)
    assert np.array_equal(back, array)
    assert back.strides == array.strides
    assert not np.shares_memory(from_plain(*to_plain(array)), array)


def test_a_generator_goes_on_where_it_was():
    rng = np.random.default_rng(3)
    rng.random(5, dtype=np.float32)
    assert through_a_file(rng).random(3, dtype=np.float32).tolist() == rng.random(3, dtype=np.float32).tolist()


def test_members_still_share_their_block():
    prec, linear = np.array([[2.0, 0.5], [0.5, 1.0]]), np.array([1.0, -1.0])
    block = FACTORS["DenseGaussian"](prec, linear)
    q = through_a_file(State(**{name: FACTORS["BlockMember"](block, False, k, ()) for k, name in enumerate("ab")}))
    assert q.a.block is q.b.block
    assert [q.a.mean, q.b.mean] == pytest.approx(np.linalg.solve(prec, linear))


@pytest.mark.parametrize("tree", [["array", "absent"], ["again", 3], ["other"], {"a": 1}])
def test_a_damaged_tree_is_refused(tree):
    with pytest.raises(ValueError, match="damaged"):
        from_plain(tree, {})


def test_only_the_runtimes_classes_are_built():
    with pytest.raises(ValueError, match="the class Path"):
        from_plain(["object", "Path", {}], {})
