"""Check the indices and ranges that data or unknowns decide, and find the cells that a model reads."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from virdsl.data.checks.inspection import Inspector, free_loops, line_of
from virdsl.data.tables.cells import first_true
from virdsl.data.tables.table import Array
from virdsl.data.tables.wording import number_text
from virdsl.errors import DataError
from virdsl.evaluation.extremes import extremes_of
from virdsl.evaluation.structure import is_mask
from virdsl.language.graph.nodes import Apply, Element, Loop, Node, Number, Statement
from virdsl.language.graph.positions import is_range_test
from virdsl.language.graph.walk import children, guard_of, latents_behind, names_in, nodes_in, statements_of


@dataclass(frozen=True)
class _Use:
    """A node, whose value matters only where all the `conditions` hold."""

    node: Node
    conditions: tuple[Node, ...]

    def loops(self) -> list[Loop]:
        return sorted(free_loops(self.node, *self.conditions), key=lambda loop: loop.serial)

    def active(self, inspector: Inspector, loops: Sequence[Loop]) -> Array:
        active = inspector.evaluate(Number(1), loops) != 0
        for condition in filter(inspector.known, self.conditions):
            active = active & (inspector.evaluate(condition, loops) != 0)
        return np.asarray(active)


def _uses_in(statement: Statement) -> Iterator[_Use]:
    guard = guard_of(statement)
    pending = [_Use(node, (guard,) if guard and node is not guard else ()) for node in children(statement)]
    for use in pending:
        yield use
        tests: list[Node | None] = [None] * len(children(use.node))
        match use.node:
            case Apply("*", (test, _)) if is_mask(test):
                tests = [None, test]
            case Apply("where", (test, _, _)):
                tests = [None, test, Apply("==", (test, Number(0.0)))]
        for child, under in zip(children(use.node), tests, strict=True):
            pending.append(_Use(child, (*use.conditions, under) if under else use.conditions))


def cells_read(inspector: Inspector, name: str) -> Array:
    """Where an index is not known yet, any cell along its axis may be read."""
    read = np.zeros(inspector.bounds[name].values.shape, dtype=bool)
    for use in (use for statement in statements_of(inspector.graph) for use in _uses_in(statement)):
        if isinstance(use.node, Element) and use.node.name == name:
            loops = use.loops()
            active = use.active(inspector, loops)
            cells = [
                inspector.evaluate(index, loops)[active] if inspector.known(index) else np.array(np.nan)
                for index in use.node.indices
            ]
            read[tuple(map(_subscript, cells, read.shape))] |= active.any()
    return read


def _subscript(positions: Array, size: int) -> Array | slice:
    return slice(None) if np.isnan(positions).any() else np.clip(positions, 1, size).astype(np.intp) - 1


def has_computed_positions(statement: Statement) -> bool:
    return any(isinstance(node, Apply) and node.function in ("index", "range_end") for node in nodes_in(statement))


def check_positions(inspector: Inspector, statement: Statement) -> None:
    if not has_computed_positions(statement):
        return
    uses = list(_uses_in(statement))
    for use in uses:
        match use.node:
            case Apply(sign, (Loop() as loop, end)) if is_range_test(use.node) and inspector.known(end):
                limits = (loop.first, Number(np.inf)) if sign == ">=" else (Number(-np.inf), loop.last)
                what = f"The {'start' if sign == '>=' else 'end'} of the range of {loop.name}"
                _check_within(inspector, statement, _Use(end, ()), limits, what)
    for use in uses:
        graph = inspector.graph
        is_decided = all(inspector.known(each) or latents_behind(graph, names_in(each)) for each in use.conditions)
        match use.node:
            case Apply("index" | "clip", (position, *_, size)) if is_decided:
                _check_within(inspector, statement, _Use(position, use.conditions), (Number(1), size), "An index")
    if guard_of(statement):
        _check_defined_once(inspector, statement)


def _check_within(inspector: Inspector, statement: Statement, use: _Use, limits: tuple[Node, Node], what: str) -> None:
    graph, loops = inspector.graph, use.loops()
    unknown = [name for name in inspector.inputs(use.node) if name not in inspector.dataset.values]
    if any(graph.variables[name].role != "latent" for name in unknown):
        return
    least, most = (float(inspector.evaluate(limit, ())) for limit in limits)
    allowed = " and ".join(
        f"{word} {limit:g}" for word, limit in (("at least", least), ("at most", most)) if np.isfinite(limit)
    )
    for values in extremes_of(inspector.interpreter(), use.node, loops):
        bad = use.active(inspector, loops) & ~((least <= values) & (values <= most) & (values % 1 == 0))
        if bad.any():
            at = first_true(bad)
            place = ", ".join(f"{loop.name} = {inspector.evaluate(loop, loops)[at]:g}" for loop in loops)
            advice = f" Keep it in range for every value of {unknown[0]}, as with min(..., end)." if unknown else ""
            raise DataError(
                f"{what} on {line_of(statement)} {'can be' if unknown else 'is'} {number_text(values[at])}"
                f"{f' at {place}' if place else ''}, but it must be a whole number, {allowed}."
                f"{advice or inspector.blame(use.node, loops, at)}"
            )


def _check_defined_once(inspector: Inspector, statement: Statement) -> None:
    variable = inspector.graph.variables[statement.target.name]
    name, guards = variable.name, [guard_of(piece) for piece in variable.statements]
    if not inspector.known(*filter(None, guards)) or (variable.observed and len(guards) == 1):
        return
    counts = np.zeros(inspector.interpreter().shape(name), dtype=int)
    for piece, guard in zip(variable.statements, guards, strict=True):
        use = _Use(piece.target, (guard,) if guard else ())
        loops = use.loops()
        active = use.active(inspector, loops)
        cells = (inspector.evaluate(index, loops)[active].astype(np.intp) - 1 for index in piece.target.indices)
        counts[inspector.at_hand(name, cells)] += 1
    if (wrong := (counts > 1) | ((counts == 0) & (not variable.observed))).any():
        at, part = first_true(wrong), inspector.part
        before = [part.before if part and part.axis == axis else 0 for axis in variable.axes]
        cell = f"{name}[{', '.join(str(skipped + i + 1) for skipped, i in zip(before, at, strict=True))}]"
        fault = (
            "two statements, whose ranges overlap"
            if counts[at]
            else f"no statement. Fix the rest, as in {name}[...] = 0"
        )
        raise DataError(f"{cell} is given by {fault}; see {line_of(statement)}.")
