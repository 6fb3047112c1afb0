"""Check that the data, and all that is computed from it alone, is finite."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from virdsl.data.checks.inspection import Inspector, free_loops, line_of
from virdsl.data.checks.positions import cells_read, check_positions
from virdsl.data.tables.cells import first_true
from virdsl.data.tables.sparse import cells_where, is_sparse
from virdsl.data.tables.table import Array
from virdsl.errors import DataError
from virdsl.language.graph.nodes import Apply, Draw, Inverse, LogDet, Node, Number, Statement, Threshold, Variable
from virdsl.language.graph.positions import is_range_test
from virdsl.language.graph.walk import (
    descendants,
    guard_of,
    log_sum_exp_of,
    nodes_in,
    only_ends_intervals,
    operands,
    statements_of,
)


def has_missing_cells(inspector: Inspector, variable: Variable, mean: Array | None) -> bool:
    """Raise for an infinity, and for a missing cell that the model cannot impute."""
    name, bound = variable.name, inspector.bounds[variable.name]
    values = bound.values
    if np.isfinite(values.sum() if mean is None else mean).all():
        return False
    sparse = is_sparse(values)
    cells = np.asarray(values.data) if sparse else values

    def first(mask: Array) -> tuple[int, ...]:
        return tuple(int(places[0]) for places in cells_where(values, mask)) if sparse else first_true(mask)

    if not sparse and only_ends_intervals(inspector.graph, name):
        return False  # each is checked where it is used
    if (infinite := np.isinf(cells)).any():
        at = first(infinite)
        raise DataError(
            f"{bound.place(at)} is {values[at]}. Data must be finite; leave the cell empty if it is missing."
        )
    missing = np.isnan(cells)
    unexplained = missing if sparse else missing & ~_covered(inspector, variable)
    if unexplained.any():
        count = int(unexplained.sum())
        more = f", as are {count - 1} more of its cells" if count > 1 else ""
        lacks = "no statement gives that cell a distribution" if variable.observed else f"{name} has no distribution"
        raise DataError(
            f"{bound.place(first(unexplained))} is missing{more}, and {lacks}. Either give it one in the model, "
            "so that it is imputed, or drop those rows with drop_missing (--drop-missing)."
        )
    return bool(missing.any())


def fill_unread_cells(inspector: Inspector, variable: Variable, mean: Array | None) -> None:
    """Gaps that nothing reads, and padding beyond a range that ends on data, take a harmless value."""
    bound, dataset = inspector.bounds[variable.name], inspector.dataset
    if variable.role != "data" or is_sparse(bound.values):
        return
    is_ragged = any(is_range_test(node) for each in statements_of(inspector.graph) for node in nodes_in(each))
    is_padded = is_ragged and not variable.values_on
    if not is_padded and not np.isnan(bound.values.sum() if mean is None else mean).any():
        return
    unread = (is_padded | np.isnan(bound.values)) & ~_covered(inspector, variable)
    if unread.any() and (unread := unread & ~cells_read(inspector, variable.name)).any():
        dataset.values[variable.name] = values = np.where(unread, 1.0, bound.values)
        dataset.coding["filled"] = sorted({*dataset.coding.get("filled", ()), variable.name})
        inspector.bounds[variable.name] = replace(bound, values=values)


def _covered(inspector: Inspector, variable: Variable) -> Array:
    covered = np.zeros(inspector.bounds[variable.name].values.shape, dtype=bool)
    for statement in variable.statements:
        if isinstance(statement, Draw | Threshold):
            guard = guard_of(statement)
            used = free_loops(statement.target)
            loops = [*statement.loops, *(loop for loop in getattr(statement, "event", ()) if loop in used)]
            active = inspector.evaluate(guard if guard and inspector.known(guard) else Number(1), loops) != 0
            cells = (inspector.evaluate(index, loops)[active].astype(np.intp) - 1 for index in statement.target.indices)
            covered[inspector.at_hand(variable.name, cells)] = True
    return covered


def check_operations(inspector: Inspector, statement: Statement) -> None:
    """Only the operations that can turn finite numbers into others are evaluated, so a standardised matrix is not."""
    check_positions(inspector, statement)
    guard = guard_of(statement)
    for node, cause in hazards_of(statement):
        if not inspector.known(node, guard or node):
            continue
        loops = sorted(free_loops(node, guard or node), key=lambda loop: loop.serial)
        values = inspector.evaluate(node, loops, sparse=cause != "a division by zero")
        if not isinstance(values, np.ndarray):
            continue  # a function of a sparse matrix stays sparse only if it is finite
        if cause == "a division by zero":
            bad = values == 0
        else:
            bad = np.isinf(values) if inspector.incomplete(node) else ~np.isfinite(values)
        if guard:
            bad = bad & (inspector.evaluate(guard, loops) != 0)
        if bad.any():
            raise DataError(f"There is {cause} on {line_of(statement)}.{inspector.blame(node, loops, first_true(bad))}")


_CAUSES = {
    "log": "a log of a value that is not positive",
    "sqrt": "a square root of a negative value",
    "logit": "a logit of a value that is not between 0 and 1",
    "cloglog": "a cloglog of a value that is not between 0 and 1",
    "log10": "a log10 of a value that is not positive",
    "log1p": "a log1p of a value that is not above -1",
    "lgamma": "an lgamma of 0 or of a negative whole number",
    "expm1": "an expm1 that overflows",
    "exp": "an exp that overflows",
    "**": "a power that is not finite",
}


def hazards_of(statement: Statement) -> Iterator[tuple[Node, str]]:
    return (found for operand in operands(statement) for found in _hazards(operand))


def _hazards(node: Node) -> Iterator[tuple[Node, str]]:
    """Nodes to evaluate, innermost first, each with what it would mean if it failed."""
    if isinstance(node, Apply) and node.function == "where":
        # A branch may fail where it is not taken.
        if any(isinstance(item, Apply) and item.function in (*_CAUSES, "/") for item in descendants(node)):
            yield node, "a value that is not finite"
        return
    if found := log_sum_exp_of(node):
        yield from _hazards(found[1])
        return
    for operand in operands(node):
        yield from _hazards(operand)
    match node:
        case Apply("/", (_, divisor)):
            yield divisor, "a division by zero"
        case Apply("**", (_, Number(power))) if power in (1, 2, 3):
            pass
        case Apply(function) if function in _CAUSES:
            yield node, _CAUSES[function]
        case LogDet():
            yield node, "a logdet of a singular matrix"
        case Inverse():
            yield node, "an inverse of a singular matrix"
