"""Let new data add labels to an axis without changing what the model says of the groups that were fitted."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from virdsl.data.checks.inspection import free_loops, line_of
from virdsl.data.tables.wording import listing
from virdsl.errors import DataError
from virdsl.evaluation.dataset import Dataset
from virdsl.language.distributions import DISTRIBUTIONS
from virdsl.language.graph.axis_order import first_using_order, runs_along
from virdsl.language.graph.nodes import Apply, Draw, Graph, Inverse, Loop, Node, Number, SizeOf, Statement, Total
from virdsl.language.graph.walk import descendants, nodes_in, statements_behind, with_children, with_operands
from virdsl.results.posterior.posterior import Posterior
from virdsl.results.prediction.row_sums import REFIT


def grown_axes(posterior: Posterior, new: Dataset) -> list[str]:
    fitted = posterior.dataset.labels
    return [a for a in fitted if a not in posterior.row_axes and len(new.labels.get(a, ())) > len(fitted[a])]


def for_new_groups(posterior: Posterior, new: Dataset) -> Posterior:
    """The same posterior, of a model in which `J`, `end` and sums over all the groups mean those of the fit."""
    for axis in grown_axes(posterior, new):
        posterior = replace(posterior, graph=_with_fitted_size(posterior, axis))
    return posterior


def _with_fitted_size(posterior: Posterior, axis: str) -> Graph:
    graph, size = posterior.graph, Number(float(posterior.known.size(axis)))

    def fitted(node: Node, within: tuple[Loop, ...] = ()) -> Node:
        match node:
            case SizeOf() if node.axis == axis:
                return size
            case Loop():
                return replace(node, first=fitted(node.first), last=fitted(node.last)) if node in within else node
            case Total() if runs_along(node.loop, axis):
                others = free_loops(node) - set(within)
                if not any(runs_along(loop, each) for loop in others for each in (axis, *posterior.row_axes)):
                    within = (*within, node.loop)
            case Apply("clip", (index, *ends)):
                return Apply("clip", (fitted(index, within), *ends))
        return with_children(node, lambda child: fitted(child, within))

    variables = {
        name: replace(variable, statements=tuple(with_operands(each, fitted) for each in variable.statements))
        for name, variable in graph.variables.items()
    }
    return replace(graph, variables=variables)


def check_new_groups(posterior: Posterior, new: Dataset, statements: Iterable[Statement]) -> list[str]:
    """Refuse labels that have no place in the model. A sum that must take them in only gets a warning."""
    graph, messages = posterior.graph, []
    statements, carried_on = statements_behind(graph, statements), new.coding.get("carried_on", ())
    for axis in grown_axes(posterior, new):
        labels, seen = new.labels[axis], len(posterior.dataset.labels[axis])
        unseen = f"The fit did not see {listing(labels[seen:], 5)} on {axis}"
        if tied := next((each for each in statements if ties_the_groups(each, axis)), None):
            raise DataError(f"{unseen}, and {line_of(tied)} leaves no room for more.\nInstead, {REFIT}.")
        if last := next((each for each in statements if singles_out_the_last(each, axis)), None):
            raise DataError(
                f"{unseen}, and {line_of(last)} treats the last label apart, so none can follow it.\n"
                f'Single out the first label, or one by name as in a["A"]; or {REFIT}.'
            )
        if (ordered := first_using_order(graph, statements, axis, shift=False)) and axis not in carried_on:
            raise DataError(
                f"{unseen}, and {line_of(ordered)} depends on the order of {axis}. New labels can only carry on from "
                f"the last, {labels[seen - 1]}, with no gaps.\n"
                f"Give rows for any labels between, or their order as a Categorical; or {REFIT}."
            )
        for statement in statements:
            totals = (node for node in descendants(statement) if isinstance(node, Total | Inverse))
            if any(runs_along(node.loop if isinstance(node, Total) else node.row, axis) for node in totals):
                messages.append(
                    f"On {line_of(statement)}, the new labels of {axis} join the fitted ones, "
                    "which may change the results for those too."
                )
    return messages


def ties_the_groups(statement: Statement, axis: str) -> bool:
    """As a Dirichlet does. A multivariate normal can draw the new elements given the fitted ones."""
    if isinstance(statement, Draw) and statement.ordered:
        return any(isinstance(last, Loop) and runs_along(last, axis) for last in statement.target.indices[-1:])
    if not isinstance(statement, Draw) or not any(runs_along(loop, axis) for loop in statement.event):
        return False
    closed = ("simplex", "counts", "positive_definite", "correlation")
    return statement.neighbours is not None or DISTRIBUTIONS[statement.distribution].support in closed


def singles_out_the_last(statement: Statement, axis: str) -> bool:
    ends = [
        end
        for index in statement.target.indices
        for end in ((index.first, index.last) if isinstance(index, Loop) else (index,))
        if not (isinstance(index, Loop) and end is index.last and end == SizeOf(axis))
    ]
    return any(SizeOf(axis) in nodes_in(end) for end in ends)
