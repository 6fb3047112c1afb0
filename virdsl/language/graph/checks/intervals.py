"""The range of values that an expression can surely take, as its latent variables range over their supports.

Whatever is in doubt is left unknown, so a sound model is never refused: values that hang on data or consts, and
those in which one latent variable appears twice and may cancel.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from virdsl.language.graph.nodes import Apply, Define, Draw, Element, Graph, Node, Number, Statement, Total
from virdsl.language.graph.signatures import known_distributions
from virdsl.language.graph.walk import children

Ends = tuple[float, float]
ALL: Ends = (-math.inf, math.inf)
_SUPPORTS: dict[str, Ends] = {
    "real": ALL,
    "positive": (0, math.inf),
    "nonnegative": (0, math.inf),
    "unit": (0, 1),
    "binary": (0, 1),
    "simplex": (0, 1),
}
_INCREASING: dict[str, Callable[[float], float]] = {
    "exp": lambda x: math.exp(x) if x < 700 else math.inf,
    "log": lambda x: math.log(x) if x > 0 else -math.inf,
    "sqrt": lambda x: math.sqrt(x) if x >= 0 else -math.inf,  # the root of a negative is no scale either
    "expit": lambda x: (1 + math.tanh(x / 2)) / 2,
    "tanh": math.tanh,
    "floor": lambda x: math.floor(x) if math.isfinite(x) else x,
    "icloglog": lambda x: -math.expm1(-math.exp(min(x, 700))),
    "log1p": lambda x: math.log1p(x) if x > -1 else -math.inf,
    "expm1": lambda x: math.expm1(x) if x < 700 else math.inf,
    "log10": lambda x: math.log10(x) if x > 0 else -math.inf,
    "Phi": lambda x: math.erfc(-x / math.sqrt(2)) / 2,
    "logit": lambda x: -math.inf if x <= 0 else math.inf if x >= 1 else math.log(x / (1 - x)),
}


@dataclass(frozen=True)
class Interval:
    ends: Ends | None
    latents: frozenset[str] = frozenset()


class Intervals:
    def __init__(self, graph: Graph) -> None:
        self._variables: dict[str, Interval] = {}
        for name, variable in graph.variables.items():
            if variable.role in ("latent", "derived") and variable.statements:
                pieces = [self._of_piece(statement) for statement in variable.statements]
                ends = {piece.ends for piece in pieces}
                latents = frozenset().union(*(piece.latents for piece in pieces))
                self._variables[name] = Interval(ends.pop() if len(ends) == 1 else None, latents)

    def _of_piece(self, statement: Statement) -> Interval:
        if isinstance(statement, Define):
            return self.of(statement.value)
        assert isinstance(statement, Draw)
        distribution = known_distributions()[statement.distribution]
        ends = _SUPPORTS.get(distribution.support)
        limits = [(statement.lower, statement.upper)]
        if distribution.bounds:
            limits.append((statement.arguments[distribution.bounds[0]], statement.arguments[distribution.bounds[1]]))
        for pair in limits:
            lower, upper = (ALL if node is None else self._fixed(node) for node in pair)
            ends = (max(ends[0], lower[0]), min(ends[1], upper[1])) if ends and lower and upper else None
        return Interval(ends, frozenset([statement.target.name]))

    def _fixed(self, node: Node) -> Ends | None:
        interval = self.of(node)
        return None if interval.latents else interval.ends

    def of(self, node: Node) -> Interval:
        match node:
            case Number():
                return Interval((node.value, node.value))
            case Element():
                return self._variables.get(node.name, Interval(None))
            case Total():
                body = self.of(node.body)
                return Interval(ALL if body.ends == ALL else None, body.latents)
            case Apply("same"):
                return Interval((1, 1))  # a matrix is judged by its diagonal
        parts = [self.of(child) for child in children(node)]
        latents = frozenset().union(*(part.latents for part in parts))
        if not isinstance(node, Apply) or sum(len(part.latents) for part in parts) > len(latents):
            return Interval(None, latents)
        ends = _apply(node.function, [part.ends for part in parts], [bool(part.latents) for part in parts])
        return Interval(None if ends is None or any(map(math.isnan, ends)) else ends, latents)


def _apply(function: str, operands: list[Ends | None], random: list[bool]) -> Ends | None:
    known = [ends for ends in operands if ends]
    if function == "where":
        first, second = operands[1:]
        return (min(first[0], second[0]), max(first[1], second[1])) if first and second and any(random[1:]) else None
    if len(known) < len(operands):
        # Whatever the other operand is, it cannot tame a latent that takes every value.
        return ALL if function in ("+", "-", "*", "/") and ALL in known else None
    low, high = known[0]
    if function in _INCREASING:
        return (_INCREASING[function](low), _INCREASING[function](high))
    match function, known[-1]:
        case "neg", _:
            return (-high, -low)
        case "abs", _:
            return (max(low, -high, 0), max(-low, high))
        case "+", (a, b):
            return (low + a, high + b)
        case "-", (a, b):
            return (low - b, high - a)
        case "*", other:
            return _product(known[0], other)
        case "/", other:
            return _product(known[0], _reciprocal(other))
        case "min", (a, b):
            return (min(low, a), min(high, b))
        case "max", (a, b):
            return (max(low, a), max(high, b))
        case "**", (a, b) if a == b:
            return _power(known[0], a)
    return None


def _product(first: Ends, second: Ends) -> Ends:
    corners = [a * b if a and b else 0.0 for a in first for b in second]
    return (min(corners), max(corners))


def _reciprocal(ends: Ends) -> Ends:
    low, high = ends
    if low < 0 < high:
        return ALL
    return (1 / high if high else -math.inf, 1 / low if low else math.inf)


def _power(base: Ends, exponent: float) -> Ends | None:
    low, high = base
    if exponent % 2 == 0:
        low, high = max(low, -high, 0), max(-low, high)
    elif low < 0 and exponent % 1:
        return ALL
    try:
        ends = (math.pow(low, abs(exponent)), math.pow(high, abs(exponent)))
    except (OverflowError, ValueError):
        return None
    return ends if exponent >= 0 else _reciprocal(ends)
