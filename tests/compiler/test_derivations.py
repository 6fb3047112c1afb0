"""Derivations that other tools have got wrong, each against a closed form or a numerical integral."""

import numpy as np
import pytest
from scipy import stats

import virdsl
from virdsl.inference.modules.loading import load_module

Y = np.array([0.4, 1.9, 1.1, 0.7, 2.6])


def integrated(log_density, low, high):
    x = np.linspace(low, high, 20001)[1:-1]
    weights = np.exp(log_density(x) - log_density(x).max())
    mean = np.average(x, weights=weights)
    return mean, np.sqrt(np.average((x - mean) ** 2, weights=weights))


def assert_moments(result, name, mean, sd, within=0.1):
    assert np.abs((result.mean(name) - mean) / sd).max() < within
    assert result.sd(name) == pytest.approx(sd, rel=within)


def gaussian(prior_prec, design, y):
    cov = np.linalg.inv(prior_prec + design.T @ design)
    return cov @ design.T @ y, np.sqrt(cov.diagonal())


def test_a_child_reached_twice_counts_once(fit):
    result = fit("data y\nb ~ Normal(0, sd=1)\nu = b\nv = b\ny ~ Normal(u + v, sd=1)", {"y": 1}, "cavi")
    assert_moments(result, "b", 0.4, 5**-0.5, 1e-9)


def test_no_data_value_decides_the_form(fit):
    text = "data c[N]\ndata y[N]\nb ~ Normal(0, sd=1)\ny[n] ~ Normal(c[n] * b, sd=1) for n in N"
    assert fit(text, {"c": [1, 3], "y": [0, 1]}, "cavi").sd("b") ** -2 == pytest.approx(11)


AWKWARD = {
    "mean and variance": (
        "x ~ Gamma(3, rate=2)\ny ~ Normal(x, var=x)",
        lambda x: stats.gamma.logpdf(x, 3, scale=0.5) + stats.norm.logpdf(Y[:, None], x, x**0.5).sum(0),
        "GIG",
    ),
    "times itself": (
        "x ~ HalfNormal(sd=1)\ny ~ Normal(x * x, sd=1)",
        lambda x: stats.norm.logpdf(x) + stats.norm.logpdf(Y[:, None], x * x).sum(0),
        None,
    ),
    "truncated child": (
        "x ~ Normal(1, sd=1, lower=0)\ny ~ Normal(x, sd=2, lower=0)",
        lambda x: stats.norm.logpdf(x, 1) + stats.truncnorm.logpdf(Y[:, None], -x / 2, np.inf, x, 2).sum(0),
        None,
    ),
    "uniform sd": (
        "x ~ Uniform(0, 1.5)\ny ~ Normal(0, sd=x)",
        lambda x: np.where(x < 1.5, stats.norm.logpdf(Y[:, None], 0, x).sum(0), -np.inf),
        "InvGamma",
    ),
    "censored exponential": (
        "x ~ Gamma(2, rate=1)\ny ~ Exponential(rate=x, right_censored=y > 1.5)",
        lambda x: stats.gamma.logpdf(x, 2 + 3, scale=1 / (1 + Y.sum())),
        "Gamma",
    ),
    "weibull shape": (
        "x ~ Gamma(2, rate=1)\ny ~ Weibull(x, scale=1.5)",
        lambda x: stats.gamma.logpdf(x, 2) + stats.weibull_min.logpdf(Y[:, None], x, scale=1.5).sum(0),
        None,
    ),
}


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
@pytest.mark.parametrize("case", AWKWARD)
def test_one_awkward_scalar(fit, case, method):
    text, log_density, family = AWKWARD[case]
    text = f"data y[N]\n{text}"
    assert virdsl.parse(text).conditional("x").family == family
    within = 0.1 if method == "gibbs" else 2e-3
    assert_moments(fit(text, {"y": Y}, method), "x", *integrated(log_density, 0, 12), within)


def test_a_bound_that_is_unknown(fit):
    text = "data y[N]\nx ~ Gamma(2, rate=1)\ny ~ Uniform(0, x)"
    assert_moments(fit(text, {"y": Y}), "x", *integrated(lambda x: -4 * np.log(x) - x, 2.6, 20))
    with pytest.raises(virdsl.ModelError, match="fixed bounds"):
        fit(text, {"y": Y}, "cavi")


def test_part_of_a_vector_and_a_matrix_by_column(fit):
    text = """
    data y[J]
    const K = 3
    B[K, j] ~ MvNormal(0, prec=eye(K) + 1) for j in J
    y[j] ~ Normal(B[2, j] + B[3, 1], sd=1) for j in J
    """
    design = np.zeros((5, 3, 5))
    design[np.arange(5), 1, np.arange(5)] = design[:, 2, 0] = 1
    mean, sd = gaussian(np.kron(np.eye(3) + 1, np.eye(5)), design.reshape(5, 15), Y)
    assert_moments(fit(text, {"y": Y}, "cavi"), "B", mean.reshape(3, 5), sd.reshape(3, 5), 1e-8)


def test_a_simplex_by_column(fit):
    text = "data c[K, J]\nA[K, j] ~ Dirichlet(2) for j in J\nc[K, j] ~ Multinomial(4, A[:, j]) for j in J"
    counts = np.array([[4, 1], [0, 1], [0, 2]])
    mean = (counts + 2) / 10
    for method, within in (("cavi", 1e-8), ("gibbs", 0.1)):
        assert_moments(fit(text, {"c": counts}, method), "A", mean, np.sqrt(mean * (1 - mean) / 11), within)


def test_repeated_and_empty_groups_with_a_known_corner(fit):
    text = """
    data y[N]
    data g[N] in J
    data h[N] in J
    m ~ Normal(0, sd=1)
    a[1] = 0
    a[j] ~ Normal(0, sd=1) for j in 2..J
    y ~ Normal(m + a[g] - a[h], sd=1)
    """
    g, h = np.array([1, 2, 2, 4, 4]), np.array([2, 2, 1, 2, 1])
    design = np.eye(4)[g - 1] - np.eye(4)[h - 1]
    design[:, 0] = 1
    mean, sd = gaussian(np.eye(4), design, Y)
    result = fit(text, {"y": Y, "g": g, "h": h, "J": 4}, "cavi", index_base=1)
    assert result.mean("a") == pytest.approx([0, *mean[1:]])
    assert result.sd("a") == pytest.approx([0, *sd[1:]])
    assert result.elbo[-1] == pytest.approx(stats.multivariate_normal.logpdf(Y, cov=np.eye(5) + design @ design.T))


def test_a_second_order_walk_with_a_gap_is_exact(fit):
    text = """
    data y[T]
    m ~ Normal(0, sd=1)
    x[t] ~ Normal(0, sd=1) for t in 1..2
    x[t] ~ Normal(2 * x[t - 1] - x[t - 2], sd=1) for t in 3..T
    y ~ Normal(x + m, sd=1)
    """
    steps = np.eye(6)
    steps[2:5, :5] = np.diff(np.eye(5), 2, axis=0)
    seen = [0, 1, 3, 4]
    mean, sd = gaussian(steps.T @ steps, np.column_stack([np.eye(5), np.ones(5)])[seen], Y[seen])
    data = {"y": [0.4, 1.9, None, 0.7, 2.6]}
    for method, within in (("cavi", 1e-8), ("svi", 1e-8), ("gibbs", 0.1)):
        assert_moments(fit(text, data, method), "x", mean[:5], sd[:5], within)


def test_a_half_cauchy_is_reported_on_its_own_scale(fit):
    draws = fit("tau ~ HalfCauchy(scale=3)", {}, draws=20000).draws("tau")
    assert np.quantile(draws, [0.25, 0.5, 0.75]) == pytest.approx(stats.halfcauchy.ppf([0.25, 0.5, 0.75], 0, 3), 0.1)


@pytest.mark.parametrize("prior", ["rate=4", "scale=0.25"])
@pytest.mark.parametrize("spread", ["prec=tau", "var=1 / tau", "sd=1 / sqrt(tau)"])
def test_every_way_to_name_a_spread_agrees(fit, prior, spread):
    result = fit(f"data y[N]\ntau ~ Gamma(3, {prior})\ny ~ Normal(0, {spread})", {"y": Y}, "cavi")
    assert_moments(result, "tau", 5.5 / (4 + Y @ Y / 2), 5.5**0.5 / (4 + Y @ Y / 2), 1e-9)


def test_a_correlated_inverse_wishart(fit):
    scale = np.array([[2.0, 2.7], [2.7, 4.0]])
    text = "data S[K, K]\nV[K, K] ~ InvWishart(10, scale=S)"
    assert fit(text, {"S": scale}, "cavi").mean("V") == pytest.approx(scale / 7)
    assert fit(text, {"S": scale}).mean("V") == pytest.approx(scale / 7, rel=0.04)


def test_a_row_keeps_its_observed_cell(fit):
    text = "data Y[N, M]\ndata S[M, M]\nY[n] ~ MvNormal(mu, cov=S) for n in N\nmu[M] ~ Normal(0, sd=1e-4)"
    data = {"Y": [[None, 2.0], [0.3, 0.1], [1.0, 1.0]], "S": [[1, 0.8], [0.8, 1]]}
    for method in ("gibbs", "cavi"):
        result = fit(text, data, method)
        assert result.mean("Y")[0] == pytest.approx([1.6, 2.0], abs=0.04)
        assert result.sd("Y")[0] == pytest.approx([0.6, 0.0], abs=0.03)


def test_a_change_point_is_enumerated(fit):
    text = """
    data y[T]
    data p[T]
    c ~ Categorical(p)
    y[t] ~ Poisson(where(t <= c, early, late)) for t in T
    early ~ Gamma(1, rate=1)
    late ~ Gamma(1, rate=1)
    """
    y = np.array([0, 1, 0, 2, 1, 4, 3])

    def evidence(part):
        return stats.poisson.logpmf(part, 1).sum() - 1 - stats.gamma.logpdf(1, 1 + part.sum(), 0, 1 / (1 + len(part)))

    weights = np.exp([evidence(y[:c]) + evidence(y[c:]) for c in range(1, 8)])
    draws = fit(text, {"y": y, "p": np.full(7, 1 / 7)}).draws("c").ravel()
    assert np.bincount(draws, minlength=8)[1:] / draws.size == pytest.approx(weights / weights.sum(), abs=0.03)


def test_ordered_elements_stay_ordered(fit):
    text = "const K = 3\nx[1] ~ Uniform(0, 1)\nx[k] ~ Uniform(x[k - 1], 1) for k in 2..K"
    result = fit(text, {}, draws=2000)
    assert (np.diff(result.draws("x"), axis=-1) > 0).all()
    assert result.mean("x") == pytest.approx([1 / 2, 3 / 4, 7 / 8], abs=0.04)


def test_a_flat_variable_without_children_is_refused(fit):
    with pytest.raises(virdsl.ModelError, match="improper"):
        fit("data y\na ~ Flat()\nb ~ Flat()\ny ~ Normal(a, sd=1)", {"y": 1})


def test_a_variational_refusal_names_the_line_and_gibbs(fit):
    text = "data X[N, P]\ndata y[N]\nb[P] ~ Normal(0, sd=1)\ny ~ Weibull(2, scale=1 + abs(X @ b))"
    with pytest.raises(virdsl.ModelError, match="Gibbs") as refusal:
        fit(text, {"X": np.eye(5, 2), "y": Y}, "cavi")
    assert refusal.value.line == 4


@pytest.mark.parametrize(("spread", "to_sd"), [("sd", 1), ("var", 0.5), ("prec", -0.5)])
def test_the_joint_move_keeps_the_posterior_of_a_scale(fit, spread, to_sd):
    text = f"data y[J]\nx ~ Gamma(2, rate=2, upper=3)\na[J] ~ Normal(0.5, {spread}=x)\ny ~ Normal(a, sd=1.5)"
    assert "def move_a_x" in virdsl.parse(text).generate("gibbs")

    def log_density(x):
        return stats.gamma.logpdf(x, 2, scale=0.5) + stats.norm.logpdf(Y[:, None], 0.5, np.hypot(1.5, x**to_sd)).sum(0)

    assert_moments(fit(text, {"y": Y}, warmup=0, draws=2000), "x", *integrated(log_density, 0, 3), 0.08)


def test_an_intercept_mixes_with_both_crossed_effects(fit):
    text = """
    data y[N]
    data g[N] in J
    data h[N] in K
    y ~ Normal(m + a[g] + b[h], sd=1)
    m ~ Normal(0, sd=100)
    a[J] ~ Normal(0, sd=30)
    b[K] ~ Normal(0, sd=30)
    """
    g, h = np.indices((4, 3, 20))[:2].reshape(2, -1)
    y = np.random.default_rng(0).normal(g - h)
    design = np.column_stack([np.ones(240), np.eye(4)[g], np.eye(3)[h]])
    mean, sd = gaussian(np.diag([1e-4, *[1 / 900] * 7]), design, y)
    result = fit(text, {"y": y, "g": g, "h": h}, draws=1500)
    for name, span in (("m", 0), ("a", slice(1, 5)), ("b", slice(5, 8))):
        assert_moments(result, name, mean[span], sd[span])


def test_the_move_along_axes_keeps_the_posterior_of_two_positive_variables(fit):
    text = "data y[N]\ny ~ Gamma(a, rate=b)\na ~ Exponential(rate=0.05)\nb ~ Exponential(rate=0.05)"
    y = np.array([0.8, 1.3, 1.1, 0.9, 1.4])
    a, b = np.meshgrid(*[np.linspace(0.05, 120, 600)] * 2)
    weights = np.exp(stats.gamma.logpdf(y[:, None, None], a, scale=1 / b).sum(0) - 0.05 * (a + b))
    mean = np.average(a, weights=weights)
    result = fit(text, {"y": y})
    assert result.summary().loc["a", "ess_bulk"] > 1500
    assert_moments(result, "a", mean, np.average((a - mean) ** 2, weights=weights) ** 0.5, 0.08)


def test_a_known_cluster_keeps_its_place_among_the_sticks():
    model = virdsl.parse("""
        data y[N]
        w[3] ~ StickBreaking(1)
        z[N] ~ Categorical(w)
        m[1] = 0
        m[k] ~ Normal(10, sd=1) for k in 2..3
        y ~ Normal(m[z], sd=0.1)
    """)
    module, rng = load_module(model.generate("gibbs")), np.random.default_rng(1)
    d = module.prepare({"y": [0, *[10] * 20]})
    state = module.start(d, rng, {})
    for _ in range(20):
        module.sweep(d, state, rng)
        assert state.m[0] == 0
