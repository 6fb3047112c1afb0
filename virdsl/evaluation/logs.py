"""Logarithms of expressions whose own values would round to 0 or 1, or overflow, long before their logs do."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from virdsl.evaluation.fields import Array, Field, combine
from virdsl.evaluation.sparse import is_sparse
from virdsl.language.graph.nodes import Apply, Loop, Node, Number, Total

Scope = dict[int, Field]


class Evaluator(Protocol):
    """The interpreter, which itself turns here for what it has rounded away."""

    def field(self, node: Node, scope: Scope) -> Field: ...
    def unfold(self, node: Node, scope: Scope) -> tuple[Node, Scope]: ...
    def scope(self, loops: Sequence[Loop]) -> Scope: ...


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

    interpreter: Evaluator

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

    def mended(self, node: Apply, scope: Scope, operands: list[Field], plain: Field) -> Field:
        """The node's plain value, but from logs in the cells where an operand has rounded to 0, 1 or infinity."""
        if node.function not in ("log", "logit", "/", "-") or any(map(is_sparse, operands)):
            return plain
        match node:
            case Apply("log", (x,)) if np.isinf(plain.array).any():
                lost, exact = combine(np.isinf, plain), self.of(x, scope)
            case Apply("logit", (p,)) if (np.abs(plain.array) > 20).any():
                lost = combine(lambda logit: np.abs(logit) > 20, plain)
                exact = combine(np.subtract, self.of(p, scope), self.of_rest(p, scope))
            case Apply("/", (top, bottom)) if np.isinf(operands[0].array).any():
                lost = combine(np.isinf, operands[0])
                exact = combine(lambda a, b: np.exp(a - b), self.of(top, scope), self.of(bottom, scope))
            case Apply("-", (Number(1), p)) if self._is_link(p, scope) and (plain.array < 1e-9).any():
                lost, exact = combine(lambda rest: rest < 1e-9, plain), combine(np.exp, self.of_rest(p, scope))
            case _:
                return plain
        return combine(lambda plain, lost, exact: np.where(lost & ~np.isnan(exact), exact, plain), plain, lost, exact)

    def _is_link(self, node: Node, scope: Scope) -> bool:
        node = self.interpreter.unfold(node, scope)[0]
        return isinstance(node, Apply) and node.function in _LINKS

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
