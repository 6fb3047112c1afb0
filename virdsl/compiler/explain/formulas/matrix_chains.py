"""Write a sum of products as a chain of matrices.

Indices are the vertices of a graph. A factor with two of them is an edge, and a factor with one is a weight.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from virdsl.compiler.explain.display.tree import IDENTITY, ONES, Node, apply, elementwise, times
from virdsl.language.algebra.build import split_power
from virdsl.language.algebra.expr import Add, Call, Delta, Expr, Index, Ref, Sum

# Writes one factor as a vector or a matrix along the given indices.
Form = Callable[[Expr, tuple[Index, ...]], Node]


class NoMatrixForm(Exception):
    """The expression needs its indices."""


@dataclass(frozen=True, eq=False)
class _Edge:
    ends: tuple[Index, ...]
    matrix: Callable[[tuple[Index, ...]], Node]
    factor: Expr | None = None

    def beyond(self, index: Index) -> Index:
        return self.ends[self.ends[0] == index]


class Network:
    def __init__(
        self, factors: Sequence[Expr], summed: Sequence[Index], axes: tuple[Index, ...], form: Form, listed: Form
    ) -> None:
        """`listed` is like `form`, but lists the elements of a vector that has no matrix form."""
        self.summed, self.axes, self.form, self.listed = list(summed), axes, form, listed
        self.weights: dict[Index, list[Expr | Node]] = {index: [] for index in (*axes, *summed)}
        self.edges: list[_Edge] = []
        for factor in factors:
            ends = tuple(index for index in factor.free if index in self.weights)
            if len(ends) > 2:
                raise NoMatrixForm
            if len(ends) == 2:
                self.edges.append(_Edge(ends, partial(form, factor), factor))
            else:
                self.weights[ends[0]].append(factor)

    def written(self) -> Node:
        while self._remove_leaf() or self._remove_link():
            pass
        if not self.axes:
            return self._scalar()
        if self.summed:
            raise NoMatrixForm
        if len(self.axes) == 2:
            return self._matrix(*self.axes)
        return self._vector(self.axes[0]) if self.weights[self.axes[0]] else ONES

    def _touching(self, index: Index) -> list[_Edge]:
        return [edge for edge in self.edges if index in edge.ends]

    def _vectors(self, index: Index, form: Form | None = None) -> list[Node]:
        form = form or self.form
        return [weight if isinstance(weight, Node) else form(weight, (index,)) for weight in self.weights[index]]

    def _vector(self, index: Index) -> Node:
        if not self.weights[index]:
            raise NoMatrixForm
        return elementwise(self._vectors(index))

    def _diagonal(self, index: Index) -> list[Node]:
        return [apply("diag", self._vector(index))] if self.weights[index] else []

    def _remove_leaf(self) -> bool:
        for index in reversed(self.summed):
            if len(edges := self._touching(index)) == 1 and self.weights[index]:
                other = edges[0].beyond(index)
                self.weights[other].append(times(edges[0].matrix((other, index)), self._vector(index)))
                self.edges.remove(edges[0])
                self.summed.remove(index)
                return True
        return False

    def _remove_link(self) -> bool:
        for index in self.summed:
            edges = {edge.beyond(index): edge for edge in self._touching(index)}
            if len(edges) == len(self._touching(index)) == 2:
                self.edges = [edge for edge in self.edges if index not in edge.ends]
                self.edges.insert(0, _Edge(tuple(edges), partial(self._through, index, edges)))
                self.summed.remove(index)
                return True
        return False

    def _through(self, index: Index, edges: dict[Index, _Edge], ends: tuple[Index, ...]) -> Node:
        row, column = ends
        return times(edges[row].matrix((row, index)), *self._diagonal(index), edges[column].matrix((index, column)))

    def _matrix(self, row: Index, column: Index) -> Node:
        if not self.edges:
            return times(self._vector(row), apply("transpose", self._vector(column)))
        if len(self.edges) == 1 and isinstance(self.edges[0].factor, Delta):
            diagonal = self._vectors(row, self.listed) + self._vectors(column, self.listed)
            return apply("diag", elementwise(diagonal)) if diagonal else IDENTITY
        core = elementwise([edge.matrix((row, column)) for edge in self.edges])
        return times(*self._diagonal(row), core, *self._diagonal(column))

    def _scalar(self) -> Node:
        ends = tuple(self.summed)
        weights = [weight for index in ends for weight in self.weights[index]]
        if len(ends) == 1:
            if len(weights) == 1 and (root := _root(weights[0])):
                return apply("norm_squared", self.form(root, ends))
            if len(weights) == 2 and all(map(_is_linear, weights)):
                first, second = self._vectors(ends[0])
                return times(apply("transpose", first), second)
        elif len(ends) == 2 and not weights:
            if len(self.edges) == 1 and (root := _root(self.edges[0].factor)):
                return apply("frobenius_squared", self.form(root, ends))
            if len(self.edges) == 2:
                return apply("tr", times(self.edges[0].matrix(ends), self.edges[1].matrix(ends[::-1])))
        raise NoMatrixForm


def _root(factor: Expr | Node | None) -> Expr | None:
    """The x of x squared."""
    return split_power(factor)[0] if isinstance(factor, Expr) and split_power(factor)[1] == 2 else None


def _is_linear(weight: Expr | Node) -> bool:
    """Whether it reads well in an inner product."""
    if isinstance(weight, Call) and weight.function == "E":
        return _is_linear(weight.arguments[0])
    return isinstance(weight, Node | Ref | Add | Sum)
