"""Densities and tails where the plain formulas round, against arithmetic of many digits."""

import mpmath as mp
import numpy as np
import pytest

import virdsl

pytestmark = pytest.mark.filterwarnings("ignore::virdsl.VirWarning")


def gamma_above(shape, x):
    return mp.gammainc(shape, x, regularized=True)


def t_above(df, x):
    return mp.betainc(mp.mpf(df) / 2, 0.5, 0, df / (df + mp.mpf(x) ** 2), regularized=True) / 2


def inv_gaussian(x, upper):
    """Of mean 1 and shape 2."""
    root = mp.sqrt(2 / mp.mpf(x))
    return mp.ncdf(root * (x - 1) * (-1) ** upper) + (-1) ** upper * mp.exp(4) * mp.ncdf(-root * (x + 1))


def neg_binomial(y, mean, size):
    return mp.rf(size, y) / mp.factorial(y) * (mean / (mean + size)) ** y * (size / (mean + size)) ** size


RIGHT, LEFT = "right_censored=y > -1e9", "left_censored=y > -1e9"
CASES = [
    (f"Gamma(2, rate=a, {RIGHT})", 2000, 1, lambda: 2001 * mp.exp(-2000)),
    (f"Gamma(300, rate=a, {LEFT})", 1, 1, lambda: mp.gammainc(300, 0, 1, regularized=True)),
    (f"InvGamma(2, scale=a, {LEFT})", 0.001, 1, lambda: gamma_above(2, 1000)),
    (f"InvGamma(300, scale=a, {RIGHT})", 1, 1, lambda: mp.gammainc(300, 0, 1, regularized=True)),
    (f"Beta(1, a, {RIGHT})", 0.9, 1000, lambda: mp.mpf("0.1") ** 1000),
    (f"Beta(a, 1, {LEFT})", 0.1, 1000, lambda: mp.mpf("0.1") ** 1000),
    (f"StudentT(a, 0, scale=1, {RIGHT})", 500, 400, lambda: t_above(400, 500)),
    (f"StudentT(a, 0, scale=1, {LEFT})", -500, 400, lambda: t_above(400, 500)),
    (f"Laplace(0, scale=a, {RIGHT})", 2000, 1, lambda: mp.exp(-2000) / 2),
    (f"Laplace(0, scale=a, {LEFT})", -2000, 1, lambda: mp.exp(-2000) / 2),
    (f"HalfNormal(sd=a, {RIGHT})", 100, 1, lambda: 2 * mp.ncdf(-100)),
    (f"HalfNormal(sd=a, {LEFT})", 1e-20, 1, lambda: mp.erf(mp.mpf(1e-20) / mp.sqrt(2))),
    (f"HalfCauchy(scale=a, {RIGHT})", 1e20, 1, lambda: 2 / mp.pi / 1e20),
    (f"Cauchy(0, scale=a, {RIGHT})", 1e20, 1, lambda: 1 / mp.pi / 1e20),
    (f"Exponential(rate=a, {RIGHT})", 2000, 1, lambda: mp.exp(-2000)),
    (f"LogNormal(0, sd=a, {RIGHT})", 3, 0.01, lambda: mp.ncdf(-100 * mp.log(3))),
    (f"Weibull(a, scale=1, {LEFT})", 0.01, 200, lambda: mp.mpf("0.01") ** 200),
    (f"Weibull(0.01, rate=a, {RIGHT})", 1, 1e-5, lambda: mp.exp(-1e-5)),
    ("Weibull(0.01, rate=a)", 1, 1e-5, lambda: 1e-7 * mp.exp(-1e-5)),
    (f"InvGaussian(a, shape=2, {RIGHT})", 2000, 1, lambda: inv_gaussian(2000, True)),
    (f"InvGaussian(a, shape=2, {LEFT})", 0.001, 1, lambda: inv_gaussian(mp.mpf("0.001"), False)),
    (f"GIG(-0.5, a=2, b=2 * a, {RIGHT})", 40, 1, lambda: inv_gaussian(40, True)),
    (f"GIG(-0.5, a=2, b=2 * a, {RIGHT})", 2000, 1, lambda: inv_gaussian(2000, True)),
    ("Gamma(2, rate=a, lower=2000)", 2001, 1, lambda: mp.exp(-1)),
    ("Gamma(2, rate=a, lower=2000, upper=2001)", 2001, 1, lambda: 2001 / (2001 * mp.e - 2002)),
    ("Laplace(0, scale=a)", 2000, 1, lambda: mp.exp(-2000) / 2),
    ("StudentT(a, 0, scale=1)", 2, 1e40, lambda: mp.npdf(2)),
    ("StudentT(exp(a), 0, scale=1)", 2, 800, lambda: mp.npdf(2)),
    *[
        ("NegBinomial(mean=5, size=exp(a))", y, a, lambda y=y, a=a: neg_binomial(y, 5, mp.exp(a)))
        for y in (0, 7)
        for a in (-60, 1, 13, 16, 30, 90, 800)
    ],
    ("NegBinomial(mean=exp(a), size=2)", 3, -800, lambda: neg_binomial(3, mp.exp(-800), 2)),
    ("Poisson(2 * exp(a))", 1, -800, lambda: 2 * mp.exp(-800)),
    ("Bernoulli(1 - expit(a))", 1, 800, lambda: mp.exp(-800)),
    ("Bernoulli(1 / (1 + exp(-a)))", 0, 800, lambda: mp.exp(-800)),
    ("Bernoulli(exp(a) / (1 + exp(a)))", 0, 800, lambda: mp.exp(-800)),
    ("Bernoulli(1 - exp(-exp(a)))", 0, 5, lambda: mp.exp(-mp.exp(5))),
    ("Bernoulli(1 - exp(-exp(a)))", 1, -60, lambda: mp.exp(-60)),
    ("Binomial(4, 0.5 * Phi(a))", 4, -50, lambda: (mp.ncdf(-50) / 2) ** 4),
    ("Binomial(4, 1 - Phi(a) ** 2)", 4, 10, lambda: (1 - mp.ncdf(10) ** 2) ** 4),
    ("Bernoulli(where(a > 0, expit(a), 0.5))", 0, 50, lambda: mp.exp(-50)),
    ("Bernoulli(0.5 + 0.1 * a)", 0, -2, lambda: 0.7),
    ("Bernoulli(0 * a)", 0, 1, lambda: 1),
]


@pytest.mark.parametrize(("law", "y", "a", "exact"), CASES, ids=[f"{case[0]} {case[1:3]}" for case in CASES])
def test_log_density(law, y, a, exact):
    prior = "Flat()" if "exp(" in law or a < 0 or "(a)" in law else "Flat(lower=0)"
    prior = "Flat(lower=-5, upper=5)" if law.endswith("* a)") else prior
    with mp.workdps(450):
        expected = float(mp.log(exact()))
    found = virdsl.parse(f"data y\ny ~ {law}\na ~ {prior}").log_joint({"y": y}, {"a": a})
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("shift", [-900, 0, 900])
def test_weights_of_categories_may_leave_the_range(shift):
    model = virdsl.parse("data y[2]\ndata c[3]\ny ~ Categorical(exp(a))\nc ~ Multinomial(3, exp(a))\na[3] ~ Flat()")
    found = model.log_joint({"y": [1, 3], "c": [2, 0, 1]}, {"a": np.array([0.0, 0.0, -800.0]) + shift})
    assert found == pytest.approx(np.log(3) - 5 * np.log(2) - 1600)


def test_counts_with_a_huge_size_are_predicted_and_simulated_as_poisson():
    model = virdsl.parse("data y[N]\ny ~ NegBinomial(mean=5, size=exp(a))\na ~ Normal(60, sd=10)")
    y = model.simulate({"N": 4000}, seed=1)["y"]
    assert (y.mean(), y.var()) == pytest.approx((5, 5), rel=0.1)
    fit = model.gibbs({"y": y[:20]}, draws=50, warmup=50, chains=1, seed=1)
    assert list(fit.predict({"N": 1})["y"].iloc[0]) == [5, 1, 10]


def test_simulated_values_lie_inside_the_support_that_a_fit_asks_for():
    model = virdsl.parse("data p[N]\ndata w[N, 3]\np ~ Beta(0.001, 0.001)\nw[n] ~ Dirichlet(0.001) for n in N")
    assert np.isfinite(model.log_joint(model.simulate({"N": 50}, seed=1), {}))
