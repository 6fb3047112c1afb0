"""Indices on the right side: positions, labels, whole axes and gathers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from virdsl.language.graph.lowering.context import Axes, Context, Indices, Scope, Tensor, describe, scalar, show_axis
from virdsl.language.graph.nodes import Apply, LabelPosition, Loop, Node, Number, SizeOf
from virdsl.language.graph.positions import has_whole_numbers, is_position
from virdsl.language.syntax import tree
from virdsl.language.syntax.source import Place

Lower = Callable[[tree.Expression, Scope], Tensor]


def select(array: Tensor, indexed: tree.Indexed, scope: Scope, context: Context, lower: Lower) -> Tensor:
    """Label arrays gather together, and their axes go where the first of them stands."""
    check_index_count(array.axes, len(indexed.indices), indexed.array.place.text, indexed.place)
    picks: list[Tensor | None] = [None] * len(array.axes)
    gathers = []
    for position, index in enumerate(indexed.indices):
        if not isinstance(index, tree.Colon):
            pick = picks[position] = _pick(index, array.axes[position], indexed, scope, context, lower)
            if pick.axes:
                gathers.append((pick.axes, index.place))
    gathered = context.broadcast(gathers, indexed.place) if gathers else ()
    first_gather = next((position for position, pick in enumerate(picks) if pick and pick.axes), 0)
    start = sum(pick is None for pick in picks[:first_gather])
    kept = tuple(axis for axis, pick in zip(array.axes, picks, strict=True) if pick is None)

    def at(indices: Indices) -> Node:
        stop = start + len(gathered)
        whole = iter(indices[:start] + indices[stop:])
        return array.at(tuple(pick.broadcast_at(indices[start:stop]) if pick else next(whole) for pick in picks))

    return Tensor(kept[:start] + gathered + kept[start:], at, array.values_on)


def check_index_count(axes: Axes, given: int, name: str, place: Place) -> None:
    if given > len(axes):
        raise place.error(
            f"`{name}` {describe(axes)}, but it is given {given} {'index' if given == 1 else 'indices'}.",
            f"Remove an index, or give `{name}` another axis where it is declared or defined.",
        )


def _pick(
    index: tree.Expression, axis: str, indexed: tree.Indexed, scope: Scope, context: Context, lower: Lower
) -> Tensor:
    array = indexed.array.place.text
    if isinstance(index, tree.Name) and index.text not in scope.loops and index.text in context.symbols.sizes:
        raise index.place.error(
            f"The size `{index.text}` cannot be an index on the right side.",
            "Write `:` for the whole axis, or `end` for its last element.",
        )
    if isinstance(index, tree.Label):
        return scalar(LabelPosition(axis, index.text))
    pick = lower(index, replace(scope, end=axis))
    if pick.values_on is None and not is_position(pick.at(context.whole_loops(pick.axes)), context.numbers):
        return Tensor(pick.axes, lambda indices: Apply("index", (pick.at(indices), SizeOf(axis))))
    if pick.values_on is None:
        node = position(pick, index, axis, context)
        check_loop_axis(node, axis, array, index.place, scope, context)
        return scalar(node)
    if not context.same_axis(pick.values_on, axis):
        raise index.place.error(
            f"The values of `{index.place.text}` lie on axis {show_axis(pick.values_on)}, "
            f"but this axis of `{array}` is {show_axis(axis)}.",
            "Give the two axes the same name.",
        )
    return pick


def check_loop_axis(node: Node, axis: str, array: str, place: Place, scope: Scope, context: Context) -> None:
    if isinstance(node, Loop) and node in scope.axes and not context.same_axis(scope.axes[node], axis):
        own = show_axis(scope.axes[node])
        raise place.error(
            f"`{node.name}` runs over axis {own}, but this axis of `{array}` is {show_axis(axis)}.",
            f"Loop over {show_axis(axis)}, or look the position up with labels. "
            f"If you do mean the first {own} positions, write `for {node.name} in 1..{own}`.",
        )


def position(value: Tensor, index: tree.Expression, axis: str, context: Context) -> Node:
    """The node of an index that neither data nor unknowns decide."""
    node = value.at(context.whole_loops(value.axes))
    if value.axes or not is_position(node, context.numbers):
        raise index.place.error(
            f"`{index.place.text}` cannot be an index here.",
            "Use a sum of loop variables, whole numbers and sizes. On the right side, data and unknowns can be too.",
        )
    if not has_whole_numbers(node):
        raise index.place.error(
            "An index must be a whole number, and not a huge one.", "Positions are 1, 2, 3 and so on."
        )
    if isinstance(node, Number) and node.value < 1:
        raise index.place.error(
            f"There is no position {node.value:g}: indices start at 1.",
            "The first element is `1` and the last is `end`.",
        )
    return node
