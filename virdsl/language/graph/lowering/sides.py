"""The two sides of a statement, as far as both shape inference and lowering need them."""

from __future__ import annotations

from dataclasses import dataclass

from virdsl.language.graph.lowering.context import Axes, Context, Scope, ShapeUnknown, Tensor, describe
from virdsl.language.graph.lowering.expressions import Lowering
from virdsl.language.graph.lowering.neighbours import lower_neighbours
from virdsl.language.graph.lowering.symbols import Symbols, literal_size
from virdsl.language.graph.nodes import Neighbours
from virdsl.language.graph.signatures import match_call
from virdsl.language.syntax import tree
from virdsl.language.syntax.source import Place


@dataclass(frozen=True)
class RightSide:
    """`values` holds each argument with the number of event axes that it has. An `=` has one, under the name "".

    `batch` is the axes of independent draws, and `event` the axis within one draw if an argument names it. `rank` is
    the number of event axes that the left side needs.
    """

    values: dict[str, tuple[Tensor, int]]
    batch: Axes
    event: str | None
    rank: int
    neighbours: Neighbours | None = None


def right_side(relation: tree.Relation, scope: Scope, lowering: Lowering, skip_unknown: bool = False) -> RightSide:
    parts, rank, neighbours = {"": (relation.value, 0)}, 0, None
    events: list[tuple[Axes, Place]] = [((), relation.place)]
    if relation.random:
        call = match_call(relation.value)
        parts = {name: (value, parameter.rank) for name, (parameter, value) in call.arguments.items()}
        parts |= {name: (value, 0) for name, value in call.options.items()}
        rank = call.distribution.rank
        if call.neighbours:
            neighbours, areas = lower_neighbours(call.neighbours, scope, lowering)
            events.append(((areas,), relation.place))
    values: dict[str, tuple[Tensor, int]] = {}
    batches: list[tuple[Axes, Place]] = [((), relation.place)]
    for name, (part, part_rank) in parts.items():
        try:
            tensor = lowering.lower(part, scope)
        except ShapeUnknown:
            if skip_unknown:
                continue
            raise
        if part_rank == 2:
            _check_square(tensor, name, part.place, lowering.context)
        own = min(part_rank, len(tensor.axes))  # a scalar fills a vector
        split = len(tensor.axes) - own
        values[name] = (tensor, own)
        batches.append((tensor.axes[:split], part.place))
        events.append((tensor.axes[split:], part.place))
    event = lowering.context.broadcast(events, relation.value.place)
    batch = lowering.context.broadcast(batches, relation.value.place)
    return RightSide(values, batch, next(iter(event), None), rank, neighbours)


def _check_square(tensor: Tensor, name: str, place: Place, context: Context) -> None:
    if len(tensor.axes) < 2 or not context.same_axis(*tensor.axes[-2:]):
        advice = (f"Write `{name}={place.text} * eye(K)`, where K is the size.", f"Write `{name}=diag({place.text})`.")
        raise place.error(
            f"`{name}` must be a square matrix, but `{place.text}` {describe(tensor.axes)}.",
            advice[len(tensor.axes)] if len(tensor.axes) < 2 else "Its last two axes must have the same name.",
        )


def whole_axes(relation: tree.Relation, symbols: Symbols) -> dict[int, str | None]:
    """Which indices on the left stand for a whole axis, and its name unless the index is `:`."""
    loops = {each.variable.text for each in relation.ranges}
    whole: dict[int, str | None] = {}
    for position, index in enumerate(relation.indices):
        if isinstance(index, tree.Colon):
            whole[position] = None
        elif isinstance(index, tree.Name) and index.text in symbols.sizes and index.text not in loops:
            whole[position] = index.text
        elif isinstance(index, tree.Numeral) and _is_size(index, position, relation, symbols):
            whole[position] = literal_size(index)
    return whole


def _is_size(numeral: tree.Numeral, position: int, relation: tree.Relation, symbols: Symbols) -> bool:
    """A number on the left is a position, unless no other position is ever named there: `b[3] ~ Normal(...)`."""

    def is_same(indices: tuple[tree.Expression, ...]) -> bool:
        other = indices[position] if position < len(indices) else None
        return isinstance(other, tree.Numeral) and other.value == numeral.value

    name = relation.name.text
    if numeral.value < 2 or not all(is_same(other.indices) for other in symbols.relations[name]):
        return False
    if name not in symbols.data:
        return True
    if not is_same(symbols.data[name].axes):
        return False
    if relation.random and position >= len(symbols.data[name].axes) - match_call(relation.value).distribution.rank:
        return True
    raise numeral.place.error(
        f"`{numeral.place.text}` could mean this whole axis of `{name}` or its last element.",
        "Write `:` for the whole axis, or `end` for its last element.",
    )
