"""A model's plate diagram, as Graphviz DOT or as Mermaid."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from virdsl.errors import DataError
from virdsl.language.graph.nodes import Draw, Graph, Variable
from virdsl.language.graph.walk import parents

_DOT_STYLES = {
    "latent": "shape=ellipse",
    "observed": 'shape=ellipse, style=filled, fillcolor="#d0d0d0"',
    "input": 'shape=box, style=filled, fillcolor="#d0d0d0"',
    "derived": 'shape=box, style="rounded,dashed"',
}
_MERMAID_STYLES = {
    "latent": ("([", "])", "fill:#ffffff"),
    "observed": ("([", "])", "fill:#d0d0d0"),
    "input": ("[", "]", "fill:#d0d0d0"),
    "derived": ("(", ")", "fill:#ffffff,stroke-dasharray:4"),
}


@dataclass
class _Plate:
    variables: list[Variable] = field(default_factory=list)
    inner: dict[str, _Plate] = field(default_factory=dict)


def plate_diagram(graph: Graph, format: str = "dot") -> str:
    """Data are shaded, random variables round, and derived ones dashed. Consts and statistics are left out."""
    if format not in ("dot", "mermaid"):
        raise DataError(f"A diagram has no format {format!r}. Choose from: dot, mermaid.")
    shown = [variable for variable in graph.variables.values() if variable.role in ("data", "latent", "derived")]
    # Numbered, since a model's names may be keywords of either format.
    ids = {variable.name: f"v{k}" for k, variable in enumerate(shown)}
    edges = [(ids[parent], ids[name]) for name in ids for parent in parents(graph, name) if parent in ids]
    if format == "dot":
        lines = ['graph [fontname="Helvetica", labeljust=r, labelloc=b]', 'node [fontname="Helvetica", fontsize=11]']
        lines += [*_dot(_nest(shown), ids, "cluster"), *(f"{parent} -> {child}" for parent, child in edges)]
        return "\n".join(["digraph model {", *_indent(lines), "}"])
    lines = [*_mermaid(_nest(shown), ids, "plate"), *(f"{parent} --> {child}" for parent, child in edges)]
    lines += [f"classDef {kind} {style},stroke:#000000,color:#000000" for kind, (*_, style) in _MERMAID_STYLES.items()]
    return "\n".join(["flowchart TB", *_indent(lines)])


def _nest(variables: list[Variable]) -> _Plate:
    """Neither format lets plates overlap, so a variable on crossed axes goes in a plate within its first axis's."""
    root = _Plate()
    for variable in variables:
        plate = root
        for axis in _repeated_axes(variable):
            plate = plate.inner.setdefault(axis, _Plate())
        plate.variables.append(variable)
    return root


def _repeated_axes(variable: Variable) -> tuple[str, ...]:
    """A vector or matrix that is drawn as a whole is one node, not a plate of them."""
    for statement in variable.statements:
        if isinstance(statement, Draw) and statement.event:
            indices = zip(variable.axes, statement.target.indices, strict=True)
            return tuple(axis for axis, index in indices if index not in statement.event)
    return variable.axes


def _kind(variable: Variable) -> str:
    return variable.role if variable.role != "data" else "observed" if variable.observed else "input"


def _label(variable: Variable, line_break: str) -> str:
    whole = Counter(variable.axes) - Counter(_repeated_axes(variable))
    name = f"{variable.name}[{', '.join(whole.elements())}]" if whole else variable.name
    families = dict.fromkeys(piece.distribution for piece in variable.statements if isinstance(piece, Draw))
    return f"{name}{line_break}~ {', '.join(families)}" if families else name


def _dot(plate: _Plate, ids: dict[str, str], path: str) -> Iterator[str]:
    for variable in plate.variables:
        label = _label(variable, r"\n")
        yield f'{ids[variable.name]} [label="{label}", {_DOT_STYLES[_kind(variable)]}]'
    for k, (axis, inner) in enumerate(plate.inner.items()):
        yield f"subgraph {path}_{k} {{"
        yield from _indent([f'label="{axis}"', *_dot(inner, ids, f"{path}_{k}")])
        yield "}"


def _mermaid(plate: _Plate, ids: dict[str, str], path: str) -> Iterator[str]:
    for variable in plate.variables:
        left, right, _ = _MERMAID_STYLES[_kind(variable)]
        yield f'{ids[variable.name]}{left}"{_label(variable, "<br>")}"{right}:::{_kind(variable)}'
    for k, (axis, inner) in enumerate(plate.inner.items()):
        yield f'subgraph {path}_{k} ["{axis}"]'
        yield from _indent(list(_mermaid(inner, ids, f"{path}_{k}")))
        yield "end"


def _indent(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]
