"""Refuse a model whose rows depend on each other, and name the line that makes them."""

from __future__ import annotations

from collections.abc import Iterator

from virdsl.errors import ModelError, Span
from virdsl.evaluation.structure import descendants
from virdsl.graph.nodes import Element, Graph, Inverse, Node, SizeOf, Statement, Summary, Threshold, Total
from virdsl.graph.ordering import is_whole, row_indices
from virdsl.graph.walk import names_in, nodes_in

_ADVICE = "Fit it in memory, with stream=False (--no-stream) and no cluster."


def require_separate_rows(graph: Graph, axis: str) -> None:
    if not axis.isidentifier():
        raise ModelError(f"the model cannot be split by rows, because it fixes their number at {axis}", None, _ADVICE)
    for variable in graph.variables.values():
        if variable.role != "derived" and (axis in variable.axes[1:] or variable.values_on == axis):
            how = "holds labels of" if variable.values_on == axis else "has, other than as its first axis,"
            raise _refusal(f"`{variable.name}` {how} the rows {axis}", variable.span)
    statements = fitted_statements(graph)
    for check in (_check_reads, _check_target, _check_threshold):
        for statement in statements:
            check(graph, statement, axis)
    for summary in (s for s in statements if isinstance(s, Summary) and s.over.last == SizeOf(axis)):
        if counts_rows(graph, summary, axis):
            raise _refusal(f"`{summary.target.name}` depends on the rows' positions or number", summary.span)


def fitted_statements(graph: Graph) -> list[Statement]:
    roots = [s for variable in graph.variables.values() if variable.role != "derived" for s in variable.statements]
    return list(_with_definitions(graph, roots))


def counts_rows(graph: Graph, statement: Statement, axis: str) -> bool:
    """Whether it uses a row's position or the number of rows as a number, which a chunk alone does not know."""
    return any(_counts_rows(graph, each, axis) for each in _with_definitions(graph, [statement]))


def _refusal(reason: str, span: Span) -> ModelError:
    return ModelError(f"the model cannot be split by rows, because {reason}", span, _ADVICE)


def _with_definitions(graph: Graph, statements: list[Statement]) -> Iterator[Statement]:
    """With those of the derived variables that they read. One that is only reported plays no part in the fit."""
    pending, seen = statements[::-1], set()
    while pending:
        yield (statement := pending.pop())
        for name in names_in(statement):
            if graph.variables[name].role == "derived" and name not in seen:
                seen.add(name)
                pending += graph.variables[name].statements


def _own_rows(graph: Graph, statement: Statement, axis: str) -> list[Node]:
    if isinstance(statement, Summary) and statement.over.last == SizeOf(axis):
        return [statement.over]
    return row_indices(graph, statement.target, axis)


def _check_reads(graph: Graph, statement: Statement, axis: str) -> None:
    own = _own_rows(graph, statement, axis)
    for node in nodes_in(statement):
        if isinstance(node, Element) and any(index not in own for index in row_indices(graph, node, axis)):
            raise _refusal(f"this line uses `{node.name}` across rows", statement.span)
        if isinstance(node, Total | Inverse):
            loop = node.loop if isinstance(node, Total) else node.row
            if loop.last == SizeOf(axis):
                raise _refusal(
                    f"this line {'sums' if isinstance(node, Total) else 'inverts'} across rows", statement.span
                )


def _check_target(graph: Graph, statement: Statement, axis: str) -> None:
    own, name = _own_rows(graph, statement, axis), statement.target.name
    if not all(is_whole(row, axis) for row in own):
        raise _refusal(f"this line treats some rows of `{name}` apart from the others", statement.span)
    if len(own) > 1 or any(loop in own for loop in getattr(statement, "event", ())):
        raise _refusal(f"this line makes the rows of `{name}` depend on each other", statement.span)


def _check_threshold(graph: Graph, statement: Statement, axis: str) -> None:
    on_rows = _own_rows(graph, statement, axis)
    if isinstance(statement, Threshold) and on_rows and not row_indices(graph, statement.latent, axis):
        raise _refusal(f"on this line every row bounds the same `{statement.latent.name}`", statement.span)


def _counts_rows(graph: Graph, statement: Statement, axis: str) -> bool:
    nodes, own = list(descendants(statement)), _own_rows(graph, statement, axis)
    as_index = sum(len(row_indices(graph, node, axis)) for node in nodes if isinstance(node, Element))
    return SizeOf(axis) in nodes or sum(node in own for node in nodes) > as_index
