import numpy as np
import pytest

from virdsl.runtime.contraction import blas_einsum


@pytest.mark.parametrize("spelling", ["ni,mji->nmj", "nki,mik->mn", "nm,nij->imj", "bnki,kbmi->nbm", "abk,kcd->dbca"])
@pytest.mark.parametrize("odd", [{}, {"n": 0, "a": 0}, {"i": 1, "k": 1}, {"i": 0, "k": 0}])
def test_a_contraction_is_numpys(spelling, odd):
    rng, sizes = np.random.default_rng(0), dict(zip("nmijkabcd", [5, 4, 3, 2, 6, 2, 3, 4, 5], strict=True)) | odd
    left, right = (rng.normal(size=[sizes[letter] for letter in side]) for side in spelling.split("->")[0].split(","))
    np.testing.assert_allclose(blas_einsum(spelling, left, right), np.einsum(spelling, left, right), strict=True)


def test_an_axis_of_one_is_broadcast():
    left, right = np.arange(3.0).reshape(3, 1), np.arange(8.0).reshape(2, 2, 2)
    np.testing.assert_array_equal(blas_einsum("ni,mji->nmj", left, right), left[:, :, None] * right.sum(axis=2))
