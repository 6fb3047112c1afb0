"""Define, once each, the names that formulas use but the model does not draw."""

from __future__ import annotations

from virdsl.compiler.explain.display.document import Formula, Line, nodes_in
from virdsl.compiler.explain.display.tree import Node, Number, Symbol, apply
from virdsl.compiler.explain.formulas.matrix_chains import NoMatrixForm
from virdsl.compiler.explain.formulas.notation import Definition
from virdsl.compiler.explain.formulas.sections import MOST_SECTIONS, stretches
from virdsl.compiler.explain.formulas.tidy import relation_of
from virdsl.compiler.explain.formulas.writer import Writer
from virdsl.language.algebra.build import wrap
from virdsl.language.algebra.expr import ONE, Expr, Index, Num, Ref
from virdsl.language.algebra.indexed import at

# One stretch of a design's columns: its value, and the index that runs along it, if any.
Columns = tuple[Expr, tuple[Index, ...]]


def definitions_for(lines: list[Line], writer: Writer, derived: bool = True) -> list[Line]:
    """Of the names in `lines`, and of those in their definitions. `derived` includes the model's own derived data."""
    notation, found = writer.notation, dict[str, Line]()
    waiting = list(lines)
    while waiting:
        for node in list(nodes_in([waiting.pop(0)])):
            if not isinstance(node, Symbol) or node.name in found:
                continue
            if node.name in notation.stacks:
                found[node.name] = _stack(node.name, writer)
            elif (definition := notation.definitions.get(node.name)) and (derived or definition.invented):
                found[node.name] = _defined(definition, writer)
                waiting.append(found[node.name])
    return list(found.values())


def _stack(name: str, writer: Writer) -> Formula:
    part = writer.notation.stacks[name]
    scope = writer.notation.extend({}, part.batch)
    members = (writer.whole(stretch.element, scope, stretch.indices) for stretch in stretches(part, part.batch))
    return Formula(apply("==", writer.whole(Ref(name, part.indices), scope, (part.row,)), apply("stack", *members)))


def _defined(definition: Definition, writer: Writer) -> Formula:
    name, indices = definition.name, definition.indices
    if definition.invented and (columns := _columns(definition, writer)):
        rows = indices[:-1]
        if len(rows) == 1 and rows[0].range.first == ONE:
            try:
                return Formula(apply("==", Symbol(name), apply("columns", *(_block(c, rows, writer) for c in columns))))
            except NoMatrixForm:
                pass
        scope = writer.notation.extend({}, rows)
        row = apply("stack", *(writer.write(value, scope, axes, listing=True) for value, axes in columns))
        return Formula(
            apply("==", writer.whole(Ref(name, indices), scope, indices[-1:]), row), writer.loops(rows, scope)
        )
    scope = writer.notation.extend({}, indices)
    equation = apply("==", writer.write(Ref(name, indices), scope), writer.write(definition.body, scope))
    return Formula(equation, writer.loops(indices, scope))


def _block(columns: Columns, rows: tuple[Index, ...], writer: Writer) -> Node:
    value, axes = columns
    return Number(1) if value == ONE and not axes else writer.write(value, {}, rows + axes)


def _columns(definition: Definition, writer: Writer) -> list[Columns] | None:
    """The design cut where the variables of a block meet, or into single columns, so that no delta is left."""
    along, last = definition.indices[-1], definition.indices[-1].range.last
    layouts: list[list[tuple[Expr, tuple[Index, ...]]]] = [
        [(stretch.position, stretch.indices) for stretch in stretches(part, part.batch)]
        for part in writer.notation.parts
        if part.positions == along.range and len(part.slots) > 1 and all(len(slot.inner) <= 1 for slot in part.slots)
    ]
    if isinstance(last, Num):
        layouts.append([(wrap(place + 1), ()) for place in range(min(int(last.value), MOST_SECTIONS + 1))])
    for layout in layouts:
        if len(layout) <= MOST_SECTIONS:
            columns = [(writer.tidy(at(definition.body, [along], [position])), axes) for position, axes in layout]
            if not any(relation_of(node) and set(node.free) & set(axes) for v, axes in columns for node in v.walk()):
                return columns
    return None
