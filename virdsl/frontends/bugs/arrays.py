"""What the data settle before any sampling: the shapes of arrays, the cells that loops visit, and fixed values."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from virdsl.data.tables.table import Array
from virdsl.evaluation.operations import FUNCTIONS
from virdsl.frontends.bugs.tree import (
    Call,
    Counter,
    Expression,
    Loop,
    Number,
    Over,
    Ref,
    Relation,
    Size,
    counters_in,
    refusal,
)
from virdsl.language.syntax.source import Place

MOST_CELLS = 20_000_000


@dataclass(frozen=True)
class Visits:
    """The value of each counter at each turn of some loops, and the turn of the outer loops that it belongs to."""

    count: int = 1
    counters: dict[Counter, Array] = field(default_factory=dict)
    outer: Array = field(default_factory=lambda: np.zeros(1, dtype=np.intp))

    def select(self, rows: Array) -> Visits:
        return Visits(len(rows), {counter: values[rows] for counter, values in self.counters.items()}, self.outer[rows])


@dataclass
class Arrays:
    """`targets` gives the statements of a name with their left sides ready, and `definitions` its finished `<-` ones.

    Whatever is random or missing has the value NaN.
    """

    data: dict[str, Array]
    targets: Callable[[str], Sequence[Relation]]
    definitions: Callable[[str], Sequence[Relation]]
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    values: dict[str, Array] = field(default_factory=dict)

    def shape(self, name: str) -> tuple[int, ...]:
        if name not in self.shapes:
            if name in self.data:
                return self.data[name].shape
            ends = [list(self._reach(each)) for each in self.targets(name)]
            shape = tuple(map(max, zip(*ends, strict=True)))
            require_few(math.prod(shape), self.targets(name)[0].place)
            self.shapes[name] = shape
        return self.shapes[name]

    def _reach(self, relation: Relation) -> Iterator[int]:
        """A row counts even if a ragged loop within leaves it empty."""
        for index, cells in zip(relation.target.indices, self.cells(relation), strict=True):
            ends = [loop.last for loop in relation.loops if loop.counter == index and not counters_in(loop.last)]
            yield int(max([cells.max(initial=1), *(map(self.constant, ends) if len(cells) else ())]))

    def value(self, name: str) -> Array:
        if name not in self.values:
            array = self.data[name].copy() if name in self.data else np.full(self.shape(name), np.nan)
            self.values[name] = array  # a definition may read earlier ones
            for relation in self.definitions(name):
                visits = self.visits(relation.all_loops, relation.place)
                array.reshape(-1)[self.flat_cells(relation)] = self.evaluate(relation.value, visits)
        return self.values[name]

    def cells(self, relation: Relation) -> list[Array]:
        """The positions, from 1, that a statement defines."""
        visits = self.visits(relation.all_loops, relation.place)
        indices = [self.whole_numbers(index, visits, relation.place) for index in relation.target.indices]
        if any(index.min(initial=1) < 1 for index in indices):
            raise refusal(relation.place, f"An index of `{relation.name}` is below 1.")
        return indices

    def flat_cells(self, relation: Relation) -> Array:
        shape, cells = self.shape(relation.name), self.cells(relation)
        if not shape:
            return np.zeros(self.visits(relation.all_loops, relation.place).count, dtype=np.intp)
        require_inside(relation.target, cells, shape, relation.place)
        return np.asarray(np.ravel_multi_index([index - 1 for index in cells], shape))

    def visits(self, loops: Iterable[Loop], place: Place | None, within: Visits | None = None) -> Visits:
        within = within or Visits()
        visits = Visits(within.count, within.counters, np.arange(within.count))
        for loop in loops:
            first, last = (self.whole_numbers(end, visits, place) for end in (loop.first, loop.last))
            counts = np.maximum(last - first + 1, 0)
            require_few(counts.sum(dtype=float), place)
            rows = np.repeat(np.arange(visits.count), counts)
            visits = visits.select(rows)
            visits.counters[loop.counter] = (first - np.cumsum(counts) + counts)[rows] + np.arange(
                len(rows), dtype=float
            )
        return visits

    def whole_numbers(self, node: Expression, visits: Visits, place: Place | None) -> Array:
        values = self.evaluate(node, visits)
        if np.isnan(values).any():
            raise refusal(
                getattr(node, "place", None) or place,
                "A range, or an index on the left, must be fixed by the data, and this one is random or missing.",
            )
        if not ((values == np.rint(values)) & (np.abs(values) < 2**31)).all():
            raise refusal(place, "A range, or an index on the left, must be a whole number, and not a huge one.")
        return values.astype(np.intp)

    def evaluate(self, node: Expression, visits: Visits) -> Array:
        with np.errstate(all="ignore"):
            return np.broadcast_to(np.asarray(self._evaluate(node, visits), dtype=float), (visits.count,))

    def constant(self, node: Expression) -> float:
        return float(self.evaluate(node, Visits())[0])

    def _evaluate(self, node: Expression, visits: Visits) -> Array | float:
        match node:
            case Number(value):
                return value
            case Counter():
                return visits.counters[node]
            case Size(name, dimension):
                return self.shape(name)[dimension]
            case Ref():
                array, known, at = self.value(node.name), np.ones(visits.count, dtype=bool), []
                for index, length in zip(node.indices, array.shape, strict=True):
                    position = self.evaluate(index, visits)
                    known &= (inside := (position >= 1) & (position <= length))
                    at.append(np.where(inside, position, 1).astype(np.intp) - 1)
                return np.where(known, array[tuple(at)], np.nan)
            case Call(name, arguments) if name in FUNCTIONS:
                values = [self.evaluate(argument, visits) for argument in arguments]
                return np.where(
                    np.isnan(values[:1] if name == "where" else values).any(0), np.nan, FUNCTIONS[name](*values)
                )
            case Over("sum" | "prod" as function, loops, body):
                inner, adding = self.visits(loops, None, visits), function == "sum"
                total = np.full(visits.count, 0.0 if adding else 1.0)
                (np.add if adding else np.multiply).at(total, inner.outer, self.evaluate(body, inner))
                return total
        return math.nan


def require_few(cells: float, place: Place | None) -> None:
    if cells > MOST_CELLS:
        raise refusal(place, f"This has more than {MOST_CELLS:,} cells, which is too many to translate.")


def cell_name(name: str, cell: Iterable[float]) -> str:
    positions = ",".join(f"{position:.10g}" for position in cell)
    return f"{name}[{positions}]" if positions else name


def require_inside(ref: Ref, cells: Sequence[Array], shape: tuple[int, ...], place: Place) -> None:
    for index, length in zip(cells, shape, strict=True):
        if len(rows := np.flatnonzero((index < 1) | (index > length) | (index % 1 > 0))):
            cell = cell_name(ref.name, (each[rows[0]] for each in cells)).replace("nan", "?")
            raise refusal(ref.place or place, f"There is no `{cell}`: its size is {' × '.join(map(str, shape))}.")
