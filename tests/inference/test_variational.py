import numpy as np
import pytest
from driver_support import amended, probit_data, raising_at

import virdsl
from virdsl.inference.modules.loading import load_module

pytestmark = pytest.mark.filterwarnings("ignore:SVI")

TWO_FACTORS = """
data Y[N, M]
Y[n, m] ~ Normal(mu[m] + u[n] + v[n] * m / 4, sd=0.7) for n in N, m in M
u[N] ~ Laplace(0, scale=1)
v[N] ~ Normal(0, sd=1)
mu[M] ~ Normal(0, sd=5)
"""


def distance(fit, reference, name):
    return np.max(np.abs(fit.mean(name) - reference.mean(name)) / reference.sd(name))


def test_cavi_stops_near_its_fixed_point_or_warns(model, data):
    fit, limit = model.cavi(data, seed=1), model.cavi(data, rel_tol=0, max_iter=500, seed=1)
    assert fit.converged
    assert len(fit.elbo) < len(limit.elbo) == 500
    assert distance(fit, limit, "b") < 0.05
    with pytest.warns(virdsl.VirWarning, match="did not converge"):
        assert not model.cavi(data, max_iter=3).converged


@pytest.mark.parametrize("method", ["cavi", "svi"])
def test_the_module_alone_gives_the_same_numbers(model, data, method):
    alone, fit = load_module(model.generate(method)).run(data, seed=4), getattr(model, method)(data, seed=4)
    for name in ("b", "z", "penalty"):
        np.testing.assert_array_equal(alone[name]["mean"], fit.mean(name))


def test_one_batch_with_step_one_is_cavi(model, data):
    svi, cavi = model.svi(data, n_iter=7, batch_size=999, step=1, seed=2), model.cavi(data, 7, rel_tol=0, seed=2)
    np.testing.assert_allclose(svi.elbo, cavi.elbo, rtol=1e-10)
    np.testing.assert_allclose(svi.mean("b"), cavi.mean("b"), rtol=1e-9)


@pytest.mark.parametrize(
    "options", [{}, {"batch_size": 100}, {"batch_size": 10}, {"n_iter": 200}, {"step": "adaptive"}]
)
def test_svi_ends_near_cavi_on_sorted_rows(model, options):
    data = probit_data(1003)
    data = {name: values[np.argsort(data["y"])] for name, values in data.items()}
    fit, cavi = model.svi(data, seed=0, keep="z", **options), model.cavi(data, seed=0, keep="z")
    assert fit.converged
    assert max(distance(fit, cavi, name) for name in ("b", "z")) < 0.5
    np.testing.assert_allclose(fit.sd("b"), cavi.sd("b"), rtol=0.05)


def test_svi_keeps_locals_that_depend_on_each_other():
    rng, model = np.random.default_rng(0), virdsl.parse(TWO_FACTORS)
    data = {"Y": rng.normal(size=(300, 4)) * 0.7 + rng.laplace(size=(300, 1)) + [1, 2, 3, 4]}
    fit, cavi = model.svi(data, seed=0), model.cavi(data, seed=0)
    assert max(distance(fit, cavi, name) for name in ("mu", "u", "v")) < 0.5


def test_svi_warns_when_it_has_not_settled(model, data):
    with pytest.warns(virdsl.VirWarning, match="drifting"):
        assert not model.svi(data, n_iter=60, step=0.01, seed=0, init={"b": 5}).converged


@pytest.mark.parametrize(
    ("method", "length", "options"),
    [
        ("cavi", "max_iter", {"rel_tol": 0}),
        ("svi", "n_iter", {"batch_size": 30, "step": (1, 0.7)}),
        ("svi", "n_iter", {"batch_size": 30, "step": "adaptive"}),
    ],
)
def test_a_saved_run_resumes_exactly(model, data, tmp_path, method, length, options):
    whole, part = (getattr(model, method)(data, seed=3, **{length: count}, **options) for count in (25, 10))
    part.save(tmp_path / "part.npz")
    for start in (part, part, virdsl.load_fit(tmp_path / "part.npz")):
        resumed = start.resume(data, **{length: 15})
        np.testing.assert_array_equal(resumed.elbo, whole.elbo)
        np.testing.assert_array_equal(resumed.mean("b"), whole.mean("b"))


@pytest.mark.parametrize("method", ["cavi", "svi"])
def test_an_interrupted_run_resumes_exactly(model, data, method):
    with pytest.warns(virdsl.VirWarning, match="partial"):
        fit = getattr(amended(model, method, raising_at(14, "KeyboardInterrupt")), method)(data, seed=3)
    np.testing.assert_array_equal(fit.resume().elbo, getattr(model, method)(data, seed=3).elbo)


def test_several_starts_find_every_cluster():
    rng, centres = np.random.default_rng(0), np.array([-12, -4, 0, 5, 14])
    data = {"y": rng.normal(np.repeat(centres, [150, 30, 60, 20, 100]), 0.5), "K": 5}
    for seed in range(3):
        fit = virdsl.load("gaussian_mixture").cavi(data, seed=seed)
        np.testing.assert_allclose(np.sort(fit.mean("mu")), centres, atol=0.4)


def test_collapsed_loadings_are_reported(recwarn):
    model = virdsl.parse(
        "data Y[N, M]\nY[n, m] ~ Normal(f[n] * w[m], sd=1) for n in N, m in M\n"
        "f[N] ~ Normal(0, sd=1)\nw[M] ~ Normal(0, sd=1)"
    )
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(80, 4))
    model.cavi({"Y": noise + 2 * rng.normal(size=(80, 1))}, seed=0)
    assert not any("loadings" in str(warning.message) for warning in recwarn)
    with pytest.warns(virdsl.VirWarning, match="loadings.*Gibbs"):
        model.cavi({"Y": 0.8 * noise}, seed=0)
