"""The precision and the linear term of a Gaussian block, as equations."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

from virdsl.compiler.conjugacy.updates import Block, Part
from virdsl.compiler.explain.display.document import Formula
from virdsl.compiler.explain.display.tree import Node, Number, Symbol, apply, element, plus
from virdsl.compiler.explain.formulas.contrasts import with_contrasts
from virdsl.compiler.explain.formulas.matrix_chains import NoMatrixForm
from virdsl.compiler.explain.formulas.notation import Scope
from virdsl.compiler.explain.formulas.sections import MOST_SECTIONS, Stretch, section, stacked_stretch, stretches
from virdsl.compiler.explain.formulas.tidy import relation_of
from virdsl.compiler.explain.formulas.writer import Writer
from virdsl.language.algebra.build import add, terms_of, wrap
from virdsl.language.algebra.expr import ZERO, Expr, Index, Named, Range
from virdsl.language.algebra.indexed import at, uses

# A part, the batch indices at which it is taken, and the index that runs along it.
Side = tuple[Part, Sequence[Expr], Index]


class BlockWriter:
    """A block that is one vector, or independent ones, has plain Q and h. Any other is given section by section."""

    def __init__(self, block: Block, writer: Writer, read: Callable[[Expr], Expr]) -> None:
        self.block, self.writer, self.read, self.notation = block, writer, read, writer.notation
        self.separate = not block.border and not block.lag
        self.scope = self.notation.extend({}, block.bulk.batch)
        self.precision = Symbol(self.notation.invent("precision", "Q", "Λ"))
        self.linear = Symbol(self.notation.invent("linear", "h", "η"))
        self.sectioned = not self.separate

    def subjects(self) -> list[Node]:
        """The variables that have this joint distribution."""
        if not self.separate:
            return [Symbol(member.name) for member in self.block.members]
        found = stretches(self.block.bulk, self.block.bulk.batch)
        return [self.writer.whole(stretch.element, self.scope, stretch.indices) for stretch in found]

    def equations(self) -> list[Formula]:
        block, bulk, border = self.block, self.block.bulk, self.block.border
        rows: Side = (bulk, bulk.batch, bulk.row)
        lines = []
        for lag in range(bulk.lags + 1):
            precision, batch = block.precision, bulk.batch
            if block.lag:
                # Only the later elements have a neighbour this far back.
                time = Range(batch[-1].range.first + lag, batch[-1].range.last).index(batch[-1].name)
                precision, batch = at(precision, [block.lag, batch[-1]], [wrap(lag + 1), time]), (*batch[:-1], time)
            earlier = (*batch[:-1], batch[-1] - lag) if lag else batch
            lines += self._array(precision, [(bulk, batch, bulk.row), (bulk, earlier, bulk.column)], batch, not lag)
        if border:
            edge: list[Side] = [(border, (), border.row), (border, (), border.column)]
            lines += self._array(block.cross or ZERO, [rows, edge[1]], bulk.batch)
            lines += self._array(block.border_precision or ZERO, edge, (), symmetric=True)
        lines += self._array(block.linear, [rows], bulk.batch)
        if border:
            lines += self._array(block.border_linear or ZERO, [(border, (), border.row)], ())
        return lines

    def _array(
        self, expr: Expr, sides: Sequence[Side], batch: Sequence[Index], symmetric: bool = False
    ) -> list[Formula]:
        parts, ends = [side[0] for side in sides], [side[2] for side in sides]
        scope = self.scope if self.separate else self.notation.extend({}, batch)
        loops = () if self.separate else self.writer.loops(batch, scope)
        symbol = self.precision if len(sides) == 2 else self.linear
        if symmetric and len(parts[0].slots) == 1:
            expr = with_contrasts(expr, *ends)
        expr = self.read(expr)
        stacks = any(len(part.slots) > 1 for part in parts)
        if stacks and (node := self.compact(expr, sides, scope)) is not None:
            if self.separate and not self.sectioned:
                return [Formula(apply("==", symbol, node))]
            whole = [self._single(side) for side in sides]
            labels = [self.writer.whole(stretch.element, scope, stretch.indices) for stretch in whole]
            return [] if node == Number(0) else [Formula(apply("==", element(symbol, labels), node), loops)]
        self.sectioned |= stacks
        choices = [
            stretches(part, where)
            if len(part.slots) <= MOST_SECTIONS
            else [stacked_stretch(part, where, self.notation)]
            for part, where, _ in sides
        ]
        lines = []
        for places in itertools.product(*(range(len(choice)) for choice in choices)):
            if not symmetric or places[0] <= places[1]:
                chosen = [choice[place] for choice, place in zip(choices, places, strict=True)]
                value = self.writer.tidy(section(expr, ends, chosen, self.notation))
                if value != ZERO or not self.sectioned:
                    line = self._section(symbol, value, chosen, scope)
                    lines.append(Formula(line.node, loops + line.loops))
        return lines

    def _single(self, side: Side) -> Stretch:
        part, batch, _ = side
        return stretches(part, batch)[0] if len(part.slots) == 1 else stacked_stretch(part, batch, self.notation)

    def _section(self, symbol: Symbol, value: Expr, chosen: Sequence[Stretch], scope: Scope) -> Formula:
        axes = tuple(index for stretch in chosen for index in stretch.indices)
        if all(len(stretch.indices) <= 1 for stretch in chosen):
            try:
                node = self.writer.write(value, scope, axes)
            except NoMatrixForm:
                pass
            else:
                # Where a scalar meets a vector, the section is a row.
                node = apply("transpose", node) if len(chosen) == 2 and axes and not chosen[0].indices else node
                labels = [self.writer.whole(stretch.element, scope, stretch.indices) for stretch in chosen]
                return Formula(apply("==", element(symbol, labels if self.sectioned else ()), node))
        scope = self.notation.extend(scope, axes)
        by_name = self.sectioned or len(axes) > len(chosen)
        labels = [self.writer.write(stretch.element if by_name else stretch.indices[0], scope) for stretch in chosen]
        node = apply("==", element(symbol, labels), self.writer.write(value, scope))
        return Formula(node, self.writer.loops(axes, scope))

    def compact(self, expr: Expr, sides: Sequence[Side], scope: Scope) -> Node | None:
        """Products of designs, plus a block-diagonal matrix or a stacked vector, if that is all there is."""
        ends = tuple(side[2] for side in sides)
        if any(len(part.slots) > MOST_SECTIONS or any(len(s.inner) > 1 for s in part.slots) for part, _, _ in sides):
            return None
        if any(len(part.slots) == 1 and not part.slots[0].inner for part, _, _ in sides):
            return self._against_scalar(expr, sides, scope)
        placed = [term for term in terms_of(expr) if self._is_placed(term, ends)]
        whole = add(*(term for term in terms_of(expr) if term not in placed))
        try:
            nodes = [self.writer.write(whole, scope, ends)] if whole != ZERO else []
        except NoMatrixForm:
            return None
        if not placed:
            return plus(nodes)
        if any(side[0] is not sides[0][0] for side in sides):
            return None
        choices = [stretches(part, batch) for part, batch, _ in sides]
        diagonal = []
        for chosen in itertools.product(*choices):
            value = self.writer.tidy(section(add(*placed), ends, chosen, self.notation))
            if chosen[0].element.name == chosen[-1].element.name:
                diagonal.append((value, tuple(index for stretch in chosen for index in stretch.indices)))
            elif value != ZERO:
                return None
        if all(value == ZERO for value, _ in diagonal):
            return plus(nodes)
        kind = "stack" if len(sides) == 1 else "blockdiag" if any(axes for _, axes in diagonal) else "diag"
        return plus([*nodes, apply(kind, *(self.writer.write(v, scope, axes, listing=True) for v, axes in diagonal))])

    def _against_scalar(self, expr: Expr, sides: Sequence[Side], scope: Scope) -> Node | None:
        """The row or column that joins one scalar to a stack."""
        scalar, stack = sides if len(sides[0][0].slots) == 1 else sides[::-1]
        node = self.compact(self.writer.tidy(at(expr, [scalar[2]], [wrap(1)])), [stack], scope)
        return apply("transpose", node) if node and node != Number(0) and scalar is sides[0] else node

    def _is_placed(self, term: Expr, ends: Sequence[Index]) -> bool:
        """Whether it holds a delta that puts it at certain positions, other than within a design."""
        stack = [term]
        while stack:
            node = stack.pop()
            if relation_of(node) and uses(node, ends):
                return True
            stack += () if isinstance(node, Named) else node.children
        return False
