"""The pairs of neighbours that a distribution on a map is given."""

from __future__ import annotations

from virdsl.language.graph.lowering.context import Scope, describe
from virdsl.language.graph.lowering.expressions import Lowering
from virdsl.language.graph.nodes import Neighbours
from virdsl.language.syntax import tree

_ADVICE = "Declare `data node1[M] in N` and `data node2[M] in N`, with a row for each pair of neighbours among N areas."


def lower_neighbours(written: tuple[tree.Expression, ...], scope: Scope, lowering: Lowering) -> tuple[Neighbours, str]:
    """And the axis of the areas."""
    context, ends = lowering.context, []
    for each in written:
        names = [name.text for name in tree.free_names(each)]
        if any(name in scope.loops for name in names):
            raise each.place.error("The neighbours cannot change with a loop.", "Write a statement for each map.")
        ends.append(end := lowering.lower(each, scope))
        if len(end.axes) != 1:
            raise each.place.error(f"This must list areas, but `{each.place.text}` {describe(end.axes)}.", _ADVICE)
        if end.values_on is None or any(name in context.symbols.relations for name in names):
            raise each.place.error(f"This must list areas, but `{each.place.text}` is not data of labels.", _ADVICE)
    first, second = ends
    assert first.values_on and second.values_on
    if not (context.same_axis(*first.axes, *second.axes) and context.same_axis(first.values_on, second.values_on)):
        raise written[1].place.error("The two ends of the pairs must have the same axis and the same labels.", _ADVICE)
    (pair,) = context.whole_loops(first.axes, tuple(scope.loops.values()))
    text = ", ".join(each.place.text for each in written)
    return Neighbours(pair, first.at((pair,)), second.at((pair,)), text), first.values_on
