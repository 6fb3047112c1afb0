"""Indices and ranges that data or unknowns decide, interval censoring, and recursion."""

import numpy as np
import pytest
from scipy import integrate, signal, stats

import virdsl
from virdsl.checking.check import Effort, check_dataset
from virdsl.checking.small_data import small_dataset
from virdsl.language.graph.build import build_graph

TABLE = "const K = 4\np[K] ~ Normal(0, sd=1)\ndata y[N]\n"
PANEL = "data y[N, T]\ndata x[N, T]\ndata last[N]\na ~ Normal(0, sd=1)\n"
RAGGED = (
    PANEL + "for i in N {\nfor t in 1..last[i] {\nm[i, t] = a * log(x[i, t])\ny[i, t] ~ Normal(m[i, t], sd=1)\n}\n}"
)
SERIES = "data y[T]\na ~ Normal(0, sd=0.5)\ny ~ Normal(v, sd=1)\nv[1] = 1\n"
INTERVALS = "data y[N]\ndata lo[N]\ndata hi[N]\na ~ Normal(0, sd=2)\ny ~ Normal(a, sd=1, between=(lo, hi))"
NAN, INF = np.nan, np.inf


@pytest.mark.parametrize(
    "text",
    [
        TABLE + "z[N] ~ Bernoulli(0.4)\ndata g[N]\ny ~ Normal(p[g + 2 * z], sd=1)",
        TABLE + "k ~ Binomial(3, 0.4)\ny ~ Normal(p[k + 1], sd=1)",
        PANEL
        + "y[i, t] ~ Normal(a * y[i, t - 1] + sum(x[i, s] for s in 1..last[i]), sd=1) for i in N, t in 2..last[i]",
        SERIES + "v[t] = a * e[t - 1] for t in 2..T\ne[t] = y[t] - v[t] for t in T",
        SERIES + "b[1] = a\nv[t] = (v[t - 1] + b[t - 1]) / 2 for t in 2..T\nb[t] = a * (v[t] - v[t - 1]) for t in 2..T",
        SERIES + "v[2] = v[1] + a\nv[t] = a * tanh(v[t - 1]) - v[t - 2] / (1 + v[t - 1] ** 2) for t in 3..T",
        SERIES + "f[2] ~ Normal(a, sd=0.3)\nv[2] = 0\nv[t] = sum(f[k] * v[t - k] for k in 1..2) for t in 3..T",
        "data y[N, T]\na[N] ~ Beta(2, 2)\ny ~ Normal(0, var=v)\n"
        "v[i, t] = where(t > 1, a[i] * v[i, t - 1], 0) + 1 for i in N, t in T",
    ],
)
def test_generated_code_agrees_with_the_interpreter(text):
    graph = build_graph(text)
    report = check_dataset(graph, small_dataset(graph, {}, np.random.default_rng(1)), 1, Effort(2, 100, 0))
    assert report.passed, str(report)


def test_computed_index_picks_its_cell(fit):
    result = fit(TABLE + "data g[N]\ny ~ Normal(p[g + 1], sd=1)", {"g": [0, 0, 3], "y": [1, 2, 4]}, "cavi")
    assert result.mean("p") == pytest.approx([1, 0, 0, 2])


@pytest.mark.parametrize(
    ("text", "data", "message"),
    [
        (TABLE + "data g[N]\ny ~ Normal(p[g + 1], sd=1)", {"g": [0, 4]}, r"is 5 at n = 2.*at most 4.*g.* is 4"),
        (TABLE + "data g[N]\ny ~ Normal(p[g + 1], sd=1)", {"g": [0.5, 1]}, "is 1.5 at n = 1"),
        (TABLE + "k ~ Poisson(1)\ny ~ Normal(p[k + 1], sd=1)", {}, "can be inf"),
        (TABLE + "k ~ Binomial(2, 0.5)\ny ~ Normal(p[0.5 * k + 1], sd=1)", {}, "can be"),
        ("data y[N]\ndata g[N]\np[J] ~ Flat()\ny ~ Normal(p[g], sd=1)", {"g": [1, 2]}, r"data g\[N\] in J"),
        (
            RAGGED,
            {"y": np.ones((2, 3)), "x": np.ones((2, 3)), "last": [2, 4]},
            "end of the range of t .* is 4 at i = 2",
        ),
        (RAGGED, {"y": np.ones((2, 2)), "x": [[1, NAN], [1, NAN]], "last": [1, 2]}, "is missing"),
        (
            PANEL + "y[i, t] ~ Normal(a * y[i, t - 1] + x[i, t], sd=1) for i in N, t in last[i]..T",
            {"y": np.ones((2, 3)), "x": np.ones((2, 3)), "last": [2, 1]},
            "is 0 at i = 2, t = 1",
        ),
        (
            PANEL + "for i in N {\ny[i, t] ~ Normal(a, sd=1) for t in 1..last[i]\n"
            "y[i, t] ~ Normal(x[i, t], sd=1) for t in last[i]..T\n}",
            {"y": np.ones((2, 3)), "x": np.ones((2, 3)), "last": [2, 1]},
            "two statements",
        ),
        (INTERVALS, {"y": [1, NAN], "lo": [0, 2], "hi": [0, 1]}, "from 2 to 1 holds no value"),
    ],
)
def test_bad_data_are_named(fit, text, data, message):
    with pytest.raises(virdsl.DataError, match=message):
        fit(text, {"y": [0, 1]} | data, "cavi")


@pytest.mark.parametrize("padding", [NAN, -999])
def test_ragged_rows_are_the_cells_in_range(fit, padding):
    x, y = np.array([[2, 3, padding], [4, padding, padding]]), np.array([[1, 2, padding], [3, padding, padding]])
    result, logs = fit(RAGGED, {"x": x, "y": y, "last": [2, 1]}, "cavi"), np.log([2, 3, 4])
    assert result.mean("a") == pytest.approx(logs @ [1, 2, 3] / (1 + logs @ logs))
    assert len(result.predict()["y"]) == 3


def test_interval_censoring_has_the_posterior_of_plain_integration(fit):
    data = {"y": [0.3, NAN, NAN, NAN], "lo": [NAN, 1, -INF, 2], "hi": [NAN, 2, 0, INF]}
    a, cdf = np.linspace(-5, 6, 500), stats.norm.cdf
    joint = stats.norm.pdf(a, 0, 2) * stats.norm.pdf(0.3 - a) * (cdf(2 - a) - cdf(1 - a)) * cdf(-a) * cdf(a - 2)
    mean = integrate.trapezoid(a * joint, a) / integrate.trapezoid(joint, a)
    assert virdsl.parse(INTERVALS).log_joint(data, {"a": a[250]}) == pytest.approx(np.log(joint[250]))
    result = fit(INTERVALS, data, draws=1500, warmup=50)
    assert result.mean("a") == pytest.approx(mean, abs=0.04)
    assert result.log_likelihood()["y"][..., 2] == pytest.approx(stats.norm.logcdf(-result.draws("a")))
    assert fit(INTERVALS, data, "cavi").mean("a") == pytest.approx(mean, abs=0.04)


def test_linear_recursion_is_a_filter(fit):
    text = "data y[T]\ndata x[T]\na ~ Normal(0, sd=1)\ny ~ Normal(a * c, sd=1)\n"
    text += "c[1] = x[1]\nc[t] = 0.7 * c[t - 1] + x[t] for t in 2..T"
    x, y = np.random.default_rng(0).normal(size=(2, 50))
    c, result = signal.lfilter([1], [1, -0.7], x), fit(text, {"x": x, "y": y}, "cavi")
    assert result.mean("a") == pytest.approx(c @ y / (1 + c @ c))
    assert result.mean("c") == pytest.approx(c)
    assert "run_recursion" not in virdsl.parse(text).generate()


@pytest.mark.parametrize(
    ("step", "message"),
    [("sum(v[s] for s in 1..t - 1)", "fixed distance"), ("sum(exp(v[t - k]) for k in 1..1)", "only if it is linear")],
)
def test_recursions_that_cannot_be_compiled_say_why(step, message):
    with pytest.raises(virdsl.ModelError, match=message):
        virdsl.parse(SERIES + f"v[t] = a * {step} for t in 2..T").generate()


CAPTURES = """
data y[N, T]
data first[N]
phi ~ Beta(2, 2)
for i in N {
  z[i, t] = 0 for t in 1..first[i] - 1
  z[i, first[i]] = 1
  for t in first[i] + 1..T {
    z[i, t] ~ Bernoulli(phi * z[i, t - 1])
    y[i, t] ~ Bernoulli(0.5 * z[i, t])
  }
}
"""


def test_latent_variable_on_ragged_ranges(fit):
    data, phi = {"y": [[1, 0, 1], [NAN, 1, 0], [NAN, NAN, 1]], "first": [1, 2, 3]}, np.linspace(0, 1, 400)
    joint = phi * (1 - phi) * (phi / 2) ** 2 * (1 - phi / 2)
    result = fit(CAPTURES, data, draws=1000, warmup=20)
    assert result.mean("phi") == pytest.approx((phi * joint).sum() / joint.sum(), abs=0.02)
    assert result.mean("z")[2].tolist() == [0, 0, 1]
    with pytest.raises(virdsl.DataError, match=r"z\[2, 1\] is given by no statement"):
        fit(CAPTURES.replace("z[i, t] = 0 for t in 1..first[i] - 1", ""), data)
