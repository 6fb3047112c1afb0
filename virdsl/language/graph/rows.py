"""The rows of a model: which axis they are, what lies on them, and whether they depend on each other."""

from __future__ import annotations

from collections.abc import Iterable

from virdsl.errors import ModelError, Span
from virdsl.language.graph.axis_order import is_whole, row_indices, runs_along
from virdsl.language.graph.nodes import (
    Draw,
    Element,
    Graph,
    Inverse,
    Node,
    SizeOf,
    Statement,
    Summary,
    Threshold,
    Total,
)
from virdsl.language.graph.walk import descendants, nodes_in, recording_of, statements_behind

_ADVICE = "Fit it in memory, with stream=False (--no-stream) and no cluster."


def first_axes(graph: Graph) -> list[str]:
    """Those of the observed variables."""
    return list(dict.fromkeys(v.axes[0] for v in graph.variables.values() if v.observed and v.axes))


def row_axis_of(graph: Graph, named: str | None) -> str | None:
    """The axis that batches and parts cut along. None if the caller names none and the observed variables differ."""
    return named or (axes[0] if len(axes := first_axes(graph)) == 1 else None)


def row_axes_of(graph: Graph, named: str | None) -> frozenset[str]:
    """The row axis, or else every axis that could be it. An axis of labels holds groups, not rows."""
    if axis := row_axis_of(graph, named):
        return frozenset([axis])
    return frozenset(first_axes(graph)) - {variable.values_on for variable in graph.variables.values()}


def lies_on_rows(graph: Graph, name: str, named: str | None) -> bool:
    return not row_axes_of(graph, named).isdisjoint(graph.variables[name].axes)


def rows_are_separate(graph: Graph, statements: Iterable[Statement], axis: str) -> bool:
    """Whether each row reads itself alone, and neither its position nor the number of rows."""
    behind = statements_behind(graph, statements)
    return _first_coupling(graph, behind, axis) is None and not any(_counts_rows(graph, s, axis) for s in behind)


def require_separate_rows(graph: Graph, axis: str) -> None:
    if not axis.isidentifier():
        raise ModelError(f"the model cannot be split by rows, because it fixes their number at {axis}", None, _ADVICE)
    for variable in graph.variables.values():
        if variable.role != "derived" and (axis in variable.axes[1:] or variable.values_on == axis):
            how = "holds labels of" if variable.values_on == axis else "has, other than as its first axis,"
            raise _refusal(f"`{variable.name}` {how} the rows {axis}", variable.span)
    for rule in graph.size_rules:
        if rule.default and SizeOf(axis) in nodes_in(rule.value):
            raise _refusal(f"`{rule.axis}` depends on the number of rows", graph.variables[rule.axis].span)
    statements = fitted_statements(graph)
    if coupling := _first_coupling(graph, statements, axis):
        raise _refusal(*coupling)
    for summary in (s for s in statements if isinstance(s, Summary) and s.over.last == SizeOf(axis)):
        if counts_rows(graph, summary, axis):
            raise _refusal(f"`{summary.target.name}` depends on the rows' positions or number", summary.span)


def fitted_statements(graph: Graph) -> list[Statement]:
    """A derived variable that is only reported plays no part in the fit."""
    roots = [s for variable in graph.variables.values() if variable.role != "derived" for s in variable.statements]
    return statements_behind(graph, roots)


def counts_rows(graph: Graph, statement: Statement, axis: str) -> bool:
    """Whether it uses a row's position or the number of rows as a number, which a chunk alone does not know."""
    return any(_counts_rows(graph, each, axis) for each in statements_behind(graph, [statement]))


def _refusal(reason: str, span: Span) -> ModelError:
    return ModelError(f"the model cannot be split by rows, because {reason}", span, _ADVICE)


def _own_rows(graph: Graph, statement: Statement, axis: str) -> list[Node]:
    if isinstance(statement, Summary) and statement.over.last == SizeOf(axis):
        return [statement.over]
    return row_indices(graph, statement.target, axis)


def _first_coupling(graph: Graph, statements: list[Statement], axis: str) -> tuple[str, Span] | None:
    for find in (_reads_across, _defines_across):
        for statement in statements:
            if reason := find(graph, statement, axis):
                return reason, statement.span
    return None


def _reads_across(graph: Graph, statement: Statement, axis: str) -> str | None:
    own = _own_rows(graph, statement, axis)
    for node in nodes_in(statement):
        if isinstance(node, Element) and any(index not in own for index in row_indices(graph, node, axis)):
            return f"this line uses `{node.name}` across rows"
        if isinstance(node, Total | Inverse) and runs_along(node.loop if isinstance(node, Total) else node.row, axis):
            return f"this line {'sums' if isinstance(node, Total) else 'inverts'} across rows"
    return None


def _defines_across(graph: Graph, statement: Statement, axis: str) -> str | None:
    own, name = _own_rows(graph, statement, axis), statement.target.name
    if not all(is_whole(row, axis) for row in own):
        return f"this line treats some rows of `{name}` apart from the others"
    tied = (*statement.event, *statement.target.indices[-1:] * statement.ordered) if isinstance(statement, Draw) else ()
    if len(own) > 1 or any(loop in own for loop in tied):
        return f"this line makes the rows of `{name}` depend on each other"
    if isinstance(statement, Threshold) and own and not row_indices(graph, statement.latent, axis):
        return f"on this line every row bounds the same `{statement.latent.name}`"
    return None


def _counts_rows(graph: Graph, statement: Statement, axis: str) -> bool:
    own, conditions = _own_rows(graph, statement, axis), recording_of(statement)
    nodes = [*descendants(statement), *(node for each in conditions for node in (each, *descendants(each)))]
    as_index = sum(len(row_indices(graph, node, axis)) for node in nodes if isinstance(node, Element))
    return SizeOf(axis) in nodes or sum(node in own for node in nodes) > as_index
