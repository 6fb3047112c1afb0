"""A model means the same however it was saved or pasted, and oversized ones are refused."""

import pytest

from virdsl.errors import ModelError
from virdsl.language.graph.build import build_graph
from virdsl.language.syntax import limits
from virdsl.language.syntax.source import decode_model

MODEL = "# Größe\ndata y[N]\nfor n in N {\n    y[n] ~ Normal(-2 * größe, sd=1)\n}\ngröße ~ Flat()\n"


def meaning(text):
    return [
        (name, variable.axes, [(each.target, each.distribution, each.arguments) for each in variable.statements])
        for name, variable in build_graph(text).variables.items()
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, line_end):
    assert decode_model(MODEL.replace("\n", line_end).encode(encoding), "m.vir") == MODEL


def test_binary_file_is_refused():
    with pytest.raises(ModelError, match=r"m\.vir is not a text file"):
        decode_model(b"PK\x03\x04\0\0\0\0\x81\x8d", "m.vir")


@pytest.mark.parametrize(
    ("plain", "pasted"),
    [
        *[("-", "−"), ("-", "–"), ("~", "∼"), ("~", "˜"), ("*", "×"), (" ", "\u00a0"), (" ", "\t")],
        *[("ö", "o\u0308"), ("# G", "\ufeff# G"), ("Flat()\n", "Flat()"), ("\n", "\r\n"), (" {", "\n{")],
        *[("~ ", "~ # why\n\n "), ("-2 * ", "\n-2\n* "), (", ", ",\n"), ("1)", "1,)"), ("\n}", " }")],
    ],
)
def test_same_meaning(plain, pasted):
    assert plain in MODEL
    assert meaning(MODEL.replace(plain, pasted)) == meaning(MODEL)


def test_labels_are_kept_as_typed():
    graph = build_graph("data g[N] in J\na[J] ~ Flat()\nd = a[“18–25 #1”]")
    assert graph.variables["d"].statements[0].value.indices[0].label == "18–25 #1"


@pytest.mark.parametrize("name", ["lambda", "rate", "I", "np", "class", "σ2", "index", "ending", "format", "exp", "sd"])
def test_ordinary_names(name):
    assert name in build_graph(f"{name} ~ Exponential(rate=1)\nx ~ Normal(exp({name}), sd={name})").variables


def test_control_characters_never_reach_the_terminal():
    with pytest.raises(ModelError) as caught:
        build_graph("a ~ Normal(b, sd=1) # \x1b[2J")
    assert "\x1b" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * (limits.MAX_CHARACTERS + 1), "longer than the limit"),
        ("a = 1\n" * (limits.MAX_STATEMENTS + 1), "statements"),
        ("a = " + "exp(" * 3000 + "1" + ")" * 3000, "nested more than"),
        ("a = " + "b * " * 3000 + "1", "nested more than"),
        ("for i in N {\n" * 2000 + "a = 1" + "}" * 2000, "loops are nested"),
        ("a[" + ", ".join(["N"] * 9) + "] ~ Flat()", "more than 8 axes"),
        ("a[1e12] ~ Flat()", "cannot be a size"),
    ],
    ids=["length", "statements", "calls", "product", "blocks", "axes", "size"],
)
def test_limits(text, message):
    with pytest.raises(ModelError, match=message):
        build_graph(text)


def test_models_just_inside_the_limits_build():
    depth = limits.MAX_NESTING - 1
    chain = "".join(f"x{i + 1} = x{i} + 1\n" for i in reversed(range(1200)))
    graph = build_graph(f"data M[K, K]\n{chain}x0 ~ Flat()\nd = {'inv(' * depth}M{')' * depth}")
    assert list(graph.variables).index("x0") < list(graph.variables).index("x1200")
