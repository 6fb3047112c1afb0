"""Each translation has the density that the JAGS manual gives it, here written with scipy."""

import re

import numpy as np
import pytest
from scipy import special, stats

import virdsl

NA = np.nan
OMEGA = np.array([[2.0, 0.5], [0.5, 1.0]])


def log_joint(program, data, **state):
    return virdsl.from_bugs(program, data).log_joint(data, state)


@pytest.mark.parametrize(
    ("law", "y", "expected"),
    [
        ("dbern(0.3)", 1, stats.bernoulli(0.3)),
        ("dbeta(2, 3)", 0.4, stats.beta(2, 3)),
        ("dbetabin(2, 3, 7)", 4, stats.betabinom(7, 2, 3)),
        ("dbin(0.3, 7)", 4, stats.binom(7, 0.3)),
        ("dchisqr(3)", 1.5, stats.chi2(3)),
        ("ddexp(1, 4)", 1.5, stats.laplace(1, 0.25)),
        ("dexp(4)", 1.5, stats.expon(scale=0.25)),
        ("df(3, 5)", 1.5, stats.f(3, 5)),
        ("dgamma(3, 4)", 1.5, stats.gamma(3, scale=0.25)),
        ("dgen.gamma(3, 4, 0.5)", 1.5, stats.gengamma(3, 0.5, scale=0.25)),
        ("dlnorm(1, 4)", 1.5, stats.lognorm(0.5, scale=np.e)),
        ("dlogis(1, 4)", 1.5, stats.logistic(1, 0.25)),
        ("dnegbin(0.3, 5)", 4, stats.nbinom(5, 0.3)),
        ("dnorm(1, 4)", 1.5, stats.norm(1, 0.5)),
        ("dnorm(1, 4) T(0, 2)", 1.5, stats.truncnorm(-2, 2, 1, 0.5)),
        ("dpar(3, 0.5)", 1.5, stats.pareto(3, scale=0.5)),
        ("dpois(3)", 4, stats.poisson(3)),
        ("dt(1, 4, 5)", 1.5, stats.t(5, 1, 0.5)),
        ("dunif(-1, 3) T(1,)", 1.5, stats.uniform(1, 2)),
        ("dweib(2, 4)", 1.5, stats.weibull_min(2, scale=0.5)),
        ("dmnorm(m, W)", [1, 2], stats.multivariate_normal([0.2, 0.8], np.linalg.inv(OMEGA))),
        ("dmnorm.vcov(m[], W[,])", [1, 2], stats.multivariate_normal([0.2, 0.8], OMEGA)),
        ("dmulti(3 * m, 5)", [2, 3], stats.multinomial(5, [0.2, 0.8])),
        ("ddirch(m)", [0.3, 0.7], stats.dirichlet([0.2, 0.8])),
        ("dwish(W, 4)", [[1, 0.2], [0.2, 3]], stats.wishart(4, np.linalg.inv(OMEGA))),
    ],
)
def test_each_distribution_keeps_its_parameters(law, y, expected):
    data = {"y": y} | {
        name: value for name, value in (("m", [0.2, 0.8]), ("W", OMEGA)) if name in re.findall(r"\w+", law)
    }
    density = expected.logpdf(y) if hasattr(expected, "logpdf") else expected.logpmf(y)
    assert log_joint(f"model {{ y ~ {law} }}", data) == pytest.approx(density)


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2 + 2^3^2 / 4 - (1 - 2)", 125),
        ("step(x[1] - 3) + equals(x[2], 1) + ifelse(x[3] > 1 && !0, 10, 20)", 12),
        ("inprod(x[1:2], x[2:3]) + mean(x) + sd(x[])", 8),
        ("max(x) + min(x[1], x[3], 7) + prod(x) + length(x)", 14),
        ("x[1:2] %*% inverse(W) %*% x[2:3] + logdet(W)", [3, 1] @ np.linalg.solve(OMEGA, [1, 2]) + np.log(1.75)),
        ("inprod(sort(x), c(1, 10, 100)) + inprod(rank(x), 1:3) + inprod(order(x), x)", 321 + 11 + 11),
        ("pnorm(1, 0, 4) + dnorm(1, 0, 4) + logfact(3)", stats.norm.cdf(2) + 2 * stats.norm.pdf(2) + np.log(6)),
        ("(x[2] - 1) * log(x[2] - 1)", 0),
    ],
)
def test_functions(expression, value):
    data = {"y": 0} | {name: given for name, given in (("x", [3, 1, 2]), ("W", OMEGA)) if name in expression}
    assert log_joint(f"model {{ y ~ dnorm({expression}, 1) }}", data) == pytest.approx(stats.norm.logpdf(value))


def test_the_text_keeps_order_and_comments_and_names_the_axes():
    program = """/* Two groups */
    model {
      for (i in 1:n.obs) {
        y[i] ~ dbern(p[i])  # outcome
        logit(p[i]) <- b.0[g[i]]
      }
      # priors
      for (j in 1:J) { b.0[j] ~ dnorm(0, 1.0E-2) }
    }"""
    assert str(virdsl.from_bugs(program, {"n.obs": 3, "J": 2, "y": [0, 1, 1], "g": [1, 2, 2]})).splitlines() == [
        "# Two groups",
        "data y[n_obs]",
        "data g[n_obs] in J",
        "const J = 2",
        "",
        "for i in n_obs {",
        "    y[i] ~ Bernoulli(p[i])  # outcome",
        "    p[i] = expit(b_0[g[i]])",
        "}",
        "# priors",
        "b_0[j] ~ Normal(0, prec=0.01) for j in J",
    ]


def test_the_zeros_trick_fits_and_its_saved_fit_resumes(tmp_path):
    program = """data { for (i in 1:N) { zeros[i] <- 0; y.double[i] <- 2 * y.raw[i] } }
    model {
      for (i in 1:N) { zeros[i] ~ dpois(5 + pow(y.raw[i] - mu, 2) / 2); y.double[i] ~ dnorm(mu, 1) }
      mu ~ dnorm(0, 1)
    }"""
    data = {"N": 2, "y.raw": [1.0, 2.0]}
    virdsl.from_bugs(program, data).gibbs(data, draws=300, warmup=50, chains=1, seed=1, cores=1).save(
        tmp_path / "f.npz"
    )
    fit = virdsl.load_fit(tmp_path / "f.npz").resume(data, draws=700)
    assert (fit.mean("mu"), fit.sd("mu")) == pytest.approx((9 / 5, 5**-0.5), abs=0.07)


def test_ragged_trials_with_a_running_sum():
    program = """model {
      for (i in 1:S) {
        delta[i, 1] <- 0
        for (k in 1:arms[i]) { y[i, k] ~ dnorm(delta[i, k], 1) }
        for (k in 2:arms[i]) { delta[i, k] ~ dnorm(m[i, k], k); m[i, k] <- sum(delta[i, 1:k-1]) / (k - 1) }
      }
    }"""
    data = {"S": 2, "arms": [2, 3], "y": [[1, 2, NA], [0, 1, 3]]}
    expected = stats.norm.logpdf([1, 1.5, 0, 0.2, 1]).sum()
    expected += stats.norm.logpdf([0.5, 0.8, 2], [0, 0, 0.4], np.array([2, 2, 3]) ** -0.5).sum()
    assert log_joint(program, data, delta=[[0, 0.5, 0], [0, 0.8, 2]]) == pytest.approx(expected)


def test_a_table_whose_last_column_is_the_rest():
    program = """model {
      q ~ dbeta(1, 1)
      for (t in 1:2) {
        for (j in t:2) { p[t, j] <- pow(q, j - t + 1) / 2 }
        for (j in 1:(t - 1)) { p[t, j] <- 0 }
        p[t, 3] <- 1 - sum(p[t, 1:2])
        y[t, 1:3] ~ dmulti(p[t, ], 5)
      }
    }"""
    y = [[2, 1, 2], [0, 3, 2]]
    expected = stats.multinomial.logpmf(y, 5, [[0.2, 0.08, 0.72], [0, 0.2, 0.8]]).sum()
    assert log_joint(program, {"y": y}, q=0.4) == pytest.approx(expected)


def test_arrays_that_are_partly_defined_scattered_or_partly_data():
    program = """model {
      b[1] ~ dnorm(0, 1); b[3] <- 2 * b[1]
      for (k in 1:2) { x[gap[k]] ~ dnorm(0, 4); shift[at[k]] <- k }
      for (i in 2:3) { y[i] ~ dnorm(b[3] * x[i] + shift[i] + x[1], 1) }
    }"""
    data = {"x": [NA, 5, NA], "gap": [3, 1], "at": [3, 2], "y": [NA, 1, 2]}
    expected = stats.norm.logpdf([0.1, 1 - (1 + 2 + 0.4), 2 - (0.06 + 1 + 0.4)]).sum()
    expected += stats.norm.logpdf([0.3, 0.4], 0, 0.5).sum()
    assert log_joint(program, data, b_free=0.1, x_free=[0.3, 0.4]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "censoring",
    ["t[i] ~ dexp(r) I(limit[i],)", "t[i] ~ dexp(r) C(limit[i],)", "t[i] ~ dexp(r); c[i] ~ dinterval(t[i], 2)"],
)
@pytest.mark.filterwarnings("ignore:The model has no use")
def test_censoring(censoring):
    data = {"t": [1, NA, 0.5, NA], "limit": [0, 2, 0, 2], "c": [0, 1, 0, 1]}
    model = virdsl.from_bugs(f"model {{ r ~ dgamma(1, 1); for (i in 1:4) {{ {censoring} }} }}", data)
    assert model.gibbs(data, draws=2000, chains=1, seed=1, cores=1).mean("r") == pytest.approx(3 / 6.5, abs=0.04)


def test_a_truncated_count_is_normalised():
    program, data = "model { r ~ dexp(1); for (i in 1:2) { y[i] ~ dpois(r) T(1,) } }", {"y": [1, 3]}
    exact = [-r + stats.poisson.logpmf([1, 3], r).sum() - 2 * np.log1p(-np.exp(-r)) for r in (0.5, 2)]
    assert log_joint(program, data, r=0.5) - log_joint(program, data, r=2) == pytest.approx(exact[0] - exact[1])


def test_a_state_with_an_invalid_parameter_has_no_probability():
    program = "model { r ~ dnorm(1, 1); y ~ dpois(r) }"
    assert log_joint(program, {"y": 0}, r=-1) == -np.inf
    assert log_joint(program, {"y": 0}, r=2) == pytest.approx(stats.norm.logpdf(1) - 2)


def test_structural_zeros_of_a_dirichlet():
    data = {"a": [1, 0, 2], "y": [3, 0, 1]}
    fit = virdsl.from_bugs("model { p ~ ddirch(a); y ~ dmulti(p, 4) }", data).gibbs(data, chains=1, seed=1, cores=1)
    assert fit.mean("p") == pytest.approx([4 / 7, 0, 3 / 7], abs=0.03)


def test_sorted_draws_are_ordered():
    program = (
        "model { for (k in 1:2) { raw[k] ~ dnorm(0, 1) }\n cut <- sort(raw)\n y ~ dbern(ilogit(cut[2] - cut[1])) }"
    )
    expected = stats.norm.logpdf([-1, 1]).sum() + special.log_expit(2)
    assert log_joint(program, {"y": 1}, cut=[-1, 1]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("x ~ dnorm(m, 1) I(0,)", "ambiguous"),
        ("for (i in 2:N-1) { x[i] ~ dnorm(0, 1) }", "valid either way"),
        ("x ~ dnrom(0, 1)", "Did you mean `dnorm`"),
        ("x ~ dnorm(0)", "takes 2 arguments"),
        ("x <- cut(m)", "`cut` has no translation"),
        ("x <- y[N]", "There is no `y\\[4\\]`"),
        ("x[2] <- 1; z <- x[1]", "`x\\[1\\]` is used here, but never defined"),
        ("for (i in 1:N) { x ~ dnorm(0, 1) }", "more than once"),
        ("x <- z", "neither in the data nor defined"),
        ("for (i in 1:m) { x[i] <- 1 }", "fixed by the data"),
        ("x <- inprod(y, y[1:2])", "lengths here do not match"),
        ("x ~ ~", "not expected"),
    ],
)
def test_a_refusal_points_into_the_program(statement, message):
    with pytest.raises(virdsl.ModelError, match=message) as caught:
        virdsl.from_bugs(f"model {{\n m ~ dnorm(0, 1)\n {statement}\n}}", {"N": 4, "y": [1, 2, 3]})
    assert caught.value.line == 3
