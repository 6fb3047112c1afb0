"""Logarithms of expressions whose own values would round to 0 or 1, or overflow, long before their logs do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from virdsl.evaluation.fields import Array, Field, combine
from virdsl.evaluation.interpreter import Interpreter, Scope
from virdsl.language.graph.nodes import Apply, Node, Number, Total


def _log_rest(log_p: Array) -> Array:
    return np.where(log_p > -np.log(2), np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))


def _log_icloglog(x: Array) -> Array:
    return np.where(x < -40, x, _log_rest(-np.exp(x)))


# log f(x) and log(1 - f(x))
_LINKS: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "exp": (np.positive, _log_rest),
    "expit": (special.log_expit, lambda x: special.log_expit(-x)),
    "Phi": (special.log_ndtr, lambda x: special.log_ndtr(-x)),
    "icloglog": (_log_icloglog, lambda x: -np.exp(x)),
}
_OF_LOGS: dict[str, Callable[[Array, Array], Array]] = {"*": np.add, "/": np.subtract, "+": np.logaddexp}


@dataclass(frozen=True)
class Logs:
    """Call under `np.errstate`."""

    interpreter: Interpreter

    def of(self, node: Node, scope: Scope) -> Field:
        node, scope = self.interpreter.unfold(node, scope)
        match node:
            case Apply(function, (x,)) if function in _LINKS:
                return self._value(_LINKS[function][0], x, scope)
            case Apply(function, (a, b)) if function in _OF_LOGS:
                found = combine(_OF_LOGS[function], self.of(a, scope), self.of(b, scope))
            case Apply("-", (Number(1), p)):
                found = self.of_rest(p, scope)
            case Apply("**", (base, power)):
                found = combine(np.multiply, self.of(base, scope), self._value(np.positive, power, scope))
            case Apply("where", (condition, a, b)):
                test = self._value(np.positive, condition, scope)
                found = combine(lambda c, a, b: np.where(c, a, b) + 0 * c, test, self.of(a, scope), self.of(b, scope))
            case Total(loop, body) if self._is_exp(body, scope | (inner := self.interpreter.scope([loop]))):
                terms = combine(lambda k, x: 0 * k + x, inner[loop.serial], self.of(body, scope | inner))
                kept = tuple(dim for dim in terms.dims if dim != loop.serial)
                found = Field(np.logaddexp.reduce(terms.along((loop.serial, *kept))), kept)
            case _:
                return self._value(np.log, node, scope)
        return self._or_plain(found, np.log, node, scope)

    def of_rest(self, node: Node, scope: Scope) -> Field:
        """log(1 - node)"""
        node, scope = self.interpreter.unfold(node, scope)
        match node:
            case Apply(function, (x,)) if function in _LINKS:
                return self._value(_LINKS[function][1], x, scope)
            case Apply("-", (Number(1), p)):
                return self.of(p, scope)
            case Apply("/", (top, Apply("+", terms) as bottom)) if top in terms:
                found = combine(np.subtract, self.of(terms[terms[0] == top], scope), self.of(bottom, scope))
            case _:
                found = combine(_log_rest, self.of(node, scope))
        return self._or_plain(found, lambda p: np.log1p(-p), node, scope)

    def _is_exp(self, node: Node, scope: Scope) -> bool:
        node = self.interpreter.unfold(node, scope)[0]
        return isinstance(node, Apply) and node.function == "exp"

    def _value(self, function: Callable[[Array], Array], node: Node, scope: Scope) -> Field:
        return combine(function, self.interpreter.field(node, scope))

    def _or_plain(self, found: Field, function: Callable[[Array], Array], node: Node, scope: Scope) -> Field:
        """A negative operand has no logarithm, though the whole may."""
        if not np.isnan(found.array).any():
            return found
        return combine(lambda a, b: np.where(np.isnan(a), b, a), found, self._value(function, node, scope))
