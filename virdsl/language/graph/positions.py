"""Arithmetic on positions: the sums of loops, sizes, consts and numbers that indices and ranges are made of."""

from __future__ import annotations

from collections.abc import Container

from virdsl.language.graph.nodes import Apply, Element, LabelPosition, Loop, Node, Number, SizeOf
from virdsl.language.graph.walk import nodes_in
from virdsl.language.syntax.limits import MAX_LITERAL_SIZE

# The coefficient of each atom; that of None is the constant.
Linear = dict[Node | None, float]

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


def _made_of(node: Node, functions: Container[str], consts: Container[str]) -> bool:
    return all(
        isinstance(part, Number | SizeOf | Loop | LabelPosition)
        or (isinstance(part, Element) and part.name in consts)
        or (isinstance(part, Apply) and part.function in functions)
        for part in nodes_in(node)
    )


def is_position(node: Node, consts: Container[str]) -> bool:
    return _made_of(node, ("+", "-", "neg"), consts)


def is_whole(value: float) -> bool:
    """Whether a number can be part of a position."""
    return value.is_integer() and abs(value) <= MAX_LITERAL_SIZE


def has_whole_numbers(node: Node) -> bool:
    return all(is_whole(part.value) for part in nodes_in(node) if isinstance(part, Number))


def is_range_test(node: Node) -> bool:
    """Whether it keeps a loop within an end that data decide."""
    match node:
        case Apply("<=" | ">=", (Loop(), Apply("range_end"))):
            return True
    return False


def is_condition(node: Node, consts: Container[str]) -> bool:
    """Whether the node is a test of positions alone, which no unknown can change."""
    if is_range_test(node):
        return True
    if not isinstance(node, Apply):
        return False
    if node.function in ("*", "min", "max"):
        return all(is_condition(argument, consts) for argument in node.arguments)
    return node.function in COMPARISONS and all(is_position(argument, consts) for argument in node.arguments)


def linear(node: Node) -> Linear:
    match node:
        case Number():
            return {None: node.value}
        case SizeOf() if node.axis.isdecimal():
            return {None: float(node.axis)}
        case Apply("+" | "-" as sign, (left, right)):
            return add(linear(left), linear(right), 1 if sign == "+" else -1)
        case Apply("neg", (operand,)):
            return add({}, linear(operand), -1)
    return {node: 1.0}


def add(first: Linear, second: Linear, times: float = 1) -> Linear:
    total = dict(first)
    for atom, coefficient in second.items():
        total[atom] = total.get(atom, 0.0) + times * coefficient
    return {atom: coefficient for atom, coefficient in total.items() if coefficient}


def extreme(form: Linear, highest: bool) -> Linear:
    """The highest or lowest value over all the loops in it."""
    result: Linear = {}
    for atom, coefficient in form.items():
        if isinstance(atom, Loop):
            result = add(result, linear(atom.last if highest == (coefficient > 0) else atom.first), coefficient)
        else:
            result = add(result, {atom: coefficient})
    return result


def constant(form: Linear) -> float | None:
    return form.get(None, 0.0) if all(atom is None for atom in form) else None


def surely_at_least(form: Linear, bound: float) -> bool:
    """Whether that holds for all sizes, which are at least 1."""
    growing = all(atom is None or (isinstance(atom, SizeOf) and times > 0) for atom, times in form.items())
    return growing and sum(form.values()) >= bound


def margins(index: Node, axis: str) -> tuple[Linear, Linear]:
    """How far the index stays from the start and from the end of its axis. Negative means outside."""
    form = linear(index)
    return add(extreme(form, False), {None: 1.0}, -1), add(linear(SizeOf(axis)), extreme(form, True), -1)


def to_node(form: Linear) -> Node:
    terms: list[tuple[Node, bool]] = []
    for atom, times in form.items():
        if atom is not None:
            terms += [(atom, times > 0)] * int(abs(times))
    if offset := form.get(None):
        terms.append((Number(abs(offset)), offset > 0))
    terms.sort(key=lambda term: not term[1])
    if not any(atom is not None for atom in form):
        return Number(form.get(None, 0.0))
    total = terms[0][0] if terms[0][1] else Apply("neg", (terms[0][0],))
    for node, positive in terms[1:]:
        total = Apply("+" if positive else "-", (total, node))
    return total
