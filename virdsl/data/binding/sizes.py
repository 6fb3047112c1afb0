"""The length of each axis, and where it came from."""

from __future__ import annotations

from dataclasses import dataclass, field

from virdsl.data.binding.fields import declared
from virdsl.errors import DataError
from virdsl.language.graph.nodes import Apply, Element, Graph, SizeOf, SizeRule, Variable
from virdsl.language.graph.size_rules import implied_sizes
from virdsl.language.graph.walk import nodes_in, statements_of


@dataclass
class Sizes:
    graph: Graph
    lengths: dict[str, int] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)
    rules: tuple[SizeRule, ...] = ()

    def fix(self, axis: str, length: int, reason: str) -> None:
        """`reason` is a clause such as "y has 5 rows"."""
        is_new = axis not in self.lengths
        self.reasons.setdefault(axis, reason)
        if self.lengths.setdefault(axis, length) != length:
            hint = self._transposed(axis, length) or self._settable(axis, length)
            raise DataError(f"The sizes of {axis} disagree: {self.reasons[axis]}, but {reason}.{hint}")
        for implied in implied_sizes(self.rules, self.lengths) if is_new else ():
            self.fix(*implied)

    def fix_from(self, variable: Variable, shape: tuple[int, ...], skip: set[int]) -> None:
        self.shapes[variable.name] = shape
        for number, (axis, length) in enumerate(zip(variable.axes, shape, strict=True)):
            if number not in skip:
                unit = ("row", "column")[number] if len(shape) == 2 else "value" if len(shape) == 1 else "position"
                along = f" along axis {number + 1}" if len(shape) > 2 else ""
                self.fix(axis, length, f"{declared(variable)} has {length} {unit}{'s' * (length != 1)}{along}")

    def _transposed(self, axis: str, length: int) -> str:
        rivals = {length, self.lengths[axis]}
        for name, shape in self.shapes.items():
            axes = self.graph.variables[name].axes
            if len(shape) == 2 and axis in axes and set(shape) == rivals and axes[0] != axes[1]:
                return f" {name} is {shape[0]} × {shape[1]}: is it transposed? The model wants {axes[0]} × {axes[1]}."
        return ""

    def _settable(self, axis: str, length: int) -> str:
        if self.reasons[axis].startswith("const"):
            return f" To change the const, use --set {axis}={length}."
        return ""

    def require_all(self) -> None:
        follow = {rule.axis for rule in self.rules if rule.default or not rule.axis.isidentifier()}
        if unknown := [axis for axis in self.graph.axes if axis not in self.lengths and axis not in follow]:
            flags = " ".join(f"--set {axis}=10" for axis in unknown)
            mapping = ", ".join(f'"{axis}": 10' for axis in unknown)
            raise DataError(
                f"Nothing fixes the size of {', '.join(unknown)}. Use {flags}, or give the data as {{{mapping}}}."
                + self._labels_advice(unknown)
            )

    def _labels_advice(self, unknown: list[str]) -> str:
        for node in (node for statement in statements_of(self.graph) for node in nodes_in(statement)):
            match node:
                case Apply("index", (Element(name), SizeOf(axis))) if axis in unknown:
                    line = f"data {declared(self.graph.variables[name])} in {axis}"
                    return f" If {name} holds labels, declare it as `{line}`."
        return ""
