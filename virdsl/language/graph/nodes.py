"""The checked graph. Every expression is a scalar over named loops, and every position counts from 1."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from virdsl.errors import Span
from virdsl.language.terms.source import Source


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class SizeOf:
    """The length of an axis. A const that names an axis is always written this way."""

    axis: str


@dataclass(frozen=True)
class Loop:
    """A loop variable over `first..last`, both made of numbers, sizes and consts alone.

    A whole axis is `Number(1)..SizeOf(axis)`. `serial` is unique in a graph; `name` is only for display.
    """

    name: str
    serial: int
    first: Node
    last: Node


@dataclass(frozen=True)
class Element:
    """One element of a variable, with one index for each of its axes."""

    name: str
    indices: tuple[Node, ...] = ()


@dataclass(frozen=True)
class LabelPosition:
    """The position of a quoted label, as in `skill["A"]`."""

    axis: str
    label: str


@dataclass(frozen=True)
class Apply:
    """An elementwise operation.

    An operator, `neg`, or an elementwise function of the language; `same(i, j)`, which is 1 where two positions on
    one axis are equal (from `eye` and `diag`); `clip(i, first, last)`, which keeps an index in range where a mask
    makes its value irrelevant; or `log_abs`, `is_negative` and `parity` (-1 to a power), of which `prod` is made.
    Two more only mark their first argument, for the checks on data: `index(i, size)` is an index that data or
    unknowns decide, and `range_end(i)` is the end of a range that data decide.
    """

    function: str
    arguments: tuple[Node, ...]


@dataclass(frozen=True)
class Total:
    """`sum(body for loop)`; also what `@` becomes."""

    loop: Loop
    body: Node


@dataclass(frozen=True)
class Inverse:
    """Element `at` of the inverse of the matrix whose (`row`, `column`) element is `body`."""

    row: Loop
    column: Loop
    body: Node
    at: tuple[Node, ...]


@dataclass(frozen=True)
class LogDet(Inverse):
    """The log of the absolute determinant. It reads its matrix as an inverse does, and `at` is empty."""


@dataclass(frozen=True)
class Basis:
    """Cubic B-spline number `index` at `x`, on the knots that the statistic named `knots` holds."""

    knots: str
    x: Node
    index: Node


Node = Number | SizeOf | Loop | Element | LabelPosition | Apply | Total | Inverse | Basis


@dataclass(frozen=True)
class Neighbours:
    """The areas `first` and `second`, which are data, are neighbours for each value of `pair`."""

    pair: Loop
    first: Node
    second: Node
    text: str

    @property
    def reads(self) -> Node:
        """A node that reads what they read."""
        return Total(self.pair, Apply("==", (self.first, self.second)))


@dataclass(frozen=True)
class Draw:
    """`target ~ distribution(arguments)`, independently for each value of `loops`.

    `event` is empty for a scalar distribution. Otherwise it is two loops over the event axis: vector arguments
    and a vector target use the first, matrix arguments and a matrix target both. A Categorical has them too, for
    `p`. Arguments are keyed by the name that the user chose (`sd`, `var` or `prec`). `guard` is a condition
    that picks the instances, where a loop's range depends on another or on data.
    `weight` multiplies the log density of each recorded value. An `ordered` target increases along its last index.
    """

    target: Element
    loops: tuple[Loop, ...]
    event: tuple[Loop, ...]
    distribution: str
    arguments: dict[str, Node]
    span: Span
    lower: Node | None = None
    upper: Node | None = None
    left_censored: Node | None = None
    right_censored: Node | None = None
    guard: Node | None = None
    weight: Node | None = None
    censored_from: Node | None = None  # with `censored_to`, the interval in which a missing value lies
    censored_to: Node | None = None
    ordered: bool = False
    neighbours: Neighbours | None = None


@dataclass(frozen=True)
class Define:
    """`target = value`, for each value of `loops`. Only a piece of a latent variable has a `guard`, as a Draw's."""

    target: Element
    loops: tuple[Loop, ...]
    value: Node
    span: Span
    guard: Node | None = None


@dataclass(frozen=True)
class Threshold:
    """An observed `target = latent comparison cut`, turned round if need be so that `latent` is on the left."""

    target: Element
    loops: tuple[Loop, ...]
    latent: Element
    comparison: Literal["<", "<=", ">", ">="]
    cut: Node
    span: Span


@dataclass(frozen=True)
class Summary:
    """A statistic of data that is fixed at the fit: `function` of `value` along `over`, for each value of `loops`.

    `knots` has no loops, and gives the `size + 4` knots of `size` cubic B-splines.
    """

    target: Element
    loops: tuple[Loop, ...]
    function: Literal["mean", "sd", "knots"]
    over: Loop
    value: Node
    span: Span
    size: Node | None = None


Statement = Draw | Define | Threshold | Summary
Role = Literal["data", "const", "statistic", "latent", "derived"]


@dataclass(frozen=True)
class Variable:
    """A named array.

    Each index of a statement's target is a loop, a constant, or a loop plus a constant, and a target uses each of
    its loops once. Data with statements is observed. A latent variable may have `Define` pieces that depend on no
    latent (`a[1] = 0`). A statistic is named as it was typed, such as `mean(X)`.
    """

    name: str
    role: Role
    axes: tuple[str, ...]
    span: Span
    statements: tuple[Statement, ...] = ()
    values_on: str | None = None  # the axis whose positions are its values: labels and categoricals
    default: float | None = None  # of a const, unless a `SizeRule` gives it
    fallback: float | str | None = None  # what data hold if they are not given: a number, or a derived variable
    source: Source | None = None  # of data that the model makes from columns, with `from`

    @property
    def observed(self) -> bool:
        return self.role == "data" and bool(self.statements)


@dataclass(frozen=True)
class SizeRule:
    """`axis` has the length `value`, which is arithmetic on other sizes. The caller may override a `default`."""

    axis: str
    value: Node
    reason: str
    default: bool = False


@dataclass(frozen=True)
class Graph:
    """A checked model. `variables` has parents before children; a variable may depend on its own elements.

    `axes` maps each axis to its fixed length if it is written as a literal (the axis `"3"`), and else to None:
    its length then comes from the const of that name, the data or the caller.
    """

    variables: dict[str, Variable]
    axes: dict[str, int | None]
    report: tuple[str, ...]
    source: str
    file: str
    warnings: tuple[str, ...] = field(default=())
    size_rules: tuple[SizeRule, ...] = ()
