"""Print a finished draft as a .vir model, in the order and with the comments of its source."""

from __future__ import annotations

import math
import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, groupby

import numpy as np

from virdsl.frontends.bugs.axes import Axes, indexed_in
from virdsl.frontends.bugs.draft import Draft
from virdsl.frontends.bugs.functions import COMPARISONS
from virdsl.frontends.bugs.pieces import slots_of
from virdsl.frontends.bugs.tree import (
    BLANK,
    ONE,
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
    counters_in,
    names_in,
    offset_of,
    refusal,
    shifted,
    walk,
)
from virdsl.language.syntax.source import model_name

COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(6)
_LEVELS = dict.fromkeys(COMPARISONS, COMPARISON) | {"+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "**": POWER}
_SPARE_COUNTERS = "kjlmnuvw"
WIDTH = 120

Scope = dict[Counter, str]
Line = tuple[str, Relation | None]  # with the statement that it comes from


@dataclass(frozen=True)
class _Statement:
    relation: Relation
    ranges: tuple[str, ...]
    text: str


def number_text(value: float) -> str:
    return str(int(value)) if value.is_integer() and abs(value) < 1e9 else repr(value).replace("e-0", "e-")


class Writer:
    def __init__(self, draft: Draft, program: Program) -> None:
        self.draft, self.program, self.axes = draft, program, Axes(draft, program.declared)
        self.spellings: dict[str, str] = {}
        self.taken = {model_name(name) for name in draft.taken}

    def spelled(self, name: str) -> str:
        """Data keep the name that finds them, and anything else gives way."""
        if name not in self.spellings:
            spelling = model_name(name)
            rivals = [other for other in self.draft.taken - {name} if model_name(other) == spelling]
            if rivals and name in self.draft.data and (rival := next(filter(self.draft.is_data, rivals), None)):
                raise refusal(None, f"The data `{name}` and `{rival}` would both be `{spelling}`.", "Rename one.")
            while rivals and name not in self.draft.data and spelling in self.taken:
                spelling += "_"
            self.taken.add(spelling)
            self.spellings[name] = spelling
        return self.spellings[name]

    def axis(self, slot: Size) -> str:
        return self.spelled(self.axes.name(slot))

    def lines(self) -> list[Line]:
        body = self._block([self._statement(each) for each in self.draft.relations], 0)
        parts: list[list[Line]] = [
            _comments(self.program.heading),
            self._declarations(),
            [("", None)],
            body,
            _comments(self.program.ending),
        ]
        return [line for part in parts for line in part]

    def _declarations(self) -> list[Line]:
        draft, relations = self.draft, self.draft.relations
        parts = [part for each in relations for part in (each.target, *each.parts)]
        sized = [node.name for node in walk(*parts) if isinstance(node, Size)]
        names = [name for name in dict.fromkeys([*names_in(*parts), *sized, *draft.computed]) if draft.is_data(name)]
        shapes = {name: [self.axis(Size(name, d)) for d in range(len(draft.arrays.shape(name)))] for name in names}
        loops = [loop for each in relations for loop in each.all_loops]
        loops += [loop for node in walk(*parts) if isinstance(node, Over) for loop in node.loops]
        positions = [
            *(index for index, _ in indexed_in(*parts)),
            *(end for loop in loops for end in (loop.first, loop.last)),
        ]
        tests = [
            side
            for node in walk(*parts)
            if isinstance(node, Call) and node.name in COMPARISONS
            if counters_in(node)
            for side in node.arguments
        ]
        counted = set(names_in(*positions, *filter(draft.is_position, tests), *self.axes.formulas.values()))
        from_data = {axis for name in names if name in draft.data for axis in shapes[name]}
        axes = set(self.axes.names.values())
        data: list[Line] = []
        consts: list[Line] = []
        for name in dict.fromkeys([*names, *sorted(axes & draft.data.keys()), *sorted(counted & draft.data.keys())]):
            own, source = (
                self.spelled(name),
                next((each for each in relations if name in names_in(each.target, *each.parts)), None),
            )
            if draft.is_setting(Ref(name)) and (name in counted or name in axes):
                consts += [] if own in from_data else [(f"const {own} = {int(draft.data[name])}", source)]
                continue
            text = f"data {own}[{', '.join(shapes[name])}]" if shapes.get(name) else f"data {own}"
            text += f" in {self.axis(self.axes.labels[name])}" if name in self.axes.labels else ""
            if (value := draft.computed.get(name)) is not None:
                text += f" = {self.spelled(value.name) if isinstance(value, Ref) else self.text(value, {})}"
            data.append((text, source))
        consts += [
            (f"const {self.spelled(name)} = {self.text(end, {})}", None) for name, end in self.axes.formulas.items()
        ]
        return data + consts

    def _block(self, statements: Sequence[_Statement], depth: int) -> list[Line]:
        lines: list[Line] = []
        indent = "    " * depth
        for shared, group in groupby(statements, key=lambda each: each.ranges[depth : depth + 1]):
            members = list(group)
            if shared and len(members) > 1:
                inner = self._block(members, depth + 1)
                lines += [(f"{indent}for {shared[0]} {{", members[0].relation), *inner, (f"{indent}}}", None)]
                continue
            for each in members:
                ranges, beside = ", ".join(each.ranges[depth:]), each.relation.beside
                lines += _comments(each.relation.above, indent)
                *earlier, last = _wrapped(each.text + f" for {ranges}" * bool(ranges), indent)
                lines += [(text, each.relation) for text in (*earlier, last + f"  # {beside}" * bool(beside))]
        return lines

    def _statement(self, relation: Relation) -> _Statement:
        slots, is_data = slots_of(relation), self.draft.is_data(relation.name)
        loops = []
        for loop in relation.loops:
            dimension, offset = slots[loop.counter]
            slot = Size(relation.name, dimension)
            reaches = not is_data and self.draft.is_always(shifted(loop.last, offset), self.axes.length(slot))
            loops.append(replace(loop, last=shifted(slot, -offset)) if reaches else loop)
        scope, ranges = self._ranges(loops, {}, relation.target, *relation.parts)
        indices = [self._left_index(relation, dimension, scope) for dimension in range(len(relation.target.indices))]
        left = self.spelled(relation.name) + f"[{', '.join(indices)}]" * bool(indices)
        return _Statement(
            relation, ranges, f"{left} {'~' if relation.random else '='} {self.text(relation.value, scope)}"
        )

    def _left_index(self, relation: Relation, dimension: int, scope: Scope) -> str:
        index, slot = relation.target.indices[dimension], Size(relation.name, dimension)
        axis = self.axis(slot)
        if any(index == loop.counter for loop in relation.event):
            return ":" if axis.isdecimal() else axis
        if self.draft.is_always(index, self.axes.length(slot)):
            if self.draft.is_data(relation.name):
                return "end"
            has_loops = any(counters_in(each.target.indices[dimension]) for each in self.draft.pieces[relation.name])
            # Numbered pieces take their axis from a use, and the source of computed data has none.
            if not isinstance(index, Number) or has_loops or Ref(relation.name) in self.draft.computed.values():
                return axis if axis.isdecimal() else "end" if self._is_named_elsewhere(slot) else f"{axis} + 0"
        return self.text(index, scope) + " + 0" * isinstance(index, Ref | Size)

    def _is_named_elsewhere(self, slot: Size) -> bool:
        """Whether some loop on the left ends near that size, from which .vir takes the axis."""
        ends = (
            offset_of(loop.last)[0]
            for piece in self.draft.pieces[slot.name]
            for loop in piece.loops
            if slots_of(piece)[loop.counter][0] == slot.dimension
        )
        return any(
            isinstance(end, Ref | Size) and not counters_in(end) and self.text(end, {}) == self.axis(slot)
            for end in ends
        )

    def _ranges(self, loops: Sequence[Loop], outer: Scope, *uses: Expression) -> tuple[Scope, tuple[str, ...]]:
        scope, ranges = dict(outer), []
        for loop in loops:
            first, last = self.text(loop.first, scope, SUM), self.text(loop.last, scope, SUM)
            own = model_name(loop.counter.name)
            options = (own, *_SPARE_COUNTERS, *(f"{own}{number}" for number in range(2, len(self.taken) + 99)))
            scope[loop.counter] = name = next(
                each for each in options if each not in self.taken and each not in scope.values()
            )
            along = {self.axis(slot) for index, slot in indexed_in(*uses) if index == loop.counter}
            is_size = isinstance(loop.last, Number | Size) or self.draft.is_setting(loop.last)
            is_axis = loop.first == ONE and is_size and along <= {last}
            ranges.append(f"{name} in {last}" if is_axis else f"{name} in {first}..{last}")
        return scope, tuple(ranges)

    def text(self, node: Expression, scope: Scope, least: int = COMPARISON) -> str:
        text, level = self._text(node, scope)
        return f"({text})" if level < least else text

    def _text(self, node: Expression, scope: Scope) -> tuple[str, int]:
        match node:
            case Number(value):
                return number_text(value), SIGN if math.copysign(1, value) < 0 else ATOM
            case Counter():
                return scope[node], ATOM
            case Size():
                return self.axis(node), ATOM
            case Ref(name, indices):
                picks = [self._index(index, Size(name, dimension), scope) for dimension, index in enumerate(indices)]
                return self.spelled(name) + (f"[{', '.join(picks)}]" if set(picks) - {":"} else ""), ATOM
            case Over(function, loops, body):
                if vector := self._whole_vector(node):
                    return f"{function}({self.text(vector, scope)})", ATOM
                inner, ranges = self._ranges(loops, scope, node)
                return f"{function}({self.text(body, inner)} for {', '.join(ranges)})", ATOM
            case Call("/", (Over("sum") as total, count)) if count == total.loops[0].last and (
                vector := self._mean_of(total)
            ):
                return f"mean({self.text(vector, scope)})", ATOM
            case Call("neg", (operand,)):
                return f"-{self.text(operand, scope, POWER)}", SIGN
            case Call("[]", (matrix, *positions)):
                picks = [self._index(index, slot, scope) for index, slot in list(indexed_in(node))[: len(positions)]]
                return f"{self.text(matrix, scope)}[{', '.join(picks)}]", ATOM
            case Call(sign, (left, right)) if sign in _LEVELS:
                level = _LEVELS[sign]
                first = self.text(left, scope, level + (level in (COMPARISON, POWER)))
                return f"{first} {sign} {self.text(right, scope, min(level + 1, POWER))}", level
        assert isinstance(node, Call)
        keys = [""] * (len(node.arguments) - len(node.keys)) + [f"{key}=" for key in node.keys]
        arguments = ", ".join(key + self.text(each, scope) for key, each in zip(keys, node.arguments, strict=True))
        return f"{'' if node.name == 'pair' else node.name}({arguments})", ATOM

    def _index(self, index: Expression, slot: Size, scope: Scope) -> str:
        if index == BLANK:
            return ":"
        if isinstance(index, Call) and index.name == "min" and index.arguments[1] == slot:
            return f"min({self.text(index.arguments[0], scope)}, end)"
        text, values = self.text(index, scope), self.axes.values_of(index)
        if isinstance(index, Size) or self.draft.is_setting(index):  # a size alone is no index
            return "end" if text == self.axis(slot) else text if text.isdecimal() else f"{text} + 0"
        return f"{text} + 0" if values and self.axis(values) != self.axis(slot) else text

    def _whole_vector(self, total: Over) -> Ref | None:
        match total:
            case Over(_, (loop,), Ref(name, indices) as ref) if loop.first == ONE and loop.counter in indices:
                others = [index for index in indices if index != loop.counter]
                slot = Size(name, indices.index(loop.counter))
                is_whole = not counters_in(loop.last) and self.text(loop.last, {}) == self.axis(slot)
                if is_whole and len(others) == len(indices) - 1 and loop.counter not in counters_in(*others):
                    return replace(ref, indices=tuple(BLANK if index == loop.counter else index for index in indices))
        return None

    def _mean_of(self, total: Over) -> Ref | None:
        """The `mean` of .vir passes over missing cells, where BUGS imputes them."""
        vector = self._whole_vector(total)
        if vector is None or len(vector.indices) > 1:
            return None
        is_complete = vector.name in self.draft.data and not np.isnan(self.draft.data[vector.name]).any()
        return vector if is_complete or self.draft.is_latent(vector.name) else None


def _wrapped(text: str, indent: str) -> list[str]:
    """A line that ends in a comma or a sign goes on. Each is broken where the fewest brackets are open."""
    depths = list(accumulate((character in "([") - (character in ")]") for character in text))
    breaks = [match.end() for match in re.finditer(r"(?:,| [-+*/]) ", text)]
    lines: list[str] = []
    start, margin = 0, indent
    while len(margin) + len(text) - start > WIDTH:
        near = breaks[bisect_right(breaks, start + WIDTH // 5) : bisect_right(breaks, start + WIDTH - len(margin))]
        if not near:
            break
        end = min(near, key=lambda at: (depths[at - 1], -at))
        lines.append(margin + text[start : end - 1])
        start, margin = end, indent + "    "
    return [*lines, margin + text[start:]]


def _comments(lines: Sequence[str], indent: str = "") -> list[Line]:
    return [(f"{indent}# {line}", None) for line in lines]
