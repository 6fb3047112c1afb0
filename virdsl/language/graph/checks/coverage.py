"""Each latent or derived element is defined exactly once, and each observed one at most once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from virdsl.errors import ModelError
from virdsl.language.graph.checks.grid import Grid, Undetermined
from virdsl.language.graph.checks.reads import written
from virdsl.language.graph.nodes import Number, SizeOf, Statement, Variable
from virdsl.language.graph.positions import extreme, linear
from virdsl.language.graph.walk import nodes_in


@dataclass(frozen=True)
class _Box:
    """The first and last position, on each axis, of the elements that a statement covers."""

    statement: Statement
    ends: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class _Fault:
    """An element that two statements define, or that none does."""

    element: Sequence[int]
    statements: tuple[Statement, ...] = ()


def check_coverage(variable: Variable, grid: Grid) -> None:
    boxes = _boxes(variable, grid)
    if variable.observed and not boxes and all(grid.size(axis) for axis in variable.axes):
        raise ModelError(
            f"No element of `{variable.name}` is observed: the range is empty{grid.where(variable.axes)}.",
            variable.statements[0].span,
            "Give more data, or shorten what the range leaves out.",
        )
    if fault := _find_fault(variable, boxes, grid):
        raise _error(variable, fault, [str(position) for position in fault.element], grid.where(variable.axes))


def check_coverage_for_any_size(variable: Variable) -> None:
    """Refuse pieces that no size could mend. Only sizes near the numbers in them can differ from large ones."""
    reach = dict.fromkeys(variable.axes, 1)
    for statement in variable.statements:
        for index, axis in zip(statement.target.indices, variable.axes, strict=True):
            parts = list(nodes_in(index))
            if any(isinstance(part, SizeOf) and part.axis != axis for part in parts):
                return
            reach[axis] = max([reach[axis], *(int(abs(part.value)) for part in parts if isinstance(part, Number))])
    with suppress(Undetermined):
        for sizes in ({a: times * n + extra for a, n in reach.items()} for times in (1, 2) for extra in range(4)):
            grid = Grid({axis: size for axis, size in sizes.items() if not axis.isdecimal()}, {}, {})
            if any(written(statement).conditions for statement in variable.statements):
                return
            if not (fault := _find_fault(variable, _boxes(variable, grid), grid)):
                return
        assert fault
        pairs = zip(fault.element, variable.axes, strict=True)
        raise _error(
            variable, fault, [_from_nearer_end(at, grid.sizes.get(axis), reach[axis]) for at, axis in pairs], ""
        )


def _from_nearer_end(position: int, size: int | None, reach: int) -> str:
    if size is None or position <= reach + 1:
        return str(position)
    return "end" if position == size else f"end - {size - position}"


def _boxes(variable: Variable, grid: Grid) -> list[_Box]:
    boxes = []
    for statement in variable.statements:
        forms = [linear(index) for index in statement.target.indices]
        if grid.runs(statement.loops):
            ends = [(int(grid.total(extreme(form, False))), int(grid.total(extreme(form, True)))) for form in forms]
            inside = [(max(a, 1), min(b, grid.size(axis))) for (a, b), axis in zip(ends, variable.axes, strict=True)]
            if all(first <= last for first, last in inside):
                boxes.append(_Box(statement, tuple(inside)))
    return boxes


def _find_fault(variable: Variable, boxes: list[_Box], grid: Grid) -> _Fault | None:
    ends = np.array([box.ends for box in boxes], dtype=float).reshape(len(boxes), len(variable.axes), 2)
    for later, box in enumerate(boxes):
        firsts = np.maximum(ends[:later, :, 0], ends[later, :, 0])
        lasts = np.minimum(ends[:later, :, 1], ends[later, :, 1])
        for earlier in np.flatnonzero((firsts <= lasts).all(axis=1)):
            pair = (boxes[earlier].statement, box.statement)
            shared = _shared_element(pair, grid) if any(written(s).conditions for s in pair) else firsts[earlier]
            if shared is not None:
                return _Fault([int(position) for position in shared], pair)
    if variable.role == "data":
        return None
    missing = _first_gap([box.ends for box in boxes], [grid.size(axis) for axis in variable.axes])
    return None if missing is None else _Fault(missing)


def _shared_element(pair: tuple[Statement, Statement], grid: Grid) -> list[int] | None:
    listed = np.hstack([grid.listed(each.target.indices, written(each).conditions) for each in pair])
    elements, counts = np.unique(listed, axis=1, return_counts=True)
    return list(elements[:, counts.argmax()]) if (counts > 1).any() else None


def _first_gap(boxes: list[tuple[tuple[int, int], ...]], sizes: list[int]) -> list[int] | None:
    """The boxes do not overlap, so there is a gap just where their volumes fall short."""
    if sum(math.prod(last - first + 1 for first, last in box) for box in boxes) == math.prod(sizes):
        return None
    if not sizes:
        return []
    for position in sorted({1, *(box[0][1] + 1 for box in boxes)}):
        rest = _first_gap([box[1:] for box in boxes if box[0][0] <= position <= box[0][1]], sizes[1:])
        if rest is not None:
            return [position, *rest]
    return None


def _error(variable: Variable, fault: _Fault, positions: list[str], sizes: str) -> ModelError:
    element = f"{variable.name}[{', '.join(positions)}]" if positions else variable.name
    if not fault.statements:
        return ModelError(
            f"`{element}` is never defined{sizes}.",
            variable.statements[0].span,
            f"Add a statement for it, or widen a range: every element of `{variable.name}` needs exactly one.",
        )
    first, second = fault.statements
    advice = (
        "Narrow a range, or remove one of the two. On the left, a size is the whole axis and `end` its last element."
    )
    done = "observed" if variable.role == "data" else "defined"
    return ModelError(
        f"`{element}` is already {done} on line {first.span.line}{sizes}.",
        second.span,
        advice if positions else "Remove or rename one of the two.",
    )
