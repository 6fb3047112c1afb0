"""The least and greatest values that an expression can take, as its discrete unknowns range over their supports."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np

from virdsl.evaluation.fields import DRAWS, Array, Field, combine, constant, contract
from virdsl.evaluation.interpreter import Interpreter, Scope
from virdsl.evaluation.operations import COMPARISONS, FUNCTIONS
from virdsl.language.graph.nodes import Apply, Draw, Element, Loop, Node, Total, Variable
from virdsl.language.graph.walk import latents_behind, names_in, support_of

Ends = tuple[Field, Field]


def extremes_of(interpreter: Interpreter, node: Node, loops: Sequence[Loop]) -> list[Array]:
    """Two arrays with an axis for each loop. What cannot be worked out has no limit."""
    scope = interpreter.scope(loops)
    shape = [positions.array.size for positions in scope.values()]
    with np.errstate(all="ignore"):
        return [np.broadcast_to(end.along((DRAWS, *scope))[0], shape) for end in _ends(interpreter, node, scope)]


def _ends(interpreter: Interpreter, node: Node, scope: Scope) -> Ends:
    graph = interpreter.graph
    if (
        not latents_behind(graph, names_in(node))
        and not np.isnan((value := interpreter.field(node, scope)).array).any()
    ):
        return value, value
    node, scope = interpreter.unfold(node, scope)
    match node:
        case Element() if graph.variables[node.name].role != "derived":
            return _of_variable(interpreter, graph.variables[node.name])
        case Total():
            inner, serial = scope | interpreter.scope([node.loop]), node.loop.serial
            low, high = (
                contract([end], serial, inner[serial].array.size) for end in _ends(interpreter, node.body, inner)
            )
            return low, high
        case Apply(function) if function in COMPARISONS:
            return constant(0), constant(1)
        case Apply("where", (_, *branches)):
            return _spanning([end for branch in branches for end in _ends(interpreter, branch, scope)])
        case Apply("neg" | "range_end" as function, (operand,)):
            return _spanning([combine(FUNCTIONS[function], end) for end in _ends(interpreter, operand, scope)])
        case Apply("+" | "-" | "*" | "min" | "max" as function, (left, right)):
            lefts, rights = _ends(interpreter, left, scope), _ends(interpreter, right, scope)
            if not any((end.array % 1 > 0).any() for end in (*lefts, *rights)):  # or values between may not be whole
                return _spanning([combine(FUNCTIONS[function], a, b) for a in lefts for b in rights])
        case Apply("abs", (operand,)):
            return constant(0), _spanning([combine(np.abs, end) for end in _ends(interpreter, operand, scope)])[1]
    return constant(-np.inf), constant(np.inf)


def _spanning(values: Sequence[Field]) -> Ends:
    return reduce(lambda a, b: combine(np.fmin, a, b), values), reduce(lambda a, b: combine(np.fmax, a, b), values)


def _of_variable(interpreter: Interpreter, variable: Variable) -> Ends:
    support, most = support_of(interpreter.graph, variable.name), np.inf
    if variable.values_on:
        return constant(1), constant(interpreter.size(variable.values_on))
    if support is None:  # data, read through an unknown index
        values = interpreter.array(variable.name)
        return constant(np.min(values)), constant(np.max(values))
    draws = [piece for piece in variable.statements if isinstance(piece, Draw)]
    if support == "binary":
        most = 1
    elif all("n" in draw.arguments for draw in draws):
        trials = (_ends(interpreter, draw.arguments["n"], interpreter.scope(draw.loops))[1] for draw in draws)
        most = max(float(each.array.max()) for each in trials)
    return constant(0 if support in ("binary", "count", "counts") else -np.inf), constant(most)
