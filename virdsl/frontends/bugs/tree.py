"""The expressions and statements that a BUGS program is read into, and rewritten in until it is a .vir model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce

from virdsl.errors import ModelError
from virdsl.language.syntax.source import Place


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True, eq=False)
class Counter:
    """A loop variable. Two of one name are different, so substitution cannot confuse them."""

    name: str


@dataclass(frozen=True)
class Size:
    """The length of one dimension of an array."""

    name: str
    dimension: int


@dataclass(frozen=True)
class Ref:
    name: str
    indices: tuple[Expression, ...] = ()
    place: Place | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Call:
    """A function, an operator or a distribution. `keys` name the last arguments."""

    name: str
    arguments: tuple[Expression, ...]
    keys: tuple[str, ...] = ()
    place: Place | None = field(default=None, compare=False)

    def with_options(self, **options: Expression) -> Call:
        return replace(self, arguments=(*self.arguments, *options.values()), keys=(*self.keys, *options))


@dataclass(frozen=True)
class Span:
    first: Expression
    last: Expression


@dataclass(frozen=True)
class Blank:
    """An index or a bound that is left empty."""


@dataclass(frozen=True)
class Loop:
    counter: Counter
    first: Expression
    last: Expression


@dataclass(frozen=True)
class Over:
    """A `sum` or a `prod` of the body over the loops, or the `array` of its values."""

    function: str
    loops: tuple[Loop, ...]
    body: Expression


Expression = Number | Counter | Size | Ref | Call | Span | Blank | Over
ZERO, ONE, INFINITY, BLANK = Number(0.0), Number(1.0), Number(float("inf")), Blank()


@dataclass(frozen=True, eq=False)
class Relation:
    """`event` are the loops within one draw of a vector or a matrix. `bounds` is T(,), I(,) or C(,)."""

    target: Ref
    value: Expression
    random: bool
    loops: tuple[Loop, ...]
    place: Place
    bounds: Call | None = None
    event: tuple[Loop, ...] = ()
    above: tuple[str, ...] = ()
    beside: str = ""

    @property
    def name(self) -> str:
        return self.target.name

    @property
    def all_loops(self) -> tuple[Loop, ...]:
        return self.loops + self.event

    @property
    def law(self) -> Call:
        assert self.random and isinstance(self.value, Call)
        return self.value

    @property
    def parts(self) -> list[Expression]:
        """All that it reads."""
        ends = [end for loop in self.all_loops for end in (loop.first, loop.last)]
        return [self.value, *self.target.indices, *ends, *([self.bounds] if self.bounds else [])]

    def companion(self, target: Ref, value: Expression, loops: tuple[Loop, ...], random: bool = False) -> Relation:
        """A statement that the translation adds for this one."""
        return Relation(target, value, random, loops, self.place)


@dataclass(frozen=True)
class Program:
    """`loose_range` is the first range such as `2:N-1`, which the dialects read differently."""

    declared: dict[str, Ref]
    relations: list[Relation]
    heading: tuple[str, ...]
    ending: tuple[str, ...]
    loose_range: Place | None


def refusal(place: Place | None, cause: str, suggestion: str | None = None) -> ModelError:
    return ModelError(cause, place.span if place else None, suggestion)


def call(name: str, *arguments: Expression, **named: Expression) -> Call:
    return Call(name, (*arguments, *named.values()), tuple(named))


def children(node: Expression) -> tuple[Expression, ...]:
    match node:
        case Ref():
            return node.indices
        case Call():
            return node.arguments
        case Span():
            return node.first, node.last
        case Over():
            return node.body, *(end for loop in node.loops for end in (loop.first, loop.last))
    return ()


def walk(*nodes: Expression) -> Iterator[Expression]:
    waiting = list(reversed(nodes))
    while waiting:
        yield (node := waiting.pop())
        waiting += reversed(children(node))


def names_in(*nodes: Expression) -> list[str]:
    return list(dict.fromkeys(node.name for node in walk(*nodes) if isinstance(node, Ref)))


def counters_in(*nodes: Expression) -> set[Counter]:
    """Those that no sum within binds."""
    parts = list(walk(*nodes))
    bound = {loop.counter for part in parts if isinstance(part, Over) for loop in part.loops}
    return {part for part in parts if isinstance(part, Counter)} - bound


def map_children(node: Expression, change: Callable[[Expression], Expression]) -> Expression:
    match node:
        case Ref():
            return replace(node, indices=tuple(map(change, node.indices)))
        case Call():
            return replace(node, arguments=tuple(map(change, node.arguments)))
        case Span():
            return Span(change(node.first), change(node.last))
        case Over():
            return Over(node.function, map_ends(node.loops, change), change(node.body))
    return node


def map_ends(loops: Iterable[Loop], change: Callable[[Expression], Expression]) -> tuple[Loop, ...]:
    return tuple(Loop(loop.counter, change(loop.first), change(loop.last)) for loop in loops)


def substitute(node: Expression, values: Mapping[Counter, Expression]) -> Expression:
    if isinstance(node, Counter):
        return values.get(node, node)
    changed = map_children(node, lambda child: substitute(child, values))
    return shifted(*offset_of(changed)) if changed != node else node


def offset_of(node: Expression) -> tuple[Expression, float]:
    """The node as something plus a whole number."""
    match node:
        case Number(value) if value.is_integer():
            return ZERO, value
        case Call("+" | "-" as sign, (rest, Number(value))) if value.is_integer():
            base, offset = offset_of(rest)
            return base, offset + (value if sign == "+" else -value)
        case Call("+", (Number() as number, rest)) if number.value.is_integer():
            return offset_of(call("+", rest, number))
    return node, 0.0


def shifted(node: Expression, by: float) -> Expression:
    base, offset = offset_of(node)
    if base == ZERO:
        return Number(offset + by)
    return call("+" if offset + by > 0 else "-", base, Number(abs(offset + by))) if offset + by else base


def moved(index: Expression, start: Expression, to: Expression) -> Expression:
    """`index - start + to`, as simply as it can be written."""
    (old, old_offset), (new, new_offset) = offset_of(start), offset_of(to)
    if old != new:
        index = index if old == ZERO else ZERO if index == old else call("-", index, old)
        base, offset = offset_of(index)
        index = index if new == ZERO else shifted(new if base == ZERO else call("+", base, new), offset)
    return shifted(index, new_offset - old_offset)


def product(factors: Iterable[Expression]) -> Expression:
    first, *others = [*factors] or [ONE]
    return reduce(lambda a, b: call("*", a, b), others, first)


def needed_loops(loops: tuple[Loop, ...], *nodes: Expression) -> tuple[Loop, ...]:
    """Those that the nodes use, and those that their ranges do."""
    used, kept = counters_in(*nodes), []
    for loop in reversed(loops):
        if loop.counter in used:
            used |= counters_in(loop.first, loop.last)
            kept.append(loop)
    return tuple(reversed(kept))


def on_loops(name: str, loops: Iterable[Loop]) -> Ref:
    return Ref(name, tuple(loop.counter for loop in loops))


def is_open(loop: Loop) -> bool:
    """Whether its range changes with an outer loop."""
    return bool(counters_in(loop.first, loop.last))
