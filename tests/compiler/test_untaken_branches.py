"""A branch may be undefined in the cells that do not take it. That must not restrict the unknowns."""

import numpy as np
import pytest
from scipy import stats

import virdsl

COUNTS, POSITIVES = np.arange(60), np.linspace(0.001, 40, 20_000)
DATA = {"g": [1, 0], "y": [1, 8], "u": [0, 5], "w": [[2, np.nan], [np.nan, np.nan]]}
PRIORS = {
    "Poisson(6)": (COUNTS, stats.poisson.pmf(COUNTS, 6)),
    "Gamma(3, rate=1)": (POSITIVES, stats.gamma.pdf(POSITIVES, 3)),
}


def one_row(n):
    return stats.binom.pmf(1, n, 0.5)


def mixed_rows(n):
    return np.prod([stats.binom.pmf(y, n, 0.5) + stats.binom.pmf(y, 20, 0.5) for y in DATA["y"]], axis=0)


CASES = [
    ("Poisson(6)", "y ~ Binomial(where(g == 1, a, 9), 0.5)", one_row),
    ("Poisson(6)", "y ~ Binomial(a, 0.5, weight=g)", one_row),
    ("Poisson(6)", "z[N] ~ Bernoulli(0.5)\ny ~ Binomial(where(z, a, 20), 0.5)", mixed_rows),
    ("Poisson(6)", "y ~ BetaBinomial(where(g == 1, a, 9), 2, 2)", lambda a: stats.betabinom.pmf(1, a, 2, 2)),
    ("Gamma(3, rate=1)", "y ~ Poisson(where(g == 1, a - u, 9))", lambda a: stats.poisson.pmf(1, a)),
    ("Gamma(3, rate=1)", "y ~ Normal(0, sd=where(g == 1, a - u, 9))", lambda a: stats.norm.pdf(1, 0, a)),
    ("Gamma(3, rate=1)", "y ~ Normal(where(g == 1, sqrt(a - u), 9), sd=1)", lambda a: stats.norm.pdf(1, a**0.5)),
    ("Gamma(3, rate=1)", "y ~ Normal(where(u > 0, a / u, 0), sd=1)", lambda a: stats.norm.pdf(8, a / 5)),
    ("Gamma(3, rate=1)", "y ~ Normal(where(u < 1, exp(200 * a * u) + a, 0), sd=1)", lambda a: stats.norm.pdf(0, a)),
    (
        "Gamma(3, rate=1)",
        "data w[N, N]\nm[n, k] = where(k <= g[n], a + k, 0) for n in N, k in N\n"
        "w[n, k] ~ Poisson(9 / m[n, k]) for n in N, k in 1..g[n]",
        lambda a: stats.poisson.pmf(2, 9 / (a + 1)),
    ),
    (
        "Gamma(3, rate=1)",
        "data w[N, N]\nm[n, k] = where(k <= g[n], a + k, 0) for n in N, k in N\n"
        "w[n, k] ~ Normal(9 / m[n, k], sd=1) for n in N, k in 1..g[n]",
        lambda a: stats.norm.pdf(2, 9 / (a + 1)),
    ),
    (
        "Gamma(3, rate=1)",
        "y ~ Normal(where(a > u, (a - u) ** 1.5, 0), sd=9)",
        lambda a: stats.norm.pdf(1, a**1.5, 9) * stats.norm.pdf(8, np.maximum(a - 5, 0) ** 1.5, 9),
    ),
]


@pytest.mark.filterwarnings("ignore:.*declared but never used", "ignore:The model has no use")
@pytest.mark.parametrize(("prior", "rest", "likelihood"), CASES, ids=[case[1] for case in CASES])
def test_the_posterior_is_that_of_the_branches_taken(prior, rest, likelihood):
    model = virdsl.parse(f"data g[N]\ndata y[N]\ndata u[N]\na ~ {prior}\n{rest}")
    values, chances = PRIORS[prior]
    weights = chances * likelihood(values)
    mean = np.average(values, weights=weights)
    sd = np.sqrt(np.average((values - mean) ** 2, weights=weights))
    assert model.gibbs(DATA, chains=2, cores=1, seed=1).mean("a") == pytest.approx(mean, abs=0.15 * sd)


@pytest.mark.parametrize("method", ["gibbs", "cavi"])
def test_a_log_of_data_is_taken_only_where_the_condition_holds(method):
    model = virdsl.parse("data x[N]\ndata y[N]\nb ~ Normal(0, sd=1)\ny ~ Normal(where(x > 0, b * log(x), 0), sd=1)")
    logs, y = np.log([1, 1, 3, 8]), np.array([0.1, -0.2, 1.2, 1.6])
    fit = getattr(model, method)({"x": [-1, 0, 3, 8], "y": y}, seed=1)
    assert fit.mean("b") == pytest.approx(logs @ y / (logs @ logs + 1), abs=0.03)
