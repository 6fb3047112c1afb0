"""The least and the most that an expression can be in each cell, given the data, whatever its unknowns are.

The range may be too wide but is never too narrow. An open end is a number just inside it, so that 0 is in the range
only if the expression can really be 0.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from virdsl.data.checks.inspection import Inspector, free_loops
from virdsl.data.tables.table import Array
from virdsl.evaluation.fields import Field, combine, constant, contract
from virdsl.evaluation.interpreter import Interpreter, Scope
from virdsl.evaluation.operations import COMPARISONS
from virdsl.language.distributions import DISTRIBUTIONS
from virdsl.language.graph.nodes import Apply, Define, Draw, Element, Loop, Node, Number, Statement, Total
from virdsl.runtime.checks import NEAREST_ONE

Ends = tuple[Field, Field]
TINY, HUGE = 1e-50, 1e50
MOST_TERMS = 2_000_000  # of a sum, beyond which it is taken to be anything

_ANY, _POSITIVE, _CHANCE = (-HUGE, HUGE), (TINY, HUGE), (TINY, NEAREST_ONE)
_SUPPORTS = {"positive": _POSITIVE, "unit": _CHANCE, "simplex": (TINY, 1.0), "binary": (0.0, 1.0)}
_SUPPORTS |= {"nonnegative": (0.0, HUGE), "count": (0.0, HUGE), "counts": (0.0, HUGE), "category": (1.0, HUGE)}
_RANGES = {"exp": _POSITIVE, "expit": _CHANCE, "Phi": _CHANCE, "icloglog": _CHANCE, "abs": (0.0, HUGE)}
_RANGES |= dict.fromkeys(COMPARISONS, (0.0, 1.0))
_MONOTONE: dict[str, Callable[..., Any]] = {  # in each operand, so that the extremes are at the corners
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "neg": np.negative,
    "min": np.minimum,
    "max": np.maximum,
}


class Reach:
    def __init__(self, inspector: Inspector) -> None:
        data, self.inspector = inspector.dataset, inspector
        self.interpreter = Interpreter(inspector.graph, data.values, data.sizes, data.labels)
        self.interpreter.part = inspector.part
        self.variables: dict[str, tuple[float, float]] = {}

    @np.errstate(all="ignore")
    def of(self, node: Node, loops: Sequence[Loop]) -> tuple[Array, Array]:
        """Each has an axis for each loop, and NaN where the expression reads a missing cell."""
        scope = self.interpreter.scope(loops)
        shape = tuple(positions.array.size for positions in scope.values())
        low, high = (np.broadcast_to(end.along(tuple(scope)), shape) for end in self._ends(node, scope))
        return low, high

    def _ends(self, node: Node, scope: Scope) -> Ends:
        if self.inspector.known(node):
            value = self.interpreter.field(node, scope)
            return value, value
        match node:
            case Element(name, indices):
                known = self.inspector.known(*indices)  # those of what it is defined as may not be
                inner = self.interpreter.unfold(node, scope, once=True) if known else (node, scope)
                return _fixed(self.of_variable(name)) if inner[0] is node else self._ends(*inner)
            case Total(loop, body):
                inner_scope = scope | self.interpreter.scope([loop])
                if np.prod([inner_scope[each.serial].array.size for each in free_loops(body)]) <= MOST_TERMS:
                    length = inner_scope[loop.serial].array.size
                    low, high = (contract([end], loop.serial, length) for end in self._ends(body, inner_scope))
                    return low, high
            case Apply(function, arguments):
                return self._apply(function, arguments, scope)
        return _fixed(_ANY)

    def _apply(self, function: str, arguments: Sequence[Node], scope: Scope) -> Ends:
        if function in _RANGES:
            return _fixed(_RANGES[function])
        if function not in (*_MONOTONE, "/", "**", "sqrt", "where"):
            return _fixed(_ANY)
        ends = [self._ends(argument, scope) for argument in arguments]
        match function, arguments:
            case "where", _:
                return _corners(np.where, _truth(ends[0]), *ends[1:])
            case "/", _:
                return _where(_truth(ends[1])[0], _corners(np.divide, *ends), _ANY)
            case "sqrt", _:
                return _where(_not_negative(ends[0]), _corners(np.sqrt, *ends), (0.0, HUGE))
            case "**", (_, power):
                even = isinstance(power, Number) and power.value % 2 == 0
                other = (0.0, HUGE) if even else _ANY
                return _where(_not_negative(ends[0]), _corners(np.power, *ends), other)
        return _corners(_MONOTONE[function], *ends)

    def of_variable(self, name: str) -> tuple[float, float]:
        """Over all its cells."""
        if name not in self.variables:
            self.variables[name] = _ANY  # for a variable that reads itself
            if pieces := [self._of_statement(each) for each in self.inspector.graph.variables[name].statements]:
                self.variables[name] = min(low for low, _ in pieces), max(high for _, high in pieces)
            elif name in self.inspector.dataset.values:
                values = self.interpreter.array(name)
                self.variables[name] = values.min(initial=HUGE), values.max(initial=-HUGE)
        return self.variables[name]

    def _of_statement(self, statement: Statement) -> tuple[float, float]:
        if isinstance(statement, Define):
            return self._hull(statement.value)
        if not isinstance(statement, Draw) or self.inspector.graph.variables[statement.target.name].observed:
            return _ANY
        distribution = DISTRIBUTIONS[statement.distribution]
        low, high = _SUPPORTS.get(distribution.support, _ANY)
        own: list[Any] = [statement.arguments[name] for name in distribution.bounds or ()] or [None, None]
        for lower, upper in (own, (statement.lower, statement.upper)):
            low = low if lower is None else max(low, self._hull(lower)[0] or TINY)
            high = high if upper is None else min(high, self._hull(upper)[1] * NEAREST_ONE)
        return low, high

    def _hull(self, node: Node) -> tuple[float, float]:
        low, high = self.of(node, list(free_loops(node)))
        return _ANY if np.isnan(low).any() or not low.size else (float(low.min()), float(high.max()))


def _fixed(ends: tuple[float, float]) -> Ends:
    return constant(ends[0]), constant(ends[1])


def _corners(function: Callable[..., Any], *operands: Ends) -> Ends:
    choices = (ends[:1] if ends[0] is ends[1] else ends for ends in operands)
    low, *others = (combine(function, *corner) for corner in itertools.product(*choices))
    high = low
    for other in others:
        low, high = combine(np.minimum, low, other), combine(np.maximum, high, other)
    return low, high


def _not_negative(ends: Ends) -> Field:
    return combine(lambda low: low >= 0, ends[0])


def _truth(ends: Ends) -> Ends:
    """Whether a condition surely holds, and whether it may."""
    return combine(lambda a, b: (a > 0) | (b < 0), *ends), combine(lambda a, b: (a != 0) | (b != 0), *ends)


def _where(holds: Field, ends: Ends, other: tuple[float, float]) -> Ends:
    low, high = (combine(np.where, holds, end, constant(value)) for end, value in zip(ends, other, strict=True))
    return low, high
