"""The rewrite that an error offers is a working model."""

import numpy as np
import pytest

import virdsl

REST = "data y[N]\ndata g[N] in K\ny ~ Normal(a[g] + theta, sd=1)\ntheta ~ HalfNormal(sd=1)\n"


@pytest.mark.parametrize(
    ("pieces", "groups", "holds"),
    [
        ("a[k] ~ Flat() for k in 2..K\na[1] = -sum(a[k] for k in 2..K)", 4, lambda a, theta: a.sum(-1)),
        ("a[k] ~ Flat() for k in 1..K-1\na[end] = -sum(a[k] for k in 1..K-1)", 4, lambda a, theta: a.sum(-1)),
        ("a[k] ~ Flat() for k in 1..K-1\na[K] = -sum(a[k] for k in 1..K-1)", 4, lambda a, theta: a.sum(-1)),
        ("a[1] ~ Flat()\na[2] = a[1] + theta", 2, lambda a, theta: a[..., 1] - a[..., 0] - theta),
    ],
)
def test_one_error_with_a_rewrite_that_fits(pieces, groups, holds):
    with pytest.raises(virdsl.ModelError) as caught:
        virdsl.parse(REST + pieces)
    assert str(caught.value).count("<model>:") == 1
    model = virdsl.parse(REST + caught.value.suggestion.partition(":\n")[2])
    g = np.arange(12) % groups + 1
    fit = model.gibbs({"y": g * 1.0, "g": g}, draws=10, warmup=5, chains=1, seed=1)
    assert fit.sd("a").all()
    np.testing.assert_allclose(holds(fit.draws("a"), fit.draws("theta")), 0, atol=1e-12)
