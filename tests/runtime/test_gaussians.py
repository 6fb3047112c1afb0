"""Every structured Gaussian against the same one written out as a dense matrix."""

import itertools

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from virdsl.runtime.gaussian.banded import BandedGaussian, draw_banded
from virdsl.runtime.gaussian.batched import BatchedGaussian, draw_batched
from virdsl.runtime.gaussian.bordered import (
    BorderedBandedGaussian,
    BorderedGaussian,
    draw_bordered,
    draw_bordered_banded,
)
from virdsl.runtime.gaussian.dense import DenseGaussian, draw_dense
from virdsl.runtime.gaussian.member import BlockMember
from virdsl.runtime.gaussian.scan import ascend_normal, scan_normal
from virdsl.runtime.gaussian.wide import WideGaussian, draw_wide


@pytest.fixture
def rng():
    with np.errstate(all="ignore"):
        yield np.random.default_rng(0)


class ScriptedNoise:
    """Stands in for a generator. A draw is affine in its noise, so unit vectors reveal its exact covariance."""

    def __init__(self, values):
        self.values = iter(values)

    def standard_normal(self, size):
        return np.fromiter(self.values, float, np.prod(size)).reshape(size)


def random_precision(rng, batch, d):
    root = rng.normal(size=(*batch, d, d + 2))
    return root @ root.mT + np.eye(d)


def flatten(*parts):
    return np.concatenate([part.ravel() for part in parts if part is not None])


def check_against_dense(block, draw, prec, linear):
    """Check the mean, variance, entropy and both samplers. Return the dense covariance."""
    arguments = [getattr(block, name) for name in block.fields if getattr(block, name) is not None]
    before = [np.copy(argument) for argument in arguments]
    cov = np.linalg.inv(prec)
    assert_allclose(flatten(block.mean, getattr(block, "border_mean", None)), cov @ linear, atol=1e-9)
    assert_allclose(flatten(block.var, getattr(block, "border_var", None)), cov.diagonal())
    assert block.var.shape == block.mean.shape
    assert block.total_entropy == pytest.approx(np.linalg.slogdet(2 * np.pi * np.e * cov)[1] / 2)
    noise = np.vstack([np.zeros(block.noise_size), np.eye(block.noise_size)])
    batched = np.hstack([part.reshape(len(noise), -1) for part in block.from_noise(noise) if part is not None])
    singles = [draw(ScriptedNoise(row), *arguments) for row in noise]
    for draws in (batched, np.array([flatten(*x) if isinstance(x, tuple) else x.ravel() for x in singles])):
        assert_allclose(draws[0], cov @ linear, atol=1e-9)
        assert_allclose((draws[1:] - draws[0]).T @ (draws[1:] - draws[0]), cov, atol=1e-9)
    assert all(np.array_equal(*pair) for pair in zip(arguments, before, strict=True))
    return cov


def batched_to_dense(prec, shape):
    return linalg.block_diag(*np.broadcast_to(prec, shape + shape[-1:]).reshape(-1, shape[-1], shape[-1]))


def banded_to_dense(prec):
    *batch, steps, lags, d, _ = prec.shape
    dense = np.zeros((*batch, steps, d, steps, d))
    for t, lag in itertools.product(range(steps), range(lags)):
        if lag <= t:
            dense[..., t - lag, :, t, :] = prec[..., t, lag, :, :].mT
            dense[..., t, :, t - lag, :] = prec[..., t, lag, :, :]
    return linalg.block_diag(*dense.reshape(-1, steps * d, steps * d))


def random_band(rng, batch, steps, lags, d):
    prec = rng.normal(size=(*batch, steps, lags, d, d))
    prec[..., 0, :, :] = random_precision(rng, (*batch, steps), d) + 3 * lags * d * np.eye(d)
    return prec


@pytest.mark.parametrize("d", [1, 5, 201])
def test_dense(rng, d):
    prec, linear = random_precision(rng, (), d), rng.normal(size=d)
    block = DenseGaussian(prec, linear)
    assert_allclose(block.cov, check_against_dense(block, draw_dense, prec, linear), atol=1e-12)
    assert np.array_equal(block.cov, block.cov.T)


@pytest.mark.parametrize(
    ("batch", "given", "d"),
    [
        ((), (), 3),
        ((4,), (), 3),
        ((4, 2), (4, 1), 3),
        ((5,), (5,), 1),
        ((5,), (), 1),
        ((50,), (50,), 4),
        ((3,), (3,), 2),
    ],
)
def test_batched(rng, batch, given, d):
    prec, linear = random_precision(rng, given, d), rng.normal(size=(*batch, d))
    dense = batched_to_dense(prec, linear.shape)
    block = BatchedGaussian(np.broadcast_to(prec, (*batch, d, d)), linear)
    cov = check_against_dense(block, draw_batched, dense, linear.ravel())
    assert block.cov.shape == (*batch, d, d)
    assert_allclose(batched_to_dense(BatchedGaussian(prec, linear).cov, linear.shape), cov, atol=1e-12)


BANDS = [((), 13, 2, 1), ((2,), 7, 3, 1), ((2, 1), 5, 2, 3), ((), 2, 4, 2), ((3,), 4, 1, 1), ((), 1, 2, 1)]


@pytest.mark.parametrize(("batch", "steps", "lags", "d"), BANDS)
def test_banded(rng, batch, steps, lags, d):
    prec, linear = random_band(rng, batch, steps, lags, d), rng.normal(size=(*batch, steps, d))
    block, dense = BandedGaussian(prec, linear), banded_to_dense(prec)
    cov = check_against_dense(block, draw_banded, dense, linear.ravel())
    assert_allclose(banded_to_dense(block.cov), cov * (dense != 0), atol=1e-12)


def test_a_long_random_walk_has_variance_t(rng):
    steps = 100_000
    prec = np.tile([2.0, -1.0], (steps, 1))
    prec[-1, 0] = 1
    block = BandedGaussian(prec[..., None, None], np.zeros((steps, 1)))
    assert_allclose(block.var[:, 0], np.arange(1, steps + 1), rtol=1e-6)


@pytest.mark.parametrize("kind", ["batched", "shared", "scalar", "banded"])
def test_bordered(rng, kind):
    d = 1 if kind == "scalar" else 2
    linear, border_linear, cross = rng.normal(size=(3, 5, d)), rng.normal(size=4), rng.normal(size=(3, 5, d, 4))
    if kind == "banded":
        prec, make, draw = random_band(rng, (3,), 5, 3, d), BorderedBandedGaussian, draw_bordered_banded
    else:
        prec, make, draw = random_precision(rng, () if kind == "shared" else (3, 5), d), BorderedGaussian, draw_bordered
    to_dense = banded_to_dense if kind == "banded" else lambda x: batched_to_dense(x, linear.shape)
    bulk, side, n = to_dense(prec), cross.reshape(-1, 4), linear.size
    border_prec = random_precision(rng, (), 4) + side.T @ side
    block = make(prec, linear, cross, border_prec, border_linear)
    dense = np.block([[bulk, side], [side.T, border_prec]])
    cov = check_against_dense(block, draw, dense, flatten(linear, border_linear))
    assert_allclose(to_dense(block.cov), cov[:n, :n] * (bulk != 0), atol=1e-12)
    assert_allclose(block.cross_cov, cov[:n, n:].reshape(cross.shape), atol=1e-12)
    assert_allclose(block.border_cov, cov[n:, n:], atol=1e-12)
    member = BlockMember(block, True, 1, ())
    assert (member.family, member.mean, member.var) == ("Normal", block.border_mean[1], block.border_var[1])


@pytest.mark.parametrize("weight", [2.5, np.array([0.5, 0, 3, 1e-14, 1])])
@pytest.mark.parametrize("lead", [0, 2])
@pytest.mark.parametrize("order", "CF")
def test_wide(rng, weight, lead, order):
    design = np.asarray(rng.normal(size=(5, 11)), order=order)
    diagonal, linear = rng.uniform(0.2, 3, 11), rng.normal(size=11)
    response = rng.normal(size=5) * np.where(weight, weight, 1)
    diagonal[: lead // 2] = 0
    block = WideGaussian(design, weight, response, diagonal, linear, lead)
    cov = check_against_dense(
        block, draw_wide, design.T * weight @ design + np.diag(diagonal), response @ design + linear
    )
    assert_allclose(block.cov, cov, atol=1e-10)
    assert_allclose(block.fitted_var, (design @ cov @ design.T).diagonal())


@pytest.mark.parametrize(
    "exponents", [np.linspace(-20, 20, 16), np.r_[-20, np.zeros(15)], np.full(16, -20), np.r_[np.full(9, -20), 0:7]]
)
def test_wide_is_accurate_for_prior_variances_from_1e_minus_20_to_1e20(rng, exponents):
    design, response, diagonal = rng.normal(size=(6, 16)), rng.normal(size=6), 10.0**exponents
    with mpmath.workdps(80):
        exact = mpmath.matrix(design)
        cov = (exact.T * exact + mpmath.diag(diagonal)) ** -1
        mean = np.array(cov * exact.T * mpmath.matrix(response), dtype=float).ravel()
        fitted, cov = (np.array(x.tolist(), dtype=float) for x in (exact * cov * exact.T, cov))
    block = WideGaussian(design, 1.0, response, diagonal, 0.0, 0)
    assert_allclose(block.var, cov.diagonal(), rtol=1e-6)
    assert_allclose((block.mean - mean) / np.sqrt(block.var), 0, atol=1e-6)
    assert_allclose(block.fitted_var, fitted.diagonal(), rtol=1e-6)
    spread = block.from_noise(np.eye(block.noise_size))[0] - block.mean
    assert_allclose(((spread @ design.T) ** 2).sum(0), fitted.diagonal(), rtol=1e-3)


@pytest.mark.parametrize("kind", ["dense", "batched", "banded", "bordered", "wide"])
def test_duplicate_columns_with_vague_priors_warn_and_still_fit(rng, kind):
    design = np.repeat(rng.normal(size=(30, 1)), 2, axis=1)
    prec, linear = design.T @ design + 1e-20 * np.eye(2), design.T @ (3 * design[:, 0])
    with pytest.warns(RuntimeWarning, match="numerically singular"):
        if kind == "dense":
            x = draw_dense(rng, prec, linear)
        elif kind == "banded":
            x = draw_banded(rng, prec[None, None], linear[None])
        elif kind == "bordered":
            x = flatten(*draw_bordered(rng, prec[:1, :1], linear[:1], prec[:1, 1:], prec[1:, 1:], linear[1:]))
        elif kind == "wide":
            wide, diagonal = np.hstack([design, rng.normal(size=(30, 40))]), np.r_[1e-20, 1e-20, np.full(40, 1e20)]
            x = draw_wide(rng, wide, 1.0, 3 * design[:, 0], diagonal, 0.0, 0)[:2]
        else:
            x = draw_batched(rng, np.tile(prec, (2, 1, 1)), np.tile(linear, (2, 1)))[0]
    assert abs(x.sum() - 3) < 5 / np.sqrt(prec[0, 0])


@pytest.mark.parametrize("count", [2, 100])
def test_a_singular_matrix_in_a_batch_leaves_the_others_alone(rng, count):
    prec, linear = random_precision(rng, (count,), 3), rng.normal(size=(count, 3))
    prec[0] = 1.0
    with pytest.warns(RuntimeWarning, match="numerically singular"):
        block = BatchedGaussian(prec, linear)
    assert_allclose(block.cov[1:], np.linalg.inv(prec[1:]))


def test_a_centred_wide_design_with_vague_priors_still_interpolates(rng):
    design, response = rng.normal(size=(6, 16)), rng.normal(size=6)
    design, response = design - design.mean(0), response - response.mean()
    with pytest.warns(RuntimeWarning, match="numerically singular"):
        block = WideGaussian(design, 1.0, response, 1e-20, 0.0, 0)
    assert_allclose(design @ block.mean, response)


@pytest.mark.parametrize("bad", [0.0, -1.0, np.nan, np.inf])
def test_a_bad_diagonal_is_called_improper(rng, bad):
    prec, linear = np.diag([1.0, bad, 1.0]), np.ones(3)
    for draw in (
        lambda: draw_dense(rng, prec, linear),
        lambda: draw_batched(rng, np.stack([prec, prec]), np.ones((2, 3))),
        lambda: draw_batched(rng, prec.diagonal()[:, None, None], np.ones((3, 1))),
        lambda: draw_banded(rng, prec[None, None], linear[None]),
        lambda: scan_normal(rng, prec, linear, linear),
    ):
        with pytest.raises((np.linalg.LinAlgError, FloatingPointError), match="improper"):
            draw()


def test_members_are_reshaped_and_transposed(rng):
    block = DenseGaussian(random_precision(rng, (), 8), rng.normal(size=8))
    member, cells = BlockMember(block, False, 1, (2, 3), (1, 0)), np.arange(1, 7).reshape(2, 3).T
    assert np.array_equal(member.mean, block.mean[cells])
    assert_allclose(member.parameters["cov"], block.cov[np.ix_(cells.ravel(), cells.ravel())])
    assert_allclose(member.quantile(0.1), stats.norm.ppf(0.1, member.mean, np.sqrt(block.cov[cells, cells])))
    draws = block.from_noise(rng.normal(size=(4, 8)))
    assert np.array_equal(member.pick(*draws), draws[0][:, cells])
    assert type(BlockMember(block, False, 7, ()).mean_square) is float
    batched = BatchedGaussian(random_precision(rng, (4,), 3), rng.normal(size=(4, 3)))
    assert [BlockMember(batched, False, 1, size).family for size in [(4,), (4, 2)]] == ["Normal", "MvNormal"]
    assert BlockMember(batched, False, 1, (4, 2), (1, 0)).sample(rng, 7).shape == (7, 2, 4)


def test_the_triangular_sweep_is_the_coordinate_sweep(rng):
    prec, (linear, x, noise) = random_precision(rng, (), 5), rng.normal(size=(3, 5))
    expected = x.copy()
    for j in range(5):
        expected[j] += (linear[j] - prec[j] @ expected) / prec[j, j] + noise[j] / np.sqrt(prec[j, j])
    assert_allclose(scan_normal(ScriptedNoise(noise), prec, linear, x), expected)
    assert_allclose(scan_normal(ScriptedNoise(noise), prec[None], linear[None], x[None])[0], expected)
    assert_allclose(ascend_normal(prec, linear, x).mean, ascend_normal(prec, linear, x, -1e3).mean)


def test_a_truncated_scan_with_known_cells_keeps_its_target(rng):
    prec, linear = np.array([[2, -1.2, 0.5], [-1.2, 1.5, 0.3], [0.5, 0.3, 1]]), np.array([0.5, -0.4, 1])
    cov = np.linalg.inv(prec[:2, :2])
    exact = rng.multivariate_normal(cov @ (linear[:2] + 0.7 * prec[:2, 2]), cov, 60_000)
    exact = exact[(exact > 0).all(1)]
    x = np.tile([1.0, 1.0, -0.7], (4000, 1))
    for _ in range(15):
        x = scan_normal(rng, prec, np.broadcast_to(linear, x.shape), x, 0.0, None, np.array([True, True, False]))
    assert np.all(x[:, 2] == -0.7)
    assert min(stats.ks_2samp(x[:, :2] @ w, exact @ w).pvalue for w in ([1, 0], [0, 1], [1, -1])) > 1e-4


def test_ascent_reaches_the_conditional_mean(rng):
    prec, linear, mean = random_precision(rng, (), 6), rng.normal(size=6), rng.normal(size=6)
    free = np.arange(6) != 2
    expected = mean.copy()
    expected[free] = np.linalg.solve(prec[free][:, free], linear[free] - prec[free, 2] * mean[2])
    for _ in range(200):
        factor = ascend_normal(prec, linear, mean, free=free, size=(2, 3), order=(1, 0))
        mean = factor.mean.T.ravel()
    assert_allclose(mean, expected)
    assert_allclose(factor.var.T.ravel(), free / prec.diagonal())
