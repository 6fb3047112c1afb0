"""Sound models pass the checks, and those that fail only for some sizes or labels fail then."""

import pytest

from virdsl.errors import ModelError
from virdsl.language.graph.build import build_graph
from virdsl.language.graph.checks.extents import check_extents
from virdsl.resources import resource_folder

PRIORS = """
data x[N]
data y[N]
a ~ Normal(0, sd=1)
s ~ HalfNormal(sd=1)
rho ~ Uniform(-1, 1)
p ~ Beta(1, 1)
w[3] ~ Dirichlet(1)
"""


def check(text, sizes, consts=None, labels=None):
    check_extents(build_graph(text), sizes, consts or {}, labels or {})


@pytest.mark.parametrize(
    "scale",
    [
        *("a * a", "a ^ 2", "abs(a)", "exp(a * x)", "log(1 + exp(a))", "max(a, 0.1)", "where(a > 0, a, 1)"),
        *("s * x", "s + x", "x", "s / sqrt(1 - rho ^ 2)", "p * (1 - p)", "1 - w[1] - w[2]", "-log(p)", "a ** -2"),
    ],
)
def test_scale_that_is_or_may_be_positive_is_accepted(scale):
    assert build_graph(f"{PRIORS}y ~ Normal(0, sd={scale})").variables["y"].observed


@pytest.mark.parametrize(
    "scale", ["a", "1 / a", "sqrt(a)", "1 / sqrt(a)", "s + a * x", "rho", "-s", "log(s)", "s - p", "a ^ 3", "s * rho"]
)
def test_scale_that_can_be_negative_is_refused(scale):
    with pytest.raises(ModelError, match="can be negative"):
        build_graph(f"{PRIORS}y ~ Normal(0, sd={scale})")


@pytest.mark.parametrize(
    "text",
    [
        "x[end] ~ Flat()\nx[t] ~ Normal(x[t + 1], sd=1) for t in 1..T - 1",
        "l[1] ~ Flat()\ns[1] ~ Flat()\nfor t in 2..T {\n"
        "l[t] ~ Normal(l[t - 1] + s[t], sd=1)\ns[t] ~ Normal(l[t - 1], sd=1)\n}",
        "x[t] ~ Normal(sum(x[s] for s in 1..t - 1), sd=1) for t in T",
        "x[t] ~ Normal(where(t > 1, x[t - 1], 0), sd=1) for t in T",
        "x[1, T] ~ Flat()\nx[i, 1] ~ Flat() for i in 2..K\n"
        "x[i, t] ~ Normal(x[i - 1, t] + x[i, t - 1], sd=1) for i in 2..K, t in 2..T",
        "data y[T]\ny = z > 0\nz[1] ~ Normal(0, sd=1)\nz[t] ~ Normal(y[t - 1], sd=1) for t in 2..T",
        "data y[T]\ny ~ Normal(0, sd=1, left_censored=low)\nlow = y <= 0",
        "x[k] ~ Flat() for k in 1..3\nx[t] ~ Normal(-sum(x[t - k] for k in 1..3), sd=1) for t in 4..T",
        "data y[T, T]\ny[i, j] ~ Poisson(1) for i in T, j in 1..i\ny[i, j] ~ Poisson(2) for i in T, j in i + 1..T",
        "x[1] ~ Flat()\nx[end] ~ Flat()\nx[t] ~ Flat() for t in 2..T - 1",
    ],
)
def test_sound_model_passes_at_several_sizes(text):
    graph = build_graph(text)
    for length in (4, 9, 300):
        assert check_extents(graph, {"T": length, "K": 3}, {}, {}) is None


@pytest.mark.parametrize(
    "text",
    [
        "x[T] ~ Normal(x, sd=1)",
        "x[t] ~ Normal(sum(x[s] for s in 1..t), sd=1) for t in T",
        "x[1] ~ Flat()\nx[end] ~ Flat()\nx[t] ~ Normal(x[t - 1] + x[t + 1], sd=1) for t in 2..T - 1",
        "l[T] ~ Normal(s, sd=1)\ns[T] ~ Normal(l, sd=1)",
        "x[K] ~ MvNormal(m, cov=eye(K))\nm[k] = where(k > 1, x[k - 1], 0) for k in K",
        "data y[T]\ny ~ Normal(y, sd=1)",
    ],
)
def test_cycle_is_refused(text):
    with pytest.raises(ModelError, match="depends on itself"):
        check(text, {"T": 6, "K": 3})


LAGGED = "const lag = 1\ndata y[T]\ny[t] ~ Normal(y[t - lag], sd=1) for t in 3..T"


@pytest.mark.parametrize(
    ("text", "good", "bad", "message"),
    [
        ("data x[T]\nm ~ Normal(x[4], sd=1)", {"T": 4}, {"T": 3}, "reaches 4, but axis T runs from 1 to 3"),
        ("data x[T]\nx[k] ~ Flat() for k in 1..K", {"T": 4, "K": 4}, {"T": 4, "K": 5}, "reaches 5"),
        (
            "data x[K]\nm[t] ~ Normal(sum(x[s] for s in 1..t), sd=1) for t in T",
            {"T": 3, "K": 3},
            {"T": 4, "K": 3},
            "reaches 4",
        ),
        (
            "data g[N] in J\na[1] ~ Flat()\na[2] ~ Flat()\nm = a[g]",
            {"N": 1, "J": 2},
            {"N": 1, "J": 3},
            r"`a\[3\]` is never",
        ),
        (
            "x[k] ~ Flat() for k in K\nx[t] ~ Flat() for t in 3..T",
            {"T": 5, "K": 2},
            {"T": 5, "K": 3},
            r"`x\[3\]` is already",
        ),
        (
            "data y[T]\ny[t] ~ Flat() for t in K + 1..T\nb[K] ~ Flat()",
            {"T": 3, "K": 2},
            {"T": 2, "K": 2},
            "range is empty",
        ),
        (
            "data y[T, T]\ny[i, j] ~ Flat() for i in T, j in 1..i - 1\ny[end, 1] ~ Flat()",
            {"T": 1},
            {"T": 3},
            r"y\[3, 1\]",
        ),
        ("data x[N]\nc[K] ~ Flat()\nf = bspline(x, K) @ c", {"N": 9, "K": 4}, {"N": 9, "K": 3}, "at least 4"),
    ],
)
def test_check_that_needs_sizes(text, good, bad, message):
    check(text, good)
    check(text, {})
    with pytest.raises(ModelError, match=message):
        check(text, bad)


@pytest.mark.parametrize(("lag", "message"), [(3, "reaches 0"), (0, "depends on itself"), (1.5, "whole number")])
def test_const_as_offset(lag, message):
    check(LAGGED, {"T": 6}, {"lag": 2})
    with pytest.raises(ModelError, match=message):
        check(LAGGED, {"T": 6}, {"lag": lag})


@pytest.mark.parametrize(
    ("expression", "good", "bad", "message"),
    [
        ('a["Bath"]', ("Bath", "York"), ("Baths", "York"), 'no label "Bath"'),
        ("a[1]", ("1", "2"), ("10", "20"), "could mean a label or a position"),
        ("a[1]", ("x", "y"), ("0", "1"), "could mean a label or a position"),
        ("g == 2", ("1", "2"), ("2", "3"), "used as a number"),
        ('a[end] + a[g] + (g == "10") + (g == g[1])', ("10", "20"), ("11", "20"), 'no label "10"'),
    ],
)
def test_check_that_needs_labels(expression, good, bad, message):
    text = f"data g[N] in J\na[J] ~ Flat()\nm = {expression}"
    check(text, {"N": 3, "J": 2}, labels={"J": good})
    with pytest.raises(ModelError, match=message):
        check(text, {"N": 3, "J": 2}, labels={"J": bad})


@pytest.mark.parametrize("path", sorted(resource_folder("model_library").glob("*.vir")), ids=lambda path: path.stem)
def test_library_model_is_sound_and_has_a_header(path):
    text = path.read_text(encoding="utf-8")
    graph = build_graph(text, path.name)
    check_extents(graph, {axis: fixed or 5 + i for i, (axis, fixed) in enumerate(graph.axes.items())}, {}, {})
    assert graph.report
    assert not graph.warnings
    header = text[: text.index("\ndata ")]
    assert header.splitlines()[1].startswith("# Data: ")
    assert all(f" {name}[" in header for name, variable in graph.variables.items() if variable.role == "data")
