"""Every spelling that a message suggests parses, and means what the user wrote."""

import re

import numpy as np
import pytest
from scipy import special, stats

import virdsl
from virdsl.language.graph.spellings import DISTRIBUTION_CALLS, FUNCTION_CALLS

pytestmark = pytest.mark.filterwarnings("ignore::virdsl.VirWarning")  # most of these models leave V or M unused
A, B, C = 0.3, 2.0, 4.0  # written as sums, so that a missing bracket shows
V, M = np.array([0.2, 0.8]), np.array([[2.0, 0.5], [0.5, 1.0]])
WRITTEN = {"A": "0.1 + 0.2", "B": "3 - 1", "C": "5 - 1", "V": "V", "M": "M", "D": "D"}
HEAD, DATA = "data V[D]\ndata M[D, D]\n", {"V": V, "M": M}

FUNCTIONS = {
    "inv_logit(A)": special.expit(A), "qlogis(A)": special.logit(A), "phi(A)": stats.norm.cdf(A),
    "inv_cloglog(A)": 1 - np.exp(-np.exp(A)), "t(M)": M.T, "inverse(M)": np.linalg.inv(M),
    "solve(M, V)": np.linalg.solve(M, V), "log_determinant(M)": np.log(np.linalg.det(M)), "inprod(V, V)": V @ V,
    "pow(A, B)": A**B, "square(A)": A**2, "inv_sqrt(A)": A**-0.5, "fabs(A)": A, "fmin(A, B)": A, "fmax(A, B)": B,
    "ln(A)": np.log(A), "log(A, B)": np.log2(A), "log2(A)": np.log2(A), "exp2(A)": 2**A, "log1m(A)": np.log(1 - A),
    "log1p_exp(A)": np.logaddexp(0, A), "loggam(A)": special.gammaln(A), "logfact(C)": np.log(24), "tan(A)": np.tan(A),
    "sinh(A)": np.sinh(A), "cosh(A)": np.cosh(A), "sign(A)": 1, "ifelse(A, B, C)": B, "variance(V)": V.var(ddof=1),
    "identity(D)": np.eye(2), "step(A)": 1, "equals(B, C)": 0,
}  # fmt: skip
DISTRIBUTIONS = {
    "dnorm(A, C)": stats.norm(A, 0.5), "dlnorm(A, C)": stats.lognorm(0.5, scale=np.exp(A)),
    "dgamma(B, C)": stats.gamma(B, scale=1 / C), "dexp(C)": stats.expon(scale=1 / C), "dbeta(B, C)": stats.beta(B, C),
    "dunif(A, C)": stats.uniform(A, C - A), "dbern(A)": stats.bernoulli(A), "dbin(A, C)": stats.binom(4, A),
    "dpois(C)": stats.poisson(C), "dnegbin(A, C)": stats.nbinom(C, A), "dcat(V)": stats.bernoulli(V[1], loc=1),
    "dmulti(V, C)": stats.multinomial(4, V), "ddirch(V)": stats.dirichlet(V),
    "dmnorm(V, M)": stats.multivariate_normal(V, np.linalg.inv(M)), "dwish(M, C)": stats.wishart(4, np.linalg.inv(M)),
    "dweib(B, C)": stats.weibull_min(B, scale=0.5), "dt(A, C, B)": stats.t(B, A, 0.5),
    "ddexp(A, C)": stats.laplace(A, 1 / C), "dchisqr(C)": stats.chi2(C), "dflat()": stats.uniform(),
    "std_normal()": stats.norm(), "normal(A, C)": stats.norm(A, C),
    "lognormal(A, B)": stats.lognorm(B, scale=np.exp(A)),
    "student_t(C, A, B)": stats.t(C, A, B), "double_exponential(A, C)": stats.laplace(A, C),
    "inv_gamma(B, C)": stats.invgamma(B, scale=C), "weibull(B, C)": stats.weibull_min(B, scale=C),
    "multi_normal(V, M)": stats.multivariate_normal(V, M), "wishart(C, M)": stats.wishart(4, M), "lkj_corr(B)": None,
    "bernoulli_logit(A)": stats.bernoulli(special.expit(A)), "binomial_logit(C, A)": stats.binom(4, special.expit(A)),
    "categorical_logit(V)": stats.bernoulli(special.softmax(V)[1], loc=1), "poisson_log(A)": stats.poisson(np.exp(A)),
    "neg_binomial(B, C)": stats.nbinom(B, C / (1 + C)), "neg_binomial_2(B, C)": stats.nbinom(C, C / (B + C)),
    "neg_binomial_2_log(A, C)": stats.nbinom(C, C / (np.exp(A) + C)),
}  # fmt: skip


def advice(text):
    with pytest.raises(virdsl.ModelError) as caught:
        virdsl.parse(text)
    return caught.value.suggestion


def followed(template, call):
    call = re.sub(r"\b[A-Z]\b", lambda name: WRITTEN[name[0]], call)
    return virdsl.parse(template.format(re.fullmatch(r"Write `(.*)`\.", advice(template.format(call)))[1]))


@pytest.mark.parametrize(("table", "tested"), [(FUNCTION_CALLS, FUNCTIONS), (DISTRIBUTION_CALLS, DISTRIBUTIONS)])
def test_every_translation_is_tested(table, tested):
    assert [re.match(r"\w+", call)[0] for call in table] == [re.match(r"\w+", call)[0] for call in tested]


@pytest.mark.parametrize("call", FUNCTIONS)
def test_a_function_keeps_its_value(call):
    model = followed(HEAD + "u ~ Normal(0, sd=1)\nx = 3 - {} ** 2", call)
    assert model.simulate(DATA, seed=0)["x"] == pytest.approx(3 - np.square(FUNCTIONS[call]))


@pytest.mark.parametrize("call", DISTRIBUTIONS)
def test_a_distribution_keeps_its_density(call):
    if (law := DISTRIBUTIONS[call]) is None:  # a 2 x 2 LKJ is a stretched beta
        found = followed(HEAD + "x[D, D] ~ {}", call).log_joint(DATA, {"x": [[1, A], [A, 1]]})
        assert found == pytest.approx(stats.beta(B, B, -1, 2).logpdf(A))
        return
    x = np.squeeze(law.rvs(random_state=1))
    expected = law.logpmf(x) if hasattr(law, "logpmf") else law.logpdf(x)
    assert followed(HEAD + "x ~ {}", call).log_joint(DATA, {"x": x}) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["sort", "asin", "atanh", "digamma", "probit", "logm", "expi", "cov", "det", "cumsum"])
def test_another_function_is_not_taken_for_a_slip(name):
    assert not re.search("Write|Did you mean", advice(f"u ~ Normal(0, sd=1)\nx = {name}(u)"))


@pytest.mark.parametrize("name", ["MvStudentT", "HalfStudentT", "LogitNormal", "SkewNormal", "Zeta", "TNormal"])
def test_another_distribution_is_not_taken_for_a_slip(name):
    assert advice(f"x ~ {name}(1, 1)").startswith("The distributions are")


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("x = sqtr(2)", "`sqrt`"),
        ("x ~ Nromal(0, sd=1)", "`Normal("),
        ("data y[N]\ny ~ Weibull(1, rate=r) I(c,)", "right_censored="),
        ("data y[N]\nr ~ Normal(0, sd=1) I(0,)", "lower="),
        ("cloglog(p[i]) <- b", "`p[i] = icloglog(...)`"),
        ("x[t] ~ Normal(0, sd=1) for t in 2:T - 1", "`in 2..T - 1`"),
        ("x = skill['A'];", "its own line"),
    ],
)
def test_a_habit_gets_its_own_meaning(text, wanted):
    assert wanted in advice(text)


def test_an_argument_that_could_be_either_side_is_not_guessed():
    assert "Did you mean" not in advice("data y\ny ~ Normal(0, sd=1, censored=y > 0)")
