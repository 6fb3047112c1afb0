"""Made-up values for data that has no distribution, chosen to suit the way that the model uses it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from virdsl.evaluation.extremes import extremes_of
from virdsl.evaluation.fields import Array
from virdsl.evaluation.interpreter import Interpreter
from virdsl.evaluation.structure import inputs_of
from virdsl.language.distributions import DISTRIBUTIONS
from virdsl.language.graph.nodes import Apply, Draw, Element, Graph, Loop, Node, Number, Total, Variable
from virdsl.language.graph.positions import is_range_test
from virdsl.language.graph.walk import (
    descendants,
    loops_in,
    names_in,
    nodes_in,
    operands,
    statements_of,
    support_of,
    through_derived,
)

_STRICTEST_FIRST = ("positive_definite", "simplex", "increasing", "count", "unit", "positive", "nonnegative", "real")


def stand_in(interpreter: Interpreter, variable: Variable, rng: np.random.Generator) -> Array:
    shape = interpreter.shape(variable.name)
    if variable.values_on:
        # Every label occurs if there is room, so that a fit to the result has the same size.
        codes = np.resize(rng.permutation(interpreter.size(variable.values_on)) + 1, int(np.prod(shape)))
        return rng.permutation(codes).reshape(shape)
    if (choices := _valid_positions(interpreter, variable)) is not None:
        return rng.choice(choices, shape)
    needs = {domain for name, domain in _demands(interpreter.graph) if name == variable.name}
    match next((domain for domain in _STRICTEST_FIRST if domain in needs), "real"):
        case "positive_definite" if len(shape) > 1 and shape[-1] == shape[-2]:
            return np.broadcast_to(np.eye(shape[-1]), shape).copy()
        case "simplex" if shape:
            return rng.dirichlet(np.full(shape[-1], 5.0), shape[:-1])
        case "increasing" if shape:
            return np.sort(rng.standard_normal(shape))
        case "count":
            return np.asarray(1.0 + rng.poisson(10, shape))
        case "unit":
            return np.asarray(rng.uniform(size=shape))
        case "real":
            return np.asarray(rng.standard_normal(shape))
    return np.asarray(rng.lognormal(0.0, 0.5, shape))


def _valid_positions(interpreter: Interpreter, variable: Variable) -> Array | None:
    """For data in an index or a range: the whole numbers that keep each one valid, with any other such data at 1."""
    graph, tests = interpreter.graph, list[tuple[Node, Node, Node]]()
    for node in (node for statement in statements_of(graph) for node in nodes_in(statement)):
        match node:
            case Apply("index", (position, size)):
                tests.append((position, Number(1), size))
            case Apply(_, (Loop() as loop, end)) if is_range_test(node):
                tests.append((end, Apply("max", (loop.first, Number(2))), loop.last))
    tests = [test for test in tests if variable.name in through_derived(graph, names_in(test[0]))]
    if not tests:
        return None
    read = through_derived(graph, tuple(name for test in tests for name in names_in(test[0])))
    absent = [name for name in read if graph.variables[name].role == "data" and name not in interpreter.values]
    largest = max(int(interpreter.field(last, {}).array) for _, _, last in tests)

    def is_valid(value: float) -> bool:
        filled = {name: np.full(interpreter.shape(name), value if name == variable.name else 1.0) for name in absent}
        trial = interpreter.given(filled)
        return all(
            np.all((trial.field(first, {}).array <= end) & (end <= trial.field(last, {}).array))
            for position, first, last in tests
            for end in extremes_of(trial, position, loops_in(position))
        )

    candidates = np.unique(np.linspace(0, largest, 50).round())
    return np.array([value for value in candidates if is_valid(value)] or [1.0])


def censoring_flags(interpreter: Interpreter) -> dict[str, Array]:
    """For absent data that alone decides censoring, the 0 or 1 that means none: simulated values are uncensored."""
    flags = {}
    for draw in statements_of(interpreter.graph):
        if not isinstance(draw, Draw):
            continue
        for condition in filter(None, (draw.left_censored, draw.right_censored)):
            read = {node.name for node in (condition, *descendants(condition)) if isinstance(node, Element)}
            variable = interpreter.graph.variables[read.pop()] if len(read) == 1 else None
            if (
                variable
                and variable.role == "data"
                and not variable.observed
                and variable.name not in interpreter.values
            ):
                for value in (0.0, 1.0):
                    trial = {variable.name: np.full(interpreter.shape(variable.name), value)}
                    if not interpreter.given(trial).spread(condition, interpreter.scope(draw.loops)).any():
                        flags.update(trial)
    return flags


def response_statistics(interpreter: Interpreter, rng: np.random.Generator) -> dict[str, Array]:
    """Statistics such as `sd(y)` in a prior, where y is yet to be drawn, as those of data on a unit scale."""
    graph, made_up = interpreter.graph, {}
    statistics: dict[str, Array] = {}
    for name, variable in graph.variables.items():
        if variable.role != "statistic" or name in interpreter.values:
            continue
        read = [graph.variables[other] for other in inputs_of(graph, variable.statements)]
        unknown = [other for other in read if other.observed and np.isnan(interpreter.array(other.name)).any()]
        for other in unknown:
            if other.name not in made_up:
                x = rng.standard_normal(interpreter.shape(other.name))
                x = np.nan_to_num((x - x.mean(axis=0)) / x.std(axis=0, ddof=1))
                made_up[other.name] = x if support_of(graph, other.name) == "real" else np.exp(x)
        if unknown:
            statistics[name] = interpreter.given({**made_up, **statistics}).array(name)
    return statistics


def _demands(graph: Graph) -> Iterator[tuple[str, str]]:
    """Pairs of a variable and a domain that keeps some use of it in range."""
    for statement in statements_of(graph):
        if isinstance(statement, Draw):
            for parameter in DISTRIBUTIONS[statement.distribution].parameters:
                for name in set(parameter.names) & set(statement.arguments):
                    yield from _passed_down(graph, statement.arguments[name], parameter.domain, ())
            if statement.weight is not None:
                yield from _passed_down(graph, statement.weight, "nonnegative", ())
        for node in descendants(statement):
            match node:
                case Apply("log" | "sqrt" | "log10" | "log1p" | "lgamma", (inner,)) | Apply("/", (_, inner)):
                    yield from _passed_down(graph, inner, "positive", ())
                case Apply("logit" | "cloglog", (inner,)):
                    yield from _passed_down(graph, inner, "unit", ())
                case Apply("**", (base, power)) if not (isinstance(power, Number) and power.value % 1 == 0):
                    yield from _passed_down(graph, base, "positive", ())


def _passed_down(graph: Graph, node: Node, domain: str, path: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    if isinstance(node, Element) and node.name not in path:
        yield node.name, domain
        if graph.variables[node.name].role == "derived":
            for statement in graph.variables[node.name].statements:
                yield from _passed_down(graph, operands(statement)[0], domain, (*path, node.name))
    elif isinstance(node, Total) or (isinstance(node, Apply) and node.function in ("+", "*", "/")):
        for operand in operands(node):
            yield from _passed_down(graph, operand, domain, path)
