"""Find the statements that run along the rows, and the variables that are local to a row."""

from __future__ import annotations

import functools
import math
from dataclasses import replace

from virdsl.compiler.augment.joint import Cut, Joint, Statement
from virdsl.compiler.augment.statements import Statements
from virdsl.compiler.augment.unknowns import previous_element
from virdsl.errors import ModelError
from virdsl.language.algebra.expr import Add, Expr, Index, Mul, Named, Num, Pow, Range, Ref, Sum
from virdsl.language.algebra.indexed import at, refs_of
from virdsl.language.graph.rows import first_axes, row_axis_of


def batch_rows(found: Statements, named: str | None) -> tuple[Range | None, set[str]]:
    """Move the row statements of `found` to a batched range. Gives that range and the local variables.

    Nothing is batched if the rows are not independent given the globals.
    """
    graph = found.translator.graph
    if (axis := row_axis_of(graph, named)) is None and (axes := first_axes(graph)):
        raise ModelError(
            f"the observed variables start with different axes ({', '.join(axes)}), so the rows to batch are not known",
            suggestion=f'Say which with rows="{axes[0]}" (--rows {axes[0]}).',
        )
    on_axis = [name for name, variable in graph.variables.items() if variable.axes[:1] == (axis,)]
    if axis is None:
        return None, set()
    whole = found.translator.axis(axis)
    leading = [_row_index(d.target, d.indices) for d in found.draws if d.target.name in on_axis]
    ranges = [index.range for index in leading if index]
    rows = whole if whole in ranges or not ranges else ranges[0]

    def row_of(statement: Statement | Cut) -> Index | None:
        target = statement.latent if isinstance(statement, Cut) else statement.target
        index = _row_index(target, statement.indices)
        eligible = target.name in local if target.latent else target.name in on_axis
        return index if eligible and index and index.range == rows else None

    local = {
        draw.target.name
        for draw in found.draws
        if draw.target.latent and axis in graph.variables[draw.target.name].axes
    }
    everything: list[Statement | Cut] = [*found.draws, *found.cuts]
    for statement in everything:
        for ref in (ref for expr in _expressions(statement) for ref in refs_of(expr, local)):
            if not (rows == whole and ref.name in on_axis and ref.indices[0] == row_of(statement)):
                return None, set()

    batched = replace(rows, batched=True)
    draws = [_moved_draw(draw, row, batched) if (row := row_of(draw)) else draw for draw in found.draws]
    found.cuts = [_moved_cut(cut, row, batched) if (row := row_of(cut)) else cut for cut in found.cuts]
    any_rows = any(new is not old for new, old in zip(draws, found.draws, strict=True))
    found.draws = draws
    return batched if any_rows else None, local


def _row_index(target: Ref, indices: tuple[Index, ...]) -> Index | None:
    first = target.indices[0] if target.indices else None
    return first if isinstance(first, Index) and first in indices else None


def _expressions(statement: Statement | Cut) -> tuple[Expr, ...]:
    if isinstance(statement, Cut):
        return statement.latent, statement.cut
    return statement.target, *statement.inputs, *([previous_element(statement.target)] if statement.ordered else [])


def _moved_draw(draw: Statement, row: Index, batched: Range) -> Statement:
    new = batched.index(row.name)
    names = ("target", "lower", "upper", "left_censored", "right_censored", "weight", "copies", "guard")
    moved = {name: at(getattr(draw, name), [row], [new]) for name in names}
    arguments = {key: at(value, [row], [new]) for key, value in draw.arguments.items()}
    indices = tuple(new if index == row else index for index in draw.indices)
    return replace(draw, indices=indices, arguments=arguments, **moved)  # type: ignore[arg-type]


def _moved_cut(cut: Cut, row: Index, batched: Range) -> Cut:
    new = batched.index(row.name)
    moved = {name: at(getattr(cut, name), [row], [new]) for name in ("latent", "side", "cut")}
    indices = tuple(new if index == row else index for index in cut.indices)
    return replace(cut, indices=indices, **moved)  # type: ignore[arg-type]


def is_quadratic_in_rows(joint: Joint) -> bool:
    """Whether every sum over rows in the log joint is of a polynomial in real data, of degree two at most."""

    @functools.cache
    def degree(expr: Expr) -> float:
        if not any(index.range.batched for index in expr.free):
            return 0
        match expr:
            case Ref(latent=False, domain="real", indices=(Index(range=Range(batched=True)), *others)):
                return math.inf if any(map(degree, others)) else 1
            case Add():
                return max(map(degree, expr.terms))
            case Mul():
                return sum(map(degree, expr.factors))
            case Pow(base, Num(power)) if power in (1, 2):
                return power * degree(base)
            case Sum() | Named():
                return degree(expr.body)
        return math.inf

    sums = (expr for term in joint.terms for expr in term.value.walk() if isinstance(expr, Sum))
    restricted = any(draw.distribution.support != "real" and degree(draw.target) for draw in joint.observed)
    has_locals = any(unknown.local for unknown in joint.unknowns.values())  # their bounds are in no term
    return not restricted and not has_locals and all(degree(each.body) <= 2 for each in sums)
