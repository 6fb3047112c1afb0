import math
from fractions import Fraction

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from virdsl.runtime import log_tails, logs
from virdsl.runtime.arrays import encode_labels, fill_missing, require_memory, scatter_add
from virdsl.runtime.squares import SumOfSquares
from virdsl.runtime.starts.dispersed import start_clusters, start_real
from virdsl.runtime.statistics import column_mean, column_sd, spline_basis, spline_knots


@pytest.fixture
def rng():
    with np.errstate(all="ignore"):
        yield np.random.default_rng(0)


@pytest.mark.parametrize("rows", [0, 7, 9000])
@pytest.mark.parametrize("trailing", [(), (1,), (2, 3)])
def test_scatter_add_matches_add_at(rng, rows, trailing):
    first, second = rng.integers(4, size=(rows, 1)), rng.integers(5, size=2)
    for positions, leading in [((first[:, 0],), (6,)), ((first, second), (6, 5)), ((2,), (3,))]:
        for values in (1, rng.normal(size=np.broadcast(*positions).shape + trailing)):
            expected = np.zeros(leading + trailing)
            np.add.at(expected, positions, values)
            result = scatter_add(leading + trailing, positions, values)
            assert result.dtype == float
            np.testing.assert_allclose(result, expected, atol=1e-10)


def test_logs_at_the_edges(rng):
    np.testing.assert_array_equal(logs.safe_log(np.array([0, -1, 1])), [-1e100, np.nan, 0])
    assert (logs.safe_log(0.0), logs.safe_log(math.e), logs.log_step(-0.1), logs.log_step(0)) == (-1e100, 1, -np.inf, 0)
    a, b = np.array([0, -1000, 3, -np.inf, 2]), np.array([-1e-20, -1001, -np.inf, -np.inf, 2])
    expected = [math.log(1e-20), -1000 + math.log(1 - 1 / math.e), 3, -np.inf, -np.inf]
    np.testing.assert_allclose(logs.log_diff_exp(a, b), expected)
    np.testing.assert_allclose(logs.log_multigamma(np.array([2.5, 9]), 3), special.multigammaln([2.5, 9], 3))


@pytest.mark.parametrize(
    ("tail", "parameters", "reference"),
    [
        (log_tails.log_gamma_tail, (2.5,), stats.gamma(2.5)),
        (log_tails.log_beta_tail, (2.5, 0.7), stats.beta(2.5, 0.7)),
        (log_tails.log_t_tail, (3.5,), stats.t(3.5)),
        (log_tails.log_inv_gaussian_tail, (2.0, 5.0), stats.invgauss(2 / 5, scale=5)),
        (log_tails.log_gig_tail, (-1.3, 2.0, 8.0), stats.geninvgauss(-1.3, 4, scale=2)),
        (log_tails.log_gig_tail, (1.3, 2.0, 0.0), stats.gamma(1.3)),
        (log_tails.log_gig_tail, (1.3, 2.0, 1e-300), stats.gamma(1.3)),
        (log_tails.log_gig_tail, (-1.3, 0.0, 2.0), stats.invgamma(1.3)),
    ],
)
def test_tails_match_scipy_on_and_off_the_support(rng, tail, parameters, reference):
    x = np.array([-np.inf, -1, 0, 0.3, 0.9, 1, 4, np.inf])
    for upper, expected in [(True, reference.logsf(x)), (False, reference.logcdf(x))]:
        np.testing.assert_allclose(tail(x, *parameters, upper), expected, rtol=1e-7, atol=1e-12)
        np.testing.assert_allclose([tail(float(v), *parameters, upper) for v in x], expected, rtol=1e-7, atol=1e-12)


def test_tails_far_out(rng):
    def inv_gaussian_survival(x, mean, shape):
        root = mpmath.sqrt(mpmath.mpf(shape) / x)
        second = mpmath.exp(2 * shape / mean) * mpmath.ncdf(-root * (x / mean + 1))
        return mpmath.ncdf(-root * (x / mean - 1)) - second

    with mpmath.workdps(60):
        big = mpmath.mpf(10) ** 4
        pairs = [
            (log_tails.log_gamma_tail(2000.0, 2.5, True), mpmath.gammainc(2.5, 2000, regularized=True)),
            (log_tails.log_gamma_tail(3.0, 400.0, False), mpmath.gammainc(400, 0, 3, regularized=True)),
            (log_tails.log_beta_tail(0.01, 300.0, 2.5, False), mpmath.betainc(300, 2.5, 0, 0.01, regularized=True)),
            (log_tails.log_beta_tail(0.75, 2.5, 900.0, True), mpmath.betainc(900, 2.5, 0, 0.25, regularized=True)),
            (log_tails.log_t_tail(-1e4, 200.0, False), mpmath.betainc(100, 0.5, 0, 200 / (200 + big**2), True) / 2),
            (log_tails.log_inv_gaussian_tail(1e4, 2.0, 4.0, True), inv_gaussian_survival(big, 2, 4)),
            (log_tails.log_inv_gaussian_tail(1e12, 2.0, 4.0, True), inv_gaussian_survival(big**3, 2, 4)),
            *((log_tails.log_bessel_k(v, x), mpmath.besselk(v, x)) for v, x in [(250, 1e-8), (-3, 1e-300), (1, 1e12)]),
        ]
        for found, exact in pairs:
            assert found == pytest.approx(float(mpmath.log(exact)), rel=1e-11)


@pytest.mark.parametrize("shape", [(70_000,), (5000, 9), (40, 2, 3)])
def test_column_statistics_survive_an_offset(rng, shape):
    x = 1e9 + rng.normal(size=shape)
    np.testing.assert_allclose(column_mean(x) - 1e9, (x - 1e9).mean(0), atol=1e-5)
    np.testing.assert_allclose(column_sd(x), (x - 1e9).std(0, ddof=1), rtol=1e-12)
    assert np.all(column_sd(np.full(shape, 0.1)) == 0)


def test_splines_reproduce_lines_inside_and_outside_the_range(rng):
    x = rng.uniform(2, 5, 50)
    knots = spline_knots(x, 9)
    np.testing.assert_allclose(knots[[3, -4]], [x.min(), x.max()])
    new = np.linspace(-3, 11, 24).reshape(4, 6)
    basis = spline_basis(new, knots)
    np.testing.assert_allclose(basis.sum(-1), 1)
    np.testing.assert_allclose(basis @ knots[2:-2], new)
    np.testing.assert_allclose(np.diff(spline_basis(np.array([6.0, 7, 8]), knots), 2, axis=0), 0, atol=1e-12)
    assert spline_basis(7.0, knots) @ knots[2:-2] == pytest.approx(7)


@pytest.mark.parametrize("case", ["plain", "offset", "perfect", "duplicate", "far column", "wide"])
@pytest.mark.parametrize("weighted", [False, True])
def test_sum_of_squares_matches_exact_arithmetic(rng, case, weighted):
    rows = 3 if case == "wide" else 60
    design, theta = np.column_stack([np.ones(rows), rng.normal(size=(rows, 3))]), rng.normal(size=4)
    noise = 1e-8 if case == "perfect" else 1.0
    theta[0] += 1e8 * (case == "offset")
    if case == "duplicate":
        design[:, 3], theta[2:] = design[:, 2], (1e6, -1e6)
    design[:, 1] += 1e8 * (case == "far column")
    response = design @ theta + noise * rng.normal(size=rows)
    weight = rng.integers(3, size=rows) + 0.5 if weighted else 2.0
    exact = np.vectorize(Fraction)
    expected = float((exact(weight) * (exact(response) - exact(design) @ exact(theta)) ** 2).sum())
    for gram in (None, design.T * weight @ design):
        assert SumOfSquares(design, response, weight, gram)(theta) == pytest.approx(expected, rel=1e-7, abs=0)


def test_starts_are_dispersed_and_inside_their_bounds(rng):
    lower, upper = np.array([-np.inf, 0, -np.inf, 5, -1e9, 1e20]), np.array([np.inf, np.inf, -7, 5.001, 1e9, np.inf])
    starts = start_real(rng, (500, 6), lower, upper)
    assert np.all((starts > lower) & (starts < upper))
    assert np.abs(starts[:, :5]).max() < 9
    assert 0.8 < starts[:, 0].std() < 1.2
    assert type(start_real(rng, ())) is float


def test_clusters_are_found_despite_scale_and_missing_cells(rng):
    truth = rng.integers(3, size=300)
    features = 1e6 * (10 * truth[:, None] + rng.normal(size=(300, 4)) / 3)
    features[rng.integers(300, size=9), 0] = np.nan
    found = start_clusters(rng, (300,), 3, features, np.ones(300))
    assert len(set(zip(truth, found, strict=True))) == 3
    assert set(found) == set(start_clusters(rng, (300,), 3)) == {1, 2, 3}
    assert set(start_clusters(rng, (2,), 5, np.array([0.0, 1.0]))) == {1, 2}


def test_labels_missing_cells_and_memory():
    count, codes = encode_labels([10, 2, 10], np.array([[33.0, 2.0]]))
    assert (count, [c.tolist() for c in codes]) == (3, [[2, 1, 2], [[3, 1]]])
    assert encode_labels(["b", "10", "a", "9"])[1][0].tolist() == [4, 1, 3, 2]
    assert encode_labels(["10", "9"])[1][0].tolist() == [2, 1]
    assert encode_labels(pd.Series(pd.Categorical(["hi", "lo"], ["lo", "unused", "hi"])))[1][0].tolist() == [2, 1]
    with pytest.raises(ValueError, match="missing"):
        encode_labels([1.0, np.nan])
    assert fill_missing([0, np.nan, 1]).tolist() == [0, 1, 1]
    assert fill_missing([np.nan]).tolist() == [1]
    require_memory("a small matrix", 100)
    with pytest.raises(MemoryError, match="a huge matrix"):
        require_memory("a huge matrix", 1e15)


def test_the_side_of_a_tail_may_be_given_as_a_number():
    x = np.array([0.5, 2.0, 1e7])
    with np.errstate(all="ignore"):
        tail = log_tails.log_inv_gaussian_tail
        np.testing.assert_array_equal(tail(x, 1.0, 2.0, 1), tail(x, 1.0, 2.0, True))
