"""Rewrite each statement to speak of single elements, so that every range and vector function becomes a loop."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from virdsl.data.tables.table import Array
from virdsl.frontends.bugs.arrays import Arrays, require_few
from virdsl.frontends.bugs.distributions import of_one_number, require_arguments, spelling_of
from virdsl.frontends.bugs.functions import ELEMENTWISE, TWO
from virdsl.frontends.bugs.tree import (
    BLANK,
    ONE,
    ZERO,
    Call,
    Counter,
    Expression,
    Loop,
    Number,
    Over,
    Program,
    Ref,
    Relation,
    Size,
    Span,
    call,
    map_children,
    map_ends,
    moved,
    refusal,
    shifted,
    walk,
)
from virdsl.language.syntax.problems import nearest
from virdsl.language.syntax.source import Place

STEPS_PER_CHARACTER = 50  # nested vector functions could otherwise take exponential time
LONGEST_SPELLED_OUT = 6


@dataclass(frozen=True)
class Tensor:
    """`at` takes a position within each of the spans."""

    spans: tuple[Span, ...]
    at: Callable[..., Expression]

    def along(self, loops: Sequence[Loop]) -> Expression:
        """Its element at each turn of loops that are as long as its spans. A scalar is the same at all."""
        pairs = zip(loops, self.spans, strict=False)
        return self.at(*(moved(loop.counter, loop.first, span.first) for loop, span in pairs))

    def loops(self) -> tuple[Loop, ...]:
        return tuple(Loop(Counter("k"), span.first, span.last) for span in self.spans)

    def over(self, function: str) -> Expression:
        loops = self.loops()
        return Over(function, loops, self.along(loops)) if loops else self.at()

    def count(self) -> Expression:
        return reduce(lambda a, b: call("*", a, b), map(_length, self.spans)) if self.spans else ONE


def _scalar(value: Expression) -> Tensor:
    return Tensor((), lambda: value)


def _length(span: Span) -> Expression:
    return moved(span.last, span.first, ONE)


def _as_range(index: Expression, is_scalar: Callable[[Expression], bool]) -> Expression:
    """A range plus or minus a number, as in `start + (1:K)`, is a range."""
    match index:
        case Call("+", (step, rest)) if is_scalar(step) and not is_scalar(rest):
            return _as_range(call("+", rest, step), is_scalar)
        case Call("+" | "-" as sign, (rest, step)) if is_scalar(step):
            if isinstance(span := _as_range(rest, is_scalar), Span):
                return Span(call(sign, span.first, step), call(sign, span.last, step))
    return index


def _from_one(tensor: Tensor) -> Tensor:
    def at(*indices: Expression) -> Expression:
        return tensor.at(*(moved(index, ONE, span.first) for index, span in zip(indices, tensor.spans, strict=True)))

    return Tensor(tuple(Span(ONE, _length(span)) for span in tensor.spans), at)


class Elements:
    """Shapes, values and statements wait for each other, so each is worked out when it is first asked for."""

    def __init__(self, program: Program, data: dict[str, Array]) -> None:
        self.program, self.steps = program, 0
        self.written: dict[str, list[Relation]] = {}
        for relation in program.relations:
            self.written.setdefault(relation.name, []).append(relation)
        self.ranks = _ranks(program)
        shaped = {name: _with_rank(name, values, self.ranks.get(name)) for name, values in data.items()}
        self.arrays = Arrays(
            shaped,
            lambda name: [self.left_side(each) for each in self.written[name]],
            lambda name: [self.finished(each) for each in self.written.get(name, ()) if not each.random],
        )
        self.lefts: dict[Relation, Relation | None] = {}
        self.done: dict[Relation, Relation | None] = {}
        self.pairs: list[tuple[Span, Span, Place | None]] = []  # spans that must be equally long

    def relations(self) -> list[Relation]:
        for name, ref in self.program.declared.items():
            if name in self.written and name not in self.arrays.data and ref.indices and BLANK not in ref.indices:
                lengths = [self.arrays.constant(self.position(index, ref.place)) for index in ref.indices]
                if not all(length >= 1 and length.is_integer() for length in lengths):
                    raise refusal(ref.place, f"The sizes of `{name}` must be whole numbers that the data fix.")
                require_few(math.prod(lengths), ref.place)
                self.arrays.shapes[name] = tuple(map(int, lengths))
        return [self.finished(relation) for relation in self.program.relations]

    def rank(self, ref: Ref) -> int:
        if ref.name in self.arrays.data:
            return self.arrays.data[ref.name].ndim
        if ref.name not in self.written:
            close = nearest(ref.name, [*self.written, *self.arrays.data])
            advice = f"Did you mean `{close}`?" if close else f"Give it in the data, or with --set {ref.name}=..."
            raise refusal(ref.place, f"`{ref.name}` is neither in the data nor defined by the program.", advice)
        if ref.name in self.ranks:
            return len(self.ranks[ref.name].indices)
        first = self.written[ref.name][0]
        return spelling_of(first.law).rank if first.random else len(self.left_side(first).target.indices)

    def _once(
        self, relation: Relation, made: dict[Relation, Relation | None], make: Callable[[], Relation]
    ) -> Relation:
        if relation not in made:
            made[relation] = None
            made[relation] = make()
        if (result := made[relation]) is None:
            raise refusal(relation.place, f"`{relation.name}`, or its size, depends on itself.", "Give it indices.")
        return result

    def left_side(self, relation: Relation) -> Relation:
        return self._once(relation, self.lefts, lambda: self._left_side(relation))

    def _left_side(self, relation: Relation) -> Relation:
        """Each range on the left becomes one of the `event` loops."""
        name, place, indices = relation.name, relation.place, relation.target.indices
        sized = name in self.arrays.data or name in self.arrays.shapes
        if not indices:
            known = sized or name in self.ranks
            indices = (BLANK,) * (self.rank(relation.target) if known else len(self._spans_of_value(relation)))
        event: list[Loop] = []
        positions: list[Expression] = []
        for dimension, index in enumerate(indices):
            if index == BLANK:
                spans = () if sized else self._spans_of_value(relation)
                if not sized and len(spans) <= len(event):
                    raise refusal(place, f"Nothing says how long `{name}` is.", "Write the range, as in `1:K`.")
                index = Span(ONE, Size(name, dimension) if sized else _length(spans[len(event)]))
            index = _as_range(index, lambda node: not self.tensor(node).spans)
            if not isinstance(index, Span) and self.tensor(index).spans:
                cause = "A computed vector of indices on the left has no translation."
                raise refusal(place, cause, "Write it as a range `first:last`, or loop over its elements.")
            if isinstance(index, Span):
                event.append(Loop(Counter("k"), self.position(index.first, place), self.position(index.last, place)))
            positions.append(event[-1].counter if isinstance(index, Span) else self.position(index, place))
        loops = map_ends(relation.loops, lambda end: self.position(end, place))
        return replace(
            relation, target=replace(relation.target, indices=tuple(positions)), loops=loops, event=tuple(event)
        )

    def _spans_of_value(self, relation: Relation) -> tuple[Span, ...]:
        if not relation.random:
            return self.tensor(relation.value).spans
        rank, sized_by = (spelling := spelling_of(relation.law)).rank, spelling.sized_by
        return self.tensor(relation.law.arguments[sized_by[0]]).spans[:rank] if rank else ()

    def finished(self, relation: Relation) -> Relation:
        return self._once(relation, self.done, lambda: self._finished(self.left_side(relation)))

    def _finished(self, left: Relation) -> Relation:
        outer, self.pairs = self.pairs, []
        target = Tensor(tuple(Span(loop.first, loop.last) for loop in left.event), lambda *_: left.target)
        if left.random:
            made = self._draw(left, target)
        else:
            value = self.tensor(left.value)
            self._line_up([target, value], left.place)
            if len(value.spans) > len(target.spans):
                raise refusal(left.place, "The right side has more dimensions than the left.")
            made = replace(left, value=value.along(left.event), loops=left.all_loops, event=())
        pairs, self.pairs = self.pairs, outer
        for one, other, place in pairs:
            visits = self.arrays.visits(left.loops, left.place)
            lengths = [self.arrays.whole_numbers(_length(span), visits, left.place) for span in (one, other)]
            if (unequal := lengths[0] != lengths[1]).any():
                found = " and ".join(str(length[unequal][0]) for length in lengths)
                raise refusal(place or left.place, f"The lengths here do not match: they are {found}.")
        return made

    def _draw(self, left: Relation, target: Tensor) -> Relation:
        is_single = not target.spans and not any(self.tensor(each).spans for each in left.law.arguments)
        law = of_one_number(left.law) if is_single else left.law
        spelling = spelling_of(law)
        if spelling.rank and len(target.spans) != spelling.rank:
            kind = "a vector" if spelling.rank == 1 else "a matrix"
            raise refusal(left.place, f"`{law.name}` draws {kind}, and the left side is not one.")
        arguments = []
        for number, (argument, rank) in enumerate(zip(law.arguments, spelling.ranks, strict=True), 1):
            tensor = self.tensor(argument)
            if len(tensor.spans) != rank and (tensor.spans or law.name != "dinterval"):
                kind = ("one number", "a vector", "a matrix")[rank]
                raise refusal(law.place, f"Argument {number} of `{law.name}` must be {kind}.")
            if spelling.rank and number - 1 in spelling.sized_by:
                self.pairs += [(target.spans[0], span, law.place) for span in tensor.spans]
            arguments.append(_from_one(tensor).over("array"))
        bounds = left.bounds and replace(
            left.bounds, arguments=tuple(self.scalar(each, left.place) for each in left.bounds.arguments)
        )
        made = replace(left, value=spelling.write(*arguments), bounds=bounds)
        return made if spelling.rank else replace(made, loops=left.all_loops, event=())

    def scalar(self, node: Expression, place: Place | None) -> Expression:
        if (tensor := self.tensor(node)).spans:
            raise refusal(getattr(node, "place", None) or place, "One number is needed here, and this is an array.")
        return tensor.at()

    def position(self, node: Expression, place: Place | None) -> Expression:
        """A range's end or a left side's index, with any scalars that the program derives written out."""

        def written_out(part: Expression) -> Expression:
            self._step(place)
            if isinstance(part, Ref) and not part.indices and part.name not in self.arrays.data:
                first, *others = self.written[part.name]
                if not (others or first.random or first.loops):
                    return written_out(self.finished(first).value)
            return self._larger_size(map_children(part, written_out)) if isinstance(part, Call) else part

        return written_out(self.scalar(node, place))

    def _larger_size(self, node: Expression) -> Expression:
        """`max(p, q)` is whichever size the data make it, so that a range that ends there is not ragged."""
        match node:
            case Call("max" | "min" as name, sizes) if all(map(self._is_given, sizes)):
                return (max if name == "max" else min)(sizes, key=self.arrays.constant)
        return node

    def _is_given(self, node: Expression) -> bool:
        return isinstance(node, Number) or (
            isinstance(node, Ref) and not node.indices and node.name in self.arrays.data
        )

    def _step(self, place: Place | None) -> None:
        self.steps += 1
        if self.steps > STEPS_PER_CHARACTER * len(self.program.relations[0].place.source.text):
            raise refusal(place, "The program is too large to translate.", "Give names to the inner parts of this.")

    def tensor(self, node: Expression) -> Tensor:
        match node:
            case Ref():
                return self._indexed(node)
            case Span():
                return Tensor((Span(self.position(node.first, None), self.position(node.last, None)),), lambda k: k)
            case Call():
                made = self._call(node, [self.tensor(argument) for argument in node.arguments])

                def at(*indices: Expression) -> Expression:
                    self._step(node.place)
                    return made.at(*indices)

                return Tensor(made.spans, at)
        return _scalar(node)

    def _indexed(self, ref: Ref) -> Tensor:
        rank = self.rank(ref)
        if isinstance(dimensions := self._sizes_named(ref), Tensor):
            return dimensions
        written = [each.target.indices for each in self.written.get(ref.name, ())]
        if not ref.indices and written == [(ONE,) * rank] and ref.name not in self.arrays.data:
            return _scalar(replace(ref, indices=written[0]))  # JAGS does not tell a vector of one from a number
        whole = [Span(ONE, Size(ref.name, dimension)) for dimension in range(rank)]
        picks = [
            Tensor((span,), lambda k: k) if index == BLANK else self.tensor(index)
            for index, span in zip(ref.indices or (BLANK,) * rank, whole, strict=True)
        ]
        if any(len(pick.spans) > 1 for pick in picks):
            raise refusal(ref.place, "An index cannot be a matrix.")

        def at(*indices: Expression) -> Expression:
            free = iter(indices)
            return replace(ref, indices=tuple(pick.at(*(next(free) for _ in pick.spans)) for pick in picks))

        return Tensor(tuple(span for pick in picks for span in pick.spans), at)

    def _sizes_named(self, ref: Ref) -> Tensor | None:
        """`D[2]` after `D <- dim(Y)` is a size, which ranges can end on."""
        match self.written.get(ref.name), ref.indices:
            case [Relation(value=Call("dim", (array,)), loops=())], (Number(position),):
                spans = self.tensor(array).spans
                return _scalar(_length(spans[int(position) - 1])) if position in range(1, len(spans) + 1) else None
        return None

    def _line_up(self, tensors: list[Tensor], place: Place | None) -> tuple[Span, ...]:
        arrays = [tensor.spans for tensor in tensors if tensor.spans]
        for spans in arrays[1:]:
            if len(spans) != len(arrays[0]):
                raise refusal(place, "These arrays have different numbers of dimensions.")
            self.pairs += [(one, other, place) for one, other in zip(arrays[0], spans, strict=True)]
        return arrays[0] if arrays else ()

    def _each(self, write: Callable[..., Expression], operands: list[Tensor], place: Place | None) -> Tensor:
        spans = self._line_up(operands, place)

        def at(*indices: Expression) -> Expression:
            starts = list(zip(indices, spans, strict=True))
            return write(
                *(
                    each.at(
                        *(moved(k, span.first, own.first) for (k, span), own in zip(starts, each.spans, strict=False))
                    )
                    for each in operands
                )
            )

        return Tensor(spans, at)

    def _call(self, node: Call, operands: list[Tensor]) -> Tensor:
        name, first = node.name, operands[0]
        if name in ELEMENTWISE:
            require_arguments(node, ELEMENTWISE[name][0])
            return self._each(ELEMENTWISE[name][1], operands, node.place)
        match name, [len(operand.spans) for operand in operands]:
            case "sum" | "prod", _:
                sign = "+" if name == "sum" else "*"
                return _scalar(reduce(lambda a, b: call(sign, a, b), (each.over(name) for each in operands)))
            case "min" | "max", ranks if max(ranks) < 2:
                return _scalar(reduce(lambda a, b: call(name, a, b), (self._extreme(name, each) for each in operands)))
            case "mean", [_]:
                return _scalar(_mean(first))
            case "sd", [_]:
                squares = self._each(lambda x: call("**", call("-", x, _mean(first)), TWO), operands, node.place)
                return _scalar(call("sqrt", call("/", squares.over("sum"), shifted(first.count(), -1))))
            case "inprod" | "inprod2", [_, _]:
                return _scalar(self._each(ELEMENTWISE["*"][1], operands, node.place).over("sum"))
            case "length", [_]:
                return _scalar(first.count())
            case "dim", [rank] if rank:
                return _joined([_scalar(_length(span)) for span in first.spans])
            case "c", ranks if max(ranks) < 2:
                return _joined(operands)
            case "rep", [0, 0]:
                return Tensor((Span(ONE, self.position(node.arguments[1], node.place)),), lambda _: first.at())
            case "t", [2]:
                return Tensor(first.spans[::-1], lambda row, column: first.at(column, row))
            case "t", [1]:
                return first
            case "%*%", [1 | 2, 1 | 2]:
                return self._matrix_product(first, operands[1], node.place)
            case "inverse" | "logdet", [2]:
                self.pairs.append((first.spans[0], first.spans[1], node.place))
                matrix = _from_one(first)
                if name == "logdet":
                    return _scalar(call("logdet", matrix.over("array")))
                return Tensor(matrix.spans, lambda i, j: call("[]", call("inv", matrix.over("array")), i, j))
            case "rank", [1]:
                return Tensor(first.spans, lambda k: _rank(first, k))
            case "rank", [1, 0]:  # WinBUGS counts the elements that are no larger
                own = _from_one(first).at(operands[1].at())
                return _scalar(self._each(lambda x: call("<=", x, own), [first], node.place).over("sum"))
            case "sort", [1]:
                return Tensor(_from_one(first).spans, lambda k: _ranked(first, k))
            case "order", [1]:
                vector = _from_one(first)
                return Tensor(vector.spans, lambda k: _ranked(vector, k, Tensor(vector.spans, lambda j: j)))
            case "interp.lin", [0, 1, 1]:
                self.pairs.append((operands[1].spans[0], operands[2].spans[0], node.place))
                return _scalar(_interpolated(first.at(), *map(_from_one, operands[1:])))
            case "ranked", [1, 0]:
                return _scalar(_ranked(first, operands[1].at()))
        advice = "Fit the first part alone, and give its draws to the second as data." if name == "cut" else None
        raise refusal(node.place, f"`{name}` has no translation{self._with_what(node)}.", advice)

    def _with_what(self, node: Call) -> str:
        known = "min max mean sd inprod length dim c rep t %*% inverse logdet rank sort order ranked interp.lin"
        return " with these arguments" if node.name in known.split() else ""

    def _matrix_product(self, left: Tensor, right: Tensor, place: Place | None) -> Tensor:
        self.pairs.append((left.spans[-1], right.spans[0], place))
        split = len(left.spans) - 1

        def at(*indices: Expression) -> Expression:
            loop = Loop(Counter("k"), left.spans[-1].first, left.spans[-1].last)
            inner = moved(loop.counter, loop.first, right.spans[0].first)
            terms = call("*", left.at(*indices[:split], loop.counter), right.at(inner, *indices[split:]))
            return Over("sum", (loop,), terms)

        return Tensor(left.spans[:-1] + right.spans[1:], at)

    def _extreme(self, name: str, vector: Tensor) -> Expression:
        if not vector.spans:
            return vector.at()
        count = vector.count()
        if isinstance(count, Number) and 1 <= count.value <= LONGEST_SPELLED_OUT:
            parts = (_from_one(vector).at(Number(k + 1.0)) for k in range(int(count.value)))
            return reduce(lambda a, b: call(name, a, b), parts)
        return _ranked(vector, ONE if name == "min" else count)


def _mean(tensor: Tensor) -> Expression:
    return call("/", tensor.over("sum"), tensor.count())


def _rank(vector: Tensor, position: Expression) -> Expression:
    """Ties go in the order of their positions."""
    (loop,) = vector.loops()
    other, own = vector.at(loop.counter), vector.at(position)
    return Over(
        "sum", (loop,), call("where", call("<=", loop.counter, position), call("<=", other, own), call("<", other, own))
    )


def _ranked(vector: Tensor, rank: Expression, values: Tensor | None = None) -> Expression:
    (loop,) = vector.loops()
    return Over(
        "sum", (loop,), call("*", (values or vector).at(loop.counter), call("==", _rank(vector, loop.counter), rank))
    )


def _interpolated(at: Expression, knots: Tensor, heights: Tensor) -> Expression:
    """The first height, and the part of each rise that lies before `at`. It is level beyond the knots."""
    loop = Loop(Counter("k"), ONE, shifted(knots.count(), -1))
    width, rise = (call("-", each.at(shifted(loop.counter, 1)), each.at(loop.counter)) for each in (knots, heights))
    share = call("min", call("max", call("/", call("-", at, knots.at(loop.counter)), width), ZERO), ONE)
    return call("+", heights.at(ONE), Over("sum", (loop,), call("*", rise, share)))


def _joined(parts: list[Tensor]) -> Tensor:
    ends = [parts[0].count()]
    for part in parts[1:]:
        ends.append(moved(shifted(part.count(), 1), ONE, ends[-1]))

    def at(k: Expression) -> Expression:
        starts = [ONE, *(shifted(end, 1) for end in ends)]
        values = [
            part.at(*(moved(k, start, span.first) for span in part.spans))
            for part, start in zip(parts, starts, strict=False)
        ]
        result = values[-1]
        for value, end in reversed(list(zip(values[:-1], ends, strict=False))):
            result = call("where", call("<=", k, end), value, result)
        return result

    return Tensor((Span(ONE, ends[-1]),), at)


def _ranks(program: Program) -> dict[str, Ref]:
    """The first use with indices of each name that has one."""
    found: dict[str, Ref] = {}
    uses = [*program.declared.values(), *(part for each in program.relations for part in (each.target, *each.parts))]
    for ref in (node for node in walk(*uses) if isinstance(node, Ref) and node.indices):
        first = found.setdefault(ref.name, ref)
        if len(first.indices) != len(ref.indices) and first.place:
            line = first.place.span.line
            raise refusal(ref.place, f"`{ref.name}` has another number of indices here than on line {line}.")
    return found


def _with_rank(name: str, values: Array, use: Ref | None) -> Array:
    """R does not tell a scalar from a vector of one, and JAGS drops dimensions of length 1."""
    rank = len(use.indices) if use else values.squeeze().ndim
    if values.size == 0:
        raise refusal(use.place if use else None, f"`{name}` is empty in the data.")
    if values.ndim > rank and values.squeeze().ndim <= rank <= 1:
        return values.reshape((-1,) * rank)
    if values.ndim == rank - 1 <= 1:
        return values[..., None]
    if use and values.ndim != rank:
        given = " × ".join(map(str, values.shape)) or "one value"
        raise refusal(
            use.place, f"`{name}` has {rank} {'index' if rank == 1 else 'indices'} here, but its data is {given}."
        )
    return values
