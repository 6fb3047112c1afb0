"""The sparse factorisation against dense linear algebra."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from virdsl.runtime.joint import elimination
from virdsl.runtime.joint.cholesky import Root
from virdsl.runtime.joint.design import Design
from virdsl.runtime.joint.layout import Coordinates, Layout
from virdsl.runtime.joint.low_rank import root_of
from virdsl.runtime.joint.sums import BlockSums
from virdsl.runtime.logs import trigamma
from virdsl.runtime.moves.scales import ScaleProposal

RNG = np.random.default_rng(0)


def effects(*labels, dense=3):
    design = np.hstack([RNG.normal(size=(len(labels[0]), dense)), *(np.eye(each.max() + 1)[each] for each in labels)])
    return design.T @ design + np.eye(design.shape[1])


def lattice(side):
    steps = np.diff(np.eye(side), axis=0)
    line = steps.T @ steps
    return np.kron(line, np.eye(side)) + np.kron(np.eye(side), line) + 0.1 * np.eye(side**2)


ROWS = np.arange(400)
PRECISIONS = {
    "dense": effects(ROWS % 5),
    "nested": effects(ROWS, ROWS // 4, ROWS // 16),
    "crossed": effects(RNG.integers(150, size=900), RNG.integers(120, size=900)),
    "lattice": lattice(20),
}


def factorised(prec):
    rows, columns = np.nonzero(np.tril(prec))
    plan, linear = elimination.Elimination(rows * len(prec) + columns, len(prec)), RNG.normal(size=len(prec))
    return Root(plan, prec[rows, columns], linear), linear, rows, columns


@pytest.mark.parametrize("name", PRECISIONS)
def test_the_root_gives_the_mean_the_determinant_and_the_covariance(name):
    prec = PRECISIONS[name]
    (root, linear, rows, columns), cov = factorised(prec), np.linalg.inv(prec)
    assert_allclose(root.mean, cov @ linear, atol=1e-9)
    assert 2 * root.log_det == pytest.approx(np.linalg.slogdet(prec)[1])
    assert_allclose(root.colour(root.whiten(np.eye(len(prec)))), cov, atol=1e-9)
    assert_allclose(root.uncolour(root.colour(linear)), linear, atol=1e-9)
    found = (root.loadings[rows] * root.loadings[columns]).sum(axis=1)
    found += root.bulk.cov[root.places(rows, columns)] if root.plan.bulk else 0
    assert_allclose(found, cov[rows, columns], atol=1e-9)


@pytest.mark.parametrize("exact", [True, False])
def test_dense_rows_stay_out_of_the_factor_although_the_rest_is_singular(exact, monkeypatch):
    monkeypatch.setattr(elimination, "LARGEST_TAIL", 2500 if exact else 0)
    prec, layout = PRECISIONS["lattice"] - 0.1 * np.eye(400), Layout(Coordinates((400,)))
    rows, weights = np.array([np.ones(400), ROWS / 400 * (ROWS > 50)]), np.array([1e4, 2.0])
    design = Design(layout, (2,), ((), (ROWS, rows, (400,))), total=1)
    (high, low), linear = np.nonzero(np.tril(prec)), RNG.normal(size=400)
    part = design.sums([0.0], [weights])
    sums = BlockSums(high * 400 + low, prec[high, low], linear) + 0.3 * part + 0.7 * part
    root = root_of(elimination.Elimination(sums.keys, 400), sums.entries, linear)
    cov = np.linalg.inv(prec := prec + rows.T * weights @ rows)
    assert root.plan.border == 0 and root.plan.exact == exact
    assert_allclose(root.mean, cov @ linear, atol=1e-6)
    assert_allclose([root.times(linear), sums.times(linear), sums.diagonal()], [*[prec @ linear] * 2, prec.diagonal()])
    assert_allclose(root.uncolour(root.colour(linear)), linear, atol=1e-8)
    if exact:
        assert 2 * root.log_det == pytest.approx(np.linalg.slogdet(prec)[1])
        assert_allclose(root.colour(root.whiten(np.eye(400))), cov, atol=1e-8)
        assert_allclose(design.covariances(root)[0, 0], np.diag(rows @ cov @ rows.T), rtol=1e-6)
        gaps = Design(layout, (19,), ((), (ROWS[:19], 1, ()), (ROWS[1:20], -1, ())))
        assert_allclose(gaps.covariances(root)[0, 0], np.diff(np.diff(cov[:20, :20]), axis=0).diagonal())


def test_nested_effects_cause_no_fill_in():
    plan = factorised(PRECISIONS["nested"])[0].plan
    assert plan.border == 3 and len(plan.below) <= 2 * 400 + 100


def test_too_dear_a_factorisation_keeps_the_means_and_the_border_exact(monkeypatch):
    monkeypatch.setattr(elimination, "LARGEST_TAIL", 20)
    prec = PRECISIONS["crossed"]
    (root, linear, _, _), cov = factorised(prec), np.linalg.inv(prec)
    assert not root.plan.exact
    assert_allclose(root.mean, cov @ linear, atol=1e-8)
    assert_allclose(root.loadings[:3] @ root.loadings.T, cov[:3], atol=1e-8)


def test_trigamma():
    x = np.geomspace(1e-4, 1e8, 50)
    assert_allclose(trigamma(x), special.polygamma(1, x), rtol=1e-7)


@pytest.mark.parametrize("nested", [False, True])
def test_a_plan_for_many_levels_takes_little_memory(nested):
    levels, first = 6000, np.repeat(np.arange(6000), 25)
    second = levels + (first // 2 if nested else RNG.integers(levels, size=len(first)))
    keys = np.unique(np.r_[second * 2 * levels + first, np.arange(2 * levels) * (2 * levels + 1)])
    layout = Layout(Coordinates((2 * levels,)))
    tracemalloc.start()
    plan = elimination.Elimination(keys, layout.size)
    assert Design(layout, (), ((), (0, 1.0, ()))).at(np.full(layout.size, 2.0)) == 2  # as a scalar's prior has
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert plan.exact == nested and peak < 50e6


@pytest.mark.parametrize("mirror", [0.0, 0.45])
def test_a_jump_of_the_scales_keeps_their_distribution(mirror):
    rng, law = np.random.default_rng(0), stats.loggamma(3)
    proposal = ScaleProposal(1.0, np.eye(2)).refitted(1.3 * law.rvs((200, 2), random_state=rng))
    moved = law.rvs((3000, 2), random_state=rng)
    for v in [*moved] * 3:
        with np.errstate(all="ignore"):
            trial, log_ratio = proposal.jump(rng, v, mirror)
        if -rng.standard_exponential() < log_ratio + np.sum(3 * (trial - v) - np.exp(trial) + np.exp(v)):
            v[:] = trial
    assert stats.kstest(moved.ravel(), law.cdf).pvalue > 0.001
