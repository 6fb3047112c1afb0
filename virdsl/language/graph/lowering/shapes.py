"""Find the axes of every variable, from declarations, left sides and right sides, in any order of statements."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from virdsl.errors import ModelError
from virdsl.language.graph.dependency_order import components
from virdsl.language.graph.lowering.context import (
    Axes,
    Context,
    Scope,
    Shape,
    ShapeUnknown,
    describe,
    provisional_axis,
    show_axis,
)
from virdsl.language.graph.lowering.expressions import Lowering
from virdsl.language.graph.lowering.indexing import position
from virdsl.language.graph.lowering.sides import RightSide, right_side, whole_axes
from virdsl.language.graph.lowering.statements import lower_relation
from virdsl.language.graph.lowering.symbols import Symbols
from virdsl.language.graph.nodes import SizeOf
from virdsl.language.graph.positions import Linear, constant, extreme, linear
from virdsl.language.graph.signatures import match_call
from virdsl.language.syntax import tree
from virdsl.language.syntax.limits import MAX_AXES
from virdsl.language.syntax.problems import AlreadyReported, Problems


def infer_shapes(symbols: Symbols, faulty: set[str], problems: Problems) -> dict[str, Shape]:
    """The shape of each variable, but for those that a mistake leaves without one."""
    context = Context(symbols, {name: Shape(()) for name in symbols.consts})
    for name, data in symbols.data.items():
        axes = tuple(str(int(axis.value)) if isinstance(axis, tree.Numeral) else axis.place.text for axis in data.axes)
        drawn_on = None if name in faulty else _category_axis(name, symbols)
        context.shapes[name] = Shape(axes, data.labels_on.text if data.labels_on else drawn_on)
    context.failed = faulty - set(symbols.data)
    lowering = Lowering(context)
    reads = {
        name: [
            read.text
            for each in relations
            for part in (each.value, *each.indices)
            for read in tree.free_names(part, each.ranges)
        ]
        for name, relations in symbols.relations.items()
    }
    for group in components(reads):
        _infer_group([name for name in group if name not in symbols.data and name not in faulty], lowering, problems)
        # A trial run lets provisional axes meet named ones. The real run reports its mistakes.
        for relation in (each for name in group if name not in faulty for each in symbols.relations[name]):
            with suppress(ModelError, AlreadyReported):
                lower_relation(relation, lowering)
    shapes = {}
    for name, place in symbols.places.items():
        if shape := context.shapes.get(name):
            axes = tuple(show_axis(context.resolve(axis)) for axis in shape.axes)
            values_on = shape.values_on and show_axis(context.resolve(shape.values_on))
            if "?" in axes:
                problems.add(place.error(f"Nothing says which axis `{name}` lies on.", "Name a size on the left side."))
            else:
                shapes[name] = Shape(axes, values_on)
    return shapes


def _category_axis(name: str, symbols: Symbols) -> str | None:
    calls = [match_call(relation.value) for relation in symbols.relations.get(name, ()) if relation.random]
    if any(call.distribution.ordinal for call in calls):
        return provisional_axis(name, f"levels({name})")
    return provisional_axis(name) if any(call.distribution.support == "category" for call in calls) else None


def _infer_group(names: list[str], lowering: Lowering, problems: Problems) -> None:
    """Variables that read each other wait for each other, until one has to go by what is known without the rest."""
    context = lowering.context

    def settle(name: str, forced: bool) -> bool:
        try:
            with problems.collect():
                context.shapes[name] = _infer(name, lowering, forced)
        except ShapeUnknown:
            if not forced:
                return False
            cause = f"A range of `{name}`, or an index on its left side, depends on `{name}` itself."
            problems.add(context.symbols.places[name].error(cause, "Use loop variables, numbers and sizes there."))
        if name not in context.shapes:
            context.failed.add(name)
        return True

    while names:
        waiting = [name for name in names if not settle(name, forced=False)]
        if len(waiting) == len(names):
            relations = context.symbols.relations
            clearest = max(waiting, key=lambda name: max((len(r.indices), r.random) for r in relations[name]))
            settle(clearest, forced=True)
            waiting.remove(clearest)
        names = waiting


def _infer(name: str, lowering: Lowering, forced: bool) -> Shape:
    symbols = lowering.symbols
    named: dict[int, str] = {}
    extents: dict[int, list[tuple[Linear, Linear]]] = {}
    values_on = set()
    for relation in symbols.relations[name]:
        scope = lowering.repeat(relation.ranges, Scope(), relation.sides).scope
        right = right_side(relation, scope, lowering, skip_unknown=forced)
        values_on.add(right.values[""][0].values_on if "" in right.values else None)
        whole = whole_axes(relation, symbols)
        free = _free_axes(relation, list(whole.values()), right, scope, lowering.context)
        slots = [*whole, *range(len(relation.indices), len(relation.indices) + len(free) - len(whole))]
        for slot, axis in zip(slots, free, strict=True):
            extents.setdefault(slot, [])
            if axis:
                named.setdefault(slot, axis)
        for slot, index in enumerate(relation.indices):
            found = extents.setdefault(slot, [])
            if slot not in whole and not any(isinstance(p, tree.Label | tree.End) for p in tree.descendants(index)):
                form = linear(position(lowering.lower(index, replace(scope, end="J")), index, "J", lowering.context))
                found.append((extreme(form, highest=False), extreme(form, highest=True)))
    if len(extents) > MAX_AXES:
        raise symbols.places[name].error(f"`{name}` has more than {MAX_AXES} axes.", "Use fewer axes.")
    axes = tuple(named.get(slot) or _axis_of_pieces(f"{name}.{slot}", extents[slot]) for slot in range(len(extents)))
    if symbols.is_latent(name):
        return Shape(_widened_by_threshold(name, axes, symbols, lowering.context), _category_axis(name, symbols))
    return Shape(axes, values_on.pop() if len(values_on) == 1 else None)


def _free_axes(
    relation: tree.Relation, written: list[str | None], right: RightSide, scope: Scope, context: Context
) -> list[str | None]:
    """The whole axes of a left side: those written, and then any that were left off."""
    event = [right.event] * right.rank
    given: list[str | None] = [*right.batch, *event]

    def fits(left: list[str | None], other: list[str | None]) -> bool:
        pairs = zip(left, other, strict=False)
        return len(left) == len(other) and all(not a or not b or context.same_axis(a, b) for a, b in pairs)

    def merged(left: list[str | None], other: list[str | None]) -> list[str | None]:
        return [a or b for a, b in zip(left, other, strict=True)]

    extra = len(written) - len(given)
    if extra >= 0 and fits(written[extra:], given):
        return written[:extra] + merged(written[extra:], given)
    if extra < 0 and fits(written, given[:extra]):
        for axis in right.batch[len(written) :]:
            _check_index_is_not_forgotten(relation, axis, scope)
        return merged(written, given[:extra]) + given[extra:]
    if right.event and right.rank and fits(written[max(len(written) - len(right.batch), 0) :], list(right.batch)):
        return written + event
    return written


def _check_index_is_not_forgotten(relation: tree.Relation, axis: str, scope: Scope) -> None:
    for loop in scope.loops.values():
        if loop.last == SizeOf(axis):
            raise relation.value.place.error(
                f"The right side {describe((axis,))}, although `{loop.name}` already runs over {axis}.",
                f"Index each array on {axis} with `{loop.name}`. For a square result, add {axis} on the left.",
            )


def _axis_of_pieces(owner: str, extents: list[tuple[Linear, Linear]]) -> str:
    """The size at which the last piece ends: T for `1..K` and `K + 1..T`."""
    late_first = sorted(extents, key=lambda extent: constant(extent[0]) == 1)
    ends = [
        atom.axis for _, last in late_first for atom, times in last.items() if isinstance(atom, SizeOf) and times > 0
    ]
    starts = {atom.axis for first, last in extents if first != last for atom in first if isinstance(atom, SizeOf)}
    if ends:
        return next((axis for axis in ends if axis not in starts), ends[-1])
    highest = max((constant(last) or 0 for _, last in extents), default=0)
    return provisional_axis(owner, str(int(highest)) if highest >= 1 else "")


def _widened_by_threshold(name: str, axes: Axes, symbols: Symbols, context: Context) -> Axes:
    """In `y = z > 0`, a `z` without brackets has the shape that `y` is declared with."""
    if any(relation.indices for relation in symbols.relations[name]):
        return axes
    for observed in symbols.data:
        for relation in symbols.relations.get(observed, ()):
            if relation.random or relation.indices or not isinstance(relation.value, tree.Operation):
                continue
            unknowns = [read for read in tree.free_names(relation.value) if read.text in symbols.relations]
            alone = len(unknowns) == 1 and unknowns[0].text == name and unknowns[0] in relation.value.operands
            if alone and context.ends_with(context.shapes[observed].axes, axes):
                return context.shapes[observed].axes
    return axes
