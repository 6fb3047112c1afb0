import re

import pytest

import virdsl
from virdsl.language.graph.build import build_graph
from virdsl.results.plots.diagram import plate_diagram

GRAPH = build_graph("""
data x[N]
data Y[N, M]
const c = 2
node[M] ~ MvNormal(0, cov=eye(M))
graph ~ Gamma(c, rate=1)
shift[n, m] = node[m] * (x[n] - mean(x)) for n in N, m in M
Y ~ Normal(shift, prec=graph)
""")
SYNTAX = {
    "dot": (r'(v\d+) \[label="(\w+)', r'label="(\w+)"$', "}", r"(v\d+) -> (v\d+)"),
    "mermaid": (r'(v\d+)[(\[]+"(\w+)', r'subgraph \w+ \["(\w+)"', "end", r"(v\d+) --> (v\d+)"),
}


@pytest.mark.parametrize("format", SYNTAX)
def test_plates_and_arrows(format):
    node, opening, closing, arrow = SYNTAX[format]
    text, names, plates, inside = plate_diagram(GRAPH, format), {}, {}, []
    for line in map(str.strip, text.splitlines()):
        if found := re.match(node, line):
            names[found[1]], plates[found[2]] = found[2], "".join(inside)
        elif found := re.match(opening, line):
            inside.append(found[1])
        elif line == closing:
            inside = inside[:-1]
    assert plates == {"x": "N", "Y": "NM", "shift": "NM", "node": "", "graph": ""}
    arrows = {(names[parent], names[child]) for parent, child in re.findall(arrow, text)}
    assert arrows == {("node", "shift"), ("x", "shift"), ("shift", "Y"), ("graph", "Y")}


def test_only_data_are_shaded():
    assert set(re.findall(r'label="(\w+).*style=filled', plate_diagram(GRAPH, "dot"))) == {"x", "Y"}


def test_unknown_format():
    with pytest.raises(virdsl.DataError, match="dot, mermaid"):
        plate_diagram(GRAPH, "svg")
