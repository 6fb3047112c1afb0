"""Immutable scalar expressions over named indices. Build them with `virdsl.language.algebra.build`, which simplifies.

Sums and products compare equal whatever their order or their bound indices, but keep the order in which they were
written. Nothing iterates over a set, so no output depends on hashing.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

T = TypeVar("T")
Keys = tuple[Hashable, ...]
_serials = itertools.count(1)
OPERATORS: dict[str, Callable[..., Expr]] = {}  # filled by `build`, whose constructors simplify


def unique(items: Iterable[T]) -> tuple[T, ...]:
    return tuple(dict.fromkeys(items))


class Expr:
    @property
    def children(self) -> tuple[Expr, ...]:
        return ()

    @property
    def bound(self) -> tuple[Index, ...]:
        """The indices that this node binds in its first child."""
        return ()

    def _identity(self, children: Keys) -> Hashable:
        return children

    def _shape(self, bound: dict[Index, Hashable]) -> Hashable:
        """What it is compared by. A bound index counts by where it is bound, so that renaming it changes nothing."""
        inner = bound | {index: (len(bound) + place, index.range) for place, index in enumerate(self.bound)}
        keys = (child._key_under(bound if place else inner) for place, child in enumerate(self.children))
        return type(self).__name__, tuple(index.range for index in self.bound), self._identity(tuple(keys))

    def _key_under(self, bound: dict[Index, Hashable]) -> Hashable:
        if not bound or not any(index in bound for index in self.free):
            return self
        return bound[self] if isinstance(self, Index) else self._shape(bound)

    @cached_property
    def _key(self) -> tuple[int, Hashable]:
        identity = self._shape({})
        return hash(identity), identity

    def __hash__(self) -> int:
        return self._key[0]

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Expr) and self._key == other._key)

    @cached_property
    def free(self) -> tuple[Index, ...]:
        """The indices on which the value depends."""
        if isinstance(self, Index):
            return (self,)
        return unique(
            index
            for place, child in enumerate(self.children)
            for index in child.free
            if place or index not in self.bound
        )

    @cached_property
    def latents(self) -> tuple[str, ...]:
        """The random variables in it."""
        own = (self.name,) if isinstance(self, Ref) and self.latent else ()
        return unique(itertools.chain(own, *(child.latents for child in self.children)))

    @cached_property
    def varies(self) -> bool:
        """Whether it can change from one iteration to the next."""
        return bool(self.latents) or isinstance(self, Moment) or any(child.varies for child in self.children)

    def walk(self) -> Iterator[Expr]:
        """Each distinct subexpression, parents first."""
        seen: set[Expr] = set()
        stack = [self]
        while stack:
            node = stack.pop()
            if node not in seen:
                seen.add(node)
                yield node
                stack.extend(reversed(node.children))

    def _operate(self, name: str, *operands: Expr | float) -> Expr:
        return OPERATORS[name](*operands)

    def __add__(self, other: Expr | float) -> Expr:
        return self._operate("add", self, other)

    def __radd__(self, other: float) -> Expr:
        return self._operate("add", other, self)

    def __sub__(self, other: Expr | float) -> Expr:
        return self._operate("add", self, -other)

    def __rsub__(self, other: float) -> Expr:
        return self._operate("add", other, -self)

    def __mul__(self, other: Expr | float) -> Expr:
        return self._operate("mul", self, other)

    def __rmul__(self, other: float) -> Expr:
        return self._operate("mul", other, self)

    def __truediv__(self, other: Expr | float) -> Expr:
        return self * self._operate("power", other, -1)

    def __rtruediv__(self, other: float) -> Expr:
        return other * self**-1

    def __pow__(self, other: Expr | float) -> Expr:
        return self._operate("power", self, other)

    def __neg__(self) -> Expr:
        return self * -1


@dataclass(frozen=True, eq=False)
class Num(Expr):
    value: float

    def _identity(self, children: Keys) -> Hashable:
        return self.value


@dataclass(frozen=True, eq=False)
class Size(Expr):
    """The length of an axis."""

    axis: str

    def _identity(self, children: Keys) -> Hashable:
        return self.axis


@dataclass(frozen=True, eq=False)
class Label(Expr):
    """The position of a quoted label on an axis."""

    axis: str
    label: str

    def _identity(self, children: Keys) -> Hashable:
        return self.axis, self.label


@dataclass(frozen=True)
class Range:
    """The positions `first..last`. A batched range stands for those of the rows that are at hand."""

    first: Expr
    last: Expr
    batched: bool = False

    @property
    def length(self) -> Expr:
        return self.last - self.first + 1

    def index(self, name: str) -> Index:
        """A new index over this range."""
        return Index(name, next(_serials), self)


@dataclass(frozen=True, eq=False)
class Index(Expr):
    """A loop variable. As a number it runs over its range; `name` is only for display."""

    name: str
    serial: int
    range: Range

    def _identity(self, children: Keys) -> Hashable:
        return self.serial

    def fresh(self) -> Index:
        return self.range.index(self.name)


@dataclass(frozen=True, eq=False)
class Ref(Expr):
    """An element of a variable. `domain` is what is known of its values, in the words of a distribution's support."""

    name: str
    indices: tuple[Expr, ...] = ()
    latent: bool = False
    domain: str = "real"
    sums_to_one: int | None = None  # the axis along which a simplex variable does

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.indices

    def _identity(self, children: Keys) -> Hashable:
        if self.domain == "positive_definite":
            return self.name, self.latent, children[:-2], frozenset(children[-2:])
        return self.name, self.latent, children


@dataclass(frozen=True, eq=False)
class Moment(Expr):
    """An element of a statistic of a variational factor, such as `mean_log`. `order` is the k of E[x^k]."""

    statistic: str
    name: str
    indices: tuple[Expr, ...] = ()
    order: float | None = None

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.indices

    def _identity(self, children: Keys) -> Hashable:
        return self.statistic, self.name, children, self.order


@dataclass(frozen=True, eq=False)
class Add(Expr):
    terms: tuple[Expr, ...]

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.terms

    def _identity(self, children: Keys) -> Hashable:
        return frozenset(children)


@dataclass(frozen=True, eq=False)
class Mul(Expr):
    """A product. A numeric coefficient comes first."""

    factors: tuple[Expr, ...]

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.factors

    def _identity(self, children: Keys) -> Hashable:
        return frozenset(children)


@dataclass(frozen=True, eq=False)
class Pow(Expr):
    base: Expr
    exponent: Expr

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.base, self.exponent


@dataclass(frozen=True, eq=False)
class Call(Expr):
    """An elementwise function, or a comparison."""

    function: str
    arguments: tuple[Expr, ...]

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.arguments

    def _identity(self, children: Keys) -> Hashable:
        return self.function, children


@dataclass(frozen=True, eq=False)
class Sum(Expr):
    indices: tuple[Index, ...]
    body: Expr

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.body,)

    @property
    def bound(self) -> tuple[Index, ...]:
        return self.indices


@dataclass(frozen=True, eq=False)
class Delta(Expr):
    """1 where two positions in `range` are equal, else 0. Under a sum it is a gather or a scatter."""

    left: Expr
    right: Expr
    range: Range

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.left, self.right

    def _identity(self, children: Keys) -> Hashable:
        return frozenset(children)


@dataclass(frozen=True, eq=False)
class Matrix(Expr):
    """The `logdet`, or element `at` of the `inverse`, of the matrix whose (row, column) element is `body`."""

    function: str
    row: Index
    column: Index
    body: Expr
    at: tuple[Expr, ...] = ()
    symmetric: bool = False

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.body, *self.at

    @property
    def bound(self) -> tuple[Index, ...]:
        return self.row, self.column

    def _identity(self, children: Keys) -> Hashable:
        return self.function, children[0], frozenset(children[1:]) if self.symmetric else children[1:]


@dataclass(frozen=True, eq=False)
class Recursion(Expr):
    """Element `indices` of `states[member]`, where the states follow from their own earlier values along `time`.

    `indices[place]` is the time. With a `lag`, `body` is Call("steps") of each state's constant and then each one's
    coefficients: at each time the states go side by side, and `lag` counts back through that sequence. Without, it
    is Call("steps") of each state's value, in which Call("earlier", (state, lag)) is an earlier one.
    """

    states: tuple[str, ...]
    member: int
    place: int
    time: Index
    lag: Index | None
    body: Expr
    indices: tuple[Expr, ...]

    @property
    def children(self) -> tuple[Expr, ...]:
        return self.body, *self.indices

    @property
    def bound(self) -> tuple[Index, ...]:
        return (self.time, self.lag) if self.lag else (self.time,)

    def _identity(self, children: Keys) -> Hashable:
        return self.states[self.member], children


@dataclass(frozen=True, eq=False)
class Named(Expr):
    """`body`, kept whole and shown as `label[indices]`: derived data, or a design matrix."""

    label: str
    indices: tuple[Expr, ...]
    body: Expr

    @property
    def children(self) -> tuple[Expr, ...]:
        return *self.indices, self.body

    def _identity(self, children: Keys) -> Hashable:
        return self.label, children


ZERO, ONE, INFINITY = Num(0.0), Num(1.0), Num(float("inf"))
PI = Call("pi", ())
