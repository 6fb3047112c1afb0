"""Evaluate the graph's expressions with numpy, for one state or for many draws at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from virdsl.errors import DataError
from virdsl.evaluation.fields import DRAWS, Array, Field, combine, constant, contract, dims_of, gather
from virdsl.evaluation.logs import Logs
from virdsl.evaluation.operations import FUNCTIONS, invert
from virdsl.evaluation.recursion import fill_in_order
from virdsl.evaluation.sparse import combine_any, contract_any, gather_sparse, is_sparse, matrix_along
from virdsl.evaluation.structure import derived_cycle_of, inputs_of, is_mask
from virdsl.language.graph.nodes import (
    Apply,
    Basis,
    Define,
    Element,
    Graph,
    Inverse,
    LabelPosition,
    LogDet,
    Loop,
    Node,
    Number,
    SizeOf,
    Statement,
    Summary,
    Total,
    Variable,
)
from virdsl.language.graph.walk import descendants, log_sum_exp_of
from virdsl.runtime.sparse.matrix import SparseMatrix

Scope = dict[int, Field]  # the positions that each loop takes, by its serial


@dataclass(frozen=True)
class Part:
    """Says that the values on `axis` are a run of its `total` rows, which `before` rows precede."""

    axis: str
    before: int
    total: int


class Interpreter:
    """A value with one more axis than its variable holds draws along the first. Call under `np.errstate`.

    Derived variables are computed when first read. `peak` is the size of the largest array of draws so far, from
    which a caller can tell how many draws or rows fit in memory at once.
    """

    def __init__(
        self, graph: Graph, values: Mapping[str, Any], sizes: Mapping[str, int], labels: Mapping[str, Sequence[str]]
    ) -> None:
        self.graph, self.values, self.sizes, self.labels = graph, dict(values), sizes, labels
        self.peak = 1
        self.part: Part | None = None

    def given(self, values: Mapping[str, Any]) -> Interpreter:
        """A new interpreter that also knows `values`. It keeps the derived variables that do not depend on them."""
        kept = {
            name: value
            for name, value in self.values.items()
            if (variable := self.graph.variables.get(name)) is None
            or variable.role != "derived"
            or values.keys().isdisjoint(inputs_of(self.graph, variable.statements))
        }
        return Interpreter(self.graph, {**kept, **values}, self.sizes, self.labels)

    def size(self, axis: str) -> int:
        if axis in self.sizes:
            return self.sizes[axis]
        if (literal := self.graph.axes.get(axis)) is not None:
            return literal
        if axis in self.graph.variables:
            return int(self.array(axis))
        raise DataError(f"The size {axis} is not known. Give it with the data, as in {axis}=100.")

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.size(axis) for axis in self.graph.variables[name].axes)

    def array(self, name: str) -> Array:
        return np.asarray(self.stored(name))

    def stored(self, name: str) -> Any:
        """As `array`, but a sparse matrix stays so."""
        if name not in self.values:
            self.values[name] = self._compute(self.graph.variables[name])
        value = self.values[name]
        if hasattr(value, "tocsr"):
            return SparseMatrix(value)
        return value if isinstance(value, SparseMatrix) else np.asarray(value)

    def has_draws(self, name: str) -> bool:
        variable = self.graph.variables[name]
        return variable.role != "statistic" and self.stored(name).ndim > len(variable.axes)

    def draws(self, name: str) -> Array:
        """The variable with a leading axis of draws, of length 1 if it has none."""
        return self.array(name) if self.has_draws(name) else self.array(name)[None]

    def positions(self, loop: Loop) -> Array:
        if (part := self.part) and loop.last == SizeOf(part.axis):
            return part.before + np.arange(1.0, self.size(part.axis) + 1)
        first, last = (round(float(self.field(end, {}).array)) for end in (loop.first, loop.last))
        return np.arange(first, last + 1, dtype=float)

    def scope(self, loops: Sequence[Loop], held: Mapping[Loop, int] | None = None) -> Scope:
        held = held or {}
        return {
            loop.serial: Field(np.array([float(held[loop])]) if loop in held else self.positions(loop), (loop.serial,))
            for loop in loops
        }

    def spread(self, node: Node, scope: Scope) -> Array:
        """The node's values with an axis of draws and then one for each loop, of length 1 where they do not vary."""
        return self.field(node, scope).along((DRAWS, *scope))

    def cells(self, element: Element, scope: Scope) -> tuple[Any, ...]:
        """The index that picks `element`, for each value of the loops, from an array with an axis of draws."""
        extent = tuple(positions.array.size for positions in scope.values())
        indices = (index.along(tuple(scope)).astype(np.intp) - 1 for index in self._indices(element, scope))
        return (slice(None), *(np.broadcast_to(index, extent) for index in indices))

    def _indices(self, element: Element, scope: Scope) -> list[Field]:
        """Positions in the array that is at hand."""
        indices = [self.field(index, scope) for index in element.indices]
        for place, axis in enumerate(self.graph.variables[element.name].axes):
            if self.part and axis == self.part.axis:
                indices[place] = Field(indices[place].array - self.part.before, indices[place].dims)
        return indices

    def unfold(self, node: Node, scope: Scope, once: bool = False) -> tuple[Node, Scope]:
        """Look through elements of derived variables that one plain statement defines."""
        while isinstance(node, Element) and (definition := self._plain_definition(self.graph.variables[node.name])):
            indices = zip(definition.target.indices, node.indices, strict=True)
            scope = {loop.serial: self.field(index, scope) for loop, index in indices if isinstance(loop, Loop)}
            node = definition.value
            if once:
                break
        return node, scope

    def _plain_definition(self, variable: Variable) -> Define | None:
        """The statement that defines the whole of a derived variable at once, with a loop for each axis."""
        if variable.role != "derived" or len(variable.statements) != 1 or derived_cycle_of(self.graph, variable.name):
            return None
        (only,) = variable.statements
        extent = tuple(self.positions(index).size for index in only.target.indices if isinstance(index, Loop))
        return only if isinstance(only, Define) and extent == self.shape(variable.name) else None

    def field(self, node: Node, scope: Scope) -> Field:
        result = self._field(node, scope)
        if DRAWS in result.dims:
            self.peak = max(self.peak, result.array.size)
        return result

    def _field(self, node: Node, scope: Scope) -> Field:
        match node:
            case Number():
                return constant(node.value)
            case SizeOf():
                return constant(self.part.total if self.part and self.part.axis == node.axis else self.size(node.axis))
            case Loop():
                return scope[node.serial]
            case LabelPosition():
                return constant(self._label_position(node))
            case Element():
                array, indices = self.stored(node.name), self._indices(node, scope)
                if isinstance(array, SparseMatrix):
                    return gather_sparse(array, indices)
                if self.has_draws(node.name):
                    if len(array) == 1 and any(DRAWS in index.dims for index in indices):
                        array = array[0]
                    else:
                        indices.insert(0, Field(np.arange(1, len(array) + 1), (DRAWS,)))
                picked = gather(array, indices)
                return Field(picked.array.astype(float, copy=False), picked.dims)
            case Apply("*", arguments) if any(map(is_mask, arguments)):
                other, mask = sorted(arguments, key=is_mask)
                # What a mask switches off may be NaN: a missing cell, or an element that is yet to be filled.
                return combine(FUNCTIONS["where"], self.field(mask, scope), self.field(other, scope), constant(0))
            case Apply() if found := log_sum_exp_of(node):
                return self._log_sum_exp(*found, scope)
            case Apply():
                operands = [self.field(item, scope) for item in node.arguments]
                return Logs(self).mended(node, scope, operands, combine_any(FUNCTIONS[node.function], *operands))
            case Total():
                return self._total(node.body, node.loop.serial, {**scope, **self.scope([node.loop])})
            case Inverse():
                return self._inverse(node, scope)
            case Basis():
                from virdsl.runtime.statistics import spline_basis

                x = self.field(node.x, scope)
                basis = spline_basis(x.array, self.array(node.knots))
                return gather(basis, [*_whole(x.dims, x.array.shape), self.field(node.index, scope)])

    def _label_position(self, node: LabelPosition) -> int:
        labels = self.labels.get(node.axis, ())
        if node.label not in labels:
            shown = ", ".join(labels[:10]) or "none"
            raise DataError(f'The model uses the label "{node.label}", which {node.axis} lacks. Its labels: {shown}.')
        return labels.index(node.label) + 1

    def _total(self, body: Node, dim: int, scope: Scope) -> Field:
        if isinstance(body, Apply) and body.function in ("+", "-"):
            return combine(FUNCTIONS[body.function], *(self._total(term, dim, scope) for term in body.arguments))
        total = contract_any(self._factors(body, scope), dim, scope[dim].array.size)
        if any(map(is_mask, descendants(body))) and np.isnan(total.array).any():
            return contract([self.field(body, scope)], dim, scope[dim].array.size)
        return total

    def _log_sum_exp(self, loop: Loop, exponent: Node, scope: Scope) -> Field:
        inner = self.scope([loop])
        terms = combine(
            lambda k, x: np.broadcast_arrays(k, x)[1], inner[loop.serial], self.field(exponent, scope | inner)
        )
        kept = tuple(dim for dim in terms.dims if dim != loop.serial)
        return Field(np.asarray(np.logaddexp.reduce(terms.along((loop.serial, *kept)), axis=0)), kept)

    def _factors(self, node: Node, scope: Scope) -> list[Field]:
        match node:
            case Apply("*", arguments):
                return [factor for item in arguments for factor in self._factors(item, scope)]
            case Apply("/", (top, bottom)):
                return [*self._factors(top, scope), combine(np.reciprocal, self.field(bottom, scope))]
            case Apply("neg", (inner,)):
                return [constant(-1), *self._factors(inner, scope)]
        return [self.field(node, scope)]

    def _inverse(self, node: Inverse, scope: Scope) -> Field:
        square = self.scope([node.row, node.column])
        body = self.field(node.body, {**scope, **square})
        batch = tuple(dim for dim in dims_of([body]) if dim not in square)
        matrices = body.along((*batch, *square))
        order = square[node.row.serial].array.size
        matrices = np.broadcast_to(matrices, (*matrices.shape[:-2], order, order))
        if isinstance(node, LogDet):
            return Field(np.asarray(np.linalg.slogdet(matrices)[1]), batch)
        inverse = invert(matrices)
        return gather(inverse, [*_whole(batch, inverse.shape[:-2]), *(self.field(index, scope) for index in node.at)])

    def _compute(self, variable: Variable) -> Any:
        if variable.role == "derived":
            return self._derive(variable)
        if variable.role == "statistic" and isinstance(statement := variable.statements[0], Summary):
            return self._statistic(statement)
        if variable.default is not None:
            return np.asarray(variable.default, dtype=float)
        raise DataError(f"A value of {variable.name} is needed here, and none was given.")

    def _statistic(self, summary: Summary) -> Array:
        scope = self.scope([summary.over, *summary.loops])
        extent = [positions.array.size for positions in scope.values()]
        column = np.broadcast_to(self.spread(summary.value, scope)[0], extent)
        if summary.function != "mean" and len(column) < 2:
            raise DataError(f"There are too few rows for {summary.target.name}. Give at least two.")
        if summary.size is not None:
            from virdsl.runtime.statistics import spline_knots

            return np.asarray(spline_knots(column, round(float(self.field(summary.size, {}).array))))
        return np.asarray(column.mean(axis=0) if summary.function == "mean" else column.std(axis=0, ddof=1))

    def _derive(self, variable: Variable) -> Any:
        counts = [len(self.array(name)) for name in inputs_of(self.graph, variable.statements) if self.has_draws(name)]
        shape = (max(counts, default=1), *self.shape(variable.name))
        if members := derived_cycle_of(self.graph, variable.name):
            arrays = {name: np.full((shape[0], *self.shape(name)), np.nan) for name in members}
            self.values |= arrays
            fill_in_order(self, arrays, self.define)
            self.values |= {name: array if counts else array[0] for name, array in arrays.items()}
            return self.values[variable.name]
        if definition := self._plain_definition(variable):
            loops = [index for index in definition.target.indices if isinstance(index, Loop)]
            scope = self.scope(loops)
            field = self.field(definition.value, scope)
            if is_sparse(field) and not counts and len(scope) == 2:
                return matrix_along(field, tuple(scope))
            array = np.broadcast_to(field.along((DRAWS, *scope)), shape)
        else:
            array = np.full(shape, np.nan)
            for statement in variable.statements:
                self.define(statement, {}, array)
        return array if counts else array[0, ...]

    def define(self, statement: Statement, held: Mapping[Loop, int], array: Array) -> bool:
        """Write a definition's values into `array`, which has an axis of draws, and say whether all are numbers."""
        assert isinstance(statement, Define)
        scope = self.scope(statement.loops, held)
        cells, value = self.cells(statement.target, scope), self.spread(statement.value, scope)
        active = np.True_ if statement.guard is None else self.spread(statement.guard, scope) != 0
        array[cells] = value if active.all() else np.where(active, value, array[cells])
        return not (active & np.isnan(value)).any()


def _whole(dims: Sequence[int], shape: Sequence[int]) -> list[Field]:
    return [Field(np.arange(1, length + 1), (dim,)) for dim, length in zip(dims, shape, strict=True)]


def evaluate_node(
    node: Node,
    loops: Sequence[Loop],
    graph: Graph,
    values: Mapping[str, Any],
    sizes: Mapping[str, int],
    labels: Mapping[str, Sequence[str]],
    sparse: bool = False,
    part: Part | None = None,
) -> Array:
    """A read-only array with one axis for each loop, after an axis of draws if a value that it reads has one.

    If `sparse`, it may be a `SparseMatrix`.
    """
    interpreter = Interpreter(graph, values, sizes, labels)
    interpreter.part = part
    with np.errstate(all="ignore"):
        scope = interpreter.scope(loops)
        field = interpreter.field(node, scope)
    if sparse and is_sparse(field) and set(field.dims) == set(scope):
        return cast(Array, matrix_along(field, tuple(scope)))
    array = field.along((DRAWS, *scope))
    array = np.broadcast_to(array, (len(array), *(positions.array.size for positions in scope.values())))
    return array if DRAWS in field.dims else array[0, ...]


def evaluate_variable(
    graph: Graph, name: str, values: Mapping[str, Any], sizes: Mapping[str, int], labels: Mapping[str, Sequence[str]]
) -> Array:
    """The variable's values, after an axis of draws if a value that it reads has one. It may be a read-only view."""
    with np.errstate(all="ignore"):
        return Interpreter(graph, values, sizes, labels).array(name)
