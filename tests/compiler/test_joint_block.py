"""The joint block against dense linear algebra, quadrature and other spellings of one model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import virdsl
from virdsl.checking.check import Effort, check_dataset
from virdsl.checking.small_data import small_dataset
from virdsl.language.graph.build import build_graph

RNG = np.random.default_rng(3)
ROWS = 240
G, H, X = RNG.integers(12, size=ROWS), RNG.integers(7, size=ROWS), RNG.normal(size=ROWS)
ETA = 0.3 + 0.5 * X + RNG.normal(0, 0.7, 12)[G] + RNG.normal(0, 0.4, 7)[H]
DATA = {"g": G + 1, "h": H + 1, "x": X}
HEAD = "data y[N]\ndata x[N]\ndata g[N] in G\ndata h[N] in H\n"
COUNTS = DATA | {"y": RNG.poisson(np.exp(ETA))}
MIXED = HEAD.removesuffix("data h[N] in H\n")
MIXED += "y ~ Poisson(exp(a + b * x + u[g]))\na ~ Normal(0, sd=5)\nb ~ Normal(0, sd=5)\ns ~ HalfNormal(sd=2)\n"
CENTRED = MIXED + "u[G] ~ Normal(0, sd=s)"


@pytest.mark.parametrize("method", ["cavi", "svi"])
def test_nested_and_crossed_effects_have_the_exact_posterior(method):
    text = HEAD + "y ~ Normal(a + b * x + u[g] + v[h] + w[g, h], sd=0.5)\na ~ Flat()\nb ~ Uniform(-50, 50)\n"
    text += "u[G] ~ Normal(0, sd=2)\nv[1] = 1.5\nv[k] ~ Normal(0, sd=1) for k in 2..H\nw[G, H] ~ Normal(0, sd=0.3)"
    y = ETA + RNG.normal(0, 0.5, ROWS)
    design = np.c_[np.ones(ROWS), X, np.eye(12)[G], np.eye(7)[H][:, 1:], np.eye(84)[7 * G + H]]
    cov = np.linalg.inv(4 * design.T @ design + np.diag([0, 0] + [0.25] * 12 + [1] * 6 + [1 / 0.09] * 84))
    mean, sd = cov @ design.T @ (4 * (y - 1.5 * (H == 0))), np.sqrt(cov.diagonal())
    fit = getattr(virdsl.parse(text), method)(DATA | {"y": y}, seed=1, **({"n_iter": 40} if method == "svi" else {}))
    for moment, expected in ((fit.mean, mean), (fit.sd, sd)):
        found = np.concatenate([[moment("a"), moment("b")], moment("u"), moment("v")[1:], moment("w").ravel()])
        assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    "spelling",
    [
        MIXED + "raw[G] ~ Normal(0, sd=1)\nu = s * raw",
        CENTRED.replace("b ~ Normal(0, sd=5)", "b = c[1]\nc[1] ~ Normal(0, sd=5)\nc[2] = 0"),
        CENTRED.replace("a + b * x + u[g]", "b * x + u[g]").replace("Normal(0, sd=s)", "Normal(a, sd=s)"),
        CENTRED.replace("exp(a + b * x + u[g])", "exp(a) * exp(b * x + u[g])"),
    ],
)
def test_the_spelling_does_not_change_the_variational_answer(spelling):
    first, second = (virdsl.parse(text).cavi(COUNTS, seed=1) for text in (CENTRED, spelling))
    for name in "abs":
        assert abs(first.mean(name) - second.mean(name)) < 0.06 * first.sd(name)
        assert second.sd(name) == pytest.approx(first.sd(name), rel=0.02)


def grid_moments(log_density, *axes):
    mesh = np.meshgrid(*axes, indexing="ij")
    weights = special.softmax(log_density(*(each[..., None] for each in mesh)).sum(-1))
    means = [(weights * each).sum() for each in mesh]
    return means, [np.sqrt((weights * (each - mean) ** 2).sum()) for each, mean in zip(mesh, means, strict=True)]


TIMES, LEVELS = RNG.weibull(1.6, 40) * 3, RNG.integers(1, 4, 40)
FAMILIES = {
    "Weibull(b, scale=exp(a))": (TIMES, lambda a, b: stats.weibull_min.logpdf(TIMES, b, scale=np.exp(a))),
    "Gamma(b, rate=b / exp(a))": (TIMES, lambda a, b: stats.gamma.logpdf(TIMES, b, scale=np.exp(a) / b)),
    "Logistic(a, scale=b)": (TIMES, lambda a, b: stats.logistic.logpdf(TIMES, a, b)),
}


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_location_and_a_shape_against_quadrature(family, method):
    y, likelihood = FAMILIES[family]
    means, sds = grid_moments(
        lambda a, b: likelihood(a, b) + (stats.norm.logpdf(a, 0, 5) + stats.gamma.logpdf(b, 2)) / len(y),
        np.linspace(-1, 5, 150),
        np.linspace(0.2, 5, 150),
    )
    model = virdsl.parse(f"data y[N]\ny ~ {family}\na ~ Normal(0, sd=5)\nb ~ Gamma(2, rate=1)")
    fit = getattr(model, method)({"y": y}, seed=1, **({"chains": 1, "warmup": 150} if method == "gibbs" else {}))
    for name, mean, sd in zip("ab", means, sds, strict=True):
        assert abs(fit.mean(name) - mean) < 0.15 * sd
        assert fit.sd(name) == pytest.approx(sd, rel=0.1)


def test_a_rare_event_with_a_huge_number_of_trials():
    y = np.array([11, 9, 14, 8, 10])
    (mean,), (sd,) = grid_moments(lambda a: stats.binom.logpmf(y, 1e7, special.expit(a)), np.linspace(-15, -13, 400))
    model = virdsl.parse("data y[N]\ny ~ Binomial(10000000, expit(a))\na ~ Flat()")
    for fit in (model.gibbs({"y": y}, seed=1, chains=1, warmup=250), model.cavi({"y": y}, seed=1)):
        assert abs(fit.mean("a") - mean) < 0.15 * sd
        assert fit.sd("a") == pytest.approx(sd, rel=0.1)


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
def test_a_bound_that_binds(method):
    y = 0.05 * X[:50] + np.random.default_rng(5).normal(size=50)
    means, sds = grid_moments(
        lambda a, b: stats.norm.logpdf(y, a + b * (X[:50] + 2)), np.linspace(-3, 1, 300), np.linspace(0.1005, 1, 900)
    )
    model = virdsl.parse("data y[N]\ndata x[N]\ny ~ Normal(a + b * x, sd=1)\na ~ Flat()\nb ~ Uniform(0.1, 9)")
    fit = getattr(model, method)({"y": y, "x": X[:50] + 2}, seed=1, **({"chains": 2} if method == "gibbs" else {}))
    assert fit.draws("b").min() > 0.1
    for name, mean, sd in zip("ab", means, sds, strict=True):
        assert abs(fit.mean(name) - mean) < 0.2 * sd
        assert fit.sd(name) == pytest.approx(sd, rel=0.15)


@pytest.mark.parametrize(
    "text",
    [
        CENTRED,
        MIXED + "raw[G] ~ Laplace(0, scale=1)\nu = s * raw",
        HEAD + "y ~ Binomial(5, expit(u[g] + v[h]))\nu[G] ~ Normal(0, sd=s)\ns ~ HalfCauchy(scale=1)\nv[1] = 1\n"
        "v[k] ~ Normal(0, sd=1) for k in 2..H",
    ],
)
def test_check_passes(text):
    graph = build_graph(text)
    report = check_dataset(graph, small_dataset(graph, {}, np.random.default_rng(1)), 1, Effort(2, 200, 0))
    assert report.passed, str(report)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("- d.G * np.log(scales[0])", "", "keeps a log density that is off"),
        ("1 / scales[0]**2), ())", "2 / scales[0]**2), ())", "keeps a log density that is off"),
        ("((d.y - np.exp(eta[0]),),)", "((d.y - 2 * np.exp(eta[0]),),)", "takes a slope to be"),
    ],
)
def test_check_finds_a_fault_in_a_move(monkeypatch, old, new, said):
    graph, source = build_graph(CENTRED), virdsl.parse(CENTRED).generate("gibbs")
    assert old in source
    planted = {"gibbs": source.replace(old, new), "cavi": virdsl.parse(CENTRED).generate("cavi")}
    monkeypatch.setattr("virdsl.checking.check.module_source", lambda _, request: planted[request.method])
    report = check_dataset(graph, small_dataset(graph, {}, np.random.default_rng(1)), 1, Effort(1, 50, 0))
    assert not report.passed and said in " ".join(str(report).split())


def test_explain_gives_the_gradient_and_curvature():
    for method in ("gibbs", "cavi"):
        text = virdsl.parse(CENTRED).explain(method=method)
        assert "η_y[n] = a + bx[n] + u[g[n]]" in text
        assert "grad[n] = y[n] − exp(η_y[n])" in text and "w[n] = exp(η_y[n])" in text


def test_a_streamed_fit_equals_one_in_memory_and_survives_saving(tmp_path):
    pd.DataFrame(COUNTS).to_csv(tmp_path / "rows.csv", index=False)
    model = virdsl.parse(CENTRED)
    whole, streamed = model.cavi(COUNTS, seed=1), model.cavi(str(tmp_path / "rows.csv"), seed=1, stream=True)
    streamed.save(tmp_path / "fit.npz")
    assert_allclose(virdsl.load_fit(tmp_path / "fit.npz").summary(), whole.summary(), rtol=1e-6)


def test_a_resumed_chain_is_the_longer_one():
    model, options = virdsl.parse(CENTRED), {"seed": 1, "chains": 1, "warmup": 70}
    resumed = model.gibbs(COUNTS, draws=20, **options).resume(draws=20)
    assert np.array_equal(resumed.draws("u"), model.gibbs(COUNTS, draws=40, **options).draws("u"))


def test_rare_events_in_groups_keep_their_spread_in_batches():
    events = np.array([0] * 10 + [1, 1, 1, 2, 2, 3, 3, 4, 5, 7])
    data = {"y": (np.arange(50) < events[:, None]).ravel() * 1, "g": np.repeat(np.arange(1, 21), 50)}
    text = "data y[N]\ndata g[N] in G\ny ~ Bernoulli(expit(m + a[g]))\na[G] ~ Normal(0, sd=s)\nm ~ Normal(0, sd=5)"
    model = virdsl.parse(text + "\ns ~ HalfNormal(sd=2)")
    whole, batched = model.cavi(data, seed=1), model.svi(data, seed=1, n_iter=700)
    assert abs(whole.mean("s") - 1.52) < 0.52  # the posterior's mean and sd, by quadrature
    assert abs(batched.mean("s") - whole.mean("s")) < 0.5 * whole.sd("s")
