"""A discrete unknown that selects among the cases of a statement with an auxiliary variable."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, ndtr

import virdsl

pytestmark = pytest.mark.filterwarnings("ignore::virdsl.VirWarning")
RNG = np.random.default_rng(0)
ON = RNG.binomial(1, 0.6, 200)


def exact_moments(y, likelihood):
    """Of p and a, for `p ~ Beta(1, 1)`, `a ~ Normal(0, sd=2)` and `z ~ Bernoulli(p)`, by quadrature."""
    p, a = np.meshgrid(np.linspace(0.2, 0.999, 120), np.linspace(-3, 3, 240))
    values, counts = np.unique(y, return_counts=True)
    mixed = p[..., None] * likelihood(values, 1, a[..., None]) + (1 - p[..., None]) * likelihood(
        values, 0, a[..., None]
    )
    log_weights = np.log(mixed) @ counts - a**2 / 8
    weights = np.exp(log_weights - log_weights.max())
    means = np.array([np.average(each, weights=weights) for each in (p, a)])
    return means, np.sqrt([np.average(each**2, weights=weights) for each in (p, a)] - means**2)


@pytest.mark.parametrize("method", ["gibbs", "cavi", "svi"])
@pytest.mark.parametrize(
    ("law", "y", "likelihood"),
    [
        (
            "NegBinomial(mean=z * exp(a), size=3)",
            ON * RNG.negative_binomial(3, 3 / 13, 200),
            lambda y, z, a: stats.nbinom.pmf(y, 3, 3 / (3 + z * np.exp(a))),
        ),
        (
            "Binomial(5, z * expit(a))",
            ON * RNG.binomial(5, 0.5, 200),
            lambda y, z, a: stats.binom.pmf(y, 5, z * expit(a)),
        ),
        (
            "Binomial(20, expit(a - 6 + 6 * z))",
            RNG.binomial(20, expit(6 * ON - 6)),
            lambda y, z, a: stats.binom.pmf(y, 20, expit(a - 6 + 6 * z)),
        ),
        (
            "StudentT(3, a + 5 * z, scale=1)",
            5 * ON + RNG.standard_t(3, 200),
            lambda y, z, a: stats.t.pdf(y - a - 5 * z, 3),
        ),
    ],
    ids=["zero inflation", "occupancy", "logit", "heavy tails"],
)
def test_means_against_quadrature(law, y, likelihood, method):
    model = virdsl.parse(f"data y[N]\np ~ Beta(1, 1)\nz[N] ~ Bernoulli(p)\na ~ Normal(0, sd=2)\ny ~ {law}")
    options = {"gibbs": {"chains": 1, "draws": 600, "warmup": 100}, "svi": {"n_iter": 300}}.get(method, {})
    fit, (means, sds) = getattr(model, method)({"y": y}, seed=1, **options), exact_moments(y, likelihood)
    assert np.all(np.abs([fit.mean("p"), fit.mean("a")] - means) < 0.3 * sds)


@pytest.mark.parametrize(
    ("law", "y", "likelihood"),
    [
        ("Bernoulli(Phi(m[k]))", [1, 0], lambda y, m: ndtr((2 * y - 1) * m)),
        ("Bernoulli(expit(m[k]))", [1, 0], lambda y, m: expit((2 * y - 1) * m)),
        ("Laplace(m[k], scale=2)", [0.3, 4], lambda y, m: stats.laplace.pdf(y, m, 2)),
        ("StudentT(4, m[k], scale=1)", [0.3, 4], lambda y, m: stats.t.pdf(y, 4, m)),
        (
            "Normal(m[k], sd=1, right_censored=y > 1)",
            [0.3, 2],
            lambda y, m: np.where(y > 1, ndtr(m - y), stats.norm.pdf(y, m)),
        ),
    ],
)
def test_mean_field_is_exact_once_the_components_are_pinned(law, y, likelihood):
    model = virdsl.parse(f"""
        data y[N]
        data centre[K]
        data w[K]
        m ~ Normal(centre, sd=1e-4)
        k[N] ~ Categorical(w)
        y ~ {law}
    """)
    centre, w = np.array([-2.5, 0.5, 3]), np.array([0.2, 0.3, 0.5])
    fit, joint = model.cavi({"y": y, "centre": centre, "w": w}, seed=1), w * likelihood(np.c_[y], centre)
    np.testing.assert_allclose(fit.mean("k"), joint @ [1, 2, 3] / joint.sum(axis=1), rtol=1e-5)
    assert fit.elbo[-1] == pytest.approx(np.log(joint.sum(axis=1)).sum(), abs=1e-5)


def test_cases_under_a_sum_share_an_auxiliary_variable_and_are_warned_of():
    model = virdsl.parse("""
        data y[N]
        data effect[K]
        a ~ Normal(0, sd=1)
        z[N, K] ~ Bernoulli(0.5)
        y ~ Bernoulli(Phi(a + z @ effect))
    """)
    with pytest.warns(virdsl.VirWarning, match="takes z to be independent of an auxiliary variable"):
        model.cavi({"y": [0, 1, 1], "effect": [1, 2]}, seed=1)


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
def test_rows_with_an_exposure_of_zero_count_for_nothing(method):
    model = virdsl.parse("""
        data y[N]
        data E[N]
        a ~ Normal(0, sd=2)
        r ~ Gamma(8, rate=2)
        y ~ NegBinomial(mean=E * exp(a), size=r)
    """)
    y = np.array([0, 3, 5, 1, 2, 7, 2, 4, 0, 3, 6, 2])
    fit = getattr(model, method)({"y": np.r_[0, 0, 0, y], "E": np.r_[0, 0, 0, np.ones(12)]}, seed=1)
    a, r = np.meshgrid(np.linspace(-1, 3, 200), np.linspace(0.1, 20, 200))
    likelihood = stats.nbinom.pmf(y[:, None, None], r, r / (r + np.exp(a))).prod(axis=0)
    density = stats.norm.pdf(a, scale=2) * stats.gamma.pdf(r, 8, scale=0.5) * likelihood
    for name, values in {"a": a, "r": r}.items():
        mean = np.average(values, weights=density)
        sd = np.sqrt(np.average((values - mean) ** 2, weights=density))
        assert fit.mean(name) == pytest.approx(mean, abs=0.1 * sd)
        assert fit.summary([name])["sd"].item() == pytest.approx(sd, rel=0.1)


@pytest.mark.parametrize(("mean", "stuck"), [(0.5, True), (3, False)])
def test_an_indicator_that_cannot_leave_its_slab_is_reported(mean, stuck, recwarn):
    slab = "b ~ Normal(0, sd=where(g, 10, 1e-9), lower=0)"  # whose bound keeps it from being integrated out
    model = virdsl.parse(f"data y[N]\ng ~ Bernoulli(0.5)\n{slab}\ny ~ Normal(b, sd=1)")
    model.gibbs({"y": np.full(20, mean)}, seed=1).summary()
    assert any("probably stuck" in str(each.message) for each in recwarn) == stuck


def test_an_unknown_probit_outcome_has_an_auxiliary_variable_for_each_value():
    model = virdsl.parse("data y[N]\na ~ Normal(0.8, sd=1e-4)\nz[N] ~ Bernoulli(Phi(a))\ny ~ Normal(2 * z, sd=1)")
    y = np.array([-1, 1, 2.5])
    joint = ndtr([-0.8, 0.8]) * stats.norm.pdf(y[:, None], [0, 2])
    fit = model.cavi({"y": y}, seed=1)
    assert fit.q["a"].family == "Normal"
    np.testing.assert_allclose(fit.mean("z"), joint[:, 1] / joint.sum(axis=1), rtol=1e-5)
    assert fit.elbo[-1] == pytest.approx(np.log(joint.sum(axis=1)).sum(), abs=1e-5)


@pytest.mark.parametrize("unit", [0.01, 100])
def test_a_heavy_tailed_mixture_is_found_in_any_units(unit):
    model = virdsl.parse("""
        data y[N]
        k[N] ~ Categorical(w)
        w[2] ~ Dirichlet(1)
        m[2] ~ Normal(0, sd=1e4)
        s ~ Uniform(0, 1e4)
        y ~ Laplace(m[k], scale=s)
    """)
    y = np.random.default_rng(1).laplace(20 * ON, 3)
    found = np.sort(model.cavi({"y": unit * y}, seed=1).mean("m")) / unit
    np.testing.assert_allclose(found, [np.median(y[ON == 0]), np.median(y[ON == 1])], atol=0.3)


def test_svi_classes_a_group_by_all_its_rows():
    model = virdsl.parse("""
        data y[N]
        data g[N] in G
        k[G] ~ Categorical(w)
        w[2] ~ Dirichlet(1)
        a[2] ~ Normal(0, sd=10)
        y[n] ~ Bernoulli(expit(a[k[g[n]]])) for n in N
    """)
    g = np.repeat(np.arange(200), 6)
    data = {"g": g, "y": np.random.default_rng(1).binomial(1, expit(2.5 * ON[g] - 2))}
    found, expected = (np.sort(fit(data, seed=1).mean("a")) for fit in (model.svi, model.cavi))
    np.testing.assert_allclose(found, expected, atol=0.02)


@pytest.mark.parametrize(
    ("lines", "calibrate", "warning"),
    [
        ("u[N] ~ Normal(a * z, sd=1)\ny = u > 0", False, "takes z to be independent of u"),
        ("y ~ Bernoulli(Phi(a * z))", False, None),
        ("y ~ Normal(a * z, sd=1)", False, None),
        ("u[N] ~ Normal(0, prec=t)\ny ~ Binomial(9, expit(a + u))", False, None),
        ("u[N] ~ Normal(0, prec=t)\ny ~ Binomial(9, expit(a + u))", True, None),
        ("u[N] ~ Normal(a, sd=1)\ny ~ Binomial(9, expit(u))", False, None),
    ],
)
def test_known_biases_of_mean_field_are_warned_of(lines, calibrate, warning, recwarn):
    model = virdsl.parse(f"data y[N]\na ~ Normal(0, sd=1)\nt ~ Gamma(2, rate=1)\nz[N] ~ Bernoulli(0.5)\n{lines}")
    model.cavi({"y": ON[:20]}, seed=1, calibrate=calibrate)
    messages = [str(each.message) for each in recwarn]
    assert len(messages) == (warning is not None)
    assert all(warning in message for message in messages)


def test_a_side_that_the_data_never_take_may_have_no_density():
    model = virdsl.parse("""
        data y[N, 2]
        d[k] ~ Normal(0, sd=1) for k in 2
        b[1] = 0
        b[i] ~ Normal(0, sd=1) for i in 2..N
        S[i, j, k] = where(i >= 2, 1 + (j == k), 0) for i in N, j in 2, k in 2
        m[i, k] = where(i >= 2, d[k] + b[i], 0) for i in N, k in 2
        y[i, :] ~ MvNormal(m[i, :], prec=inv(S[i, :, :])) for i in 2..N
    """)
    exact = np.linalg.solve(2 * (np.eye(2) + 1), [3, 1])  # the noise has the covariance of the mean
    np.testing.assert_allclose(model.cavi({"y": [[0, 0], [3, 1]]}, seed=1).mean("d"), exact, atol=0.01)


def test_a_label_selects_through_two_definitions():
    model = virdsl.parse("""
        data a[K]
        data y[K]
        z ~ Categorical(a)
        q ~ Beta(1, 1)
        table[j, k] = q + j * k for j in K, k in K
        row[k] = table[z, k] for k in K
        y[K] ~ Multinomial(4, row)
    """)
    q, j = np.linspace(0, 1, 101), np.c_[[1, 2]]
    chances = stats.binom.pmf(3, 4, (q + j) / (2 * q + 3 * j)).mean(axis=1)
    fit = model.gibbs({"y": [3, 1], "a": [1, 1]}, seed=1, cores=1)
    assert fit.mean("z") == pytest.approx(chances @ [1, 2] / chances.sum(), abs=0.03)
