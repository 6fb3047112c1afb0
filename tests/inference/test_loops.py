"""The loops alone, on updates simple enough to have a closed form."""

import numpy as np
import pytest

from virdsl.inference.jobs.diagnosis import unsettled
from virdsl.runtime.loops.cavi import advance_ascent, begin_ascent
from virdsl.runtime.loops.gibbs import advance_chain
from virdsl.runtime.loops.steps import Blend, plan_batches, step_size
from virdsl.runtime.loops.svi import split_rows
from virdsl.runtime.starts.choice import race
from virdsl.runtime.state import State


@pytest.fixture(autouse=True)
def as_in_a_run():
    with np.errstate(all="ignore"):
        yield


def test_a_chain_thins_after_warm_up_wherever_it_is_cut():
    def sweep(d, s, rng):
        s.count += 1
        s.adapted += s.adapt

    s = State(count=0, adapted=0)
    pieces = [range(-4, -1), range(-1, 5), range(5, 6), range(6, 13)]
    kept = [advance_chain(sweep, None, s, None, {"x": "count"}, piece, 3)["x"] for piece in pieces]
    assert np.concatenate(kept).tolist() == [8, 11, 14, 17]
    assert s.adapted == 5


def ascend(first, update, sd=1.0, rel_tol=None, elbo=lambda d, q: 0.0):
    def sweep(d, q):
        q.x = State(mean=update(q.x.mean), var=sd**2)

    ascent = begin_ascent(lambda *_: State(x=State(mean=first)), sweep, elbo, None, 1, 0, {})
    advance_ascent(sweep, elbo, None, ascent, {"x": "x"}, 20_000, rel_tol)
    return ascent


@pytest.mark.parametrize("rate", [0.1, 0.9, 0.999])
@pytest.mark.parametrize(("centre", "sd"), [(0, 1e-9), (1e8, 0.03), (5, 1e6)])
def test_the_default_rule_stops_near_the_fixed_point_in_any_units(rate, centre, sd):
    ascent = ascend(centre + 3 * sd, lambda x: centre + rate * (x - centre), sd)
    assert ascent.converged
    assert abs(ascent.q.x.mean - centre) < 0.05 * sd


def test_the_default_rule_does_not_stop_at_a_saddle():
    ascent = ascend(1e-5, lambda x: x + 0.02 * x * (1 - x * x))
    assert ascent.converged
    assert ascent.q.x.mean == pytest.approx(1, abs=0.05)


def test_the_default_rule_sees_a_slow_mode_under_a_fast_one():
    parts = np.array([50.0, 0.5])

    def update(x):
        parts[:] *= [0.2, 0.998]
        return parts.sum()

    assert ascend(parts.sum(), update).q.x.mean < 0.05


def test_rel_tol_looks_back_five_iterations():
    ascent = ascend(1.0, lambda x: x / 2, rel_tol=1e-4, elbo=lambda d, q: -10 - q.x.mean)
    assert len(ascent.trace) == 15  # the first t with 31 * 2**-t < 1e-4 * 10
    assert len(ascend(1.0, lambda x: x, rel_tol=0, elbo=lambda d, q: -1.0).trace) == 20_000


def test_the_best_start_wins_and_a_failing_one_only_loses():
    def iterate(q):
        if q.top == 9:
            raise FloatingPointError
        q.gap *= 0.7
        return q.top - q.gap

    tops = [1, 9, 3, 7, float("nan"), 5]
    assert race(lambda k: State(top=tops[k], gap=100.0 * k), iterate, len(tops)).number == 3


def test_batches_hold_every_row_once_and_are_shuffled():
    count, _ = plan_batches(1003, None, 100)
    batches = split_rows(State(count=1003, n=np.arange(1003), x=np.arange(2006).reshape(-1, 2)), count, 0)
    assert {batch.count for batch in batches} == {91, 92}
    assert sorted(np.concatenate([batch.n for batch in batches])) == list(range(1003))
    assert all((batch.x[:, 0] == 2 * batch.n).all() and np.ptp(batch.n) > 800 for batch in batches)


def test_blend_averages_without_touching_what_it_was_given_or_gave():
    blend, first, second = Blend({}, 10.0), np.array([1.0, 2.0]), np.array([3.0, 0.0])
    blend.step = 0.25
    whole, _ = blend("b", first, 1.0)
    average, number = blend("b", second, 5.0)
    assert (average.tolist(), number) == ([15, 15], 20)
    assert (whole.tolist(), first.tolist(), second.tolist()) == ([10, 20], [1, 2], [3, 0])


def test_step_schedules():
    assert [step_size(State(primed=False, step=0.3, batches=5), t) for t in (0, 1, 9)] == [1, 0.5, 0.3]
    assert step_size(State(step=[6.0, 0.75], batches=5), 10) == pytest.approx(1 / 8)


def test_drift_and_noise_are_told_apart():
    wobble, sd = np.random.default_rng(0).normal(size=(12, 20)), np.full(20, 2.0)
    assert unsettled(list(0.3 * wobble), sd, 1000, 10) == []
    assert "drifting" in unsettled(list(0.3 * wobble + np.arange(12)[:, None] / 2), sd, 1000, 10)[0]
    assert "noisy" in unsettled(list(6 * wobble), sd, 1000, 10)[0]
