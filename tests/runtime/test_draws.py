"""Every draw against scipy or a closed form. Each test has level 1e-5, so any seed passes."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from virdsl.runtime.families.beta import draw_beta
from virdsl.runtime.families.finite import draw_bernoulli, draw_categorical
from virdsl.runtime.families.gamma import draw_gamma, draw_inv_gamma
from virdsl.runtime.families.gig.draws import draw_gig, draw_truncated_gig
from virdsl.runtime.families.gig.half_order import draw_gig_half
from virdsl.runtime.families.log_normal import draw_log_normal
from virdsl.runtime.families.normal.interval import draw_normal, draw_truncated_normal
from virdsl.runtime.families.normal.one_sided import draw_one_sided_normal
from virdsl.runtime.families.polya_gamma import draw_polya_gamma, polya_gamma_excess
from virdsl.runtime.families.prior import draw_from_prior
from virdsl.runtime.families.simplex import draw_log_dirichlet, draw_log_stick_breaking
from virdsl.runtime.families.wishart import draw_inv_wishart, draw_wishart

INF = np.inf
LEVEL = 1e-5


@pytest.fixture
def rng():
    with np.errstate(all="ignore"):
        yield np.random.default_rng(0)


def assert_mean(draws, expected):
    error = draws.std(0) / np.sqrt(len(draws))
    assert np.all(np.abs(draws.mean(0) - expected) <= 4.5 * error)


def truncated(reference, lower, upper):
    if reference.cdf(lower) > 0.5:
        return lambda x: (reference.sf(lower) - reference.sf(x)) / (reference.sf(lower) - reference.sf(upper))
    return lambda x: (reference.cdf(x) - reference.cdf(lower)) / (reference.cdf(upper) - reference.cdf(lower))


def gig_cdf(p, a, b, lower=1e-12, upper=1e12):
    logs = np.linspace(np.log(lower), np.log(upper), 50001)
    log_density = p * logs - (a * np.exp(logs) + b * np.exp(-logs)) / 2
    mass = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), initial=0)
    return lambda x: np.interp(np.log(x), logs, mass / mass[-1])


CONTINUOUS = [
    (draw_normal, (1.0, 25.0), stats.norm(1, 0.2).cdf),
    (draw_gamma, (1.0, 3.0), stats.expon(scale=1 / 3).cdf),
    (draw_gamma, (0.3, 3.0), stats.gamma(0.3, scale=1 / 3).cdf),
    (draw_inv_gamma, (2.5, 3.0), stats.invgamma(2.5, scale=3).cdf),
    (draw_log_normal, (1.0, 4.0), stats.lognorm(0.5, scale=np.e).cdf),
    (draw_beta, (0.5, 3.0), stats.beta(0.5, 3).cdf),
    (draw_gig, (250.0, 2.0, 3.0), gig_cdf(250, 2, 3)),
    (draw_gig, (-250.0, 1e-8, 3.0), gig_cdf(-250, 1e-8, 3)),
    (draw_gig, (0.0, 1e-8, 1e-8), gig_cdf(0, 1e-8, 1e-8)),
    (draw_gig, (-0.7, 2.0, 5.0), gig_cdf(-0.7, 2, 5)),
    (draw_gig, (0.05, 2.0, 0.0), stats.gamma(0.05).cdf),
    (draw_gig, (-3.0, 1e-300, 4.0), stats.invgamma(3, scale=2).cdf),
    (draw_gig_half, (0.5, 2.0, 5.0), gig_cdf(0.5, 2, 5)),
    (draw_gig_half, (0.5, 2.25, 0.0), stats.gamma(0.5, scale=2 / 2.25).cdf),
    (draw_gig_half, (-0.5, 2.0, 5.0), stats.invgauss(np.sqrt(2.5) / 5, scale=5).cdf),
    (draw_gig_half, (-0.5, 1e-34, 2.25), stats.levy(scale=2.25).cdf),
    (draw_truncated_gig, (3.0, 4.0, 0.0, -INF, 1.0), truncated(stats.gamma(3, scale=0.5), 0, 1)),
    (draw_truncated_gig, (3.0, 4.0, 0.0, 100.0, INF), truncated(stats.gamma(3, scale=0.5), 100, INF)),
    (draw_truncated_gig, (-2.0, 0.0, 6.0, 0.5, 4.0), truncated(stats.invgamma(2, scale=3), 0.5, 4)),
    (draw_truncated_gig, (0.5, 0.0, 6.0, 0.0, 100.0), gig_cdf(0.5, 0, 6, upper=100)),
    (draw_truncated_gig, (0.0, 0.0, 0.0, 2.0, 50.0), stats.loguniform(2, 50).cdf),
    (draw_truncated_gig, (-1.5, 0.0, 0.0, 1.0, INF), stats.pareto(1.5).cdf),
    (draw_truncated_normal, (1.0, 4.0, 0.0, 1.5), stats.truncnorm(-2, 1, 1, 0.5).cdf),
    (draw_truncated_normal, (1.0, 4.0, -INF, INF), stats.norm(1, 0.5).cdf),
    (draw_truncated_normal, (0.0, 1.0, -INF, -7.0), stats.truncnorm(-INF, -7).cdf),
    (draw_truncated_normal, (0.0, 1.0, 50.0, 50.01), stats.truncnorm(50, 50.01).cdf),
    (draw_truncated_normal, (np.nan, 0.0, 2.0, 5.0), stats.uniform(2, 3).cdf),
    (draw_one_sided_normal, (0.3, 1.0, -1.0, 0.0), stats.truncnorm(-INF, -0.3, 0.3).cdf),
    (draw_one_sided_normal, (-40.0, 1.0, 1.0, 0.0), stats.truncnorm(40, INF, -40).cdf),
    (draw_one_sided_normal, (-1e9, 1.0, 1.0, 0.0), stats.expon(scale=1e-9).cdf),
    (draw_one_sided_normal, (1.0, 4.0, 1.0, 1.5), stats.truncnorm(1, INF, 1, 0.5).cdf),
    (draw_one_sided_normal, (1.0, 4.0, -1.0, INF), stats.norm(1, 0.5).cdf),
]


@pytest.mark.parametrize(("draw", "parameters", "cdf"), CONTINUOUS)
def test_scalars_and_arrays_have_the_right_distribution(rng, draw, parameters, cdf):
    scalars = [draw(rng, *parameters) for _ in range(300)]
    assert all(isinstance(x, float) for x in scalars)
    assert stats.kstest(scalars, cdf).pvalue > LEVEL
    columns = [x if draw is draw_gig_half and k == 0 else np.full(3, x) for k, x in enumerate(parameters)]
    for given in (parameters, columns):
        draws = draw(rng, *given, (5000, 3))
        assert draws.shape == (5000, 3)
        assert stats.kstest(draws.ravel(), cdf).pvalue > LEVEL
    assert draw(rng, *parameters, (0,)).shape == (0,)


def test_elements_keep_their_own_parameters(rng):
    mean, side = np.array([-40.0, 0.5, 9.0, -1.0]), np.array([1.0, 1.0, -1.0, -1.0])
    lower, upper = np.where(side > 0, 0, -INF), np.where(side > 0, INF, 0)
    expected = stats.truncnorm(lower - mean, upper - mean, mean).mean()
    assert_mean(draw_one_sided_normal(rng, mean, 1.0, side, 0.0, (20000, 4)), expected)
    assert_mean(draw_truncated_normal(rng, mean, 1.0, lower, upper, (20000, 4)), expected)
    transposed = np.tile(mean, (20000, 1)).T
    assert_mean(draw_one_sided_normal(rng, transposed, np.ones(1), side[:, None], 0.0, (4, 20000)).T, expected)
    p, a, b = np.array([[3.0, -6.0, 0.2], [2.0, 0.0, 4.0], [0.0, 5.0, 9.0]])
    assert_mean(draw_gig(rng, p, a, b, (20000, 3)), [3, 0.5, 1.5 * special.kv(1.2, 6) / special.kv(0.2, 6)])


def test_vague_distributions_stay_inside_their_supports(rng):
    for draw in (draw_gamma, draw_inv_gamma):
        draws = np.append(draw(rng, 0.001, 0.001, (2000,)), [draw(rng, 0.001, 0.001) for _ in range(50)])
        assert np.isfinite(draws**2).all()
        assert (draws**2 > 0).all()
    draws = draw_beta(rng, 0.001, 0.001, (2000,))
    assert 0 < draws.min() < draws.max() < 1


@pytest.mark.parametrize(
    ("draw", "parameters"),
    [
        (draw_gamma, (0.0, 1.0)),
        (draw_gamma, (-1.0, 1.0)),
        (draw_gamma, (1.0, 0.0)),
        (draw_gamma, (2.0, -1.0)),
        (draw_gamma, (2.0, np.nan)),
        (draw_normal, (0.0, 0.0)),
        (draw_beta, (0.0, 1.0)),
        (draw_gig, (1.0, 0.0, 1.0)),
        (draw_gig, (0.0, 1.0, 0.0)),
        (draw_gig, (1.0, -1.0, 1.0)),
        (draw_gig_half, (0.5, 0.0, 1.0)),
        (draw_gig_half, (0.5, 1.0, -1.0)),
        (draw_truncated_gig, (0.0, 0.0, 0.0, 0.0, 1.0)),
        (draw_truncated_gig, (1.0, 1.0, 0.0, 2.0, 1.0)),
        (draw_truncated_normal, (0.0, 0.0, 0.0, INF)),
        (draw_truncated_normal, (0.0, 1.0, 2.0, 1.0)),
    ],
)
@pytest.mark.parametrize("size", [(), (3,)])
def test_improper_distributions_are_refused(rng, draw, parameters, size):
    with pytest.raises(FloatingPointError, match="improper"):
        draw(rng, *parameters, size)


def test_finite_draws(rng):
    assert_mean(draw_bernoulli(rng, np.array([-INF, 0.7, 1e100]), (20000, 3)), [0, special.expit(0.7), 1])
    p = np.array([[0.2, 0.0, 0.8], [0.0, 0.6, 0.4]])
    draws = draw_categorical(rng, np.log(p) + 900, (20000, 2))
    assert draws.dtype == np.int64
    assert_mean(draws[..., None] == [1, 2, 3], p)
    assert_mean(np.array([draw_categorical(rng, np.log(p[0])) for _ in range(500)])[:, None] == [1, 2, 3], p[0])
    assert draw_categorical(rng, np.zeros(1), (2,)).tolist() == [1, 1]
    with pytest.raises(FloatingPointError):
        draw_categorical(rng, np.full(3, -INF))
    with pytest.raises(FloatingPointError):
        draw_bernoulli(rng, np.nan)


def test_log_weights_are_exact_for_tiny_concentrations(rng):
    alpha = np.array([1e-4, 2e-4, 3.0])
    logs = draw_log_dirichlet(rng, alpha, (20000, 3))
    assert_mean(logs[:, :2], special.digamma(alpha[:2]) - special.digamma(alpha.sum()))
    np.testing.assert_allclose(np.exp(logs).sum(-1), 1)


def test_stick_breaking_has_beta_breaks(rng):
    weights = np.exp(draw_log_stick_breaking(rng, np.array([4.0, 1.0, 3.0, 0.7]), (5000, 4)))
    left = weights[:, ::-1].cumsum(-1)[:, ::-1]
    for k, shapes in enumerate([(4, 2.7), (1, 2.7), (3, 0.7)]):
        assert stats.kstest(weights[:, k] / left[:, k], stats.beta(*shapes).cdf).pvalue > LEVEL


def test_wishart_means_with_a_correlated_matrix(rng):
    matrix, df = np.array([[2.0, 2.7], [2.7, 4.0]]), np.array([10.0, 13.0, 20.0])
    assert_mean(draw_inv_wishart(rng, 10.0, matrix, (20000, 2, 2)), matrix / 7)
    draws = draw_wishart(rng, df, matrix, (10000, 3, 2, 2))
    assert_mean(draws, df[:, None, None] * np.linalg.inv(matrix))
    np.testing.assert_array_equal(draws, draws.mT)
    with pytest.raises(FloatingPointError, match="improper"):
        draw_wishart(rng, 1.0, matrix, (2, 2))
    with pytest.raises(np.linalg.LinAlgError, match="positive definite"):
        draw_wishart(rng, 5.0, -matrix, (2, 2))


@pytest.mark.parametrize("shape", [0.1, 1.0, 2.7, 60.0])
@pytest.mark.parametrize("tilt", [0.0, -3.0, 25.0, 95.0, 1e4])
def test_polya_gamma_moments_and_laplace_transform(rng, shape, tilt):
    draws = draw_polya_gamma(rng, shape, tilt, (40000,))
    mean = shape * np.tanh(tilt / 2) / (2 * tilt) if tilt else shape / 4
    weights = 1 / (2 * np.pi**2 * (np.arange(200000) + 0.5) ** 2 + tilt**2 / 2)
    assert_mean(draws, mean)
    assert_mean((draws - mean) ** 2, shape * weights @ weights)
    start, stop = tilt / 2, np.sqrt(tilt**2 / 4 + 2 / mean)
    assert_mean(np.exp(-4 * draws / mean), np.exp(shape * (np.logaddexp(start, -start) - np.logaddexp(stop, -stop))))


@pytest.mark.parametrize("shape", [0.003, 1.0, 11.0, 13.0, 1e4, 1e9])
def test_polya_gamma_has_its_first_three_cumulants_at_mixed_tilts(rng, shape):
    tilt = np.array([0.0, 2.0, 14.0, 16.0, 300.0])
    weights = 1 / (2 * np.pi**2 * (np.arange(200000)[:, None] + 0.5) ** 2 + tilt**2 / 2)
    mean = shape * np.array([1 / 4, *(np.tanh(tilt[1:] / 2) / (2 * tilt[1:]))])
    centred = draw_polya_gamma(rng, shape, tilt, (40000, 5)) - mean
    for power, cumulant in enumerate([0 * mean, (weights**2).sum(0), 2 * (weights**3).sum(0)], 1):
        if shape >= 1 or power == 1:  # higher moments of a tiny shape rest on a handful of draws
            assert_mean(centred**power, shape * cumulant)


def test_the_polya_gamma_jumps_lie_under_their_envelope():
    x, k = np.geomspace(1e-3, 20, 400), np.arange(1, 200)[:, None]
    exact = np.sqrt(8 * np.pi * x) * np.exp(-2 * np.pi**2 * k * (k - 1) * x).sum(0) - 1
    np.testing.assert_allclose(polya_gamma_excess(x), exact, atol=1e-13)
    assert np.all((exact > 0) & (exact < 6.32 * x))


def test_polya_gamma_with_no_trials_is_zero(rng):
    draws = draw_polya_gamma(rng, np.array([0.0, 1.0, 3.0]), 2.0, (10000, 3))
    assert_mean(draws, np.array([0, 1, 3]) * np.tanh(1) / 4)


PRIORS = [
    ("Normal", {"mean": 1, "sd": 2}, stats.norm(1, 2)),
    ("Normal", {"mean": 1, "var": 4}, stats.norm(1, 2)),
    ("HalfNormal", {"prec": 0.25}, stats.halfnorm(scale=2)),
    ("LogNormal", {"meanlog": 1, "sd": 0.5}, stats.lognorm(0.5, scale=np.e)),
    ("Laplace", {"loc": 1, "scale": 2}, stats.laplace(1, 2)),
    ("StudentT", {"df": 3, "loc": 1, "scale": 2}, stats.t(3, 1, 2)),
    ("Cauchy", {"loc": 1, "scale": 2}, stats.cauchy(1, 2)),
    ("HalfCauchy", {"scale": 3}, stats.halfcauchy(scale=3)),
    ("Gamma", {"shape": 2, "scale": 3}, stats.gamma(2, scale=3)),
    ("Exponential", {"rate": 4}, stats.expon(scale=0.25)),
    ("InvGamma", {"shape": 2, "scale": 3}, stats.invgamma(2, scale=3)),
    ("InvGaussian", {"mean": 2, "shape": 5}, stats.invgauss(0.4, scale=5)),
    ("GIG", {"p": 1, "a": 4, "b": 0}, stats.expon(scale=0.5)),
    ("Weibull", {"shape": 2, "rate": 4}, stats.weibull_min(2, scale=0.5)),
    ("Weibull", {"shape": 0.7, "scale": 3}, stats.weibull_min(0.7, scale=3)),
    ("Beta", {"a": 2, "b": 5}, stats.beta(2, 5)),
    ("Uniform", {"lower": -1, "upper": 3}, stats.uniform(-1, 4)),
]


@pytest.mark.parametrize(("name", "arguments", "reference"), PRIORS)
def test_continuous_priors_whole_and_truncated(rng, name, arguments, reference):
    assert isinstance(draw_from_prior(rng, name, (), **arguments), float)
    assert stats.kstest(draw_from_prior(rng, name, (5000,), **arguments), reference.cdf).pvalue > LEVEL
    for lower, upper in reference.ppf([[0.1, 0.7], [0.999, 1.0], [0.0, 0.01]]):
        draws = draw_from_prior(rng, name, (3000,), **arguments | {"lower": lower, "upper": upper})
        assert stats.kstest(draws, truncated(reference, lower, upper)).pvalue > LEVEL


@pytest.mark.parametrize(
    ("name", "arguments", "reference"),
    [
        ("Bernoulli", {"p": 0.3}, stats.bernoulli(0.3)),
        ("Binomial", {"n": 7.0, "p": 0.3}, stats.binom(7, 0.3)),
        ("Poisson", {"rate": 2.5}, stats.poisson(2.5)),
        ("NegBinomial", {"mean": 3, "size": 2}, stats.nbinom(2, 0.4)),
        ("Categorical", {"p": [0.25] * 4}, stats.randint(1, 5)),
    ],
)
def test_discrete_priors(rng, name, arguments, reference):
    draws = draw_from_prior(rng, name, (20000,), **arguments)
    assert_mean(draws[:, None] == np.arange(5), reference.pmf(np.arange(5)))
    assert np.shape(draw_from_prior(rng, name, (), **arguments)) == ()


def test_multinomial_and_improper_priors(rng):
    assert_mean(draw_from_prior(rng, "Multinomial", (5000, 3), n=10.0, p=[0.2, 0.3, 0.5]), [2, 3, 5])
    with pytest.raises(FloatingPointError, match="improper"):
        draw_from_prior(rng, "Flat", (2,), lower=0.0)
