"""Discrete selectors that move with their Gaussian variables integrated out, against enumeration."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

import virdsl


def evidence(y, design, variances):
    return stats.multivariate_normal.logpdf(y, cov=design * variances @ design.T + np.eye(len(y)))


def test_indicators_leave_a_spike_that_is_too_narrow_to_hit(fit):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 3))
    y = X @ [0.5, 0.0, 0.3] + rng.normal(size=30)
    text = """
    data X[N, P]
    data y[N]
    y ~ Normal(X @ b, sd=1)
    b[P] ~ Normal(0, sd=where(g, 1, 1e-5))
    g[P] ~ Bernoulli(0.5)
    """
    cases = np.array(list(itertools.product((0, 1), repeat=3)))
    exact = special.softmax([evidence(y, X, np.where(g, 1, 1e-10)) for g in cases]) @ cases
    assert fit(text, {"X": X, "y": y}, chains=1, draws=2000, warmup=50).mean("g") == pytest.approx(exact, abs=0.04)


@pytest.mark.parametrize("groups", [False, True])
def test_a_change_point_goes_between_distant_modes(fit, groups):
    group, times = np.arange(9) % 3, np.arange(1, 10)
    y = 7.0 * ((times > 3) & (times <= 6)) + 0.3 * np.cos(times)
    text = f"""
    data y[N]
    data group[N] in J
    k ~ Categorical(even)
    even[n] = 1 / N for n in N
    y[n] ~ Normal(where(n > k, a, b){" + u[group[n]]" * groups}, sd=1) for n in N
    a ~ Normal(0, sd=2)
    b ~ Normal(0, sd=2)
    {"u[J] ~ Normal(0, sd=2)" * groups}
    """
    effects = np.eye(3)[group] * groups
    exact = special.softmax([evidence(y, np.column_stack([times > k, times <= k, effects]), 4) for k in times])
    k = fit(text, {"y": y, "group": group}, chains=1, draws=1500, warmup=50).draws("k").ravel()
    assert np.count_nonzero(np.diff(k > 4)) > 200
    assert [np.mean(k > 4), np.mean(k == 3)] == pytest.approx([exact[4:].sum(), exact[2]], abs=0.1)


def test_mean_field_warns_that_it_holds_a_change_point():
    text = "data y[N]\ndata p[N]\nk ~ Categorical(p)\ny[n] ~ Normal(a * (n > k), sd=1) for n in N\na ~ Normal(0, sd=9)"
    with pytest.warns(virdsl.VirWarning, match="holds k near one value"):
        result = virdsl.parse(text).cavi({"y": np.repeat([0, 8], 5), "p": np.full(10, 0.1)}, seed=1)
    assert result.mean("k") == pytest.approx(5, abs=0.01)
