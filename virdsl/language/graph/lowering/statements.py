"""Lower one `~` or `=` statement, once the shapes of all variables are known."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

from virdsl.language.graph.lowering.context import Axes, Context, Scope, describe, show_axis
from virdsl.language.graph.lowering.expressions import Lowering, Repetition
from virdsl.language.graph.lowering.indexing import check_index_count, check_loop_axis, position
from virdsl.language.graph.lowering.masks import made_safe
from virdsl.language.graph.lowering.sides import RightSide, right_side, whole_axes
from virdsl.language.graph.nodes import (
    Apply,
    Define,
    Draw,
    Element,
    LabelPosition,
    Loop,
    Node,
    Number,
    Statement,
    Threshold,
)
from virdsl.language.graph.positions import is_range_test, linear, to_node
from virdsl.language.graph.signatures import match_call
from virdsl.language.graph.walk import loops_in, nodes_in
from virdsl.language.syntax import tree
from virdsl.language.syntax.problems import AlreadyReported

Comparison = Literal["<", "<=", ">", ">="]
_TURNED: dict[str, Comparison] = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


def lower_relation(relation: tree.Relation, lowering: Lowering) -> Statement:
    context, name = lowering.context, relation.name.text
    if name not in context.shapes:
        raise AlreadyReported
    repetition = lowering.repeat(relation.ranges, Scope(), relation.sides)
    observed = name in context.symbols.data
    mask = repetition.mask
    if mask and not (relation.random if observed else any(map(is_range_test, nodes_in(mask)))):
        raise relation.left.error(
            "One range of this statement depends on another loop, which only an observed `~` statement allows.",
            f"Define all of `{name}`, and switch off the rest with `where(j <= i, ..., 0)`.",
        )
    fixed = _fixed_indices(relation, repetition, lowering)
    free_axes = tuple(axis for axis, index in zip(context.shapes[name].axes, fixed, strict=True) if index is None)
    right = right_side(relation, repetition.scope, lowering)
    batch_axes, event_axis = _match_sides(relation, free_axes, right, context)
    batch = context.whole_loops(batch_axes, repetition.loops)
    loops = repetition.loops + batch
    event = context.whole_loops((event_axis, event_axis), loops) if event_axis else ()
    free = iter(batch + event[: right.rank])
    target = Element(name, tuple(next(free) if index is None else index for index in fixed))
    values = {key: tensor.broadcast_at(batch + event[:rank]) for key, (tensor, rank) in right.values.items()}
    if relation.random:
        draft = Draw(target, loops, event, "", values, relation.place.span, neighbours=right.neighbours)
        return _draw(relation, draft, repetition.mask, context)
    if observed:
        return _threshold(relation, target, loops, values[""], context)
    if mask and context.symbols.is_latent(name):
        return Define(target, loops, made_safe(values[""], mask, context), relation.place.span, mask)
    value = Apply("where", (mask, made_safe(values[""], mask, context), Number(0.0))) if mask else values[""]
    return Define(target, loops, value, relation.place.span)


def _fixed_indices(relation: tree.Relation, repetition: Repetition, lowering: Lowering) -> list[Node | None]:
    """The target's index on each axis, or None where the statement covers the whole axis."""
    context, name = lowering.context, relation.name.text
    axes = context.shapes[name].axes
    check_index_count(axes, len(relation.indices), name, relation.left)
    whole = whole_axes(relation, context.symbols)
    fixed: list[Node | None] = [None] * len(axes)
    for slot, (index, axis) in enumerate(zip(relation.indices, axes, strict=False)):
        if slot in whole:
            if not context.same_axis(whole[slot] or axis, axis):
                raise index.place.error(
                    f"This axis of `{name}` is {show_axis(axis)}, not {whole[slot]}.",
                    f"Write {show_axis(axis)} for the whole axis, or loop over a part of it with `for`.",
                )
        elif isinstance(index, tree.Label):
            fixed[slot] = LabelPosition(axis, index.text)
        else:
            node = position(lowering.lower(index, replace(repetition.scope, end=axis)), index, axis, context)
            if len(context.symbols.relations[name]) == 1:
                check_loop_axis(node, axis, name, index.place, repetition.scope, context)
            fixed[slot] = _loop_plus_constant(node, index)
    used = [loop for index in fixed if index is not None for loop in loops_in(index)]
    for loop in repetition.loops:
        if used.count(loop) == 0:
            raise relation.left.error(
                f"`{relation.left.text}` is defined again for each `{loop.name}`.",
                f"Index it by `{loop.name}`, or take the statement out of that loop.",
            )
        if used.count(loop) > 1:
            raise relation.left.error(
                f"`{loop.name}` appears twice on the left.", "Define the diagonal as a vector, and use `diag`."
            )
    return fixed


def _loop_plus_constant(node: Node, index: tree.Expression) -> Node:
    loops = loops_in(node)
    if not loops:
        return node
    offset = linear(node)
    if len(loops) > 1 or offset.pop(loops[0], 0) != 1:
        raise index.place.error(
            "An index on the left must be one loop variable, plus or minus a constant.",
            "Loop over the positions of the left side, and do the arithmetic on the right.",
        )
    return Apply("+", (loops[0], to_node(offset))) if any(offset.values()) else loops[0]


def _match_sides(relation: tree.Relation, free: Axes, right: RightSide, context: Context) -> tuple[Axes, str | None]:
    """Split the left side's whole axes into those of independent draws and that of one draw."""
    left, name = relation.left.text, relation.name.text
    split = len(free) - right.rank
    event = right.event or (free[-1] if right.rank and free else None)
    if split < 0 or not all(context.same_axis(axis, event or axis) for axis in free[split:]):
        kind = "a vector" if right.rank == 1 else "a square matrix"
        size = show_axis(event or "K")
        raise relation.left.error(
            f"One draw of this distribution is {kind}{f' on {size}' if right.event else ''}, "
            f"but `{left}` {describe(free)}.",
            f"Name its axes on the left, as in `{name}[{', '.join([size] * right.rank)}]`.",
        )
    if not context.ends_with(free[:split], right.batch):
        advice = "Make the axes agree. Index the right side, or look values up by label, as in `a[g]`."
        if not context.shapes[name].axes and name in context.symbols.data:
            advice = f"Declare it as `data {name}[{', '.join(map(show_axis, right.batch))}]`."
        raise relation.place.error(
            f"The axes do not match: `{left}` {describe(free)}, "
            f"but the right side {describe(right.batch + free[split:])}.",
            advice,
        )
    if relation.random:
        event = _match_categories(relation, event, context)
    return free[:split], event


def _match_categories(relation: tree.Relation, event: str | None, context: Context) -> str | None:
    name = relation.name.text
    distribution, values_on = match_call(relation.value).distribution, context.shapes[name].values_on
    if values_on is None:
        return event
    if distribution.support != "category":
        raise relation.value.place.error(
            f"The values of `{name}` are labels, so it cannot be {distribution.name}.",
            "Use `Categorical` throughout, or declare it without `in`.",
        )
    if distribution.ordinal:
        if event is None or context.resolve(event) == context.resolve(values_on):
            raise relation.value.place.error(
                f"{distribution.name} needs a vector of cut points, with one fewer than `{name}` has levels.",
                "Write `cut[C] ~ Ordered(Normal(0, sd=5))`, with `const C = K - 1` for K levels.",
            )
        return event
    if event is None and show_axis(context.resolve(values_on)) == "?":
        raise relation.value.place.error(
            f"{distribution.name} needs a vector of probabilities, whose axis its values lie on.",
            "For equal probabilities, add `p[K] = 1 / K` and use `p`. For two outcomes, use `Bernoulli`.",
        )
    if event and not context.same_axis(values_on, event):
        raise relation.value.place.error(
            f"The values of `{name}` lie on axis {show_axis(values_on)}, but these probabilities lie on {event}.",
            "Give the two axes the same name.",
        )
    return event or values_on


def _draw(relation: tree.Relation, draft: Draw, guard: Node | None, context: Context) -> Draw:
    call = match_call(relation.value)
    values = {key: made_safe(node, guard, context) if guard else node for key, node in draft.arguments.items()}
    options = {key: values.pop(key) for key in call.options}
    if least := call.distribution.least:
        options["lower"] = Apply("max", (options["lower"], values[least])) if "lower" in options else values[least]
    return replace(
        draft,
        distribution=call.distribution.name,
        arguments=values,
        lower=options.get("lower"),
        upper=options.get("upper"),
        left_censored=options.get("left_censored"),
        right_censored=options.get("right_censored"),
        guard=guard,
        censored_from=options.get("censored_from"),
        censored_to=options.get("censored_to"),
        weight=options.get("weight"),
        ordered=call.ordered,
    )


def _threshold(
    relation: tree.Relation, target: Element, loops: tuple[Loop, ...], value: Node, context: Context
) -> Threshold:
    name = target.name
    if not (isinstance(value, Apply) and value.function in _TURNED):
        raise relation.place.error(
            f"`{name}` is data, so `=` can only say that it is a threshold, as in `{name} = z > 0`.",
            f"Give it a distribution with `~`, or give the derived quantity another name than `{name}`.",
        )
    left, right = value.arguments
    turned = _TURNED[value.function]
    readings = [
        (latent, comparison, cut)
        for latent, comparison, cut in ((left, _TURNED[turned], right), (right, turned, left))
        if isinstance(latent, Element) and context.symbols.is_latent(latent.name)
    ]
    if not readings:
        raise relation.value.place.error(
            "One side of a threshold must be a latent variable on its own.",
            f"Write `{name} = z > 0`, and move the rest into the mean of `z ~ Normal(...)`.",
        )
    # Between a latent per row and a latent cut point, it is the one per row that is truncated.
    latent, comparison, cut = max(readings, key=lambda reading: len(loops_in(reading[0])))
    return Threshold(target, loops, latent, comparison, cut, relation.place.span)
