"""Values that a model cannot have produced are refused before any fitting."""

import numpy as np
import pandas as pd
import pytest

from virdsl.data.binding.binder import bind_data
from virdsl.errors import DataError
from virdsl.language.graph.build import build_graph

NAN = np.nan
SHAPES = {0: "", 1: "[N]", 2: "[N, K]"}


def bind(statement, **data):
    shapes = {name: "[K, K]" if name == "R" else SHAPES[np.ndim(value)] for name, value in data.items()}
    declarations = "".join(f"data {name}{shape}\n" for name, shape in shapes.items())
    return bind_data(build_graph(f"{declarations}m ~ Beta(1, 1)\n{statement}"), data)


@pytest.mark.parametrize(
    ("statement", "good", "bad", "message"),
    [
        ("y ~ Poisson(m)", {"y": [0, NAN, 3]}, {"y": [0, 1, 2.5]}, "y at row 3 is 2.5.*whole number"),
        ("y ~ Poisson(m)", {"y": [0, 3]}, {"y": [-1, 3]}, "y at row 1 is -1"),
        ("y ~ Gamma(2, rate=m)", {"y": [1e-300]}, {"y": [1, 0]}, "row 2 is 0.*positive"),
        ("y ~ Beta(m, 1)", {"y": [0.5]}, {"y": [1]}, "strictly between"),
        ("y ~ Uniform(0, 1 + m)", {"y": [0, 1.5]}, {"y": [1, -1]}, "row 2 is -1, below its lower bound of 0"),
        ("y ~ Normal(m, sd=1, upper=u)", {"y": [1, 2], "u": [1, 3]}, {"u": [1, 1.5]}, "row 2.*upper bound of 1.5"),
        ("y ~ Binomial(n, m)", {"y": [1, 3], "n": [1, 3]}, {"n": [1, 2]}, "row 2 is 3, above its n of 2"),
        ("y ~ Binomial(n, m)", {"y": [0, 0], "n": [0, 3]}, {"n": [1, 2.5]}, "n at row 2 is 2.5"),
        ("y ~ Normal(m, sd=s)", {"y": [1, 2], "s": [1, 2]}, {"s": [1, -2]}, "sd of Normal.*s at row 2 is -2"),
        ("y ~ Normal(m * log(x), sd=1)", {"y": [1, 2], "x": [1, 2]}, {"x": [1, 0]}, "log.*x at row 2 is 0"),
        ("v = m / x\ny ~ Normal(v, sd=1)", {"y": [1, 2], "x": [1, 2]}, {"x": [0, 1]}, "division.*x at row 1 is 0"),
        ("v = sqrt(x)\ny ~ Normal(m * v, sd=1)", {"y": [1], "x": [0]}, {"x": [-1]}, "square root.*line 4"),
        (
            "y ~ Normal(m * where(x >= 0, log(x + 1), 1 / (x + 9)), sd=1)",
            {"y": [1, 2], "x": [-3, 2]},
            {"x": [-9, 2]},
            "not finite.*x at row 1 is -9",
        ),
        ("v ~ Uniform(a, 2)\ny ~ Normal(v + m, sd=1)", {"y": [1], "a": 1}, {"a": 2}, "must be below the upper"),
        (
            "y ~ Weibull(2, rate=m, right_censored=e == 0)",
            {"y": [0, 1], "e": [0, 1]},
            {"e": [1, 1]},
            "row 1 is 0.*positive",
        ),
        (
            "w[K] ~ Dirichlet(m)\ny[i, K] ~ Multinomial(n[i], w) for i in N",
            {"y": [[1, 2], [NAN, 1]], "n": [3, 4]},
            {"y": [[1, 2], [2, 1]]},
            "row 2.*sums to 3 instead of 4",
        ),
        ("y[i, K] ~ Dirichlet(m) for i in N", {"y": [[0.1, 0.9]]}, {"y": [[0.2, 0.9]]}, "sums to 1.1 instead of 1"),
        (
            "y[i, K] ~ MvNormal(m, cov=R) for i in N",
            {"y": [[1, 2]], "R": [[1e12, 0.5], [0.5, 1e-12]]},
            {"R": [[1, 2], [2, 1]]},
            "cov of MvNormal.*positive definite. Check R",
        ),
        ("y[i, K] ~ MvNormal(m, cov=R) for i in N", {"y": [[1, 2]], "R": np.eye(2)}, {"R": [[2, 1], [0, 2]]}, "symm"),
        ("W[K, K] ~ Wishart(d, rate=R)", {"d": 2.5, "R": np.eye(3)}, {"d": 2}, "must exceed 2"),
        (
            "y[t] ~ Normal(m * y[t - 1], sd=1) for t in 2..N",
            {"y": [1, NAN, 3]},
            {"y": [NAN, 2, 3]},
            "y at row 1 is missing, and no statement",
        ),
        ("y[t] ~ Poisson(m) for t in 2..N", {"y": [-1, 2, 3]}, {"y": [-1, 2, -3]}, "row 3 is -3"),
        ("y ~ Normal(m * x / sd(x), sd=1)", {"y": [1, 2], "x": [1e9, 1e9 + 0.01]}, {"x": [0.1, 0.1]}, "x is constant"),
    ],
)
def test_good_values_pass_and_bad_ones_are_named(statement, good, bad, message):
    dataset = bind(statement, **good)
    for name, value in good.items():
        np.testing.assert_array_equal(dataset.values[name], value)
    with pytest.raises(DataError, match=message):
        bind(statement, **good | bad)


def test_a_constant_column_is_an_error_only_if_it_is_standardised():
    frame = pd.DataFrame({"a": [1, 2, 3], "ones": 0.1})
    assert bind("b[K] ~ Normal(0, sd=m)\ny ~ Normal(X @ b, sd=1)", X=frame, y=[1, 2, 3]).sizes["K"] == 2
    with pytest.raises(DataError, match="Column 'ones' of X is constant"):
        bind("b[K] ~ Normal(0, sd=m)\ny ~ Normal((X / sd(X)) @ b, sd=1)", X=frame, y=[1, 2, 3])


def test_statistics_of_derived_and_of_incomplete_data():
    values = bind("v = log(x)\ny ~ Normal(m * (v - mean(v)), sd=sd(x))", x=[1, 10, 100], y=[1, 2, 3]).values
    assert values["mean(v)"] == pytest.approx(np.log(10))
    assert values["sd(x)"] == pytest.approx(np.std([1, 10, 100], ddof=1))
    assert bind("y ~ Normal(m, sd=1)\nv = m - mean(y)", y=[1, NAN, 4]).values["mean(y)"] == 2.5


def test_an_overridden_const_is_checked():
    graph = build_graph("data y[N]\nconst a = 1\nt ~ Gamma(a, rate=1)\ny ~ Normal(0, prec=t)")
    with pytest.raises(DataError, match=r"shape of Gamma.*must be positive.*a is -1"):
        bind_data(graph, {"y": [1], "a": -1})
