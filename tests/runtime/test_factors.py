"""Every factor's statistics against adaptive quadrature of its density, or against scipy."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from virdsl.runtime.families.beta import BetaFactor
from virdsl.runtime.families.finite import BernoulliFactor, CategoricalFactor
from virdsl.runtime.families.gamma import GammaFactor, InvGammaFactor
from virdsl.runtime.families.gig.factor import GigFactor, TruncatedGigFactor
from virdsl.runtime.families.gig.half_order import GigHalfFactor
from virdsl.runtime.families.log_normal import LogNormalFactor
from virdsl.runtime.families.normal.interval import NormalFactor, TruncatedNormalFactor
from virdsl.runtime.families.normal.one_sided import OneSidedNormalFactor
from virdsl.runtime.families.polya_gamma import PolyaGammaFactor
from virdsl.runtime.families.simplex import DirichletFactor, StickBreakingFactor
from virdsl.runtime.families.wishart import InvWishartFactor, WishartFactor
from virdsl.runtime.families.wrappers import GRID_SIZE, MatrixPointFactor, PartlyKnownFactor, PointFactor, PowerFactor
from virdsl.runtime.registry import FACTORS

INF = np.inf
MATRIX = np.array([[2.0, 2.7], [2.7, 4.0]])


def assert_close(actual, expected, rtol=1e-8):
    np.testing.assert_allclose(actual, expected, rtol=rtol, equal_nan=False)


def assert_mean(draws, expected):
    assert np.all(np.abs(draws.mean(0) - expected) <= 4.5 * draws.std(0) / np.sqrt(len(draws)) + 1e-12)


class Reference:
    """Simpson's rule on a very fine grid, which is even in log x if `positive`."""

    def __init__(self, log_density, lower, upper, positive=True):
        self.grid = np.linspace(*(np.log([lower, upper]) if positive else (lower, upper)), 40001)
        self.x = np.exp(self.grid) if positive else self.grid
        jacobian = self.x if positive else 1.0
        self.log_density = log_density(self.x) - log_density(self.x).max()
        self.log_density -= np.log(integrate.simpson(np.exp(self.log_density) * jacobian, x=self.grid))
        self.density, self.positive = np.exp(self.log_density) * jacobian, positive

    def expect(self, values):
        return integrate.simpson(self.density * values, x=self.grid)

    def cdf(self, x):
        return np.interp(x, self.x, integrate.cumulative_trapezoid(self.density, self.grid, initial=0))


def gig(p, a, b, lower=1e-30, upper=1e30):
    return lambda x: (p - 1) * np.log(x) - (a * x + b / x) / 2, lower, upper


def normal(loc, prec, lower, upper):
    return lambda x: -prec * (x - lower) * (x + lower - 2 * loc) / 2, lower, upper, False


def sd_factor(shape, rate, size=()):
    return PowerFactor(GammaFactor(shape, rate, size), -2)


SCALAR = [
    (NormalFactor, (1.0, 25.0), normal(1, 25, -2, 4)),
    (TruncatedNormalFactor, (1.0, 4.0, 0.0, 1.5), normal(1, 4, 0, 1.5)),
    (TruncatedNormalFactor, (1.0, 4.0, -INF, INF), normal(1, 4, -6, 8)),
    (TruncatedNormalFactor, (45.0, 1.0, -INF, 1.0), normal(45, 1, 0, 1)),
    (TruncatedNormalFactor, (0.0, 1.0, 5.9, 6.11), normal(0, 1, 5.9, 6.11)),
    (TruncatedNormalFactor, (0.0, 1e-14, 1.0, 3.0), normal(0, 1e-14, 1, 3)),
    (TruncatedNormalFactor, (np.nan, 0.0, 1.0, 3.0), normal(0, 0, 1, 3)),
    (OneSidedNormalFactor, (0.3, 1.0, -1.0, 0.0), normal(0.3, 1, -12, 0)),
    (OneSidedNormalFactor, (-40.0, 1.0, 1.0, 0.0), normal(-40, 1, 0, 1)),
    (OneSidedNormalFactor, (-1e6, 1.0, 1.0, 0.0), normal(-1e6, 1, 0, 4e-5)),
    (OneSidedNormalFactor, (5.0, 25.0, -1.0, 3.0), normal(5, 25, 2, 3)),
    (OneSidedNormalFactor, (2.0, 25.0, 1.0, -INF), normal(2, 25, -1, 5)),
    (GammaFactor, (2.5, 3.0), gig(2.5, 6, 0)),
    (InvGammaFactor, (3.5, 3.0), gig(-3.5, 0, 6)),
    (sd_factor, (3.5, 3.0), (lambda x: -8 * np.log(x) - 3 / x**2, 1e-2, 1e8)),
    (LogNormalFactor, (1.0, 4.0), (stats.lognorm(0.5, scale=np.e).logpdf, 1e-4, 1e5)),
    (BetaFactor, (2.5, 4.0), (lambda x: 1.5 * np.log(x) + 3 * np.log1p(-x), 1e-12, 1 - 1e-12)),
    (GigFactor, (-0.7, 2.0, 5.0), gig(-0.7, 2, 5)),
    (GigFactor, (250.0, 2.0, 1e-8), gig(250, 2, 1e-8)),
    (GigFactor, (0.0, 1e-8, 4e-8), gig(0, 1e-8, 4e-8)),
    (GigFactor, (0.05, 1.0, 1e-20), gig(0.05, 1, 1e-20)),
    (GigFactor, (2.0, 1e6, 4e6), gig(2, 1e6, 4e6, 1.9, 2.1)),
    (GigFactor, (-4.0, 0.0, 3.0), gig(-4, 0, 3)),
    (GigHalfFactor, (0.5, 2.0, 5.0), gig(0.5, 2, 5)),
    (GigHalfFactor, (-0.5, 2.0, 5.0), gig(-0.5, 2, 5)),
    (GigHalfFactor, (0.5, 2.25, 1e-34), gig(0.5, 2.25, 1e-34, 1e-40)),
    (GigHalfFactor, (-0.5, 200.0, 500.0), gig(-0.5, 200, 500)),
    (TruncatedGigFactor, (3.0, 4.0, 0.0, -INF, 1.0), gig(3, 4, 0, upper=1)),
    (TruncatedGigFactor, (3.0, 4.0, 0.0, 100.0, INF), gig(3, 4, 0, 100, 130)),
    (TruncatedGigFactor, (0.5, 0.0, 6.0, 0.0, 1e4), gig(0.5, 0, 6, 1e-3, 1e4)),
    (TruncatedGigFactor, (0.0, 0.0, 0.0, 2.0, 50.0), gig(0, 0, 0, 2, 50)),
    (TruncatedGigFactor, (-2.5, 0.0, 0.0, 1.0, INF), gig(-2.5, 0, 0, 1)),
]


@pytest.mark.parametrize(("make", "parameters", "density"), SCALAR)
def test_scalar_families(make, parameters, density):
    truth = Reference(*density)
    x, mean = truth.x, truth.expect(truth.x)
    expected = {"mean": mean, "var": truth.expect((x - mean) ** 2), "mean_square": truth.expect(x**2)}
    expected["entropy"] = -truth.expect(truth.log_density)
    if truth.positive:
        expected |= {"mean_log": truth.expect(np.log(x)), "mean_inverse": truth.expect(1 / x)}
    columns = [v if make is GigHalfFactor and k == 0 else np.full(3, v) for k, v in enumerate(parameters)]
    for size, given in [((), parameters), ((2, 3), parameters), ((2, 3), columns)]:
        factor = make(*given, size)
        rebuilt = FACTORS[type(factor).__name__](**{name: getattr(factor, name) for name in factor.fields})
        for name, value in expected.items():
            assert np.shape(getattr(factor, name)) == size, name
            assert size or isinstance(getattr(factor, name), float), name
            np.testing.assert_allclose(getattr(factor, name), value, rtol=1e-8, atol=1e-20, err_msg=name)
            np.testing.assert_array_equal(getattr(rebuilt, name), getattr(factor, name))
        assert_close(factor.total_entropy, expected["entropy"] * np.prod(size))
        assert all(np.shape(value) == size for value in factor.parameters.values())
        assert np.shape(factor.quantile(0.1)) == size
        assert_close(truth.cdf(factor.quantile(0.1)), 0.1, 1e-2)
        if truth.positive:
            assert_close(factor.moment(-0.5), truth.expect(x**-0.5))
    draws = factor.sample(np.random.default_rng(0), 300)
    assert draws.shape == (300, 2, 3)
    assert stats.kstest(draws.ravel(), truth.cdf).pvalue > 1e-5


def test_moments_that_do_not_exist_are_infinite():
    assert GammaFactor(1.0, 2.0).mean_inverse == INF
    assert InvGammaFactor(0.7, 2.0).mean == InvGammaFactor(1.5, 2.0).var == INF
    assert GigFactor(-1.5, 0.0, 2.0).var == GigFactor(0.5, 1.0, 0.0).mean_inverse == INF
    assert sd_factor(0.4, 1.0).var == INF
    assert np.isinf(InvWishartFactor(2.5, MATRIX, (2, 2)).mean).all()


@pytest.mark.parametrize("shape", [0.001, 0.1, 7.0, 1e5])
def test_quadrature_matches_the_gamma_at_any_shape(shape):
    factor, truth = TruncatedGigFactor(shape, 6.0, 0.0, 0.0, INF), stats.gamma(shape, scale=1 / 3)
    assert (factor.family, factor.parameters["rate"]) == ("Gamma", 3.0)
    assert_close([factor.mean, factor.var, factor.entropy], [truth.mean(), truth.var(), truth.entropy()], 1e-10)
    assert_close(factor.mean_log, special.digamma(shape) - np.log(3), 1e-10)
    assert_close(factor.quantile(np.array([0.6, 0.975])), truth.ppf([0.6, 0.975]))


def test_improper_factors_are_refused():
    with pytest.raises(FloatingPointError, match="improper"):
        GammaFactor(-0.5, 1.0)
    with pytest.raises(FloatingPointError, match="improper"):
        _ = GigFactor(1.0, 0.0, 1.0).mean
    for factor in (GammaFactor(2.0, np.array([1.0, 0.0]), (2,)), NormalFactor(0.0, np.array([1.0, -1.0]), (2,))):
        with pytest.raises(FloatingPointError, match="improper"):
            _ = factor.total_entropy


def test_extra_log_statistics():
    assert_close(BetaFactor(2.5, 4.0).mean_log1m, stats.beta(2.5, 4).expect(lambda x: np.log1p(-x)))
    squared = PowerFactor(LogNormalFactor(1.0, 4.0), 0.5)
    assert_close([squared.var_log, squared.mean_log_square], [1, 5])


def test_finite_factors():
    p = np.array([[0.2, 0.0, 0.8], [0.1, 0.5, 0.4]])
    factor = CategoricalFactor(np.where(p > 0, np.log(p + 1e-300) + 800, -INF), (4, 2))
    assert factor.probabilities.shape == (4, 2, 3)
    assert_close(factor.probabilities[3], p)
    assert_close([factor.mean[0], factor.mean_square[0]], [p @ [1, 2, 3], p @ [1, 4, 9]])
    assert_close(factor.total_entropy, 4 * stats.entropy(p, axis=1).sum())
    assert_close(CategoricalFactor(np.log(p[1])).entropy, stats.entropy(p[1]))
    binary, truth = BernoulliFactor(np.array([-1e100, 0.7]), (2,)), stats.bernoulli([0, special.expit(0.7)])
    assert_close([binary.mean, binary.var, binary.entropy], [truth.mean(), truth.var(), truth.entropy()])


def test_dirichlet():
    alpha = np.array([0.5, 2.0, 4.0])
    factor, truth = DirichletFactor(alpha, (2, 3)), stats.dirichlet(alpha)
    assert_close([factor.mean[1], factor.var[1]], [truth.mean(), truth.var()])
    assert_close(factor.total_entropy, 2 * truth.entropy())
    assert_mean(np.log(factor.sample(np.random.default_rng(0), 5000)), factor.mean_log)


def test_stick_breaking():
    factor = StickBreakingFactor(np.array([4.0, 2.0, 3.0, 0.7]), (4,))
    draws = factor.sample(np.random.default_rng(0), 20000)
    assert_mean(draws, factor.mean)
    assert_mean(draws**2, factor.mean_square)
    assert_mean(np.log(draws), factor.mean_log)
    # The Jacobian from the breaks to the weights is the base measure, so this is the entropy of the breaks.
    assert_close(factor.entropy, stats.beta([4, 2, 3], [3.7, 2.7, 0.7]).entropy().sum())
    assert StickBreakingFactor(2.0, (1,)).mean.tolist() == [1]


@pytest.mark.parametrize(
    ("make", "truth"),
    [(WishartFactor, stats.wishart(10, np.linalg.inv(MATRIX))), (InvWishartFactor, stats.invwishart(10, MATRIX))],
)
def test_wisharts(make, truth):
    factor = make(np.array([12.0, 11.0, 10.0]), MATRIX, (3, 2, 2))
    assert_close([factor.mean[2], factor.var[2]], [truth.mean(), truth.var()])
    draws = factor.sample(np.random.default_rng(0), 5000)
    assert_mean(np.linalg.inv(draws), factor.mean_inverse)
    assert_mean(np.linalg.slogdet(draws)[1], factor.mean_logdet)
    assert_mean(-truth.logpdf(draws[:, 2].T), factor.entropy[2])
    assert_close(make(10.0, MATRIX, (2, 2)).total_entropy, factor.entropy[2])


@pytest.mark.parametrize("tilt", [0.0, 0.019, 0.021, -3.0, 40.0])
def test_polya_gamma_against_its_series(tilt):
    factor, untilted = PolyaGammaFactor(2.7, tilt), 2 * np.pi**2 * (np.arange(100000) + 0.5) ** 2
    weights = 1 / (untilted + tilt**2 / 2)
    assert_close(factor.mean, 2.7 * (weights.sum() + 1 / (2 * np.pi**2 * 100000)))
    assert_close(factor.var, 2.7 * weights @ weights)
    divergence = np.log1p(tilt**2 / 2 / untilted) - tilt**2 / 2 * weights
    assert_close(factor.mean_base, -2.7 * divergence.sum(), 1e-6)


def test_point_masses():
    point = PointFactor(np.array([0.0, 0.25]))
    with np.errstate(all="ignore"):
        assert_close(point.mean_log * [0, 1], [0, np.log(0.25)])
    assert_close((point.nodes * point.weights).sum(-1), [0, 0.25])
    assert point.nodes.shape == (2, GRID_SIZE)
    assert PointFactor(np.array([3, 1]), 3).probabilities.tolist() == [[0, 0, 1], [1, 0, 0]]
    matrix = MatrixPointFactor(MATRIX)
    assert_close(matrix.mean_logdet, np.log(0.71))
    assert_close(matrix.mean_inverse, np.array([[4, -2.7], [-2.7, 2]]) / 0.71)


def test_garbage_in_known_cells_does_not_leak():
    rng, free = np.random.default_rng(0), np.array([True, False])
    factor = PartlyKnownFactor(GammaFactor(3.0, np.array([2.0, np.nan]), (2,)), free, np.array([np.nan, 4.0]))
    assert_close([factor.mean, factor.var, factor.mean_inverse], [[1.5, 4], [0.75, 0], [1, 0.25]])
    assert_close(factor.moment(2), [3, 16])
    assert_close(factor.total_entropy, stats.gamma(3, scale=0.5).entropy())
    assert_close(factor.quantile(0.3), [stats.gamma(3, scale=0.5).ppf(0.3), 4])
    assert_mean(factor.sample(rng, 2000), [1.5, 4])
    assert not hasattr(factor, "probabilities")
    base = CategoricalFactor(np.log([[0.2, 0.3, 0.5], [np.nan] * 3]), (2,))
    labels = PartlyKnownFactor(base, free, np.array([0, 2]))
    assert_close(labels.probabilities, [[0.2, 0.3, 0.5], [0, 1, 0]])
    assert_mean(labels.sample(rng, 2000), [2.3, 2])


def test_whole_matrices_may_be_known():
    base = WishartFactor(10.0, MATRIX, (3, 2, 2))
    factor = PartlyKnownFactor(base, np.array([True, False, False])[:, None, None], MATRIX)
    assert_close(factor.mean_logdet, [base.mean_logdet[0], np.log(0.71), np.log(0.71)])
    assert_close(factor.mean_inverse[1], np.linalg.inv(MATRIX))
    assert_close(factor.total_entropy, stats.wishart(10, np.linalg.inv(MATRIX)).entropy())
