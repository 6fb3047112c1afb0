"""An array as the text of any one of its elements. A chain of such arrays becomes one loop, with nothing stored."""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

Shape = tuple[str | None, ...]  # the text of each length, or None along an axis that broadcasts
COSTLY = 4  # additions; anything dearer is stored, rather than worked out again for each use


class NoLoops(Exception):
    """The array code uses something that has no compiled form. The text names it."""


@dataclass(frozen=True)
class Array:
    """`stored` names a C-ordered array of floats with just this shape, and `flipped` one with its two axes exchanged.

    A `fresh` one is scratch memory that nothing else reads. It is `exact` if it is arithmetic on data alone, so that
    as a subscript it is whole and within range. `truth` marks a comparison.
    """

    shape: Shape
    at: Callable[[Sequence[str]], str]
    cost: int = 0
    stored: str | None = None
    flipped: str | None = None
    fresh: bool = False
    exact: bool = False
    truth: bool = False

    @property
    def rank(self) -> int:
        return len(self.shape)

    @property
    def lengths(self) -> tuple[str, ...]:
        return tuple(length for length in self.shape if length)

    @property
    def text(self) -> str:
        """That of a number, or of an element at no place in particular."""
        return self.at(["_"] * self.rank)

    def viewed(self, shape: Sequence[str | None], places: Callable[[Sequence[str]], Sequence[str]]) -> Array:
        """The same elements, where `places` takes the new subscripts to the old."""
        return Array(tuple(shape), lambda i: self.at(places(i)), self.cost, exact=self.exact, truth=self.truth)

    def spread(self, shape: Sequence[str | None]) -> Array:
        """Broadcast to a shape."""
        if len(shape) == self.rank and all(own or not new for own, new in zip(self.shape, shape, strict=True)):
            return self
        return self.viewed(shape, lambda i: i[len(i) - self.rank :])

    def transposed(self, order: Sequence[int]) -> Array:
        if list(order) == sorted(order):
            return self
        view = self.viewed([self.shape[k] for k in order], lambda i: [i[order.index(k)] for k in range(self.rank)])
        return replace(view, stored=self.flipped, flipped=self.stored) if self.rank == 2 else view

    def moved(self, axis: int, to: int) -> Array:
        order = list(range(self.rank))
        order.insert(to % self.rank, order.pop(axis))
        return self.transposed(order)


def number(text: str, cost: int = 0, exact: bool = False) -> Array:
    return Array((), lambda _: text, cost, exact=exact)


def in_memory(name: str, shape: Sequence[str], fresh: bool = False, exact: bool = False) -> Array:
    if not shape:
        return number(name, exact=exact)
    return Array(tuple(shape), lambda i: f"{name}[{', '.join(i)}]", stored=name, fresh=fresh, exact=exact)


def common_shape(arrays: Sequence[Array]) -> Shape:
    rank = max(array.rank for array in arrays)
    padded = [(None,) * (rank - array.rank) + array.shape for array in arrays]
    return tuple(next(filter(None, lengths), None) for lengths in zip(*padded, strict=True))


def plain(text: str) -> str:
    """Without the brackets that it does not need."""
    return ast.unparse(ast.parse(text))


def product_of(lengths: Sequence[str]) -> str:
    return plain(" * ".join(f"({length})" for length in lengths if length != "1") or "1")


def sum_of(*terms: str) -> str:
    """With the literal numbers added up."""
    literal = sum(int(term) for term in terms if term.lstrip("-").isdigit())
    others = " + ".join(term for term in terms if not term.lstrip("-").isdigit())
    return (
        str(literal) if not others else others + (f" {'+' if literal > 0 else '-'} {abs(literal)}" if literal else "")
    )


def tuple_of(items: Sequence[str]) -> str:
    return f"({', '.join(items)}{',' * (len(items) == 1)})"
