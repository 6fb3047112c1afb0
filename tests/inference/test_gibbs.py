import numpy as np
import pytest
from driver_support import amended, probit_data, raising_at

import virdsl
from virdsl.inference.jobs import gibbs, rounds, workers
from virdsl.inference.modules.loading import load_module

RUN = {"warmup": 20, "chains": 3, "seed": 7}


def assert_same(one, other, names=("b", "penalty", "z")):
    for name in names:
        np.testing.assert_array_equal(one.draws(name), other.draws(name))


def test_chains_differ_and_the_first_is_the_modules_own(model, data):
    draws = model.gibbs(data, draws=30, thin=2, **RUN).draws("b")
    assert len(np.unique(draws[:, 0, 0])) == 3
    alone = load_module(model.generate()).run(data, seed=7, draws=30, warmup=20, thin=2)
    np.testing.assert_array_equal(draws[0], alone["b"])


def test_a_fresh_seed_is_recorded(model, data):
    first, second = (model.gibbs(data, draws=5, warmup=0) for _ in range(2))
    assert first.seed != second.seed
    assert_same(first, model.gibbs(data, draws=5, warmup=0, seed=first.seed))


def test_two_halves_make_the_whole(model, data, tmp_path):
    whole, half = (model.gibbs(data, draws=count, thin=3, **RUN) for count in (60, 30))
    assert_same(whole, half.resume(draws=30))
    half.save(tmp_path / "half.npz")
    assert_same(whole, virdsl.load_fit(tmp_path / "half.npz").resume(data, draws=30))
    assert half.draws("b").shape == (3, 30, 3)
    with pytest.raises(virdsl.DataError, match="not the data"):
        half.resume(probit_data(seed=1), draws=30)
    with pytest.raises(virdsl.DataError, match="keeps its options"):
        half.resume(thin=2)


def test_a_slice_samplers_tuning_is_resumed_too():
    model = virdsl.parse("data y[N]\ny ~ Poisson(exp(u))\nu[N] ~ Normal(0, sd=1)")
    whole, half = (model.gibbs({"y": [0, 3, 9]}, draws=count, **RUN) for count in (20, 10))
    assert_same(whole, half.resume(draws=10), ["u"])


def test_an_interrupt_in_mid_sweep_keeps_a_run_that_resumes_exactly(model, data):
    with pytest.warns(virdsl.VirWarning, match="partial"):
        fit = amended(model, "gibbs", raising_at(400, "KeyboardInterrupt")).gibbs(data, draws=200, **RUN)
    assert fit.partial
    assert fit.draws("b").shape[1] < 200
    assert_same(fit.resume(), model.gibbs(data, draws=200, **RUN))


FAULT = """
_sweep, _update = sweep, update_penalty
def sweep(d, s, rng):
    s.sweeps = getattr(s, "sweeps", 0) + 1
    _sweep(d, s, rng)
def update_penalty(d, s, rng):
    _update(d, s, rng)
    if getattr(s, "sweeps", 0) == 58:
        {}
"""


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("1 / 0", "division by zero, in the update of penalty"),
        ("setattr(s, NAMES['penalty'], float('nan'))", "penalty is no longer finite"),
    ],
)
def test_a_failure_names_the_variable_and_keeps_every_draw_before_it(model, data, fault, message):
    with pytest.raises(virdsl.InferenceError, match=f"iteration 58: {message}") as caught:
        amended(model, "gibbs", FAULT.format(fault)).gibbs(data, draws=200, **RUN)
    assert caught.value.fit.partial
    assert_same(caught.value.fit, model.gibbs(data, draws=37, **RUN))


def test_running_out_of_memory_is_a_plain_error(model, data):
    with pytest.raises(virdsl.InferenceError, match="not enough memory"):
        amended(model, "gibbs", raising_at(2, "MemoryError", "sweep")).gibbs(data)


def test_a_kernels_warning_is_given_once(model, data):
    fault = FAULT.format("import warnings; warnings.warn('Nearly singular.', RuntimeWarning)")
    with pytest.warns(virdsl.VirWarning) as caught:
        amended(model, "gibbs", fault).gibbs(data, draws=50, **RUN)
    assert [str(warning.message) for warning in caught] == ["Nearly singular."]


def test_workers_change_nothing_even_if_one_is_killed(model, data, monkeypatch):
    expected, answered = model.gibbs(data, draws=700, cores=1, **RUN), []

    class Watched(workers.Workers):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            for start in self.starting:
                start.result()

        def run_legs(self, tasks):
            if len(answered) == 3:
                self.processes[0].kill()
            answered.append(super().run_legs(tasks))
            return answered[-1]

    monkeypatch.setattr(gibbs, "Workers", Watched)
    model.gibbs(data, draws=20, cores=2, **RUN)
    assert not answered  # too short to be worth them
    monkeypatch.setattr(gibbs, "WORTH_WORKERS", 0)
    monkeypatch.setattr(rounds, "ROUND_SECONDS", 0.002)
    assert_same(model.gibbs(data, draws=700, cores=2, **RUN), expected)
    assert len(answered) >= 3


def test_a_long_run_shows_a_bar_on_standard_error(model, data, monkeypatch, capsys):
    monkeypatch.setattr("virdsl.inference.jobs.progress.DELAY", 0)
    model.gibbs(data, draws=10, progress=False, **RUN)
    assert capsys.readouterr() == ("", "")
    model.gibbs(data, draws=10, progress=True, **RUN)
    shown = capsys.readouterr()
    assert "30/30" in shown.err
    assert not shown.out


def test_imputed_cells_are_resumed_from_a_file(tmp_path):
    model, data = virdsl.parse("data y[N]\ny ~ Normal(mu, sd=1)\nmu ~ Flat()"), {"y": [1.0, None, 3.0]}
    model.gibbs(data, draws=4, **RUN).save(tmp_path / "half.npz")
    resumed = virdsl.load_fit(tmp_path / "half.npz").resume(data, draws=4)
    assert_same(resumed, model.gibbs(data, draws=8, **RUN), ["y", "mu"])
