import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from virdsl.data.binding.binder import bind_data
from virdsl.errors import DataError, VirWarning
from virdsl.evaluation.simulation import simulate
from virdsl.language.graph.build import build_graph


def run(text, seed=1, **data):
    graph = build_graph(text)
    return simulate(graph, bind_data(graph, data, partial=True), seed)


def follows(values, law):
    return stats.kstest(np.ravel(values), law.cdf).pvalue > 1e-4


def test_children_follow_their_parents_and_the_seed_fixes_all():
    text = """
    data X[N, P]
    data g[N] in J
    data y[N]
    y = z > 0
    z ~ Normal(X @ b + a[g], sd=2)
    a[J] ~ Normal(0, sd=3)
    b[P] ~ Normal(0, sd=1)
    """
    out = run(text, N=1500, J=6, b=[1.0, -2.0])
    assert out["b"].tolist() == [1, -2]
    assert set(out["g"]) == {1, 2, 3, 4, 5, 6}
    assert follows(out["X"], stats.norm())
    assert follows(out["z"] - out["X"] @ [1, -2] - out["a"][out["g"] - 1], stats.norm(0, 2))
    assert (out["y"] == (out["z"] > 0)).all()
    assert (run(text, N=1500, J=6, b=[1.0, -2.0])["z"] == out["z"]).all()
    assert (run(text, seed=2, N=1500, J=6, b=[1.0, -2.0])["z"] != out["z"]).all()


@pytest.mark.parametrize(
    "text",
    [
        "data x[T]\nx[t] ~ Normal(0.9 * x[t - 1], sd=0.1) for t in 2..T",
        "x[1] ~ Normal(0, sd=1)\nx[t] ~ Normal(m[t - 1], sd=0.1) for t in 2..T\nm[t] = 0.9 * x[t] for t in T",
        "x[1] = 0\nx[t] ~ Normal(sum((k == t - 1) * 0.9 * x[k] for k in 1..t - 1), sd=0.1) for t in 2..T",
    ],
)
def test_a_series_is_drawn_in_order(text):
    x = run(text, T=150)["x"]
    assert follows(x[1:] - 0.9 * x[:-1], stats.norm(0, 0.1))


def test_a_series_may_run_backwards():
    x = run("x[end] = 0\nx[t] ~ Normal(x[t + 1] + 1, sd=1e-9) for t in 1..T - 1", T=5)["x"]
    assert_allclose(x, [4, 3, 2, 1, 0])


@pytest.mark.parametrize(("lower", "upper"), [(-1, 0.5), (6, 7), (50, 60), (-60, -50)])
def test_truncated_draws(lower, upper):
    out = run(f"x[N] ~ Normal(0, sd=1, lower={lower}, upper={upper})", N=500)
    assert follows(out["x"], stats.truncnorm(lower, upper))


def test_absent_data_suits_its_use():
    text = """
    data n[N]
    data k[N]
    data t[N]
    data c[N]
    data time[N]
    data event[N]
    data R[K, K]
    k ~ Binomial(n, 0.3)
    c ~ Poisson(exp(log(t) + 1))
    time ~ Exponential(rate=2, right_censored=event == 0)
    S[K, K] ~ Wishart(4, rate=R)
    """
    out = run(text, N=300, K=2)
    assert (out["n"] >= out["k"]).all()
    assert (out["n"] % 1 == 0).all()
    assert (out["t"] > 0).all()
    assert (out["event"] == 1).all()
    assert follows(out["time"], stats.expon(scale=0.5))
    assert np.linalg.eigvalsh(out["S"]).min() > 0


def test_given_cells_and_labels_are_kept():
    out = run(
        "data y[N]\ndata g[N] in J\ny ~ Normal(a[g], sd=0.001)\na[J] ~ Normal(0, sd=1)", y=[5, None], g=["v", "u"]
    )
    assert out["g"].tolist() == ["v", "u"]
    assert_allclose(out["y"], [5, out["a"][0]], atol=0.01)


def test_flat_gets_a_stated_stand_in():
    with pytest.warns(VirWarning, match="standard normal stood in for s"):
        assert follows(run("s[N] ~ Flat(lower=0)", N=500)["s"], stats.halfnorm())


def test_an_argument_out_of_range_names_the_variable():
    with pytest.raises(DataError, match="y cannot be drawn"):
        run("data y[N]\ny ~ Poisson(exp(m))\nm ~ Normal(100, sd=1)", N=3)


def test_a_prior_scaled_by_the_response_gets_a_unit_scale():
    text = "data y[N]\ny ~ Normal(m, sd=1)\nm[N] ~ Normal(mean(y), sd=3 * sd(y))"
    with pytest.warns(VirWarning, match="unit scale"):
        assert follows(run(text, N=500)["m"], stats.norm(0, 3))


def test_draws_that_overflow_are_made_again():
    with pytest.warns(VirWarning, match="made again"):
        outs = [run("data y\ny ~ Poisson(exp(m))\nm ~ Normal(50, sd=50)", seed) for seed in range(20)]
    assert all(np.isfinite(out["y"]) for out in outs)
