"""The compiled functions and variates, against scipy."""

import ctypes
import math

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from virdsl.inference.modules.machine_code import compiled_address
from virdsl.native.declarations import Matrix, Record, Vector, kernel
from virdsl.native.kernels import draws, linear, mixing, random, tails
from virdsl.native.kernels import functions as fn
from virdsl.native.kernels.work import Work
from virdsl.native.sampler import draw_from, new_work


class Job(Record):
    w: Work
    which: int
    given: Vector
    x: Vector
    out: Matrix


@kernel
def functions(job: Job) -> None:
    out = job.out
    for i in range(len(job.x)):
        x = job.x[i]
        out[0, i], out[1, i], out[2, i], out[3, i] = fn.exp(x), fn.expm1(x), fn.log(x), fn.log1p(x)
        out[4, i], out[5, i], out[6, i] = fn.expit(x), fn.log_expit(x), fn.logaddexp(x, 0.3)
        out[7, i], out[8, i], out[9, i] = fn.gammaln(x), fn.digamma(x), tails.log_ndtr(x)


@kernel
def tail(job: Job) -> None:
    x, a, b, upper = job.x[0], job.given[0], job.given[1], job.which
    job.out[0, 0] = tails.log_gamma_tail(x, a, upper)
    job.out[1, 0] = tails.log_beta_tail(x, a, b, upper)
    job.out[2, 0] = tails.log_t_tail(x, a, upper)


@kernel
def variates(job: Job) -> None:
    w, g, k, out = job.w, job.given, job.which, job.out[0]
    for i in range(len(out)):
        if k == 0:
            out[i] = random.normal(w)
        elif k == 1:
            out[i] = draws.gamma(w, g[0], g[1])
        elif k == 2:
            out[i] = draws.beta(w, g[0], g[1])
        elif k == 3:
            out[i] = draws.truncated_normal(w, 0.0, 1.0, g[0], g[1])
        elif k == 4:
            out[i] = draws.one_sided_normal(w, g[0], 4.0, -1.0, 1.0)
        elif k == 5:
            out[i] = mixing.gig(w, g[0], g[1], g[1])
        elif k == 6:
            out[i] = mixing.gig_half(w, g[0], g[1], g[1])
        elif k == 7:
            out[i] = mixing.truncated_gig(w, g[0], 2.0, 0.0, g[1], math.inf)
        elif k == 8:
            out[i] = draws.poisson(w, g[0])
        elif k == 9:
            out[i] = draws.binomial(w, g[0], g[1])
        else:
            out[i] = mixing.polya_gamma(w, g[0], g[1])


@kernel
def root(job: Job) -> None:
    job.which = linear.factorise(job.out)


def run(function, out, which=0, given=(), x=()):
    rng, work = np.random.default_rng(5), new_work()
    draw_from(work, rng)
    job = Job(w=work, which=which, given=given, x=x, out=out)
    ctypes.CFUNCTYPE(None, ctypes.c_int64)(compiled_address(function))(job.address)
    return job


def test_the_functions_of_one_number_are_scipys_over_the_whole_range():
    sizes = np.concatenate([np.logspace(-320, 300, 400), np.linspace(0.01, 40, 700), [709.7, 710, 745, 746, np.inf]])
    x = np.concatenate([sizes, -sizes, [0.0, np.nan, -1.0]])
    found = run(functions, np.zeros((10, len(x))), x=x).out
    with np.errstate(all="ignore"):
        plain = [np.exp(x), np.expm1(x), np.log(x), np.log1p(x), special.expit(x), special.log_expit(x)]
        for ours, theirs in zip(found, plain, strict=False):
            np.testing.assert_allclose(ours, theirs, rtol=2e-15, atol=1e-307)
        np.testing.assert_allclose(found[6], np.logaddexp(x, 0.3), rtol=2e-15)
        usual = (np.abs(x) > 1e-300) & (np.abs(x) < 1e300)
        np.testing.assert_allclose(found[7, usual], special.gammaln(x[usual]), rtol=1e-14, atol=2e-14)
        np.testing.assert_allclose(found[8, usual & (x > 0)], special.psi(x[usual & (x > 0)]), rtol=1e-13, atol=1e-13)
        np.testing.assert_allclose(found[9], special.log_ndtr(x), rtol=1e-12, atol=1e-307)
    assert found[7, x == 0] == np.inf


@pytest.mark.parametrize(
    ("row", "x", "a", "b", "upper"),
    [
        *[(0, 2, 3, 1, 1), (0, 2000, 3, 1, 1), (0, 10, 900, 1, 0), (1, 0.3, 2, 5, 1), (1, 1e-20, 0.01, 5, 1)],
        *[(1, 0.2, 900, 40, 0), (1, 0.9, 3, 700, 1), (2, 0.2, 4, 1, 1), (2, -3, 4, 1, 1), (2, 1e4, 300, 1, 1)],
    ],
)
def test_a_tail_is_right_even_where_it_underflows(row, x, a, b, upper):
    with mpmath.workdps(400):
        x = mpmath.mpf(x)
        if row == 0:
            exact = mpmath.gammainc(a, *((x, mpmath.inf) if upper else (0, x)), regularized=True)
        elif row == 1:
            exact = mpmath.betainc(*((b, a, 0, 1 - x) if upper else (a, b, 0, x)), regularized=True)
        else:
            outer = mpmath.betainc(a / 2, 0.5, 0, a / (a + x * x), regularized=True) / 2
            exact = outer if x > 0 else 1 - outer
        expected = float(mpmath.log(exact))
    assert run(tail, np.zeros((3, 1)), upper, [a, b], [float(x)]).out[row, 0] == pytest.approx(expected, rel=1e-11)


def above(law, bound):
    return lambda x: -np.expm1(law.logsf(x) - law.logsf(bound))


LAWS = [
    (0, (), stats.norm.cdf),
    *((1, (shape, 2), stats.gamma(shape, scale=0.5).cdf) for shape in (0.05, 1, 1.5, 300)),
    *((2, shapes, stats.beta(*shapes).cdf) for shapes in ((0.3, 2), (4, 9))),
    *((3, ends, stats.truncnorm(*ends).cdf) for ends in ((-1, 5), (-0.5, 1), (-9, -8), (1, 1.01), (2, np.inf))),
    *((4, (mean, 0), stats.truncnorm(-np.inf, 2 - 2 * mean, mean, 0.5).cdf) for mean in (0.5, 1.3, 9)),
    (5, (-1.7, 0.8), stats.geninvgauss(-1.7, 0.8).cdf),
    (6, (-0.5, 0.8), stats.invgauss(1 / 0.8, scale=0.8).cdf),
    *((7, (3, bound), above(stats.gamma(3), bound)) for bound in (1, 25)),
]


@pytest.mark.parametrize(("which", "given", "cdf"), LAWS)
def test_a_continuous_variate_has_scipys_distribution(which, given, cdf):
    job = run(variates, np.zeros((1, 4000 if which == 5 else 50_000)), which, given)
    assert not job.w.trouble
    assert stats.kstest(job.out[0], cdf).pvalue > 1e-4


def test_the_normals_tail_has_its_mass():
    x = np.abs(run(variates, np.zeros((1, 3_000_000))).out[0])
    for bound in (3.0, 3.7, 4.2):
        assert stats.binomtest(int((x > bound).sum()), len(x), 2 * stats.norm.sf(bound)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("which", "given", "law"),
    [
        *((8, (mean,), stats.poisson(mean)) for mean in (0.7, 30, 5e4)),
        *((9, pair, stats.binom(*pair)) for pair in ((7, 0.3), (900, 0.02), (10**6, 0.6))),
    ],
)
def test_a_count_has_scipys_distribution(which, given, law):
    x = run(variates, np.zeros((1, 50_000)), which, given).out[0]
    uniform = law.cdf(x) - np.random.default_rng(0).random(len(x)) * law.pmf(x)
    assert stats.kstest(uniform, "uniform").pvalue > 1e-4


@pytest.mark.parametrize(("shape", "tilt"), [(1, 0.01), (1, 4), (5.5, 1), (80, 2)])
def test_a_polya_gamma_has_its_laplace_transform(shape, tilt):
    x = run(variates, np.zeros((1, 100_000)), 10, [shape, tilt]).out[0]
    for t in np.array([0.5, 4]) / x.mean():
        exact = (np.cosh(tilt / 2) / np.cosh(np.sqrt(tilt**2 / 4 + t / 2))) ** shape
        assert stats.ttest_1samp(np.exp(-t * x), exact).pvalue > 1e-4


def test_an_improper_draw_is_left_to_numpy():
    assert run(variates, np.zeros((1, 1)), 1, [2, -1]).w.trouble


@pytest.mark.parametrize("order", [1, 3, 14, 130])
def test_a_root_is_numpys_and_needs_a_definite_matrix(order):
    a = np.random.default_rng(order).normal(size=(order, order + 3))
    job = run(root, np.triu(a @ a.T))
    assert job.which
    np.testing.assert_allclose(np.triu(job.out), np.linalg.cholesky(a @ a.T).T, atol=1e-10)
    assert not run(root, a @ a.T - 1.5 * np.linalg.eigvalsh(a @ a.T)[0] * np.eye(order)).which
