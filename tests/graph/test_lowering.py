"""Whole-axis forms, once lowered to scalar nodes, have the values that numpy gives."""

import itertools
import operator

import numpy as np
import pytest

from virdsl.language.graph import nodes
from virdsl.language.graph.build import build_graph
from virdsl.language.graph.checks.extents import check_extents
from virdsl.language.graph.walk import latent_ancestors, names_in, nodes_in, parents, support_of

SIZES = {"N": 5, "P": 3, "J": 2, "H": 4}
DECLARATIONS = """
data X[N, P]
data v[N]
data b[P]
data S[P, P]
data W[J, H]
data g[N] in J
data h[N] in H
data up[H] in J
unused ~ Flat()
"""
rng = np.random.default_rng(0)
X, v, b, S, W = (rng.normal(size=shape) for shape in [(5, 3), 5, 3, (3, 3), (2, 4)])
g, h, up = np.array([1, 0, 0, 1, 1]), np.array([3, 0, 2, 2, 1]), np.array([1, 1, 0, 1])
VALUES = {"X": X, "v": v, "b": b, "S": S, "W": W, "g": g + 1, "h": h + 1, "up": up + 1}
FUNCTIONS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "neg": operator.neg,
    ">": operator.gt,
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "same": operator.eq,
    "max": max,
    "clip": np.clip,
    "where": np.where,
}


def evaluate(node, graph, at):
    """One scalar at a time. An index out of range fails, and so does a division by zero."""

    def value(part, extra=()):
        return evaluate(part, graph, at | dict(extra))

    def run(loop):
        return range(int(value(loop.first)), int(value(loop.last)) + 1)

    match node:
        case nodes.Number():
            return node.value
        case nodes.SizeOf():
            return SIZES[node.axis]
        case nodes.Loop():
            return at[node]
        case nodes.Apply():
            return float(FUNCTIONS[node.function](*map(value, node.arguments)))
        case nodes.Total():
            return sum(value(node.body, [(node.loop, i)]) for i in run(node.loop))
        case nodes.Inverse():
            matrix = [
                [value(node.body, [(node.row, i), (node.column, j)]) for j in run(node.column)] for i in run(node.row)
            ]
            return np.linalg.inv(matrix)[tuple(int(value(index)) - 1 for index in node.at)]
    position = tuple(int(value(index)) - 1 for index in node.indices)
    assert min(position, default=0) >= 0
    return float((VALUES[node.name] if node.name in VALUES else array(graph, node.name))[position])


def array(graph, name):
    variable = graph.variables[name]
    result = np.full([SIZES[axis] for axis in variable.axes], np.nan)
    for statement in variable.statements:
        ranges = [
            range(int(evaluate(k.first, graph, {})), int(evaluate(k.last, graph, {})) + 1) for k in statement.loops
        ]
        for point in itertools.product(*ranges):
            at = dict(zip(statement.loops, point, strict=True))
            position = tuple(int(evaluate(index, graph, at)) - 1 for index in statement.target.indices)
            if isinstance(statement, nodes.Summary):
                rows = range(1, SIZES[statement.over.last.axis] + 1)
                column = [evaluate(statement.value, graph, at | {statement.over: row}) for row in rows]
                result[position] = np.mean(column) if statement.function == "mean" else np.std(column, ddof=1)
            else:
                result[position] = evaluate(statement.value, graph, at)
    return result


LONG_SUM = "r = " + " - ".join(str(term) for term in range(1, 500))
CASES = [
    ("r = X @ b", X @ b),
    ("r = v @ X", v @ X),
    ("r = b @ S @ b", b @ S @ b),
    ("r = transpose(X) @ X @ S", X.T @ X @ S),
    ("r = inv(S + 2 * eye(P)) @ diag(b)", np.linalg.inv(S + 2 * np.eye(3)) @ np.diag(b)),
    ("r = X * b - 1", X * b - 1),
    ("r = (X - mean(X)) / sd(X)", (X - X.mean(0)) / X.std(0, ddof=1)),
    ("r[p] = sd(X[:, p] * v) + mean(X)[p] for p in P", (X * v[:, None]).std(0, ddof=1) + X.mean(0)),
    ("r = W[g, h]", W[g, h]),
    ("r = W[g]", W[g]),
    ("r = W[:, h]", W[:, h]),
    ("r = W[up[h], 2]", W[up[h], 1]),
    ("top = up[h]\nr[n] = W[top[n]][end] for n in N", W[up[h], -1]),
    ("r = X[end - 1] + X[2, end]", X[-2] + X[1, -1]),
    ("r[P, n] = X[n] for n in N", X.T),
    ("r[:, n] = X[n] for n in N", X.T),
    ("r[N, P] = b", np.tile(b, (5, 1))),
    ("r[N] = X", X),
    ("for n in N {\n for p in P { r[p, n] = n * X[n, p] + P }\n}", (np.arange(1, 6)[:, None] * X).T + 3),
    ("r[n + 1] = v[n] for n in 1..N - 1\nr[1] = 0", np.r_[0, v[:-1]]),
    (
        "r[k] = 0 for k in P\nr[n] = sum(b[k] * v[n - k] for k in P) for n in P + 1..N",
        np.r_[0, 0, 0, b @ v[2::-1], b @ v[3:0:-1]],
    ),
    ("r[n] = sum(v[m] for m in 1..n) for n in N", np.cumsum(v)),
    ("r[n] = sum(v[n - k] / (n - k) for k in 1..n - 1) for n in N", np.r_[0, np.cumsum(v / np.arange(1, 6))[:-1]]),
    ("r = sum(S[i, j] for i in P, j in i + 1..P)", np.triu(S, 1).sum()),
    ("r = sum(X[n] for n in 2..N) + sum(v)", X[1:].sum(0) + v.sum()),
    ("r[n] = where(n > 1, v[n - 1], v[n + 4]) for n in N", np.roll(v, 1)),
    ("r = max(v, 0) + (v > 0)", np.maximum(v, 0) + (v > 0)),
    ("r = -2 ^ 2 + 2 ** -1 - 2 ^ 3 ^ 2 / 4 / 2 - 1 - 1", -(2**2) + 2**-1 - 2**3**2 / 4 / 2 - 1 - 1),
    (LONG_SUM, 1 - sum(range(2, 500))),
]


@pytest.mark.parametrize(("text", "expected"), CASES, ids=[text[:40] for text, _ in CASES])
def test_value(text, expected):
    graph = build_graph(DECLARATIONS + text)
    check_extents(graph, SIZES, {}, {})
    result = array(graph, "r")
    assert result.shape == np.shape(expected)
    np.testing.assert_allclose(result, expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "axes"),
    [
        ("x ~ Normal(m, sd=1)\nm = X @ b", ("N",)),
        ("x[n] ~ MvNormal(b, cov=S) for n in N", ("N", "P")),
        ("x[N] ~ MvNormal(0, cov=S)", ("N", "P")),
        ("x ~ MvNormal(X, prec=S)", ("N", "P")),
        ("x[P, j] ~ MvNormal(0, cov=S) for j in J", ("P", "J")),
        ("x[J] ~ Wishart(4, scale=S)", ("J", "P", "P")),
        ("x[J, H] ~ Dirichlet(1)", ("J", "H")),
        ("x[t] ~ MvNormal(S @ x[t - 1], cov=S) for t in 2..N\nx[1] = 0", ("N", "P")),
        ("m[t] = S @ x[t - 1] for t in 2..N\nm[1] = b\nx[t] ~ MvNormal(m[t], cov=S) for t in N", ("N", "P")),
        ("x[1] = 0\nx[j] ~ Normal(0, sd=1) for j in 2..J", ("J",)),
        ("x[1] ~ Flat()\nx[2] ~ Normal(x[1], sd=1)", ("2",)),
        ("x[1] ~ Flat()\nx[2] ~ Normal(x[1], sd=1)\nv ~ Normal(x[g], sd=1)", ("J",)),
        ("x[3] ~ Flat()", ("3",)),
        ("v = x > 0\nx ~ Normal(0, sd=1)", ("N",)),
        ("v = x < z\nx ~ Flat()\nz[N] ~ Normal(0, sd=1)", ()),
        ("x[t] ~ Categorical(A[x[t - 1]]) for t in 2..N\nx[1] ~ Categorical(A[1])\nA[J, J] ~ Dirichlet(1)", ("N",)),
        ("data K\nx[K] ~ Flat()", ("K",)),
    ],
)
def test_shape(text, axes):
    assert build_graph(DECLARATIONS + text).variables["x"].axes == axes


def test_vector_and_matrix_arguments_use_the_event_loops():
    (draw,) = build_graph(DECLARATIONS + "x[P, j] ~ MvNormal(b, prec=S) for j in J").variables["x"].statements
    (j,), (row, column) = draw.loops, draw.event
    assert draw.target.indices == (row, j)
    assert draw.arguments == {"mean": nodes.Element("b", (row,)), "prec": nodes.Element("S", (row, column))}


def test_categoricals_and_labels_have_an_axis_of_values():
    graph = build_graph("data y[T]\nconst K = 3\nA[K, K] ~ Dirichlet(1)\ny[t] ~ Categorical(A[y[t - 1]]) for t in 2..T")
    assert graph.variables["y"].values_on == "K"
    assert graph.axes == {"T": None, "K": None}


def test_threshold_is_turned_round():
    (threshold,) = build_graph("data y[N]\ny = 2 >= z\nz[N] ~ Normal(0, sd=1)").variables["y"].statements
    assert (threshold.latent.name, threshold.comparison, threshold.cut) == ("z", "<=", nodes.Number(2))


def test_dependent_range_of_an_observed_statement_is_a_guard():
    graph = build_graph(DECLARATIONS + "S[i, j] ~ Normal(b[i - j], sd=1) for i in P, j in 1..i - 1")
    (draw,) = graph.variables["S"].statements
    points = {point: dict(zip(draw.loops, point, strict=True)) for point in itertools.product((1, 2, 3), (1, 2))}
    means = {point: evaluate(draw.arguments["mean"], graph, at) for point, at in points.items()}
    kept = {point: means[point] for point, at in points.items() if evaluate(draw.guard, graph, at)}
    assert kept == {(2, 1): b[0], (3, 1): b[1], (3, 2): b[0]}


def test_statistics_are_shared_and_come_before_their_readers():
    graph = build_graph("data y[N]\ny ~ Normal(m, sd=sd( y ))\nm ~ Normal(mean(log(y)), sd=sd(y))")
    assert list(graph.variables)[2:] == ["m", "y"]
    assert [each.role for each in graph.variables.values()] == ["statistic", "statistic", "latent", "data"]


def test_spline_basis_reads_its_knots():
    graph = build_graph("data x[N]\nconst K = 6\nc[K] ~ Flat()\nf = bspline(x, K) @ c")
    (basis,) = (node for node in nodes_in(graph.variables["f"].statements[0]) if isinstance(node, nodes.Basis))
    (knots,) = graph.variables[basis.knots].statements
    assert (knots.function, knots.size, names_in(knots)) == ("knots", nodes.SizeOf("K"), ("x",))
    assert graph.variables["f"].axes == ("N",)


def test_walks_and_warnings():
    graph = build_graph(
        "data y\ndata w\ny ~ Poisson(u * s)\nu = exp(a)\na ~ Normal(h, sd=1)\nh ~ Flat()\ns ~ Beta(1, 1)"
    )
    assert parents(graph, "y") == ("u", "s")
    assert set(latent_ancestors(graph, "y")) == {"a", "s"}
    assert [support_of(graph, name) for name in "ysuw"] == ["count", "unit", None, None]
    assert graph.warnings == ("<model>:2: the data `w` is declared but never used.",)
