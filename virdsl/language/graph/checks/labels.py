"""Checks that need an axis's labels: quoted ones exist, and no number could mean either a label or a position."""

from __future__ import annotations

import re

from virdsl.errors import ModelError
from virdsl.language.graph.checks.grid import Grid
from virdsl.language.graph.nodes import (
    Apply,
    Element,
    Graph,
    LabelPosition,
    Loop,
    Node,
    SizeOf,
    Statement,
    Threshold,
    Total,
)
from virdsl.language.graph.positions import COMPARISONS, is_position
from virdsl.language.graph.walk import children, nodes_in
from virdsl.language.syntax.problems import nearest
from virdsl.language.syntax.source import printable


def check_labels(graph: Graph, statement: Statement, grid: Grid) -> None:
    nodes = [statement.target, *nodes_in(statement)]
    for node in nodes:
        if isinstance(node, LabelPosition):
            _check_exists(node, statement, grid)
        elif isinstance(node, Element):
            for index, axis in zip(node.indices, graph.variables[node.name].axes, strict=True):
                if _is_plain_number(index, grid) and _has_other_integers(axis, grid):
                    raise ModelError(
                        f"A number as an index of `{node.name}` could mean a label or a position: "
                        f"the labels of {axis} are {_first_few(axis, grid)}.",
                        statement.span,
                        f'Quote the label, as in `{node.name}["{grid.labels[axis][0]}"]`.',
                    )
    copies_labels = graph.variables[statement.target.name].role == "derived"
    copies_labels &= graph.variables[statement.target.name].values_on is not None
    numbers = [] if copies_labels or isinstance(statement, Threshold) else list(children(statement))
    for node in nodes:
        if isinstance(node, Total) or (isinstance(node, Apply) and not _compares_positions(graph, node)):
            numbers += children(node)
    for node in numbers:
        variable = graph.variables[node.name] if isinstance(node, Element) else None
        is_given = variable and (variable.role == "derived" or not variable.statements)
        if variable and is_given and variable.values_on and _has_other_integers(variable.values_on, grid):
            raise ModelError(
                f"`{variable.name}` is used as a number, which could mean its label or its position: "
                f"its labels are {_first_few(variable.values_on, grid)}.",
                statement.span,
                f'Compare with a quoted label, as in `{variable.name} == "{grid.labels[variable.values_on][0]}"`, '
                "or declare the numbers as other data, without `in`.",
            )


def _check_exists(node: LabelPosition, statement: Statement, grid: Grid) -> None:
    known = grid.labels.get(node.axis, ())
    if node.label in known or node.axis not in grid.sizes:
        return
    advice = f"The data give {node.axis} no labels, so pick by position."
    if known:
        close = nearest(node.label, known)
        advice = f'Did you mean "{printable(close)}"?' if close else f"Its labels are {_first_few(node.axis, grid)}."
    raise ModelError(f'Axis {node.axis} has no label "{printable(node.label)}".', statement.span, advice)


def _is_plain_number(index: Node, grid: Grid) -> bool:
    anchored = any(isinstance(part, Loop | SizeOf | LabelPosition) for part in nodes_in(index))
    return not anchored and is_position(index, grid.consts)


def _compares_positions(graph: Graph, node: Apply) -> bool:
    return node.function in (*COMPARISONS, "same") and all(
        isinstance(side, Loop | SizeOf | LabelPosition)
        or (isinstance(side, Element) and graph.variables[side.name].values_on)
        for side in node.arguments
    )


def _has_other_integers(axis: str, grid: Grid) -> bool:
    labels = grid.labels.get(axis, ())
    counted = all(label == str(position) for position, label in enumerate(labels, start=1))
    return not counted and all(re.fullmatch(r"-?[0-9]+", label) for label in labels)


def _first_few(axis: str, grid: Grid) -> str:
    labels = grid.labels[axis]
    return printable(", ".join(labels[:5])) + (", ..." if len(labels) > 5 else "")
