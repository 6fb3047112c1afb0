"""Joint blocks with several modes, long ridges or vague ends, against optimisers and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import virdsl
from virdsl.runtime.joint.layout import Coordinates

X = np.linspace(100, 1600, 40)
NOISE = np.random.default_rng(2).normal(size=40)
HEAD = "data y[N]\ndata x[N]\n"
CURVES = {
    "a + b * 2 ** (-x / c)": (lambda x, a, b, c: a + b * 2 ** (-x / c), (80, 100, 350)),
    "a * exp(-b * exp(-c * x))": (lambda x, a, b, c: a * np.exp(-b * np.exp(-c * x)), (220, 2.5, 0.003)),
}


@pytest.mark.parametrize("curve", CURVES)
def test_a_growth_curve_needs_no_start_values(curve):
    function, truth = CURVES[curve]
    y = function(X, *truth) + 3 * NOISE
    best, cov = optimize.curve_fit(function, X, y, truth)
    text = HEAD + f"y ~ Normal({curve}, sd=s)\ns ~ HalfCauchy(scale=5)\n"
    fit = virdsl.parse(text + "\n".join(f"{name} ~ Normal(0, sd=1000)" for name in "abc")).cavi(
        {"x": X, "y": y}, seed=1
    )
    assert (abs([fit.mean(name) for name in "abc"] - best) < 0.5 * np.sqrt(cov.diagonal())).all()


def test_a_phase_is_found_anywhere_between_its_bounds():
    text = HEAD + "y ~ Normal(a * sin(x / 100 + phase), sd=1)\na ~ HalfNormal(sd=20)\nphase ~ Uniform(0, 6.28)"
    fit = virdsl.parse(text).cavi({"x": X, "y": 10 * np.sin(X / 100 + 4.6) + NOISE}, seed=1)
    assert abs(fit.mean("phase") - 4.6) < 0.1


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
def test_a_spread_moves_with_the_power_that_it_multiplies(method):
    y = 0.05 * X**1.1 * NOISE
    log_s, p = np.meshgrid(np.linspace(-10, 5, 300), np.linspace(-0.2, 2.3, 300))
    height = stats.norm.logpdf(y, 0, np.exp(log_s[..., None]) * X ** p[..., None]).sum(-1) + stats.norm.logpdf(p, 0, 2)
    weights = special.softmax(height + stats.halfcauchy.logpdf(np.exp(log_s), scale=5) + log_s)
    mean = (weights * p).sum()
    sd = np.sqrt((weights * (p - mean) ** 2).sum())
    model = virdsl.parse(HEAD + "y ~ Normal(0, sd=s * x ** p)\ns ~ HalfCauchy(scale=5)\np ~ Normal(0, sd=2)")
    fit = getattr(model, method)(
        {"x": X, "y": y}, seed=1, **({"chains": 1, "warmup": 150} if method == "gibbs" else {})
    )
    assert abs(fit.mean("p") - mean) < 0.2 * sd
    assert fit.sd("p") == pytest.approx(sd, rel=0.12)


@pytest.mark.parametrize("counts", [(0, 60, 80, 60), (60, 80, 60, 0)])
def test_cut_points_mix_beside_an_empty_category_at_either_end(counts):
    model = virdsl.parse("data y[N]\nconst C = 3\ncut[C] ~ Ordered(Normal(0, sd=5))\ny ~ OrderedLogistic(0, cut)")
    fit = model.gibbs({"y": np.repeat([1, 2, 3, 4], counts)}, seed=1, chains=1, warmup=150, draws=400)
    assert fit.summary()["ess_bulk"].min() > 100
    inner = fit.mean("cut")[1:] if counts[0] == 0 else fit.mean("cut")[:2]
    assert_allclose(inner, special.logit([0.3, 0.7]), atol=0.06)


@pytest.mark.parametrize(
    ("size", "kind"), [((1,), "ordered"), ((4,), "ordered"), ((5,), "ordered"), ((3, 3), "positive_definite")]
)
def test_coordinates_go_back_and_have_their_jacobian(size, kind):
    own = Coordinates(size, kind)
    theta = 0.4 * NOISE[: own.shape[0]]
    assert_allclose(own.of(own.value(theta)), theta)
    cells = np.tril_indices(size[0]) if len(size) == 2 else slice(None)
    jacobian = optimize.approx_fprime(theta, lambda at: own.value(at)[cells]).reshape(len(theta), -1)
    assert own.log_slopes(theta).sum() == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-5)
