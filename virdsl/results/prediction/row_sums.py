"""Fix at the fit whatever a model works out from its rows as a whole, as `mean(x)` is, before it meets new rows."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from virdsl.data.checks.inspection import free_loops, line_of
from virdsl.errors import DataError
from virdsl.evaluation.fields import Array
from virdsl.evaluation.structure import is_mask
from virdsl.language.graph.axis_order import row_indices, runs_along
from virdsl.language.graph.nodes import (
    Apply,
    Basis,
    Element,
    Inverse,
    Loop,
    Node,
    Number,
    SizeOf,
    Statement,
    Total,
    Variable,
)
from virdsl.language.graph.walk import (
    ancestors_of_observed,
    descendants,
    names_in,
    nodes_in,
    statements_behind,
    through_derived,
    with_operands,
)
from virdsl.results.posterior.posterior import Posterior

_LARGEST_SUM = 10_000_000  # elements
REFIT = "fit again with the new rows added to the data and their unknown cells missing, and summarise those cells"


def for_new_rows(posterior: Posterior, asked: Iterable[str] = ()) -> Posterior:
    """The same posterior, of a model in which the number of rows and the sums of data over them are constants.

    That holds for what the observed variables read, and for what the `asked` ones do.
    """
    graph, dataset, freezer = posterior.graph, posterior.dataset, _Freezer(posterior)
    variables = freezer.variables(asked)
    if variables == graph.variables:
        return posterior
    axes = {axis: int(axis) for v in freezer.statistics.values() for axis in v.axes if axis not in graph.axes}
    return Posterior(
        replace(graph, variables=freezer.statistics | variables, axes=graph.axes | axes),
        replace(dataset, values=dataset.values | freezer.values, sizes=dataset.sizes | axes),
        posterior.run,
        posterior.frozen,
    )


def fixed_sums(posterior: Posterior) -> dict[str, Array]:
    """What `for_new_rows` takes from the fit's rows, and so what a saved fit must hold."""
    freezer = _Freezer(posterior)
    freezer.variables(filter(posterior.is_local, posterior.graph.variables))
    return freezer.values


def check_row_sums(posterior: Posterior, target: Variable, statements: Iterable[Statement]) -> list[str]:
    """Refuse a sum that could not be fixed. One that the new rows define for themselves only gets a warning."""
    messages = []
    for statement in statements_behind(posterior.graph, statements):
        for total in (node for node in descendants(statement) if isinstance(node, Total)):
            if not _over_rows(posterior, total.loop):
                continue
            if posterior.is_local(target.name) and not _relates_rows(posterior, total):
                raise DataError(
                    f"{target.name} cannot be worked out for new rows: {line_of(statement)} sums over the rows, and "
                    "the sum cannot be fixed at the fit, since it depends on unknowns or differs from row to row.\n"
                    f"Use mean() of data, or give the sum as data; or {REFIT}."
                )
            messages.append(
                f"The sum on {line_of(statement)} runs over the new rows alone. "
                "If the fit's rows belong in it, as in a running total, give them too."
            )
    return list(dict.fromkeys(messages))


def _over_rows(posterior: Posterior, loop: Loop) -> bool:
    return any(runs_along(loop, axis) for axis in posterior.row_axes)


def _relates_rows(posterior: Posterior, total: Total) -> bool:
    """Whether a range, or data such as a matrix of neighbours, says which rows each row sums over."""
    variables = posterior.graph.variables
    return any(
        total.loop in (loops := free_loops(node)) and sum(_over_rows(posterior, loop) for loop in loops) > 1
        for node in descendants(total)
        if is_mask(node) or (isinstance(node, Element) and variables[node.name].role == "data")
    )


class _Freezer:
    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.graph = posterior, posterior.graph
        self.statistics: dict[str, Variable] = {}
        self.values: dict[str, Array] = {}

    def variables(self, asked: Iterable[str]) -> dict[str, Variable]:
        own = [statement for name in asked for statement in self.graph.variables[name].statements]
        needed = {*ancestors_of_observed(self.graph), *(s.target.name for s in statements_behind(self.graph, own))}
        return {
            name: replace(v, statements=tuple(map(self.statement, v.statements))) if name in needed else v
            for name, v in self.graph.variables.items()
        }

    def statement(self, statement: Statement) -> Statement:
        return with_operands(statement, lambda node: self.node(node, statement))

    def node(self, node: Node, statement: Statement, in_sum: bool = False) -> Node:
        """Indices, ranges and the masks that stand for ranges are positions among the new rows, so they stay."""
        if self.is_of_all_rows(node, statement) and (element := self.statistic(node, statement)):
            return element
        match node:
            case SizeOf(axis) if axis in self.posterior.row_axes:
                return Number(float(self.posterior.known.size(axis)))
            case Apply(function, arguments) if not (in_sum and is_mask(node)):
                return Apply(function, tuple(self.node(each, statement, in_sum) for each in arguments))
            case Total() | Inverse():
                in_sum = in_sum or (isinstance(node, Total) and _over_rows(self.posterior, node.loop))
                return replace(node, body=self.node(node.body, statement, in_sum))
            case Basis():
                return replace(node, x=self.node(node.x, statement, in_sum))
        return node

    def is_of_all_rows(self, node: Node, statement: Statement) -> bool:
        """A sum over the rows, or one row of a predictor that is read on behalf of them all, as in `x - x[1]`."""
        posterior, variables = self.posterior, self.graph.variables
        if isinstance(node, Total):
            if not _over_rows(posterior, node.loop):
                return False
        elif not self.is_one_row(node) or self.is_one_row(statement.target):
            return False
        inputs = through_derived(self.graph, names_in(node))
        return not (
            any(_over_rows(posterior, loop) for loop in free_loops(node))
            or any(map(posterior.is_uncertain, inputs))
            or (isinstance(node, Element) and any(variables[name].observed for name in inputs))
        )

    def is_one_row(self, node: Node) -> bool:
        if not isinstance(node, Element):
            return False
        rows = [index for axis in self.posterior.row_axes for index in row_indices(self.graph, node, axis)]
        return bool(rows) and not any(isinstance(part, Loop) for index in rows for part in nodes_in(index))

    def statistic(self, node: Node, statement: Statement) -> Element | None:
        """Saved fits know it by its name, so that must not change."""
        known, free = self.posterior.known, free_loops(node)
        loops = tuple(dict.fromkeys(part for part in descendants(node) if isinstance(part, Loop) and part in free))
        positions = [known.positions(loop).astype(int) for loop in loops]
        shape = tuple(int(each.max(initial=1)) for each in positions)
        if math.prod(shape) > _LARGEST_SUM or any(each.min(initial=1) < 1 for each in positions):
            return None
        count = sum(v.span == statement.span for v in self.statistics.values())
        name = f"sum {count + 1} of line {statement.span.line}"
        if name in self.posterior.frozen:
            value = self.posterior.frozen[name]["value"]
        elif set(through_derived(self.graph, names_in(node))) <= self.posterior.dataset.values.keys():
            value = np.full(shape, np.nan)
            with np.errstate(all="ignore"):
                value[np.ix_(*(each - 1 for each in positions))] = known.spread(node, known.scope(loops))[0]
        else:
            return None
        ends = zip((loop.last for loop in loops), shape, strict=True)
        axes = tuple(end.axis if isinstance(end, SizeOf) else str(length) for end, length in ends)
        self.statistics[name], self.values[name] = Variable(name, "statistic", axes, statement.span), value
        return Element(name, loops)
