"""Find the unknown elements that nothing observed depends on, such as a group with no rows or the tail of a series."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.fields import DRAWS, Array
from virdsl.evaluation.interpreter import Interpreter
from virdsl.language.graph.afterwards import fitted_part
from virdsl.language.graph.nodes import Draw, Element, Graph, Statement, Threshold
from virdsl.language.graph.unread import can_cut_loose
from virdsl.language.graph.walk import (
    ancestors_of_observed,
    descendants,
    loops_in,
    names_in,
    parents,
    through_derived,
)


@dataclass(frozen=True)
class _Read:
    """The elements `written` of `child` read the elements `read` of `parent`, alike along the axes `repeated`."""

    child: str
    written: tuple[Any, ...]
    repeated: tuple[int, ...]
    parent: str
    read: tuple[Any, ...]


def unread_elements(graph: Graph, dataset: Dataset, calibrate: bool) -> dict[str, Array]:
    """A mask for each variable that has some, and can have them cut loose. In doubt, an element counts as read."""
    graph = fitted_part(graph)
    ancestors = ancestors_of_observed(graph)
    informed = [name for name in graph.variables if name in ancestors]
    random = [name for name in informed if graph.variables[name].role == "latent" or name in dataset.missing]
    read = {name for child in informed for name in parents(graph, child)}
    # A calibrated threshold has a site in place of its latent's density, and that ignores a missing outcome already.
    sites = {s.latent.name for v in graph.variables.values() for s in v.statements if isinstance(s, Threshold)}
    loose = [n for n in random if n in read and can_cut_loose(graph, n) and not (calibrate and n in sites)]
    absent = any(v.role == "data" and name not in dataset.values for name, v in graph.variables.items())
    if not loose or absent or not graph.axes.keys() <= dataset.sizes.keys():
        return {}
    known = Interpreter(graph, dataset.values, dataset.sizes, dataset.labels)
    needed = {}
    for name in informed:
        variable = graph.variables[name]
        if name in dataset.missing and (name in loose or (name not in read and _leaves_the_joint(variable.statements))):
            needed[name] = ~np.isnan(dataset.values[name])
        elif variable.observed or not set(through_derived(graph, (name,))).isdisjoint(random):
            needed[name] = np.full(known.shape(name), name not in loose and variable.role != "derived")
    _spread(known, needed)
    unread = {name: ~needed[name] & _drawn_cells(known, name) for name in loose}
    return {name: mask for name, mask in unread.items() if mask.any()}


def _leaves_the_joint(statements: tuple[Statement, ...]) -> bool:
    """Whether missing cells say nothing, and are not held as unknowns beside the rest of their vector."""
    return not any(
        isinstance(s, Draw) and (s.left_censored or s.right_censored or s.censored_from or _is_vector(s))
        for s in statements
    )


def _is_vector(statement: Statement) -> bool:
    return isinstance(statement, Draw) and any(loop in statement.target.indices for loop in statement.event)


def _spread(known: Interpreter, needed: dict[str, Array]) -> None:
    """Mark all that a needed element reads, until nothing more is marked."""
    statements = [each for name in reversed(needed) for each in known.graph.variables[name].statements]
    open_ = [name for name, mask in needed.items() if not mask.all()]
    reads = [each for statement in statements for each in _reads(known, statement, open_)]
    count = -1
    while count < (count := sum(int(needed[name].sum()) for name in open_)):
        for each in reads:
            active = needed[each.child][each.written].any(axis=each.repeated, keepdims=True)
            active = active.reshape(active.shape + (1,) * (max(map(np.ndim, each.read), default=0) - active.ndim))
            active, *cells = np.broadcast_arrays(active, *each.read)
            needed[each.parent][tuple(cell[active] for cell in cells)] |= active.any()


def _reads(known: Interpreter, statement: Statement, names: list[str]) -> Iterator[_Read]:
    graph, target = known.graph, statement.target
    outer = tuple(loop for loop in loops_in(target))
    elements = [node for node in descendants(statement) if isinstance(node, Element) and node.name in names]
    whole = _is_vector(statement) and target.name in names
    for element in dict.fromkeys([*elements, *[target] * whole]):
        shape, fixed = known.shape(element.name), []
        for index in element.indices:
            parents = (graph.variables[name] for name in through_derived(graph, names_in(index)))
            unknown = any(parent.statements and parent.role != "statistic" for parent in parents)
            fixed.append(not unknown and not (isinstance(statement, Draw) and index in statement.event))
        used = {
            loop: None
            for index, is_fixed in zip(element.indices, fixed, strict=True)
            if is_fixed
            for loop in loops_in(index)
        }
        scope = known.scope([*outer, *(loop for loop in used if loop not in outer)])
        read = []
        for place, (index, length) in enumerate(zip(element.indices, shape, strict=True)):
            if fixed[place]:
                positions = (
                    np.clip(np.nan_to_num(known.field(index, scope).along((DRAWS, *scope))[0]), 1, length).astype(int)
                    - 1
                )
                read.append(np.reshape(positions, np.shape(positions) + (1,) * len(shape)))
            else:  # any element of that axis
                read.append(
                    np.arange(length).reshape((1,) * (len(scope) + place) + (-1,) + (1,) * (len(shape) - place - 1))
                )
        repeated = tuple(place for place, loop in enumerate(outer) if loop not in used)
        yield _Read(target.name, known.cells(target, known.scope(outer))[1:], repeated, element.name, tuple(read))


def _drawn_cells(known: Interpreter, name: str) -> Array:
    drawn = np.zeros(known.shape(name), dtype=bool)
    for statement in known.graph.variables[name].statements:
        if isinstance(statement, Draw):
            drawn[known.cells(statement.target, known.scope(loops_in(statement.target)))[1:]] = True
    return drawn
