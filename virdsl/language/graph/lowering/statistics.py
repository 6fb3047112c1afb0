"""`mean`, `sd` and `bspline`, whose values are fixed at the fit, become variables of their own."""

from __future__ import annotations

import re
from typing import Literal

from virdsl.language.graph.lowering.context import ONE, Context, Indices, Scope, Shape, Tensor, describe
from virdsl.language.graph.lowering.indexing import Lower
from virdsl.language.graph.nodes import Apply, Basis, Element, Loop, Node, Number, SizeOf, Summary, Total, Variable
from virdsl.language.syntax import tree


def column_statistic(
    function: Literal["mean", "sd"], call: tree.Call, scope: Scope, context: Context, lower: Lower
) -> Tensor:
    """A loop that the argument uses, as in `mean(X[:, p])`, becomes a leading axis of the statistic."""
    argument = call.arguments[0].value
    names = [name.text for name in tree.free_names(argument) if name.text not in scope.loops]
    if context.symbols.depends_on_latent(names) and (unknown := lower(argument, scope)).axes:
        return _of_unknowns(function, unknown, context)
    outer = _loops_used(argument, scope)
    outer_axes = tuple(_whole_axis(loop, call) for loop in outer)
    own = {loop.name: context.loop(loop.name, loop.first, loop.last) for loop in outer}
    value = lower(argument, Scope(own, {own[loop.name]: scope.axes[loop] for loop in outer if loop in scope.axes}))
    if not value.axes:
        raise argument.place.error(
            f"`{function}` reduces the first axis of an array, but `{argument.place.text}` is a scalar.",
            f"Give it the whole array, as in `{function}(x)`.",
        )
    name = _shared_name(call.place.text, outer_axes, context)
    if name not in context.statistics:
        over, *rest = context.whole_loops(value.axes, outer)
        loops = (*own.values(), *rest)
        summary = Summary(Element(name, loops), loops, function, over, value.at((over, *rest)), call.place.span)
        _add(summary, outer_axes + value.axes[1:], context)
    return Tensor(value.axes[1:], lambda indices: Element(name, (*outer, *indices)))


def _of_unknowns(function: str, value: Tensor, context: Context) -> Tensor:
    """It changes from draw to draw, so it is an ordinary expression."""
    size = SizeOf(value.axes[0])

    def mean(indices: Indices) -> Node:
        (k,) = context.whole_loops(value.axes[:1], indices)
        return Apply("/", (Total(k, value.at((k, *indices))), size))

    def sd(indices: Indices) -> Node:
        (k,) = context.whole_loops(value.axes[:1], indices)
        square = Apply("**", (Apply("-", (value.at((k, *indices)), mean(indices))), Number(2.0)))
        return Apply("sqrt", (Apply("/", (Total(k, square), Apply("-", (size, ONE)))),))

    return Tensor(value.axes[1:], mean if function == "mean" else sd)


def spline_basis(call: tree.Call, size: str, scope: Scope, context: Context, lower: Lower) -> Tensor:
    argument = call.arguments[0].value
    x = lower(argument, scope)
    if len(x.axes) != 1 or _loops_used(argument, scope):
        cause = "uses a loop variable" if len(x.axes) == 1 else describe(x.axes)
        raise argument.place.error(
            f"`bspline` takes one whole vector of data, but `{argument.place.text}` {cause}.",
            "Write `B = bspline(x, K)`, and then index `B`.",
        )
    name = _shared_name(f"knots({argument.place.text}, {size})", (), context)
    if name not in context.statistics:
        (over,) = context.whole_loops(x.axes)
        value = lower(argument, scope).at((over,))
        _add(Summary(Element(name), (), "knots", over, value, call.place.span, SizeOf(size)), (), context)
    return Tensor((*x.axes, size), lambda indices: Basis(name, x.at(indices[:1]), indices[1]))


def _loops_used(argument: tree.Expression, scope: Scope) -> tuple[Loop, ...]:
    return tuple(
        dict.fromkeys(scope.loops[name.text] for name in tree.free_names(argument) if name.text in scope.loops)
    )


def _whole_axis(loop: Loop, call: tree.Call) -> str:
    if loop.first == ONE and isinstance(loop.last, SizeOf):
        return loop.last.axis
    raise call.place.error(
        f"`{loop.name}` runs over part of an axis, so `{call.function.text}` cannot use it.",
        f"Index the result instead, as in `{call.function.text}(X)[{loop.name}]`.",
    )


def _shared_name(text: str, outer_axes: tuple[str, ...], context: Context) -> str:
    """Calls that differ only in spacing share a name. The same text under other loops gets a prime."""
    key = (text if re.search("[\"'“‘]", text) else text.replace(" ", ""), outer_axes)
    if key not in context.statistic_names:
        while text in context.statistics:
            text += "'"
        context.statistic_names[key] = text
    return context.statistic_names[key]


def _add(summary: Summary, axes: tuple[str, ...], context: Context) -> None:
    name = summary.target.name
    context.shapes[name] = Shape(axes)
    context.statistics[name] = Variable(name, "statistic", axes, summary.span, (summary,))
