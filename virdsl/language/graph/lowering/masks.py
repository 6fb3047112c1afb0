"""Make an expression safe to evaluate at the positions that a mask switches off."""

from __future__ import annotations

from dataclasses import replace

from virdsl.language.graph.lowering.context import ONE, Context
from virdsl.language.graph.nodes import Apply, Basis, Element, Inverse, Loop, Node, SizeOf, Total
from virdsl.language.graph.positions import is_position, margins, surely_at_least
from virdsl.language.graph.walk import loops_in

# The arguments at which a function may be infinite or undefined, which a factor of zero would not cancel.
_RISKY = {"/": (1,), "**": (0, 1)} | dict.fromkeys(("log", "sqrt", "exp", "log1p", "expm1", "log10", "lgamma"), (0,))


def made_safe(node: Node, mask: Node, context: Context) -> Node:
    """The same value wherever `mask` holds. Elsewhere indices stay in range and arithmetic on loops stays finite."""
    masked = set(loops_in(mask))
    consts = context.numbers

    def counts_with_loop(part: Node) -> bool:
        if isinstance(part, Apply):
            return part.function != "where" and any(map(counts_with_loop, part.arguments))
        return isinstance(part, Loop) and part in masked

    def clipped(index: Node, axis: str) -> Node:
        if not is_position(index, consts):
            return rewrite(index)
        if masked.isdisjoint(loops_in(index)) or all(surely_at_least(each, 0) for each in margins(index, axis)):
            return index
        return Apply("clip", (index, ONE, SizeOf(axis)))

    def rewrite(part: Node) -> Node:
        match part:
            case Element() if part.indices:
                return Element(part.name, tuple(map(clipped, part.indices, context.shapes[part.name].axes)))
            case Apply():
                arguments = [rewrite(argument) for argument in part.arguments]
                for position in _RISKY.get(part.function, ()):
                    if counts_with_loop(arguments[position]):
                        arguments[position] = Apply("where", (mask, arguments[position], ONE))
                return Apply(part.function, tuple(arguments))
            case Total() | Inverse():
                return replace(part, body=rewrite(part.body))
            case Basis():
                return replace(part, x=rewrite(part.x))
        return part

    return rewrite(node)
