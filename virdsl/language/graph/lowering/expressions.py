"""Lower expressions and ranges: each becomes an array with named axes whose elements are scalar nodes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

from virdsl.language.graph.lowering import functions, statistics
from virdsl.language.graph.lowering.context import ONE, Context, Indices, Scope, ShapeUnknown, Tensor, scalar
from virdsl.language.graph.lowering.indexing import select
from virdsl.language.graph.lowering.masks import made_safe
from virdsl.language.graph.lowering.symbols import literal_size
from virdsl.language.graph.nodes import Apply, Element, LabelPosition, Loop, Node, Number, SizeOf, Total
from virdsl.language.graph.positions import extreme, has_whole_numbers, is_position, linear, to_node
from virdsl.language.graph.walk import loops_in
from virdsl.language.syntax import tree
from virdsl.language.syntax.limits import MAX_AXES
from virdsl.language.syntax.problems import AlreadyReported


@dataclass(frozen=True)
class Repetition:
    """Loops over fixed ranges. If a range as written depends on another loop or on data, `mask` picks out that part."""

    scope: Scope
    loops: tuple[Loop, ...]
    mask: Node | None


class Lowering:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.symbols = context.symbols

    def lower(self, expression: tree.Expression, scope: Scope) -> Tensor:
        match expression:
            case tree.Numeral():
                return scalar(Number(expression.value))
            case tree.Name():
                return self._name(expression, scope)
            case tree.Operation():
                return self._operation(expression, scope)
            case tree.Indexed():
                return self._indexed(expression, scope)
            case tree.Call():
                return self._call(expression, scope)
            case tree.Reduction():
                return self._sum(expression, scope)
            case tree.End() if scope.end:
                return scalar(SizeOf(scope.end))
            case tree.Label():
                raise expression.place.error(
                    "A quoted label is not a number.", 'Use it as an index, `a["A"]`, or in a test, `g[n] == "A"`.'
                )
        raise expression.place.error(
            f"`{expression.place.text}` has a meaning only as an index.", "Elsewhere, write the name of the size."
        )

    def _name(self, name: tree.Name, scope: Scope) -> Tensor:
        text = name.text
        if text in scope.loops:
            if text in self.symbols and scope.end is None:
                raise name.place.error(
                    f"`{text}` could mean the loop variable or the variable of that name.", "Rename the loop variable."
                )
            return scalar(scope.loops[text])
        if text in self.symbols.sizes:
            return scalar(SizeOf(text))
        if text not in self.context.shapes:
            raise AlreadyReported if text in self.context.failed else ShapeUnknown
        shape = self.context.shapes[text]
        return Tensor(shape.axes, lambda indices: Element(text, indices), shape.values_on)

    def _indexed(self, indexed: tree.Indexed, scope: Scope) -> Tensor:
        selected = select(self.lower(indexed.array, scope), indexed, scope, self.context, self.lower)
        if len(selected.axes) > MAX_AXES:
            raise indexed.place.error(f"This array has more than {MAX_AXES} axes.", "Index some of them with loops.")
        return selected

    def _operation(self, operation: tree.Operation, scope: Scope) -> Tensor:
        parts = operation.operands
        if operation.operator in ("==", "!=") and any(isinstance(part, tree.Label) for part in parts):
            operands = self._label_test(parts, scope)
        else:
            operands = [(self.lower(part, scope), part.place) for part in parts]
        if operation.operator == "@":
            return functions.matrix_product(operands[0], operands[1], operation.place, self.context)
        return functions.elementwise(operation.operator, operands, operation.place, self.context)

    def _label_test(self, parts: tuple[tree.Expression, ...], scope: Scope) -> list[functions.Operand]:
        other, label = parts if isinstance(parts[1], tree.Label) else parts[::-1]
        assert isinstance(label, tree.Label)
        value = self.lower(other, scope)
        axis = value.values_on
        if isinstance(other, tree.Name) and other.text in scope.loops:
            axis = scope.axes.get(scope.loops[other.text])
        if axis is None:
            raise other.place.error(
                f"`{other.place.text}` is compared with a label, but it is not declared as labels.",
                "Declare it with `in`, as in `data g[N] in J`.",
            )
        return [(value, other.place), (scalar(LabelPosition(axis, label.text)), label.place)]

    def _call(self, call: tree.Call, scope: Scope) -> Tensor:
        name = call.function.text
        parts = [argument.value for argument in call.arguments]
        if name in ("mean", "sd"):
            return statistics.column_statistic("sd" if name == "sd" else "mean", call, scope, self.context, self.lower)
        if name == "bspline":
            return statistics.spline_basis(call, self._axis(parts[1], scope), scope, self.context, self.lower)
        if name == "eye":
            return functions.identity(self._axis(parts[0], scope))
        operands = [(self.lower(part, scope), part.place) for part in parts]
        if name == "softmax":
            return functions.softmax(operands[0], self.context)
        if name in ("diag", "sum", "prod", "transpose", "inv", "logdet"):
            return functions.array_function(name, operands[0], self.context)
        return functions.elementwise(name, operands, call.place, self.context)

    def _axis(self, size: tree.Expression, scope: Scope) -> str:
        if isinstance(size, tree.Numeral):
            return literal_size(size)
        if isinstance(size, tree.Name) and size.text in self.symbols.sizes and size.text not in scope.loops:
            return size.text
        raise size.place.error(
            f"`{size.place.text}` is not a size.", "Name an axis of the data or a const. A range is written `1..T - 1`."
        )

    def _sum(self, reduction: tree.Reduction, scope: Scope) -> Tensor:
        repetition = self.repeat(reduction.ranges, scope, (reduction.body,))
        body = self.lower(reduction.body, repetition.scope)

        def summed(total: Node) -> Node:
            if mask := repetition.mask:
                total = Apply("*", (mask, made_safe(total, mask, self.context)))
            for loop in reversed(repetition.loops):
                total = Total(loop, total)
            return total

        def at(indices: Indices) -> Node:
            if reduction.function.text == "sum":
                return summed(body.at(indices))
            return functions.product_of(lambda part: summed(Apply(part, (body.at(indices),))))

        return Tensor(body.axes, at)

    def repeat(self, ranges: tuple[tree.Range, ...], scope: Scope, uses: tuple[tree.Expression, ...]) -> Repetition:
        """`uses` holds the expressions in which the loops are used."""
        loops: list[Loop] = []
        tests: list[Node] = []
        for each in ranges:
            name = each.variable.text
            if name in scope.loops or name in self.symbols.sizes:
                kind = "a loop variable here" if name in scope.loops else "a size"
                raise each.variable.place.error(f"`{name}` is already {kind}.", "Give this loop another name.")
            axes = dict(scope.axes)
            if each.first is None:
                axis = self._axis(each.last, scope)
                loop = self.context.loop(name, ONE, SizeOf(axis))
                axes[loop] = axis
            else:
                first, last = self._range_end(each.first, scope), self._range_end(each.last, scope)
                widest = [
                    self._room_for(each, uses)[highest] if _is_data(end) else _widest(end, bool(highest))
                    for highest, end in enumerate((first, last))
                ]
                loop = self.context.loop(name, *widest)
                ends = ((">=", first), ("<=", last))
                tests += [Apply(sign, (loop, end)) for sign, end in ends if loops_in(end) or _is_data(end)]
                if isinstance(first, Number) and isinstance(last, Number) and first.value > last.value:
                    raise each.place.error("This range is empty.", "Ranges count upwards, and include both ends.")
            loops.append(loop)
            scope = Scope({**scope.loops, name: loop}, axes, scope.end)
        return Repetition(scope, tuple(loops), reduce(lambda a, b: Apply("*", (a, b)), tests) if tests else None)

    def _range_end(self, end: tree.Expression, scope: Scope) -> Node:
        value = self.lower(end, scope)
        node = value.at(self.context.whole_loops(value.axes))
        plain = is_position(node, self.context.numbers)
        if value.axes or (plain and not has_whole_numbers(node)):
            raise end.place.error(
                "The end of a range must be one whole number.", "Index any array in it, as in `1..last[i]`."
            )
        return node if plain else Apply("range_end", (node,))

    def _room_for(self, loop: tree.Range, uses: tuple[tree.Expression, ...]) -> tuple[Node, Node]:
        """The widest that a range can be whose end is data: that which keeps it on an axis that it indexes."""
        found = []
        for part in (part for use in uses for part in tree.descendants(use) if isinstance(part, tree.Indexed)):
            shape = self.context.shapes.get(part.array.place.text)
            for index, axis in zip(part.indices, shape.axes if shape else (), strict=False):
                if (offset := _offset_from(loop.variable.text, index)) is not None:
                    found.append((part is not uses[0] and offset != 0, offset, axis))
        left = uses[0].array.place.text if isinstance(uses[0], tree.Indexed) else ""
        if not found and left in self.symbols.relations and left not in self.context.shapes:
            return ONE, Number(0.0)  # its axes are still being found, from its other pieces
        if not found:
            raise loop.place.error(
                f"This range ends on data, so `{loop.variable.text}` must index an array, whose axis limits it.",
                "Or run to a size, and pick out the part you want with `where(t <= last, ..., 0)`.",
            )
        _, offset, axis = min(found, key=lambda use: use[0])
        return Number(1 - offset), to_node({SizeOf(axis): 1, None: -offset})


def _offset_from(loop: str, index: tree.Expression) -> float | None:
    """The c of an index that is `loop + c`."""
    match index:
        case tree.Name(text=text) if text == loop:
            return 0.0
        case tree.Operation(_, "+" | "-" as sign, (tree.Name(text=text), tree.Numeral(value=value))) if text == loop:
            return value if sign == "+" else -value
    return None


def _is_data(end: Node) -> bool:
    return isinstance(end, Apply) and end.function == "range_end"


def _widest(end: Node, highest: bool) -> Node:
    return to_node(extreme(linear(end), highest)) if loops_in(end) else end
