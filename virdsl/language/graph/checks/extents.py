"""Checks on positions: those that hold for any sizes, at compile time, and the rest once the sizes are known."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from virdsl.errors import ModelError, Span
from virdsl.language.graph.checks import cycles
from virdsl.language.graph.checks.coverage import check_coverage, check_coverage_for_any_size
from virdsl.language.graph.checks.grid import Grid, TooManyPositions, Undetermined
from virdsl.language.graph.checks.labels import check_labels
from virdsl.language.graph.checks.reads import Read, reads_of, unclipped, written
from virdsl.language.graph.nodes import Element, Graph, Loop, Node, Statement, Summary
from virdsl.language.graph.positions import add, is_position, is_whole, margins, surely_at_least
from virdsl.language.graph.walk import names_in, nodes_in
from virdsl.language.syntax.problems import Problems

_FEWEST_SPLINES = 4


def check_extents(
    graph: Graph, sizes: Mapping[str, int], consts: Mapping[str, Any], labels: Mapping[str, Sequence[str]]
) -> None:
    """Raise a ModelError if the model does not fit these sizes. A check whose sizes are absent is skipped."""
    values = {name: consts.get(name, graph.variables[name].default) for name in cycles.const_names(graph)}
    grid, problems = Grid(sizes, values, labels), Problems()
    for variable in graph.variables.values():
        for statement in variable.statements:
            with _checking(problems, statement.span):
                _check_offsets_are_whole(statement, grid)
                check_labels(graph, statement, grid)
                _check_spline_count(statement, grid)
                for read in (written(statement), *reads_of(statement, values)):
                    with suppress(Undetermined):
                        _check_in_range(graph, read, statement.span, grid)
    problems.raise_if_any()
    for variable in graph.variables.values():
        if variable.statements:
            with _checking(problems, variable.span):
                check_coverage(variable, grid)
    for links in cycles.tangles(graph):
        with _checking(problems, links[0].statement.span):
            cycles.check_with_sizes(graph, links, grid)
    problems.raise_if_any()


def check_for_any_size(graph: Graph, problems: Problems) -> None:
    consts = cycles.const_names(graph)
    for variable in graph.variables.values():
        for statement in variable.statements:
            with problems.collect():
                _check_spline_count(statement, Grid({}, {}, {}))
                for read in (written(statement), *reads_of(statement, consts)):
                    _check_never_in_range(graph, read.element, statement.span, consts)
        if variable.statements:
            with problems.collect():
                check_coverage_for_any_size(variable)
    for links in cycles.tangles(graph):
        with problems.collect():
            cycles.check_for_any_size(graph, links)


@contextmanager
def _checking(problems: Problems, span: Span) -> Iterator[None]:
    try:
        with problems.collect(), suppress(Undetermined):
            yield
    except TooManyPositions:
        cause = "With these sizes, this statement relates too many pairs of elements to check."
        problems.add(ModelError(cause, span, "Use ranges of a fixed length, such as `y[t - k] for k in K`."))


def _check_never_in_range(graph: Graph, element: Element, span: Span, consts: set[str]) -> None:
    for index, axis in zip(element.indices, graph.variables[element.name].axes, strict=True):
        if is_position(index, consts):
            for margin, side in zip(margins(index, axis), ("before the start", "past the end"), strict=True):
                if surely_at_least(add({}, margin, -1), 1):
                    raise ModelError(
                        f"An index of `{element.name}` runs {side} of axis {axis}.",
                        _pointing_at(element.name, span),
                        "Indices run from 1 to `end`. In a loop, narrow the range, as in `x[t - 1] ... for t in 2..T`.",
                    )


def _check_in_range(graph: Graph, read: Read, span: Span, grid: Grid) -> None:
    name = read.element.name
    for index, axis in zip(read.element.indices, graph.variables[name].axes, strict=True):
        plain = unclipped(index)
        if not is_position(plain, grid.consts) or not grid.runs(read.loops):
            continue
        size = grid.size(axis)
        before, after = (grid.total(margin) for margin in margins(plain, axis))
        lowest, highest = 1 + before, size - after
        if plain is not index and min(before, after) < 0:
            reached = grid.listed([plain], read.conditions)
            lowest, highest = reached.min(initial=1), reached.max(initial=size)
        if lowest < 1 or highest > size:
            raise ModelError(
                f"An index of `{name}` reaches {lowest if lowest < 1 else highest:.0f}, "
                f"but axis {axis} runs from 1 to {size}.",
                _pointing_at(name, span),
                "Narrow the range, or check the sizes of the data.",
            )


def _check_offsets_are_whole(statement: Statement, grid: Grid) -> None:
    positions: list[Node] = [*statement.target.indices]
    for node in nodes_in(statement):
        positions += node.indices if isinstance(node, Element) else [node] if isinstance(node, Loop) else []
    for name in dict.fromkeys(name for node in positions for name in names_in(node) if name in grid.consts):
        if not is_whole(float(grid.consts[name])):
            cause = f"`{name}` is part of an index or a range, but it is {float(grid.consts[name]):g}."
            raise ModelError(cause, statement.span, "Give it a whole number.")


def _check_spline_count(statement: Statement, grid: Grid) -> None:
    if isinstance(statement, Summary) and statement.size:
        with suppress(Undetermined):
            if (count := grid.value(statement.size)) < _FEWEST_SPLINES:
                cause = f"A cubic spline needs at least {_FEWEST_SPLINES} basis functions, not {count:g}."
                raise ModelError(cause, statement.span, "Raise the second argument of `bspline`.")


def _pointing_at(name: str, span: Span) -> Span:
    """Nodes have no spans, so look for the one place on the line where the name has an index that does arithmetic."""
    pattern = rf"(?<!\w){re.escape(name)}\[[^\]]*[-+0-9][^\]]*\]"
    matches = list(re.finditer(pattern, span.text.split("#")[0]))
    if len(matches) != 1:
        return span
    return Span(span.file, span.line, matches[0].start() + 1, len(matches[0][0]), span.text)
