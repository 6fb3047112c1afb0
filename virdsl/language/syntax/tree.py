"""The syntax tree: a model as it was written, with blocks spread over their statements."""

from __future__ import annotations

from dataclasses import dataclass

from virdsl.language.syntax.source import Place


@dataclass(frozen=True)
class Numeral:
    place: Place
    value: float


@dataclass(frozen=True)
class Name:
    place: Place
    text: str


@dataclass(frozen=True)
class Label:
    place: Place
    text: str


@dataclass(frozen=True)
class End:
    place: Place


@dataclass(frozen=True)
class Colon:
    place: Place


@dataclass(frozen=True)
class Operation:
    """An operator, in its plain spelling; unary minus is `neg`, and `(a, b)` as an argument is `pair`."""

    place: Place
    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True)
class Indexed:
    place: Place
    array: Expression
    indices: tuple[Expression, ...]


@dataclass(frozen=True)
class Argument:
    keyword: Name | None
    value: Expression


@dataclass(frozen=True)
class Call:
    place: Place
    function: Name
    arguments: tuple[Argument, ...]


@dataclass(frozen=True)
class Range:
    """`variable in first..last`, or `variable in last` for a whole axis."""

    place: Place
    variable: Name
    first: Expression | None
    last: Expression


@dataclass(frozen=True)
class Reduction:
    """`function(body for ranges)`."""

    place: Place
    function: Name
    body: Expression
    ranges: tuple[Range, ...]


Expression = Numeral | Name | Label | End | Colon | Operation | Indexed | Call | Reduction


@dataclass(frozen=True)
class Data:
    name: Name
    axes: tuple[Expression, ...]
    labels_on: Name | None
    default: Expression | None = None
    source: tuple[Label, ...] = ()  # the texts after `from`


@dataclass(frozen=True)
class Const:
    name: Name
    value: Expression


@dataclass(frozen=True)
class Report:
    names: tuple[Name, ...]


@dataclass(frozen=True)
class Relation:
    """`name[indices] ~ value` if `random`, and else `name[indices] = value`. `left` is the place of the left side."""

    place: Place
    left: Place
    name: Name
    indices: tuple[Expression, ...]
    random: bool
    value: Expression
    ranges: tuple[Range, ...]

    @property
    def sides(self) -> tuple[Expression, Expression]:
        return Indexed(self.left, self.name, self.indices), self.value


Line = Data | Const | Report | Relation


def children(expression: Expression) -> tuple[Expression, ...]:
    match expression:
        case Operation():
            return expression.operands
        case Indexed():
            return (expression.array, *expression.indices)
        case Call():
            return tuple(argument.value for argument in expression.arguments)
        case Reduction():
            return (*range_ends(expression.ranges), expression.body)
    return ()


def range_ends(ranges: tuple[Range, ...]) -> list[Expression]:
    return [end for each in ranges for end in (each.first, each.last) if end is not None]


def descendants(expression: Expression) -> list[Expression]:
    """The expression and all its parts, parents first."""
    found = [expression]
    for part in found:
        found.extend(children(part))
    return found


def free_names(expression: Expression, ranges: tuple[Range, ...] = ()) -> list[Name]:
    """The names that the expression and the ends of `ranges` use, less the loop variables that they bind."""
    if ranges:
        inner = [name for name in free_names(expression, ranges[1:]) if name.text != ranges[0].variable.text]
        return [name for end in range_ends(ranges[:1]) for name in free_names(end)] + inner
    if isinstance(expression, Name):
        return [expression]
    if isinstance(expression, Reduction):
        return free_names(expression.body, expression.ranges)
    return [name for child in children(expression) for name in free_names(child)]
