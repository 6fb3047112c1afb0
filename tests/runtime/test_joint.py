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
