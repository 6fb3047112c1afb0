import os
import runpy
import signal
import threading

import numpy as np
import pytest
from click.testing import CliRunner
from driver_support import run_python
from scipy import integrate, stats

import virdsl
from virdsl.cli import main
from virdsl.compiler.backends.loops.module import IMPORTED
from virdsl.compiler.backends.module.inline import runtime_names
from virdsl.inference.jobs import advice, rounds
from virdsl.inference.modules import cache
from virdsl.native import sampler

COUNTS = """
data y[N]
data g[N] in J
y ~ NegBinomial(mean=exp(a + u[g]), size=r)
a ~ Normal(0, sd=2)
u[J] ~ Normal(0, sd=s)
s ~ Gamma(4, rate=8)
r ~ Gamma(6, rate=1)
"""
DATA = {"y": [3, 0, 5, 9, 12, 7, 1, 2, np.nan, 4, 6, 3], "g": np.repeat([1, 2, 3, 4], 3)}
NORMAL = "data y[N]\ny ~ Normal(mu, prec=tau)\nmu ~ Normal(0, prec=tau)\ntau ~ Gamma(2, rate=1)"
RUN = {"warmup": 150, "chains": 3, "seed": 7, "native": True}


@pytest.fixture(scope="module")
def model():
    return virdsl.parse(COUNTS)


def assert_same(one, other):
    for name in ("a", "u", "s", "r", "y"):
        np.testing.assert_array_equal(one.draws(name), other.draws(name))


def test_a_conjugate_posterior_is_the_closed_form():
    y = np.array([1.2, 0.4, 2.2, 1.9, 0.7])
    fit = virdsl.parse(NORMAL).gibbs({"y": y}, draws=20_000, thin=3, **RUN)
    mean, shape = y.sum() / 6, 4.5
    rate = 1 + (y @ y - 6 * mean**2) / 2
    assert stats.kstest(fit.draws("tau").ravel(), stats.gamma(shape, scale=1 / rate).cdf).pvalue > 1e-4
    assert stats.kstest(fit.draws("mu").ravel(), stats.t(2 * shape, mean, (rate / shape / 6) ** 0.5).cdf).pvalue > 1e-4


def test_a_blocks_move_gives_the_posterior_that_quadrature_does():
    text = "data y[N]\ny ~ Poisson(exp(a + u))\nu[N] ~ Normal(0, sd=s)\na ~ Normal(0, sd=2)\ns ~ Uniform(0, 3)"
    y, (nodes, weights) = np.array([0, 7, 2, 15, 4]), np.polynomial.hermite_e.hermegauss(150)
    a, s = np.meshgrid(np.linspace(-5, 6, 111), np.linspace(0, 3, 61), indexing="ij")
    rates = np.exp(a[..., None] + s[..., None] * nodes)
    density = stats.norm.pdf(a, 0, 2) * np.prod([stats.poisson.pmf(count, rates) @ weights for count in y], axis=0)
    total = lambda x: integrate.simpson(integrate.simpson(x * density))  # noqa: E731
    table = virdsl.parse(text).gibbs({"y": y}, draws=10_000, seed=1, native=True).summary(["a", "s"])
    for name, grid in (("a", a), ("s", s)):
        mean, row = total(grid) / total(1), table.loc[name]
        assert abs(row["mean"] - mean) < 4 * row["sd"] / row["ess_bulk"] ** 0.5
        assert row["sd"] == pytest.approx((total(grid**2) / total(1) - mean**2) ** 0.5, rel=0.03)


def test_the_draws_depend_on_neither_the_cores_nor_the_rounds(model, monkeypatch):
    expected = model.gibbs(DATA, draws=300, cores=1, **RUN)
    monkeypatch.setattr(rounds, "ROUND_SECONDS", 0.003)
    assert_same(model.gibbs(DATA, draws=300, cores=3, **RUN), expected)
    assert len(np.unique(expected.draws("a")[:, 0])) == 3


def test_two_halves_make_the_whole(model, tmp_path):
    whole, half = (model.gibbs(DATA, draws=count, thin=2, **RUN) for count in (60, 30))
    half.save(tmp_path / "half.npz")
    assert_same(whole, virdsl.load_fit(tmp_path / "half.npz").resume(DATA, draws=30))


def test_scratch_memory_grows_without_changing_a_draw(model, monkeypatch):
    expected = model.gibbs(DATA, draws=20, **RUN)
    monkeypatch.setattr(sampler, "FIRST_SCRATCH", 4)
    assert_same(model.gibbs(DATA, draws=20, **RUN), expected)


def test_ctrl_c_keeps_a_run_that_resumes_exactly(model, monkeypatch):
    advance, calls = sampler.Sampler.advance, []

    def interrupted(self, *arguments):
        calls.append(sweeps := arguments[5])
        if sweeps.start > 50 and len([each for each in calls if each.start > 50]) == 1:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            while not self.cancelled:
                os.sched_yield()
        return advance(self, *arguments)

    with monkeypatch.context() as patch, pytest.warns(virdsl.VirWarning, match="partial"):
        patch.setattr(sampler.Sampler, "advance", interrupted)
        patch.setattr("virdsl.inference.jobs.native.NativeJob.growth", 2)
        fit = model.gibbs(DATA, draws=600, cores=1, **RUN)
    assert fit.partial
    assert_same(fit.resume(), model.gibbs(DATA, draws=600, **RUN))


def test_a_failure_is_numpys_own_and_names_the_variable():
    with pytest.raises(virdsl.InferenceError, match=r"improper.*in the update of tau"):
        virdsl.parse(NORMAL).gibbs({"y": [1e200, -1e200]}, init={"mu": 0, "tau": 1e-140}, **RUN)


def test_a_model_that_cannot_be_compiled_runs_in_numpy_and_says_why():
    model = virdsl.parse("data x[N]\nx ~ GIG(p, a=1, b=1)\np ~ Normal(0, sd=1)")
    options = {"draws": 20, "warmup": 5, "seed": 1}
    with pytest.warns(virdsl.VirWarning, match="in numpy.*the update of p uses log_bessel_k"):
        fit = model.gibbs({"x": [1.0, 2.0]}, native=True, **options)
    np.testing.assert_array_equal(fit.draws("p"), model.gibbs({"x": [1.0, 2.0]}, **options).draws("p"))
    with pytest.warns(virdsl.VirWarning, match="numpy alone"):
        model.generate(native=True)


def test_rows_in_parts_run_in_numpy_and_say_so():
    with pytest.warns(virdsl.VirWarning, match="in numpy.*in parts"):
        fit = virdsl.parse(NORMAL).gibbs({"y": np.arange(9.0)}, draws=5, stream=True, **RUN)
    assert fit.draws("mu").shape == (3, 5)


def test_the_option_is_for_gibbs_and_needs_numba(model, monkeypatch):
    with pytest.raises(virdsl.DataError, match="belongs to gibbs"):
        model.cavi(DATA, native=True)
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(virdsl.DataError, match=r"\.\[native\]"):
        model.gibbs(DATA, native=True)


def test_a_written_module_runs_and_follows_an_edit(tmp_path):
    (tmp_path / "normal.vir").write_text(NORMAL)
    file, y = tmp_path / "sampler.py", {"y": np.array([0.2, 1.1])}
    assert (
        not CliRunner().invoke(main, ["generate", str(tmp_path / "normal.vir"), "--native", "-o", str(file)]).exit_code
    )
    draws = runpy.run_path(str(file))["run"](y, seed=7, draws=10, warmup=150)
    np.testing.assert_array_equal(draws["tau"], virdsl.parse(NORMAL).gibbs(y, draws=10, **RUN).draws("tau")[0])
    file.write_text(file.read_text().replace("s.tau = draws.gamma(w, shape, rate)", "s.tau = 2.5"))
    assert (runpy.run_path(str(file))["run"](y, draws=10)["tau"] == 2.5).all()


def test_a_warm_start_needs_no_numba_and_damaged_code_is_never_run(tmp_path, monkeypatch):
    code = f"""import sys, virdsl
fit = virdsl.parse({NORMAL!r}).gibbs({{"y": [1, 2]}}, draws=3, seed=1, native=True)
print(fit.mean("mu"), "numba" in sys.modules)"""
    mean, _ = run_python(code).split()
    assert run_python(code).split() == [mean, "False"]
    for file in cache.cache_folder().glob("*.bin"):
        if b"compiled_sweep" in (raw := file.read_bytes()):
            file.write_bytes(raw[: len(raw) // 2])
    assert run_python(code).split() == [mean, "True"]


@pytest.mark.parametrize("progress", [None, False])
def test_a_long_numpy_run_mentions_the_option_once(monkeypatch, capsys, progress):
    monkeypatch.setattr(rounds, "ROUND_SECONDS", 0.001)
    model, options = virdsl.parse(NORMAL), {"draws": 400, "cores": 1, "progress": progress}
    for limit, count in ((advice.LONG_RUN, 0), (0, 1)):
        monkeypatch.setattr(advice, "LONG_RUN", limit)
        notes = model.gibbs({"y": [1, 2]}, **options).summary().attrs["notes"]
        assert (capsys.readouterr().err + " ".join(notes)).count("--native") == count


def test_no_name_of_the_loops_is_also_the_runtimes():
    assert set(runtime_names()).isdisjoint([*IMPORTED, "Data", "Kept", "Values", "STEPS", "BLOCKS", "record_fields"])
