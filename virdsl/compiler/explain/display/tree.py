"""The display tree: mathematics as it is laid out on a page. Vectors are columns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields


@dataclass(frozen=True)
class Node:
    def walk(self) -> Iterator[Node]:
        yield self
        for field in fields(self):
            value = getattr(self, field.name)
            for part in value if isinstance(value, tuple) else (value,):
                if isinstance(part, Node):
                    yield from part.walk()


@dataclass(frozen=True)
class Number(Node):
    value: float


@dataclass(frozen=True)
class Symbol(Node):
    """A variable, a size or an index."""

    name: str


@dataclass(frozen=True)
class Words(Node):
    text: str


@dataclass(frozen=True)
class Element(Node):
    """`base[positions]`. Trailing axes that are left off are whole."""

    base: Node
    positions: tuple[Node, ...]


@dataclass(frozen=True)
class Plus(Node):
    terms: tuple[Node, ...]


@dataclass(frozen=True)
class Product(Node):
    """Juxtaposition: a product of scalars and of matrices."""

    factors: tuple[Node, ...]


@dataclass(frozen=True)
class Fraction(Node):
    """The denominator is a scalar, unless the numerator is 1."""

    over: Node
    under: Node


@dataclass(frozen=True)
class Power(Node):
    """Of a scalar, or of each element of a vector; never of a matrix."""

    base: Node
    exponent: Node


@dataclass(frozen=True)
class Apply(Node):
    """A function, or one of the operators and signs in the printer's table."""

    function: str
    arguments: tuple[Node, ...] = ()


@dataclass(frozen=True)
class Loop(Node):
    """An index and its range. An `evident` range, the axis after which the index is named, need not be shown."""

    index: Symbol
    first: Node
    last: Node
    batched: bool = False
    evident: bool = False


@dataclass(frozen=True)
class Over(Node):
    """The `sum` of `body`, the `count` of instances, or the array of `each` value, where the conditions hold."""

    kind: str
    loops: tuple[Loop, ...]
    conditions: tuple[Node, ...]
    body: Node


@dataclass(frozen=True)
class Law(Node):
    """`subject`, which ends in a relation such as ~, and then a distribution. Arguments are relations too."""

    subject: Node
    family: str
    arguments: tuple[Node, ...]


IDENTITY, ONES, WHOLE, BATCH = Apply("identity"), Apply("ones"), Apply("whole"), Apply("batch")


def apply(function: str, *arguments: Node) -> Node:
    return Apply(function, arguments)


def times(*factors: Node) -> Node:
    flat = tuple(part for factor in factors for part in (factor.factors if isinstance(factor, Product) else (factor,)))
    return Product(flat) if len(flat) > 1 else flat[0] if flat else Number(1)


def plus(terms: Sequence[Node]) -> Node:
    flat = tuple(part for term in terms for part in (term.terms if isinstance(term, Plus) else (term,)))
    return Plus(flat) if len(flat) > 1 else flat[0] if flat else Number(0)


def elementwise(factors: Sequence[Node]) -> Node:
    return apply("hadamard", *factors) if len(factors) > 1 else factors[0]


def element(base: Node, positions: Sequence[Node]) -> Node:
    kept = list(positions)
    while kept and kept[-1] == WHOLE:
        kept.pop()
    return Element(base, tuple(kept)) if kept else base
