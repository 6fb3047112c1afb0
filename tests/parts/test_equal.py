"""Fits in parts against fits in memory."""

import itertools

import numpy as np
import pytest
from parts_support import BINDS, PREDICTORS, assert_same, gap_in_sds, rows, write_parts
from scipy.special import log_ndtr

import virdsl
from virdsl.inference.parts import global_view, scratch, streaming

pytestmark = pytest.mark.filterwarnings("ignore::virdsl.VirWarning")
STEPS = {"max_iter": 8, "rel_tol": 0, "seed": 3}


@pytest.mark.parametrize("name", BINDS)
def test_cavi_over_uneven_and_empty_files(name, tmp_path):
    model, frame = virdsl.load(name), rows(by="answer" if name == "probit_hs" else "group")
    streamed = model.cavi(write_parts(frame, tmp_path / "rows"), bind=BINDS[name], **STEPS)
    assert_same(streamed, model.cavi(frame, bind=BINDS[name], **STEPS))


def test_calibration_keeps_its_sites_on_disk(monkeypatch):
    monkeypatch.setattr(scratch, "HELD_BYTES", 1)
    model, options = virdsl.load("probit_hs"), {"bind": BINDS["probit_hs"], "calibrate": True, **STEPS}
    assert_same(model.cavi(rows(), stream=True, **options), model.cavi(rows(), **options))


def test_rows_are_read_again_if_the_disk_has_no_room(monkeypatch):
    monkeypatch.setattr(streaming, "has_room", lambda size: False)
    model, options = virdsl.load("probit_hs"), {"bind": BINDS["probit_hs"], **STEPS}
    assert_same(model.cavi(rows(), stream=True, **options), model.cavi(rows(), **options))


@pytest.mark.parametrize(
    ("name", "passes"), [("lm_hs", 0), ("probit_hs", 4), ("varying_intercept", 4), ("poisson_hs", 4)]
)
def test_passes_in_four_more_iterations(name, passes, monkeypatch):
    made, run = [], streaming.Stream.run
    monkeypatch.setattr(streaming.Stream, "run", lambda *given: made.append(1) or run(*given))
    counts = []
    for length in (3, 7):
        made.clear()
        virdsl.load(name).cavi(rows(), bind=BINDS[name], stream=True, max_iter=length, rel_tol=0)
        counts.append(len(made))
    assert counts[1] - counts[0] == passes


def test_priors_settle_between_passes_over_many_rows(monkeypatch):
    made, run = [], streaming.Stream.run
    monkeypatch.setattr(streaming.Stream, "run", lambda *given: made.append(1) or run(*given))
    model, options = virdsl.load("poisson_hs"), {"bind": BINDS["poisson_hs"], "seed": 1}
    plain, passes = model.cavi(rows(), stream=True, **options), len(made)
    monkeypatch.setattr(global_view, "SAMPLE_ROWS", 100)
    assert gap_in_sds(model.cavi(rows(), stream=True, **options), plain) < 0.05
    assert len(made) - passes < passes


def test_linear_gibbs_gives_the_same_draws():
    model, options = virdsl.load("lm_hs"), {"bind": BINDS["lm_hs"], "draws": 20, "warmup": 5, "seed": 1}
    np.testing.assert_allclose(
        model.gibbs(rows(), stream=True, **options).draws("b"), model.gibbs(rows(), **options).draws("b"), rtol=1e-7
    )


def test_collapsed_updates_leave_gibbs_exact():
    model = virdsl.parse("data y[N]\ny ~ Bernoulli(Phi(b + 2.5 * c))\nb ~ Normal(-1, sd=1)\nc ~ Bernoulli(0.5)")
    b = np.linspace(-8, 6, 2001)
    mass = np.exp([2 * log_ndtr(b + 2.5 * c) + log_ndtr(-b - 2.5 * c) - (b + 1) ** 2 / 2 for c in (0, 1)])
    fit = model.gibbs({"y": [1, 1, 0]}, stream=True, draws=6000, warmup=50, chains=1, seed=1)
    exact = (mass[1] @ b) / mass[1].sum()
    # With a stale auxiliary variable, b lags behind c.
    assert fit.draws("b")[fit.draws("c") == 1].mean() == pytest.approx(exact, abs=0.08)


def test_a_mixture_sorted_by_its_values_finds_both_components(monkeypatch):
    monkeypatch.setattr(global_view, "SAMPLE_ROWS", 100)
    y = np.sort(np.random.default_rng(0).normal(np.repeat([0, 8], [200, 300])))
    fit = virdsl.load("gaussian_mixture").cavi({"y": y}, stream=True, seed=1)
    np.testing.assert_allclose(np.sort(fit.mean("mu")), [y[:200].mean(), y[200:].mean()], atol=0.02)


def test_positions_sizes_and_nested_statistics_are_those_of_all_the_rows():
    model = virdsl.parse("""
        data x[N]
        data y[N]
        u = (x - mean(x)) ** 2
        y[n] ~ Normal(a * n / N + b * u[n] / sd(u), prec=tau) for n in N
        a ~ Normal(0, sd=10)
        b ~ Normal(0, sd=10)
        tau ~ Gamma(1, rate=1)
    """)
    data = {"x": 1e6 + rows()["a"].to_numpy(), "y": rows()["y"].to_numpy(copy=True)}
    data["y"][[3, 400]] = np.nan
    found, expected = model.cavi(data, stream=True, **STEPS), model.cavi(data, **STEPS)
    for name in ("a", "b", "tau"):
        assert found.mean(name) == pytest.approx(expected.mean(name), rel=1e-8)


def test_knots_cover_all_the_rows_and_results_for_each_row_are_refused():
    model, data = virdsl.load("pspline"), rows(by="a")[["a", "y"]]
    fit = model.cavi(data, bind={"x": "a"}, stream=True, **STEPS)
    assert_same(fit, model.cavi(data, bind={"x": "a"}, **STEPS))
    with pytest.raises(virdsl.DataError, match="holds nothing for each row"):
        fit.mean("f")
    with pytest.raises(virdsl.DataError, match="keep names f"):
        model.cavi(data, bind={"x": "a"}, stream=True, keep=["f"])


@pytest.mark.parametrize(("name", "by"), [("probit_hs", "y"), ("varying_intercept", "group")])
def test_svi_does_not_mind_the_order_of_the_file(name, by, tmp_path):
    model, options = virdsl.load(name), {"bind": BINDS[name], "seed": 1}
    exact, fits = model.cavi(rows(), **options), []
    for order in (by, None):
        rows(by=order).to_parquet(tmp_path / "rows.parquet", row_group_size=100)
        fits.append(model.svi(tmp_path / "rows.parquet", stream=True, n_iter=500, batch_size=101, **options))
    assert max(gap_in_sds(*pair) for pair in itertools.combinations([*fits, exact], 2)) < 0.25


def test_calibrated_svi_and_its_resumption(tmp_path):
    model, options = virdsl.load("probit_hs"), {"bind": BINDS["probit_hs"], "calibrate": True, "seed": 1}
    model.svi(rows(), stream=True, n_iter=300, **options).save(tmp_path / "fit.npz")
    fit, exact = virdsl.load_fit(tmp_path / "fit.npz").resume(rows(), n_iter=30), model.cavi(rows(), **options)
    assert gap_in_sds(fit, exact) < 0.25
    np.testing.assert_allclose(fit.sd("b"), exact.sd("b"), rtol=0.05)


def test_resuming_goes_on_exactly_and_refuses_other_rows(tmp_path):
    model, options = virdsl.load("probit_hs"), {"bind": BINDS["probit_hs"], "warmup": 2, "chains": 2, "seed": 5}
    model.gibbs(rows(), stream=True, draws=3, **options).save(tmp_path / "fit.npz")
    longer, short = model.gibbs(rows(), stream=True, draws=6, **options), virdsl.load_fit(tmp_path / "fit.npz")
    np.testing.assert_array_equal(short.resume(rows(), draws=3).draws("b"), longer.draws("b"))
    changed = rows()
    changed.loc[500, "a"] += 1
    with pytest.raises(virdsl.DataError, match="not the data"):
        short.resume(changed)


def test_prediction_in_parts(tmp_path):
    fit = virdsl.load("varying_intercept").cavi(rows(), bind={"X": PREDICTORS}, stream=True, seed=1)
    new = rows(by="y").drop(columns="y")
    found, expected = fit.predict(write_parts(new, tmp_path / "new"))["y"], fit.predict(new)["y"]
    assert found.index.equals(expected.index)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("statements", "reason", "line"),
    [
        ("y[t] ~ Normal(a * y[t - 1], sd=1) for t in 2..N", "uses `y` across rows", 3),
        ("y ~ Normal(a + x, sd=1)\nx[t] ~ Normal(x[t - 1], sd=1) for t in 2..N\nx[1] ~ Flat()", "`x` across rows", 4),
        ("x[1] ~ Flat()\nx[t] ~ Normal(x[t - 1], sd=1) for t in 2..N\ny ~ Normal(a + x, sd=1)", "`x` across rows", 4),
        ("y ~ Normal(a + s, sd=1)\nx[N] ~ Normal(0, sd=1)\ns = sum(x[n] for n in N)", "sums across rows", 5),
        ("y[t] ~ Normal(a, sd=1) for t in 2..N", "some rows of `y`", 3),
        ("u[n] = n for n in N\ny ~ Normal(a * mean(u), sd=1)", "positions", 4),
    ],
)
def test_models_whose_rows_depend_on_each_other_are_refused(statements, reason, line):
    model = virdsl.parse(f"data y[N]\na ~ Normal(0, sd=1)\n{statements}")
    with pytest.raises(virdsl.ModelError, match=reason) as caught:
        model.cavi({"y": np.arange(9.0)}, stream=True)
    assert caught.value.line == line


@pytest.mark.parametrize(("trials", "dropping"), [("n", False), ("N", False), ("m[n] - n", False), ("N", True)])
def test_checks_know_a_row_by_its_place_among_all_the_rows(trials, dropping):
    model = virdsl.parse(f"data y[N]\ndata m[N]\np ~ Beta(1, 1)\ny[n] ~ Binomial({trials}, p) for n in N")
    place = np.arange(1.0, 504 - dropping)
    data = {"y": np.r_[[np.nan] * dropping, place], "m": np.r_[[0] * dropping, 2 * place]}
    fit = model.cavi(data, stream=True, drop_missing=dropping)
    assert_same(fit, model.cavi(data, drop_missing=dropping, max_iter=len(fit.elbo), rel_tol=0))
    data["y"][-1] += 1
    with pytest.raises(virdsl.DataError, match=f"row 503.* above its n of {len(place)}"):
        model.cavi(data, stream=True, drop_missing=dropping)


@pytest.mark.parametrize("derived", ["log(sum(y[n] for n in N))", "a * log(abs(y[400]))", "sum(y) / (N - 53)"])
def test_a_derived_variable_may_read_across_rows_if_the_fit_does_not_read_it(derived):
    model = virdsl.parse(f"data y[N]\na ~ Normal(0, sd=1)\ny ~ Normal(a, sd=1)\nu = {derived}")
    data = {"y": rows(by="y")["y"].to_numpy()}
    assert_same(model.cavi(data, stream=True, **STEPS), model.cavi(data, **STEPS))


def test_a_threshold_on_a_global_variable_is_refused():
    model = virdsl.parse("data x[N]\ndata y[N]\nt ~ Normal(0, sd=3)\ny[n] = t > x[n] for n in N")
    with pytest.raises(virdsl.ModelError, match="every row bounds the same `t`"):
        model.gibbs({"x": [0.0, 1.0], "y": [1, 0]}, stream=True)


@pytest.mark.parametrize("form", ["folder", "dask"])
def test_data_in_parts_can_also_be_read_whole(form, tmp_path):
    import dask.dataframe as dd

    frame = rows()[[*PREDICTORS, "y"]]
    data = write_parts(frame, tmp_path / "rows") if form == "folder" else dd.from_pandas(frame, npartitions=3)
    model = virdsl.load("lm_hs")
    assert_same(model.cavi(data, stream=False, **STEPS), model.cavi(frame, **STEPS))
    fit = model.cavi(data, **STEPS)
    np.testing.assert_array_equal(fit.log_likelihood(data)["y"], fit.log_likelihood(frame)["y"])
    assert model.generate("cavi", data) == model.generate("cavi", frame)
