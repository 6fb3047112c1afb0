"""The lines of one compiled function: its loops, its scratch arrays and its sums."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from virdsl.compiler.backends.code.names import Namespace
from virdsl.compiler.backends.loops.arrays import (
    COSTLY,
    Array,
    NoLoops,
    common_shape,
    in_memory,
    number,
    tuple_of,
)

COUNTERS = ("i", "j", "k", "l", "m", "n", "o", "q")
MOST_AXES = 6
Operand = tuple[Array, str]  # with a letter for each axis


class Writer:
    def __init__(self, reserved: Iterable[str]) -> None:
        self.names, self.lines = Namespace([*reserved, *COUNTERS]), list[str]()
        self.depth, self.counters = 1, 0

    def line(self, text: str) -> None:
        self.lines.append("    " * self.depth + text)

    @contextmanager
    def block(self, opening: str) -> Iterator[None]:
        self.line(opening)
        self.depth += 1
        yield
        self.depth -= 1

    @contextmanager
    def loops(self, shape: Sequence[str | None]) -> Iterator[list[str]]:
        """Gives the subscripts."""
        before, subscripts = (self.depth, self.counters), []
        for length in shape:
            if length is None or length == "1":
                subscripts.append("0")
                continue
            if self.counters == len(COUNTERS):
                raise NoLoops(f"loops that lie more than {len(COUNTERS)} deep")
            subscripts.append(COUNTERS[self.counters])
            self.line(f"for {subscripts[-1]} in range({length}):")
            self.depth, self.counters = self.depth + 1, self.counters + 1
        yield subscripts
        self.depth, self.counters = before

    def named(self, name: str, text: str) -> str:
        self.line(f"{(name := self.names.new(name))} = {text}")
        return name

    def scratch(self, name: str, shape: Sequence[str], fill: str = "empty") -> Array:
        """An array of no axes is one cell."""
        name = self.named(name, f"{fill}(w, {tuple_of(shape or ['1'])})")
        return in_memory(name, shape, fresh=True) if shape else replace(number(f"{name}[0]"), stored=name, fresh=True)

    def assign(self, target: Array, value: Array, operator: str = "=") -> None:
        if operator == "=" and target.stored and value.stored and target.rank == value.rank > 0 and not value.exact:
            self.line(f"work.copy({flat(value)}, {flat(target)})")
            return
        value = self.ready_for(value, target.shape).spread(target.shape)
        with self.loops(target.shape) as i:
            self.line(f"{target.at(i)} {operator} {value.at(i)}")

    def kept(self, value: Array, name: str) -> Array:
        """The value, worked out here and now. Axes that broadcast take no room."""
        if not value.lengths:
            return number(self.named(name, value.text)).spread(value.shape)
        real = [axis for axis, length in enumerate(value.shape) if length]
        squeezed = (
            value if len(real) == value.rank else value.viewed(value.lengths, lambda i: _among(i, real, value.rank))
        )
        target = self.scratch(name, value.lengths)
        self.assign(target, squeezed)
        return target if squeezed is value else target.viewed(value.shape, lambda i: [i[axis] for axis in real])

    def own(self, value: Array, name: str, shape: Sequence[str | None] | None = None) -> Array:
        """The value in scratch memory that may be overwritten, with a cell for each place of the shape."""
        lengths = [length or "1" for length in (value.shape if shape is None else shape)]
        if value.fresh and value.rank == len(lengths):
            return value
        target = self.scratch(name, lengths)
        self.assign(target, value)
        return target

    def whole(self, value: Array, name: str, shape: Sequence[str | None] | None = None) -> Array:
        """The same, to be read only."""
        if value.stored and value.rank == len(value.shape if shape is None else shape):
            return value
        return self.own(value, name, shape)

    def ready_for(self, value: Array, shape: Sequence[str | None]) -> Array:
        """A costly value is stored before it is broadcast."""
        repeats = len([n for n in value.lengths if n != "1"]) < len([n for n in shape if n and n != "1"])
        return self.kept(value, "part") if repeats and value.cost >= COSTLY else value

    def elementwise(self, template: str, values: Sequence[Array], cost: int = 1, shape: Sequence[str] = ()) -> Array:
        whole = tuple(shape) or common_shape(values)
        parts = [self.ready_for(value, whole).spread(whole) for value in values]
        cost += sum(part.cost for part in parts)
        return Array(whole, lambda i: template.format(*(f"({part.at(i)})" for part in parts)), cost)

    def contract(self, operands: Sequence[Operand], result: str, name: str) -> Array:
        """A sum of products, as `einsum` spells it."""
        lengths = {c: n for array, letters in operands for c, n in zip(letters, array.shape, strict=True) if n}
        if (found := self._by_kernel(operands, result, lengths, name)) is not None:
            return found
        squared = len(operands) == 2 and operands[0] == operands[1]
        factors = [(self.ready_for(array, list(lengths.values())), own) for array, own in operands[squared:]]
        widest = max((own for _, own in factors), key=len)
        order = [c for c in lengths if c not in widest] + [c for c in dict.fromkeys(widest) if c in lengths]
        inner = list(itertools.takewhile(lambda c: c not in result, reversed(order)))[::-1]
        outer = order[: len(order) - len(inner)]
        once = all(c in result for c in outer)
        target = self.scratch(name, [lengths[c] for c in result], "empty" if once else "zeros") if result else None
        with self.loops([lengths[c] for c in outer]) as i:
            total = self.named("total" if result or name == "part" else name, "0.0") if inner or not result else None
            with self.loops([lengths[c] for c in inner]) as j:
                place = dict(zip(order, (*i, *j), strict=True))
                texts = [f"({array.at([place.get(c, '0') for c in own])})" for array, own in factors]
                term = f"{texts[0]} ** 2" if squared else " * ".join(texts)
                if total:
                    self.line(f"{total} += {term}")
            if target is None:
                return number(str(total))
            self.line(f"{target.at([place[c] for c in result])} {'=' if once else '+='} {total or term}")
        return target

    def _by_kernel(self, operands: Sequence[Operand], result: str, lengths: dict[str, str], name: str) -> Array | None:
        """A matrix times a vector or a matrix, unless an axis is known to be short."""
        if len(operands) != 2 or not result or any(n.isdigit() and int(n) < 5 for n in lengths.values()):
            return None
        (a, ours), (b, theirs) = sorted(operands, key=lambda operand: -operand[0].rank)
        summed = set(ours) & set(theirs)
        if a.rank != 2 or len(summed) != 1 or summed & set(result) or len(lengths) != len(result) + 1:
            return None
        if b.rank == 1 and (matrix := a.stored or a.flipped):
            along_rows = (ours[1] in summed) == bool(a.stored)
            vector, out = self.whole(b, "vector"), self.scratch(name, [lengths[result]], "zeros")
            kernel = "add_row_products" if along_rows else "add_weighted_rows"
            self.line(f"algebra.{kernel}({matrix}, 1.0, {vector.stored}, {out.stored})")
            return out
        if b.rank != 2:
            return None
        if result[0] not in ours:
            (a, ours), (b, theirs) = (b, theirs), (a, ours)
        a, b = (each if each.stored or each.flipped else self.kept(each, "factor") for each in (a, b))
        flips = (ours[0] in summed) == bool(a.stored), (theirs[1] in summed) == bool(b.stored)
        out = self.scratch(name, [lengths[c] for c in result])
        factors = f"{a.stored or a.flipped}, {flips[0]}, {b.stored or b.flipped}, {flips[1]}"
        self.line(f"algebra.multiply({factors}, {out.stored})")
        return out


def flat(array: Array) -> str:
    assert array.stored
    return array.stored if array.rank <= 1 else f"{array.stored}.flat"


def regrouped(array: Array, *lengths: str) -> str:
    """The text of a stored array in another shape."""
    assert array.stored
    return array.stored if array.shape == lengths else f"shaped({array.stored}, {tuple_of(lengths)})"


def _among(subscripts: Sequence[str], axes: Sequence[int], rank: int) -> list[str]:
    return [subscripts[axes.index(axis)] if axis in axes else "0" for axis in range(rank)]
