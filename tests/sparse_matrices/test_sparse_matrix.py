"""The sparse-plus-low-rank matrix against numpy."""

import numpy as np
import pytest
import scipy.sparse as sp

from virdsl.runtime.arrays import scatter_add
from virdsl.runtime.quadratic import row_quadratic
from virdsl.runtime.sparse.matrix import SparseMatrix, sparse_matrix, sparse_zeros
from virdsl.runtime.statistics import column_mean, column_sd

N, P = 600, 40
rng = np.random.default_rng(0)
DENSE = rng.exponential(size=(N, P)) * (rng.random((N, P)) < 0.03)
DENSE[:, 2] = 5 + rng.random(N)
ROW, COLUMN, SQUARE, GROUPS = 1 + rng.random(P), 1 + rng.random((N, 1)), rng.normal(size=(P, P)), np.arange(N) % 7

STAY_SPARSE = {
    "standardised": lambda x: (x - column_mean(x)) / column_sd(x),
    "reflected": lambda x: 2 - ROW * -(COLUMN + x),
    "rows weighted": lambda x: COLUMN * (x - ROW) / COLUMN**2,
    "squared": lambda x: (COLUMN * (x - ROW)) ** 2,
    "two matrices": lambda x: (x - ROW) * (x + COLUMN) - (x + 1),
    "function": lambda x: np.log(1 + x) - np.sqrt(x),
    "picked": lambda x: (x - ROW)[GROUPS][:, 1:9].T[::2],
}
GIVE_ARRAYS = {
    "products": lambda x: COLUMN.T @ (x - ROW) @ SQUARE + (x - ROW).T @ COLUMN[:, 0],
    "gram": lambda x: (x - ROW).T @ (COLUMN * (x + 1)),
    "gram of a full matrix": lambda x: x[:, 2:4].T @ x[:, 1:3],
    "outer": lambda x: (x - ROW) @ (x - ROW).T,
    "sums": lambda x: (x - ROW).sum(axis=0) + (x - ROW).sum(axis=1)[:, None] + (x - 1).sum(),
    "cells": lambda x: (x - ROW)[:, 3] + (x - ROW)[4, 2] + (x - ROW)[np.arange(N), GROUPS],
    "quadratic": lambda x: row_quadratic(x - ROW, SQUARE),
    "quadratic of full rows": lambda x: row_quadratic(x[:, :4] - 1, SQUARE[:4, :4]),
    "groups": lambda x: scatter_add((7, P), (GROUPS,), x - ROW),
    "no sparse form": lambda x: np.where(x > 0.5, x, 1.0) + x.reshape(N, P) * DENSE + x[:, :, None][..., 0],
    "would cancel": lambda x: 1 / (x + 1e-30),
    "infinite where not stored": lambda x: np.log(x),
    "divided by zero": lambda x: x / np.arange(P),
}


@pytest.mark.parametrize("name", [*STAY_SPARSE, *GIVE_ARRAYS])
def test_operations_match_numpy(name):
    operation = (STAY_SPARSE | GIVE_ARRAYS)[name]
    with np.errstate(all="ignore"):
        result, expected = operation(sparse_matrix(sp.coo_matrix(DENSE))), operation(DENSE)
    assert isinstance(result, SparseMatrix) == (name in STAY_SPARSE)
    np.testing.assert_allclose(np.asarray(result), expected, rtol=1e-11, atol=1e-11)


def test_dense_quadratic_form_matches_its_definition():
    np.testing.assert_allclose(row_quadratic(wide := np.tile(DENSE, (4, 1)), SQUARE), np.diag(wide @ SQUARE @ wide.T))


def test_a_design_is_built_in_place_and_leaves_the_data_alone():
    given = sp.csr_array(DENSE)
    designs = sparse_zeros((N, P + 3)), np.zeros((N, P + 3))
    for design, x in zip(designs, (sparse_matrix(given), DENSE), strict=True):
        design[:, 1:-2] = 2
        design[:, 1:-2] *= x - ROW
        design[:, 1:-2] /= ROW
        design[:, 0] += 1
        design[:, -2:] += COLUMN * [1, 2]
    np.testing.assert_allclose(designs[0].toarray(), designs[1], atol=1e-13)
    assert designs[0].entries.nnz <= given.nnz + 3 * N
    np.testing.assert_array_equal(given.toarray(), DENSE)


def test_a_column_far_from_zero_does_not_cancel():
    dense = DENSE + 1e9 * (np.arange(P) == 2)
    x, expected = sparse_matrix(dense), dense - dense.mean(axis=0)
    centred = x - dense.mean(axis=0)
    np.testing.assert_allclose(centred.T @ centred, expected.T @ expected, atol=1e-9)
    np.testing.assert_allclose(column_sd(x), dense.std(axis=0, ddof=1), rtol=1e-9)


def test_a_large_dense_copy_warns_and_an_impossible_one_is_refused():
    with pytest.warns(RuntimeWarning, match="2,000 x 1,000 was made dense"):
        np.asarray(sparse_zeros((2000, 1000)))
    with pytest.raises(MemoryError, match="dense copy"):
        np.asarray(sparse_zeros((10**6, 10**9)))
