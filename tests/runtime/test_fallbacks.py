"""Samplers must keep known distributions, and grids must reproduce their moments and entropies."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from virdsl.runtime.fallback.classes import scan_classes
from virdsl.runtime.fallback.events import slice_positive_definite, slice_simplex
from virdsl.runtime.fallback.finite import ascend_finite, scan_finite
from virdsl.runtime.fallback.grid_search import fit_grid
from virdsl.runtime.fallback.slice import SliceTuning, slice_step
from virdsl.runtime.families.wrappers import PartlyKnownFactor, PointFactor

INF = np.inf
# Unnormalised log density, and the distribution that it belongs to.
TARGETS = {
    "narrow and far": (lambda x: -(((x - 1e3) / 1e-6) ** 2) / 2, stats.norm(1e3, 1e-6)),
    "wide": (lambda x: -((x / 1e6) ** 2) / 2, stats.norm(0, 1e6)),
    "cauchy": (lambda x: -np.log1p((x - 50) ** 2), stats.cauchy(50)),
    "gamma": (lambda x: -0.7 * np.log(x) - 1e4 * x, stats.gamma(0.3, scale=1e-4)),
    "beta": (lambda x: 2 * np.log(x + 1) - 0.3 * np.log(3 - x), stats.beta(3, 0.7, -1, 4)),
    "below": (lambda x: np.log(2 - x) - (2 - x) ** 2, stats.weibull_max(2, 2)),
}


@pytest.fixture
def rng():
    with np.errstate(all="ignore"):
        yield np.random.default_rng(0)


def follows(draws, distribution):
    return stats.kstest(np.ravel(draws), distribution.cdf).pvalue > 1e-4


def chain(step, x, warmup, count):
    draws = []
    for i in range(warmup + count):
        x = step(x, i < warmup)
        draws.append(x)
    return np.array(draws[warmup:])


def test_classes_partition_the_elements():
    seen = np.zeros((5, 3, 2))
    classes = scan_classes(seen.shape, (2, 0, 1))
    for where in classes:
        seen[where] += 1
    assert len(classes) == 6
    assert np.all(seen == 1)


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize("size", [(), (200,)])
def test_slice_finds_and_keeps_its_target_in_few_evaluations(rng, name, size):
    (log_density, target), tuning, calls = TARGETS[name], SliceTuning(size), []

    def step(x, adapt):
        return slice_step(rng, lambda x: calls.append(adapt) or log_density(x), x, tuning, adapt, *target.support())

    draws = chain(step, np.ones(size)[()], 300, 100 if size else 10_000)
    assert follows(draws[::5], target)
    assert calls.count(False) / len(draws) < (16 if size else 5)


def test_one_untuned_step_keeps_exact_draws_exact_under_mixed_bounds(rng):
    targets = [TARGETS[name][1] for name in ("cauchy", "gamma", "beta", "below")]
    x = np.column_stack([target.rvs(20_000, random_state=rng) for target in targets])

    def log_density(x):
        return np.column_stack([target.logpdf(column) for target, column in zip(targets, x.T, strict=True)])

    new = slice_step(rng, log_density, x, SliceTuning(x.shape), False, *np.transpose([t.support() for t in targets]))
    assert np.all(new != x)
    assert all(follows(column, target) for target, column in zip(targets, new.T, strict=True))


def test_coupled_elements_move_by_class_and_known_ones_stay(rng):
    def log_density(x):
        jumps = np.diff(x, axis=1) ** 2 / 2
        return -np.pad(jumps, ((0, 0), (1, 0))) - np.pad(jumps, ((0, 0), (0, 1)))

    size, free = (1000, 4), np.arange(4) > 0
    tuning, classes = SliceTuning(size), scan_classes(size, (1, 2))
    x = chain(lambda x, a: slice_step(rng, log_density, x, tuning, a, classes=classes, free=free), np.ones(size), 0, 80)
    assert np.all(x[:, :, 0] == 1)
    assert follows(np.diff(x[-1], axis=1), stats.norm)


@pytest.mark.parametrize("size", [(), (150,)])
def test_counts(rng, size):
    tuning = SliceTuning(size)

    def step(x, adapt):
        return slice_step(rng, lambda x: x * np.log(2) - special.gammaln(x + 1), x, tuning, adapt, 1, 5, integer=True)

    draws = chain(step, np.full(size, 40)[()], 50, 100 if size else 1500)[::5].ravel()
    p = stats.poisson.pmf(np.arange(1, 6), 2)
    assert stats.chisquare(np.bincount(draws - 1), len(draws) * p / p.sum()).pvalue > 1e-4


@pytest.mark.parametrize("size", [(), (3,)])
def test_impossible_starts_and_improper_targets(rng, size):
    x = np.zeros(size)[()]
    assert np.all(slice_step(rng, lambda x: np.log(x - 300) - x, x, SliceTuning(size), True) > 300)
    with pytest.raises(FloatingPointError, match="positive density"):
        slice_step(rng, lambda x: x * np.nan, x, SliceTuning(size), True)
    tuning = SliceTuning(size)
    with pytest.raises(FloatingPointError, match="improper"):
        chain(lambda x, adapt: slice_step(rng, special.log_expit, x, tuning, adapt), x, 200, 20_000)


@pytest.mark.parametrize("batch", [(), (300,)])
@pytest.mark.parametrize("alpha", [(0.3, 2, 5), (4, 0.5)])
def test_simplex(rng, batch, alpha):
    alpha = np.array(alpha)
    x, tuning = np.full((*batch, len(alpha)), 1 / len(alpha)), SliceTuning((*batch, len(alpha)))

    def step(x, adapt):
        return slice_simplex(rng, lambda x: np.log(x) @ (alpha - 1), x, tuning, adapt)

    draws = chain(step, x, 20, 30 if batch else 1500)[::5]
    assert_allclose(draws.sum(-1), 1)
    assert all(follows(draws[..., k], stats.beta(a, alpha.sum() - a)) for k, a in enumerate(alpha))


@pytest.mark.parametrize("batch", [(), (200,)])
def test_positive_definite(rng, batch):
    scale, df = np.array([[2, 0.8], [0.8, 1]]), 4
    x, tuning = np.tile(np.eye(2), (*batch, 1, 1)), SliceTuning((*batch, 2, 2))

    def log_density(x):
        return (df - 3) / 2 * np.linalg.slogdet(x)[1] - (np.linalg.inv(scale) * x).sum((-2, -1)) / 2

    step = lambda x, adapt: slice_positive_definite(rng, log_density, x, tuning, adapt)  # noqa: E731
    draws = chain(step, x, 20, 30 if batch else 1000)[::5]
    for w in np.array([[1, 0], [0, 1], [1, -1]]):
        assert follows(w @ draws @ w, stats.chi2(df, scale=w @ scale @ w))


def test_finite_scan_matches_enumeration(rng):
    table = rng.normal(size=(3, 3))
    table[0, 2] = np.nan
    x = np.ones((5000, 3), dtype=np.int64)
    for _ in range(25):
        x = scan_finite(
            rng,
            lambda x: table[x[:, :1] - 1, x[:, 1:2] - 1],
            x,
            range(1, 4),
            scan_classes(x.shape, (1, 0)),
            np.array([True, True, False]),
        )
    counts, p = np.bincount(3 * x[:, 0] + x[:, 1] - 4), np.exp(table.ravel())
    assert counts[2] == 0
    assert np.all(x[:, 2] == 1)
    assert stats.chisquare(np.delete(counts, 2), np.delete(5000 * p / np.nansum(p), 2)).pvalue > 1e-4


def test_binary_ascent_is_the_mean_field_update(rng):
    design, y, classes = rng.normal(size=(6, 3)), rng.normal(size=6), scan_classes((3,), (0,))

    def expected(q):
        return -(((y - design @ q.mean) ** 2).sum() + (design**2).sum(0) @ q.var) / 2

    p = np.array([1.0, 0.0, 1.0])
    factor = ascend_finite(expected, PointFactor(p.copy()), 0, classes)
    for j in range(3):
        p[j] = 0
        p[j] = special.expit(design[:, j] @ (y - design @ p - design[:, j] / 2))
    assert_allclose(factor.mean, p)
    blended = ascend_finite(lambda q: 2 * q.mean, factor, 0, None, step=0.25)
    assert_allclose(blended.logit, 0.75 * factor.logit + 0.5)
    assert ascend_finite(lambda q: 2 * q.mean, PointFactor(0.0), 0, None).mean == pytest.approx(special.expit(2))


def test_categorical_ascent_with_a_known_cell(rng):
    table, free, values = rng.normal(size=(4, 4)), np.array([True, True, False]), np.array([np.nan, np.nan, 3])

    def expected(q):
        return sum(a @ table @ b for a, b in itertools.pairwise(q.probabilities))

    factor = ascend_finite(expected, PointFactor(np.array([1, 2, 3]), 4), 4, scan_classes((3,), (0,)), free, values)
    first = special.softmax(table[:, 1])
    assert_allclose(factor.probabilities, [first, special.softmax(first @ table + table[:, 2]), np.eye(4)[2]])
    assert factor.total_entropy == pytest.approx(special.entr(factor.probabilities).sum())


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.parametrize("size", [(), (2, 3)])
def test_grid_reproduces_known_distributions(rng, name, size):
    log_density, target = TARGETS[name]
    factor = fit_grid(log_density, PointFactor(np.ones(size)), *target.support())
    assert_allclose(factor.entropy, np.full(size, target.entropy()), atol=1e-6)
    if name != "cauchy":
        assert_allclose((factor.mean - target.mean()) / target.std(), 0, atol=1e-6)
        assert_allclose(factor.var, target.var(), rtol=1e-6)
    for p in (0.025, 0.5, 0.9):
        assert_allclose(target.cdf(factor.quantile(p)), np.full(size, p), atol=2e-3)
    assert follows(factor.sample(rng, 1000), target)
    rebuilt = type(factor)(**{field: getattr(factor, field) for field in factor.fields})
    assert np.array_equal(rebuilt.nodes, factor.nodes)


def test_grid_elements_differ_and_known_cells_are_ignored(rng):
    shape, rate = np.array([2.5, 40, 1e6, np.nan]), np.array([1e-9, 1, 1e9, 1])
    previous = PartlyKnownFactor(PointFactor(np.ones(4)), np.isfinite(shape), np.ones(4))
    factor = fit_grid(lambda x: (shape[:, None] - 1) * np.log(x) - rate[:, None] * x, previous, 0.0)
    assert_allclose(factor.mean_log[:3], (special.digamma(shape) - np.log(rate))[:3])
    assert_allclose(factor.mean_inverse[:3], (rate / (shape - 1))[:3])


def test_grid_resolves_two_modes(rng):
    factor = fit_grid(lambda x: np.logaddexp(-(x**2) / 2, np.log(3) - (x - 9) ** 2 / 2), PointFactor(0.0))
    assert (factor.mean, factor.var) == pytest.approx((6.75, 1 + 81 * 3 / 16), rel=1e-6)


@pytest.mark.parametrize("penalty", [np.abs, np.cosh, lambda x: 2 * np.log1p(x**2)])
def test_a_grid_update_never_lowers_the_bound(rng, penalty):
    factor = fit_grid(lambda x: -penalty(x), PointFactor(0.0))
    for i in range(300):

        def log_density(x, i=i):
            return -penalty((x - i / 100) * 1.004**i)

        before = factor.weights @ log_density(factor.nodes) + factor.entropy
        factor = fit_grid(log_density, factor)
        assert factor.weights @ log_density(factor.nodes) + factor.entropy > before - 1e-12
    assert factor.mean == pytest.approx(2.99, abs=0.01)


def test_grid_steps_blend_natural_parameters(rng):
    factor, shape, rate = fit_grid(lambda x: 2 * np.log(x) - x, PointFactor(np.ones(2)), 0.0), 3, 1
    for _ in range(40):
        factor = fit_grid(lambda x: 29 * np.log(x) - np.array([[10], [500]]) * x, factor, 0.0, step=0.1)
        shape, rate = 0.9 * shape + 3, 0.9 * rate + np.array([1, 50])
        assert_allclose(factor.mean, shape / rate, rtol=1e-3)


@pytest.mark.parametrize(
    ("log_density", "lower"), [(np.zeros_like, -INF), (special.log_expit, -INF), (lambda x: -np.log(x) - x, 0.0)]
)
def test_an_improper_grid_is_refused(rng, log_density, lower):
    with pytest.raises(FloatingPointError, match="improper"):
        fit_grid(log_density, PointFactor(1.0), lower)


def test_a_node_with_no_weight_cannot_spoil_an_expectation():
    def log_density(x):
        return np.where(x < 3, -(x**2) / 2, -np.inf)

    with np.errstate(all="ignore"):
        factor = fit_grid(log_density, PointFactor(0.0))
    assert not factor.weights.all()
    assert factor.weights @ log_density(factor.nodes) == pytest.approx(-factor.mean_square / 2)
