import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from virdsl.data.binding.binder import bind_data
from virdsl.evaluation.interpreter import evaluate_variable
from virdsl.language.graph.build import build_graph

RNG = np.random.default_rng(0)
X, G = RNG.normal(size=(7, 3)), np.array([1, 2, 2, 4, 3, 4, 1])
DRAWS = {
    "b": RNG.normal(size=(5, 3)),
    "a": RNG.normal(size=(5, 4)),
    "s": RNG.uniform(1, 2, 5),
    "z": RNG.integers(1, 4, (5, 7)),
}
HEAD = """
data X[N, P]
data g[N] in J
b[P] ~ Normal(0, sd=1)
a[J] ~ Normal(0, sd=1)
s ~ Gamma(1, rate=1)
w[P] ~ Dirichlet(1)
z[N] ~ Categorical(w)
"""
CASES = {
    "r = (X - mean(X)) / sd(X) @ diag(b)": lambda b, **_: (X - X.mean(0)) / X.std(0, ddof=1) * b,
    "r = X @ (b / s) + a[g]": lambda b, a, s, **_: X @ b / s + a[G - 1],
    "r[n] = b[z[n]] * X[n, z[n]] for n in N": lambda b, z, **_: b[z - 1] * X[range(7), z - 1],
    "r = inv(transpose(X) @ X + s * eye(P))": lambda s, **_: np.linalg.inv(X.T @ X + s * np.eye(3)),
    "r = sum(s + b[p] * p - 1 for p in P)": lambda b, s, **_: 3 * s + b @ [1, 2, 3] - 3,
    "r[p] = sum(b[k] for k in 1..p) for p in P": lambda b, **_: np.cumsum(b),
    "r = where(b > 0, exp(b), -b ^ 2) + b[end]": lambda b, **_: np.where(b > 0, np.exp(b), -(b**2)) + b[-1],
    "r[1] = s\nr[j] = a[j] - a[j - 1] for j in 2..J": lambda a, s, **_: [s, *np.diff(a)],
}


@pytest.mark.parametrize("text", CASES)
def test_expressions_match_numpy_with_and_without_draws(text):
    graph = build_graph(HEAD + text)
    data = bind_data(graph, {"X": X, "g": G})
    states = [{name: value[k] for name, value in DRAWS.items()} for k in range(5)]
    expected = np.array([CASES[text](**state) for state in states])
    assert_allclose(evaluate_variable(graph, "r", data.values | DRAWS, data.sizes, data.labels), expected, atol=1e-12)
    one = evaluate_variable(graph, "r", data.values | states[0], data.sizes, data.labels)
    assert one.shape == expected.shape[1:]
    assert_allclose(one, expected[0], atol=1e-12)


def test_a_product_under_a_sum_is_never_formed():
    graph = build_graph("data X[N, P]\nb[P] ~ Normal(0, sd=1)\nr[n] = sum(X[n, p] * b[p] / 2 for p in P) for n in N")
    values = {"X": RNG.normal(size=(100, 300)), "b": RNG.normal(size=(400, 300))}
    tracemalloc.start()
    result = evaluate_variable(graph, "r", values, {"N": 100, "P": 300}, {})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(result, values["b"] @ values["X"].T / 2)
    assert peak < 8 * 100 * 300 * 400 / 20


def test_a_position_out_of_range_never_wraps_round():
    graph = build_graph(HEAD + "r = b[z]")
    values = {"b": np.array([10.0, 20, 30]), "z": np.array([0, 1, 2, 3, 4, -1, np.nan])}
    result = evaluate_variable(graph, "r", values, {"N": 7, "P": 3}, {})
    assert_allclose(result, [np.nan, 10, 20, 30, np.nan, np.nan, np.nan])


def test_the_interpreter_loads_nothing_of_the_analyzer():
    barred = (
        "sympy",
        "scipy.stats",
        "virdsl.compiler.augment",
        "virdsl.compiler.conjugacy",
        "virdsl.compiler.backends",
    )
    code = f"import sys, virdsl.evaluation; sys.exit(any(name in sys.modules for name in {barred}))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
