"""Evaluate the parts of a model that the data alone decides, and trace a bad value to the user's cell."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from virdsl.data.tables.encoding import Bound
from virdsl.data.tables.table import Array
from virdsl.data.tables.wording import number_text
from virdsl.evaluation.dataset import Dataset
from virdsl.evaluation.interpreter import Interpreter, Part, evaluate_node
from virdsl.language.graph.nodes import Element, Graph, Inverse, Loop, Node, Statement, Total
from virdsl.language.graph.walk import descendants, names_in, through_derived


def free_loops(*nodes: Node) -> set[Loop]:
    below = [item for node in nodes for item in (node, *descendants(node))]
    summed = {item.loop for item in below if isinstance(item, Total)}
    summed |= {loop for item in below if isinstance(item, Inverse) for loop in (item.row, item.column)}
    return {item for item in below if isinstance(item, Loop)} - summed


def line_of(statement: Statement) -> str:
    return f"line {statement.span.line} of the model ({statement.span.text.partition('#')[0].strip()})"


@dataclass
class Inspector:
    graph: Graph
    dataset: Dataset
    bounds: dict[str, Bound]
    part: Part | None = None

    def inputs(self, node: Node) -> set[str]:
        """The variables other than derived ones that the node reads, at any remove."""
        return set(through_derived(self.graph, names_in(node)))

    def known(self, *nodes: Node) -> bool:
        return all(self.inputs(node) <= self.dataset.values.keys() for node in nodes)

    def incomplete(self, node: Node) -> bool:
        return not self.inputs(node).isdisjoint(self.dataset.missing)

    def evaluate(self, node: Node, loops: Sequence[Loop], sparse: bool = False) -> Array:
        data = self.dataset
        return evaluate_node(node, loops, self.graph, data.values, data.sizes, data.labels, sparse, self.part)

    def interpreter(self) -> Interpreter:
        interpreter = Interpreter(self.graph, self.dataset.values, self.dataset.sizes, self.dataset.labels)
        interpreter.part = self.part
        return interpreter

    def at_hand(self, name: str, cell: Iterable[Any]) -> tuple[Any, ...]:
        """Where a cell of the whole variable is in the part of it that the dataset holds."""
        pairs = zip(self.graph.variables[name].axes, cell, strict=True)
        return tuple(i - self.part.before if self.part and axis == self.part.axis else i for axis, i in pairs)

    def describe(self, element: Element, loops: Sequence[Loop], at: tuple[int, ...]) -> str:
        """A clause such as "y at row 3 is -1"."""
        return f"{self.place(element, loops, at)} is {number_text(float(self.evaluate(element, loops)[at]))}"

    def place(self, element: Element, loops: Sequence[Loop], at: tuple[int, ...]) -> str:
        cell, name = tuple(int(self.evaluate(index, loops)[at]) - 1 for index in element.indices), element.name
        if name in self.bounds:
            return self.bounds[name].place(self.at_hand(name, cell))
        axes, labels = self.graph.variables[name].axes, self.dataset.labels
        shown = (labels[a][i] if a in labels else str(i + 1) for a, i in zip(axes, cell, strict=True))
        return f"{name}[{', '.join(shown)}]" if cell else name

    def blame(self, node: Node, loops: Sequence[Loop], at: tuple[int, ...]) -> str:
        """The cells that the node reads at one value of the loops, as a sentence."""
        elements = dict.fromkeys(item for item in (node, *descendants(node)) if isinstance(item, Element))
        clauses = [self.describe(e, loops, at) for e in elements if free_loops(e) <= set(loops) and self.known(e)]
        if not clauses and elements:
            return f" It is made from {', '.join(sorted(self.inputs(node)))}."
        return f" There, {'; '.join(clauses[:3])}." if clauses else ""
