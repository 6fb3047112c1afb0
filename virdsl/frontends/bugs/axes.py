"""Name the axes. BUGS has only lengths, so dimensions share an axis where the program runs along them together."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from virdsl.frontends.bugs.draft import Draft
from virdsl.frontends.bugs.pieces import slots_of
from virdsl.frontends.bugs.tree import (
    BLANK,
    Call,
    Counter,
    Expression,
    Loop,
    Number,
    Over,
    Ref,
    Relation,
    Size,
    children,
    names_in,
    offset_of,
    shifted,
    walk,
)

VALUES = -1  # the "dimension" on which the values of a categorical variable lie


def whole_axes_in(node: Expression) -> list[Size]:
    """The dimensions that a vector or matrix argument spans."""
    if isinstance(node, Ref):
        return [Size(node.name, dimension) for dimension, index in enumerate(node.indices) if index == BLANK]
    if isinstance(node, Call) and node.name not in ("[]", "logdet", "sum"):
        return [slot for child in node.arguments for slot in whole_axes_in(child)]
    return []


def indexed_in(*nodes: Expression) -> Iterator[tuple[Expression, Size]]:
    """Each index, with the dimension that it picks from."""
    for node in walk(*nodes):
        if isinstance(node, Ref):
            yield from ((index, Size(node.name, dimension)) for dimension, index in enumerate(node.indices))
        elif isinstance(node, Call) and node.name == "[]":
            yield from zip(node.arguments[1:], whole_axes_in(node.arguments[0]), strict=True)


class Axes:
    """`formulas` are the axes that are arithmetic on other sizes, and `labels` the data that are positions on one."""

    def __init__(self, draft: Draft, declared: dict[str, Ref]) -> None:
        self.draft = draft
        self.parents: dict[Size, Size] = {}
        self.names: dict[Size, str] = {}
        self.lengths: dict[Size, int] = {}
        self.formulas: dict[str, Expression] = {}
        self.labels: dict[str, Size] = {}
        self.hints: list[tuple[Size, Expression]] = []
        self._join_what_must_match()
        # A variable's own statements name its axes before any that read it, as in .vir.
        for relation in sorted(draft.relations, key=lambda each: draft.is_data(each.name)):
            self._from_left_side(relation)
        for relation in draft.relations:
            self._from_loops(relation)
        for name, ref in declared.items():
            for dimension, index in enumerate(ref.indices if name in draft.pieces or name in draft.data else ()):
                if isinstance(index, Number) or draft.is_setting(index):
                    self._ends_at(Size(name, dimension), index)
        self._find_labels()
        self._name_the_rest()

    def root(self, slot: Size) -> Size:
        while slot in self.parents:
            slot = self.parents[slot]
        return slot

    def length(self, slot: Size) -> int:
        return self.lengths[slot] if slot.dimension == VALUES else self.draft.arrays.shape(slot.name)[slot.dimension]

    def name(self, slot: Size) -> str:
        root = self.root(slot)
        if root not in self.names:
            members = [each for each in (root, *self.parents) if self.root(each) == root and each.dimension != VALUES]
            given = next((each for each in members if each.name in self.draft.data), None)
            self.names[root] = self.draft.fresh(self._after(given)) if given else str(self.length(root))
        return self.names[root]

    def _after(self, slot: Size) -> str:
        words = (["length"], ["rows", "columns"], [f"size{n + 1}" for n in range(slot.dimension + 1)])
        return f"{slot.name}_{words[min(self.draft.data[slot.name].ndim, 3) - 1][slot.dimension]}"

    def values_of(self, node: Expression) -> Size | None:
        """The axis whose positions are the values of a categorical variable, or of a copy of one."""
        seen = set()
        while isinstance(node, Ref) and node.name not in seen:
            if (slot := Size(node.name, VALUES)) in self.lengths:
                return slot
            seen.add(node.name)
            pieces = self.draft.pieces.get(node.name, ()) if self.draft.is_derived(node.name) else ()
            node = pieces[0].value if pieces and all(isinstance(each.value, Ref) for each in pieces) else BLANK
        return None

    def _join(self, one: Size, other: Size) -> None:
        """Equally long dimensions become one axis, unless they have names of their own already."""
        one, other = self.root(one), self.root(other)
        if one != other and self.length(one) == self.length(other):
            first, second = self.names.get(one), self.names.get(other)
            if first is None or second is None or first == second:
                self.parents[other] = one
                self.names |= {one: second} if second else {}

    def _join_what_must_match(self) -> None:
        draft = self.draft
        for relation in draft.relations:
            groups = [
                whole_axes_in(node.arguments[0])
                for node in walk(relation.value)
                if isinstance(node, Call) and node.name in ("inv", "logdet")
            ]
            if relation.random and (spanned := whole_axes_in(relation.value)):
                slots = slots_of(relation)
                groups.append(spanned + [Size(relation.name, slots[loop.counter][0]) for loop in relation.event])
                if relation.law.name == "Categorical":
                    self.lengths.setdefault(Size(relation.name, VALUES), self.length(spanned[0]))
                    groups[-1].append(Size(relation.name, VALUES))
            for first, *others in groups:
                for other in others:
                    self._join(first, other)
        for name, source in draft.computed.items():
            for dimension in range(len(draft.arrays.shape(name))):
                if isinstance(source, Ref):
                    self._join(Size(name, dimension), Size(source.name, dimension))
        for index, slot in indexed_in(*(each.value for each in draft.relations)):
            if values := self.values_of(index):
                self._join(values, slot)

    def _ends_at(self, slot: Size, end: Expression) -> None:
        if not self.draft.is_always(end, self.length(slot)):
            return
        if isinstance(end, Size):
            self._join(slot, end)
        elif isinstance(end, Ref):
            self.names.setdefault(self.root(slot), end.name)
        else:
            self.hints.append((slot, end))

    def _from_left_side(self, relation: Relation) -> None:
        loops = {loop.counter: loop for loop in relation.all_loops}
        for dimension, index in enumerate(relation.target.indices):
            base, offset = offset_of(index)
            self._ends_at(
                Size(relation.name, dimension),
                shifted(loops[base].last, offset) if isinstance(base, Counter) else index,
            )

    def _from_loops(self, relation: Relation) -> None:
        sums = [loop for node in walk(*relation.parts) if isinstance(node, Over) for loop in node.loops]
        loops: dict[Expression, Loop] = {loop.counter: loop for loop in (*relation.all_loops, *sums)}
        along: dict[tuple[Expression, int], Size] = {}
        for index, slot in indexed_in(relation.target, *relation.parts):
            if isinstance(index, Counter):
                self._ends_at(slot, loops[index].last)
                self._join(along.setdefault((index, self.length(slot)), slot), slot)

    def _find_labels(self) -> None:
        uses: dict[str, list[Size]] = {}
        for index, slot in indexed_in(*(part for each in self.draft.relations for part in each.parts)):
            if isinstance(index, Ref) and index.name in self.draft.data and index.name not in self.draft.pieces:
                uses.setdefault(index.name, []).append(slot)
        for name, (first, *others) in uses.items():
            values = self.draft.data[name]
            if values.ndim == 1 and np.array_equal(np.unique(values), np.arange(1, self.length(first) + 1)):
                for other in others:
                    self._join(first, other)
                axes = {self.names.get(self.root(slot)) for slot in (first, *others)}
                own = self.names.get(self.root(Size(name, 0)))
                if len(axes) == 1 and axes.isdisjoint({None, own}):
                    self.labels[name] = first
        for relation in (each for each in self.draft.relations if each.random and each.law.name == "ICAR"):
            areas = Size(relation.name, slots_of(relation)[relation.event[0].counter][0])
            for name in names_in(*relation.law.arguments[:2]):
                self._join(self.labels.setdefault(name, areas), areas)

    def _name_the_rest(self) -> None:
        named: dict[Expression, str] = {}
        for slot, end in sorted(self.hints, key=lambda hint: isinstance(hint[1], Number)):
            base, offset = offset_of(end)
            if (root := self.root(slot)) in self.names:
                continue
            if isinstance(end, Number):
                self.names[root] = str(int(end.value))
            elif self._is_of_sizes(end):
                if end not in named:
                    stem = (
                        f"{base.name}_{'plus' if offset > 0 else 'less'}_{abs(offset):g}"
                        if isinstance(base, Ref)
                        else "size"
                    )
                    named[end] = self.draft.fresh(stem)
                    self.formulas[named[end]] = end
                self.names[root] = named[end]

    def _is_of_sizes(self, node: Expression) -> bool:
        if isinstance(node, Ref):
            return self.draft.arrays.constant(node) >= 1
        return not isinstance(node, Size) and all(map(self._is_of_sizes, children(node)))
