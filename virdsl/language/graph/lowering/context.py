"""What is known while statements are lowered to scalar nodes, and the arrays that expressions stand for."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count

from virdsl.language.graph.lowering.symbols import Symbols
from virdsl.language.graph.nodes import Loop, Node, Number, SizeOf, Variable
from virdsl.language.syntax.source import Place

Axes = tuple[str, ...]
Indices = tuple[Node, ...]
ONE = Number(1.0)


@dataclass(frozen=True)
class Tensor:
    """An array-valued expression. `at` gives the scalar node for one index on each axis."""

    axes: Axes
    at: Callable[[Indices], Node]
    values_on: str | None = None

    def broadcast_at(self, indices: Indices) -> Node:
        return self.at(indices[len(indices) - len(self.axes) :])


def scalar(node: Node, values_on: str | None = None) -> Tensor:
    return Tensor((), lambda _: node, values_on)


@dataclass(frozen=True)
class Shape:
    axes: Axes
    values_on: str | None = None


@dataclass(frozen=True)
class Scope:
    """The loop variables in force, the axes of those written `i in N`, and what `end` means inside an index."""

    loops: Mapping[str, Loop] = field(default_factory=dict)
    axes: Mapping[Loop, str] = field(default_factory=dict)
    end: str | None = None


class ShapeUnknown(Exception):
    """The expression reads a variable whose shape has yet to be found."""


def provisional_axis(owner: str, fallback: str = "") -> str:
    """An axis that takes the name of the first one it meets, as that of `mu[1] ~ ...` and `mu[2] ~ ...` does."""
    return f"{fallback}@{owner}"


def show_axis(axis: str) -> str:
    return axis.partition("@")[0] or "?"


def describe(axes: Axes) -> str:
    """The end of a sentence such as "`x` has axes [N, P]"."""
    if not axes:
        return "is a scalar"
    return f"has {'axis' if len(axes) == 1 else 'axes'} [{', '.join(map(show_axis, axes))}]"


class Context:
    def __init__(self, symbols: Symbols, shapes: dict[str, Shape]) -> None:
        self.symbols = symbols
        self.shapes = shapes
        self.failed: set[str] = set()
        self.statistics: dict[str, Variable] = {}
        self.statistic_names: dict[tuple[str, Axes], str] = {}
        self._adopted: dict[str, str] = {}
        self._serials = count(1)

    @property
    def numbers(self) -> set[str]:
        """The consts, which may appear in an index or a range."""
        return set(self.symbols.consts)

    def resolve(self, axis: str) -> str:
        while axis in self._adopted:
            axis = self._adopted[axis]
        return axis

    def same_axis(self, first: str, second: str) -> bool:
        first, second = self.resolve(first), self.resolve(second)
        if first == second:
            return True
        # An axis with no fallback sorts first, so it is the one to give way.
        provisional = sorted((axis for axis in (first, second) if "@" in axis), key=lambda axis: axis[0] != "@")
        if provisional:
            self._adopted[provisional[0]] = second if provisional[0] == first else first
        return bool(provisional)

    def ends_with(self, axes: Axes, suffix: Axes) -> bool:
        return len(suffix) <= len(axes) and all(map(self.same_axis, reversed(axes), reversed(suffix)))

    def broadcast(self, operands: Sequence[tuple[Axes, Place]], place: Place) -> Axes:
        """The axes of an elementwise result: trailing axes line up, and their names must match."""
        widest, widest_place = max(operands, key=lambda operand: len(operand[0]))
        for axes, other in operands:
            if not self.ends_with(widest, axes):
                raise place.error(
                    f"The axes do not match: `{widest_place.text}` {describe(widest)}, "
                    f"but `{other.text}` {describe(axes)}.",
                    "Trailing axes must have the same names. Use `@` for a matrix product, `a[g]` to look up "
                    "by label, or write the indices out with `for`.",
                )
        return widest

    def loop(self, name: str, first: Node, last: Node) -> Loop:
        return Loop(name, next(self._serials), first, last)

    def whole_loops(self, axes: Axes, beside: Sequence[Node] = ()) -> tuple[Loop, ...]:
        """New loops over whole axes, with names that no variable and none of the loops `beside` has."""
        taken = {loop.name for loop in beside if isinstance(loop, Loop)}
        loops = []
        for axis in axes:
            initial = axis[0].lower() if axis[0].isalpha() else "i"
            choices = [initial, *"ijklmuvw", *(f"i{number}" for number in range(2, 40))]
            name = next((each for each in choices if each not in taken and each not in self.symbols), initial)
            taken.add(name)
            loops.append(self.loop(name, ONE, SizeOf(axis)))
        return tuple(loops)
