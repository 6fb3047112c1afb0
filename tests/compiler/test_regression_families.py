"""Weights, ordinal and multinomial models, and the functions that regressions use."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import virdsl
from virdsl.checking.check import Effort, check_dataset
from virdsl.checking.small_data import small_dataset
from virdsl.language.graph.build import build_graph
from virdsl.runtime.families.prior import draw_from_prior

LINE = "data y[N]\ndata x[N]\na ~ Normal(0, sd=1)\n"
SCALE = "s ~ InvGamma(3, scale=2)\n"
ORDINAL = LINE + "const C = 2\ny ~ OrderedLogistic(a * x, cut)\ncut[C] ~ Ordered(Normal(0, sd=2))"
LABELLED = ORDINAL.replace("y[N]", "y[N] in K").replace("C = 2", "C = K - 1")
X = np.linspace(-1, 1, 6)


@pytest.mark.parametrize(
    "text",
    [
        LINE + SCALE + "y ~ Normal(tanh(a) * sin(x) + cos(a) + log10(s) + expm1(a / 3) + cloglog(expit(a)), sd=1)",
        LINE + "y ~ Bernoulli(icloglog(a + x))",
        "data y[N]\nb[K] ~ Normal(0, sd=1)\ny ~ Normal(prod(b) + mean(b) + sd(b), sd=1)",
        LINE + "data W[K, K]\ny ~ Normal(logdet(eye(K) - a * W) * x, sd=1)",
        "data y[N] in K\ndata x[N]\nb[K] ~ Normal(0, sd=1)\ny[n] ~ Categorical(softmax(b * x[n])) for n in N",
        ORDINAL,
        LABELLED.replace("Logistic", "Probit"),
        LINE + "data w[N]\ny ~ Binomial(3, expit(a * x), weight=w)",
        LINE + "data w[N]\ny ~ Bernoulli(Phi(a * x), weight=w)",
        LINE + "data w[N]\ny ~ StudentT(4, a * x, scale=1, weight=w)",
        LINE + SCALE + "data w[N]\ny ~ AsymmetricLaplace(a * x, scale=s, quantile=0.8, weight=w)",
        LINE + "y ~ AsymmetricLaplace(a * x, scale=1, quantile=0.3, lower=-1, upper=2)",
        LINE + "y ~ Logistic(a * x, scale=2, lower=-1)",
        LINE + "y ~ BetaBinomial(7, exp(a * x), 2)",
    ],
)
def test_generated_code_agrees_with_the_references(text):
    graph = build_graph(text)
    report = check_dataset(graph, small_dataset(graph, {}, np.random.default_rng(1)), 1, Effort(2, 100, 0))
    assert report.passed, str(report)


def test_functions_have_their_values():
    model = virdsl.parse(
        "data v[K]\ndata M[K, K]\nb[K] ~ Normal(0, sd=1)\np = softmax(1000 * v)\nq = softmax(M)\nd = logdet(M)\n"
        "c[t] = prod(v[k] for k in 1..t) for t in K\nm = mean(b)\nr = sd(b)\ni = icloglog(cloglog(0.3))"
    )
    v, matrix = np.array([2.0, -3.0, -0.5, 0.0]), np.random.default_rng(0).normal(size=(4, 4))
    got = model.simulate({"v": v, "M": matrix, "b": v})
    assert got["p"] == pytest.approx([1, 0, 0, 0])
    assert got["q"] == pytest.approx(special.softmax(matrix, axis=1))
    assert got["c"] == pytest.approx(np.cumprod(v))
    expected = [np.log(abs(np.linalg.det(matrix))), v.mean(), v.std(ddof=1), 0.3]
    assert [got[name] for name in "dmri"] == pytest.approx(expected)


@pytest.mark.parametrize("law", ["Normal(a * x, var=s", "Laplace(a * x, scale=s", "Poisson(s * (1 + x ** 2)"])
def test_a_weight_is_a_number_of_rows(fit, law):
    y, w = np.array([0, 1, 0, 2, 5, 1.0]), np.array([3, 0, 1, 2, 1, 4])
    text = f"{LINE}{SCALE}y ~ {law})"
    with_weights = f"data w[N]\n{text[:-1]}, weight=w)"
    weighted = fit(with_weights, {"x": X, "y": y, "w": w}, "cavi", rel_tol=1e-12)
    repeated = fit(text, {"x": X.repeat(w), "y": y.repeat(w)}, "cavi", rel_tol=1e-12)
    state = {"a": 0.3, "s": 1.5}
    assert virdsl.parse(with_weights).log_joint({"x": X, "y": y, "w": w}, state) == pytest.approx(
        virdsl.parse(text).log_joint({"x": X.repeat(w), "y": y.repeat(w)}, state)
    )
    assert len(weighted.predict({"x": X[:2]})["y"]) == 2
    if "Laplace" not in law:  # whose rows would each have a mixing variable
        assert weighted.mean("s") == pytest.approx(repeated.mean("s"), rel=1e-5)


def test_quantile_regression_finds_the_quantile_in_closed_form(fit):
    text = LINE + SCALE + "y ~ AsymmetricLaplace(a * x, scale=s, quantile=0.8)"
    y = np.random.default_rng(0).exponential(size=2000)
    assert fit(text, {"x": np.ones(2000), "y": y}, "cavi").mean("a") == pytest.approx(np.quantile(y, 0.8), abs=0.03)
    assert "slice_step" not in virdsl.parse(text).generate()


@pytest.mark.parametrize(("name", "cdf"), [("Logistic", special.expit), ("Probit", special.ndtr)])
def test_ordinal_density(name, cdf):
    y, cut = np.array([1, 2, 3, 3, 1, 2]), np.array([-0.4, 0.9])
    model, edges = virdsl.parse(ORDINAL.replace("Logistic", name)), np.r_[-np.inf, cut, np.inf]
    expected = (
        np.log(cdf(edges[y] - X) - cdf(edges[y - 1] - X)).sum() + stats.norm.logpdf([1, *cut], 0, [1, 2, 2]).sum()
    )
    assert model.log_joint({"x": X, "y": y}, {"a": 1, "cut": cut}) == pytest.approx(expected)
    assert model.log_joint({"x": X, "y": y}, {"a": 1, "cut": cut[::-1]}) == -np.inf


def test_ordinal_words_follow_their_stated_order(fit):
    words = ["low", "low", None, "mid", "high", "high"]
    for unordered in (words, pd.Categorical(words)):
        with pytest.raises(virdsl.DataError, match="in which order"):
            fit(LABELLED, {"x": X, "y": unordered})
    grades = pd.Categorical(list("aabbcc"), ordered=True)
    assert np.isfinite(virdsl.parse(LABELLED).log_joint({"x": X, "y": grades}, {"a": 0, "cut": [0, 1]}))
    y = pd.Categorical(words, ["low", "mid", "high"], ordered=True)
    result = fit(LABELLED, {"x": X, "y": y}, draws=100, warmup=50)
    table = result.predict({"x": [-1.0, 1.0]})["y"]
    assert list(table.columns[3:]) == ["p[low]", "p[mid]", "p[high]"]
    assert table["p[high]"].iloc[1] > table["p[high]"].iloc[0]
    assert (np.diff(result.draws("cut")) > 0).all()


def test_ordered_draws_are_order_statistics():
    alike = virdsl.parse("u[J, 3] ~ Ordered(Uniform(0, 1))").simulate({"J": 2000}, seed=1)["u"]
    assert alike.mean(0) == pytest.approx([0.25, 0.5, 0.75], abs=0.02)
    # The gaps of increasing exponentials are exponential, with the sum of the rates above them.
    rates = np.arange(1.0, 6)
    unlike = virdsl.parse("u[J, k] ~ Ordered(Exponential(rate=k)) for k in K").simulate({"J": 500, "K": 5}, seed=1)["u"]
    assert np.diff(unlike, prepend=0).mean(0) == pytest.approx(1 / rates[::-1].cumsum()[::-1], rel=0.15)


def test_a_const_follows_the_sizes_unless_it_is_given():
    model = virdsl.parse("data x[K]\nconst C = 2 * K - 1\nconst D = C + 1\nb[D] ~ Normal(sum(x), sd=1)")
    assert model.simulate({"x": X})["b"].shape == (12,)
    assert model.simulate({"x": X, "C": 3})["b"].shape == (4,)
    namespace = {}
    exec(model.generate(), namespace)
    assert namespace["start"](namespace["prepare"]({"x": X}), np.random.default_rng(), {}).b.shape == (12,)
    with pytest.raises(virdsl.DataError, match="C = 0"):
        virdsl.parse("data x[K]\nconst C = K - 6\nb[C] ~ Normal(sum(x), sd=1)").simulate({"x": X})


@pytest.mark.parametrize(
    ("name", "arguments", "cdf"),
    [
        ("Logistic", {"loc": 1, "scale": 2}, stats.logistic(1, 2).cdf),
        ("AsymmetricLaplace", {"loc": 1, "scale": 2, "quantile": 0.2}, stats.laplace_asymmetric(0.5, 1, 5).cdf),
    ],
)
@pytest.mark.parametrize("ends", [(-np.inf, np.inf), (-1, 3), (2, 9)])
def test_missing_cells_are_drawn_from_their_distribution(name, arguments, cdf, ends):
    x = draw_from_prior(np.random.default_rng(0), name, (4000,), lower=ends[0], upper=ends[1], **arguments)
    assert stats.kstest((cdf(x) - cdf(ends[0])) / (cdf(ends[1]) - cdf(ends[0])), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a ~ Normal(0, sd=1, weight=2)", "Only data"),
        (LINE + "y ~ Normal(0, sd=1, weight=exp(a))", "data only"),
        ("a ~ Ordered(Normal(0, sd=1))", "whole of the last axis"),
        ("a[K] ~ Ordered(Poisson(1))", "continuous scalar"),
        (SCALE + "a[k] ~ Ordered(Normal(k, sd=s)) for k in K", "differ by element"),
        ("const A = B + 1\nconst B = A - 1\na[A] ~ Flat()", "depends on itself"),
        (LINE + "y ~ OrderedProbit(a * x, 0)", "vector of cut points"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(virdsl.ModelError, match=message):
        virdsl.parse(text)
