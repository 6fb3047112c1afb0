"""Variables may read each other, and themselves, so long as no element depends on itself."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

import numpy as np

from virdsl.errors import ModelError
from virdsl.language.graph.checks.grid import Grid, Positions, TooManyPositions, Undetermined
from virdsl.language.graph.checks.reads import Read, reads_of, unclipped
from virdsl.language.graph.dependency_order import components
from virdsl.language.graph.lowering.context import ONE
from virdsl.language.graph.nodes import Apply, Define, Draw, Graph, Loop, Node, Number, SizeOf, Statement
from virdsl.language.graph.positions import Linear, add, extreme, is_position, is_range_test, linear, surely_at_least
from virdsl.language.graph.walk import nodes_in, without_recording

_TRIAL_POSITIONS = 200_000


@dataclass(frozen=True)
class Link:
    """The target of `statement` depends on `read`."""

    statement: Statement
    read: Read


def const_names(graph: Graph) -> set[str]:
    return {name for name, variable in graph.variables.items() if variable.role == "const"}


def tangles(graph: Graph) -> Iterator[list[Link]]:
    """The links within each set of variables that read one another. A statistic is fixed, so it reads nothing."""
    consts = const_names(graph)
    links: dict[str, list[Link]] = {name: [] for name in graph.variables}
    for name, variable in graph.variables.items():
        for statement in () if variable.role == "statistic" else variable.statements:
            links[name] += [Link(statement, read) for read in reads_of(without_recording(statement), consts)]
    for group in components({name: [link.read.element.name for link in each] for name, each in links.items()}):
        members = set(group)
        if inner := [link for name in group for link in links[name] if link.read.element.name in members]:
            yield inner


def check_for_any_size(graph: Graph, links: list[Link]) -> None:
    """Refuse a cycle that is there at both a small and a larger trial size. `check_with_sizes` sees to the rest."""
    if any(isinstance(link.statement, Define) and _is_latent(graph, link.statement) for link in links):
        return  # such a piece is refused in any case, with the way to rewrite it
    if not _runs_one_way(graph, links):
        indices = [
            index for link in links for each in (link.statement.target, link.read.element) for index in each.indices
        ]
        reach = max((abs(p.value) for index in indices for p in nodes_in(index) if isinstance(p, Number)), default=0)
        consts = {name: graph.variables[name].default for name in const_names(graph)}
        found = []
        with suppress(Undetermined, TooManyPositions):
            for size in (reach + 1, reach + 6):
                sizes = {axis: int(fixed or consts.get(axis) or size) for axis, fixed in graph.axes.items()}
                found.append(_links_in_cycle(graph, links, Grid(sizes, consts, {}, _TRIAL_POSITIONS)))
            if all(found):
                raise _cycle_error(graph, found[-1])
    _check_recursions(graph, links)


def _is_latent(graph: Graph, statement: Statement) -> bool:
    return graph.variables[statement.target.name].role == "latent"


def check_with_sizes(graph: Graph, links: list[Link], grid: Grid) -> None:
    if not _runs_one_way(graph, links) and (cycle := _links_in_cycle(graph, links, grid)):
        raise _cycle_error(graph, cycle)


def _check_recursions(graph: Graph, links: list[Link]) -> None:
    for cycle in _derived_cycles(graph, links):
        if _axis_of(graph, cycle) is None:
            name = cycle[0].statement.target.name
            raise ModelError(
                f"`{name}` is derived from its own elements, and these must be earlier ones along one axis.",
                cycle[0].statement.span,
                f"Count forwards, as in `{name}[t] = {name}[t - 1] + x[t] for t in 2..T`.",
            )


@dataclass(frozen=True)
class Recurrence:
    """Derived variables that read each other along `axis`. Earlier elements are read of the `states` alone."""

    members: tuple[str, ...]
    states: tuple[str, ...]
    axis: str


def recurrences(graph: Graph) -> dict[str, Recurrence]:
    """For each derived variable that is part of one."""
    found: dict[str, Recurrence] = {}
    for cycle in (cycle for links in tangles(graph) for cycle in _derived_cycles(graph, links)):
        axis = _axis_of(graph, cycle)
        assert axis is not None
        members = tuple(dict.fromkeys(link.statement.target.name for link in cycle))
        lagged = {link.read.element.name for link in cycle if _least_lag(graph, link, axis)}
        found |= dict.fromkeys(members, Recurrence(members, tuple(name for name in members if name in lagged), axis))
    return found


def _derived_cycles(graph: Graph, links: list[Link]) -> list[list[Link]]:
    derived = [link for link in links if graph.variables[link.statement.target.name].role == "derived"]
    cyclic = _links_in_name_cycle(derived)
    return [[link for link in cyclic if link.statement.target.name in names] for names in components(_reads(cyclic))]


def _reads(links: list[Link]) -> dict[str, list[str]]:
    reads: dict[str, list[str]] = {}
    for link in links:
        reads.setdefault(link.statement.target.name, []).append(link.read.element.name)
    return reads


def _links_in_name_cycle(links: list[Link]) -> list[Link]:
    group = {name: number for number, names in enumerate(components(_reads(links))) for name in names}
    return [link for link in links if group[link.statement.target.name] == group.get(link.read.element.name)]


def _runs_one_way(graph: Graph, links: list[Link]) -> bool:
    return _axis_of(graph, links) is not None


def _axis_of(graph: Graph, links: list[Link]) -> str | None:
    """A proof for all sizes: along this axis no link looks ahead, and those that stay level form no cycle."""
    variables = [graph.variables[link.statement.target.name] for link in links]
    for axis in variables[0].axes:
        if all(axis in variable.axes for variable in variables):
            lags = [_least_lag(graph, link, axis) for link in links]
            level = [link for link, lag in zip(links, lags, strict=True) if not surely_at_least(lag, 1)]
            if all(surely_at_least(lag, 0) for lag in lags) and not _links_in_name_cycle(level):
                return axis
    return None


def _least_lag(graph: Graph, link: Link, axis: str) -> Linear:
    target, read = (
        element.indices[graph.variables[element.name].axes.index(axis)]
        for element in (link.statement.target, link.read.element)
    )
    if isinstance(link.statement, Draw) and target in link.statement.event:
        return {None: -1.0}
    lag = add(linear(target), linear(unclipped(read)), -1)
    for condition in link.read.conditions:
        match condition:
            case Apply("<=", (Loop() as loop, last)) if lag.get(loop) == -1:
                if not is_range_test(condition):
                    lag = add(add(lag, linear(loop)), linear(last), -1)
    return extreme(lag, highest=False)


def _links_in_cycle(graph: Graph, links: list[Link], grid: Grid) -> list[Link]:
    """List every pair of elements, and return the links that lie on one cycle."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    starts, total = {}, 0
    for name in dict.fromkeys(link.statement.target.name for link in links):
        starts[name] = total
        total += math.prod(grid.size(axis) for axis in graph.variables[name].axes)
    if total > grid.limit:
        raise TooManyPositions
    pairs = [_element_pairs(graph, link, grid, starts) for link in links]
    rows, columns = np.hstack(pairs)
    edges = coo_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape=(total, total))
    _, group = connected_components(edges, connection="strong")
    cyclic = group[rows][group[rows] == group[columns]]
    if not len(cyclic):
        return []
    return [link for link, pair in zip(links, pairs, strict=True) if (group[pair] == cyclic[0]).all(axis=0).any()]


def _element_pairs(graph: Graph, link: Link, grid: Grid, starts: dict[str, int]) -> Positions:
    """Two rows of element numbers. An index that data choose may be anything; a joint draw depends on all it reads."""
    consts, serials = const_names(graph), count(-1, -1)
    target, read = link.statement.target, link.read.element
    event = link.statement.event if isinstance(link.statement, Draw) else ()
    if not grid.runs(link.read.loops):
        return np.empty((2, 0), dtype=np.int64)

    def anywhere(axis: str) -> Node:
        return Loop("any", next(serials), ONE, SizeOf(axis))

    target_axes, read_axes = graph.variables[target.name].axes, graph.variables[read.name].axes
    indices = [anywhere(axis) if at in event else at for at, axis in zip(target.indices, target_axes, strict=True)]
    for index, axis in zip(map(unclipped, read.indices), read_axes, strict=True):
        indices.append(index if is_position(index, consts) else anywhere(axis))
    sizes = np.array([grid.size(axis) for axis in target_axes + read_axes], dtype=np.int64)
    listed = grid.listed(indices, link.read.conditions) - 1
    listed = listed[:, ((listed >= 0) & (listed < sizes[:, None])).all(axis=0)]
    numbers = np.zeros((2, listed.shape[1]), dtype=np.int64)
    for slot, (row, size) in enumerate(zip(listed, sizes, strict=True)):
        side = int(slot >= len(target_axes))
        numbers[side] = numbers[side] * size + row
    numbers += np.array([[starts[target.name]], [starts[read.name]]])
    return numbers


def _cycle_error(graph: Graph, cycle: list[Link]) -> ModelError:
    cycle = sorted(cycle, key=lambda link: link.statement.span.line)
    name, *others = dict.fromkeys(link.statement.target.name for link in cycle)
    through = ", through " + ", ".join(f"`{other}`" for other in others[:8]) if others else ""
    consts = const_names(graph)
    if any(not is_position(unclipped(at), consts) for link in cycle for at in link.read.element.indices):
        return ModelError(
            f"`{name}` may depend on itself{through}: a label or Categorical picks which element it reads.",
            cycle[0].statement.span,
            "Give each level of the hierarchy a variable of its own.",
        )
    advice = "Break the cycle: a model must be a hierarchy."
    if graph.variables[name].axes:
        advice += f" An element may read earlier ones, such as `{name}[t - 1]`."
    return ModelError(f"`{name}` depends on itself{through}.", cycle[0].statement.span, advice)
