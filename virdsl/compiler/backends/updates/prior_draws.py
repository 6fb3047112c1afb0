"""Draws from a variable's own distribution, for cells on which nothing depends."""

from __future__ import annotations

from collections.abc import Sequence

from virdsl.compiler.augment.joint import Imputation, Statement, Unknown, observed_mask
from virdsl.compiler.backends.code.printer import Line
from virdsl.compiler.backends.code.tree import Stage
from virdsl.compiler.backends.lowering.reading import Reading
from virdsl.compiler.backends.lowering.sources import Source
from virdsl.language.algebra.build import add, call
from virdsl.language.algebra.expr import Expr, Index, Moment
from virdsl.language.algebra.indexed import scatter


def _drawn(read: Reading, statements: Sequence[Statement], indices: Sequence[Index]) -> tuple[list[Line], Expr]:
    """Lines that draw every instance of each statement, and the array that the draws make together."""
    lines, placed = [], []
    for number, statement in enumerate(statements):
        ranks = {key: parameter.rank for parameter in statement.distribution.parameters for key in parameter.names}
        limits = {"lower": statement.lower, "upper": statement.upper} if statement.truncated else {}
        named = {}
        for key, value in (statement.arguments | limits).items():
            event = statement.event[: ranks.get(key, 0)]
            named[key] = read.lower.full(read(value), statement.indices + event, event)
        own, local = statement.element_indices, "drawn" + f"_{number + 1}" * bool(number)
        family = read.coder.text(repr(statement.distribution.name))
        tied = statement.distribution.rank and not statement.distribution.discrete
        kernel = "draw_event_from_prior" if tied else "draw_from_prior"
        lines.append(Line(f"{local} = {{0}}", (read.draw(kernel, family, read.lower.shape(own), **named),)))
        code = read.coder.make(local, stage=Stage.STATE, cheap=True).code
        read.sources.locals[local] = Source(code, tuple(index.range for index in own))
        placed.append(scatter(own, statement.guard * Moment("local", local, own), statement.target.indices, indices))
    return lines, add(*placed)


def prior_update(read: Reading, unknown: Unknown) -> list[Line]:
    """A draw of every unknown cell, given the values that the state has now."""
    lines, value = _drawn(read, unknown.statements, unknown.indices)
    return [*lines, read.assign(unknown.name, read.keeping_known(unknown, read.lower.full(value, unknown.indices)))]


def imputation_update(read: Reading, imputation: Imputation) -> list[Line]:
    element, indices = imputation.element, imputation.indices
    lines, value = _drawn(read, imputation.statements, indices)
    value += add(*(scatter(own, result, target.indices, indices) for target, own, result in imputation.thresholds))
    filled = call("where", observed_mask(element), element, value)
    return [*lines, read.assign(element.name, read.lower.full(filled, indices))]
