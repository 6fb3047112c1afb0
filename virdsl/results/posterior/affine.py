"""Exact variational moments of derived quantities that are affine in Gaussian factors."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np

from virdsl.evaluation.fields import DRAWS, Array, Field, combine
from virdsl.evaluation.interpreter import Interpreter, Scope
from virdsl.language.graph.nodes import Apply, Define, Element, Graph, Node, Total
from virdsl.language.graph.walk import operands
from virdsl.results.posterior.factor_draws import CHUNK_ELEMENTS, GaussianSource, gaussian_sources
from virdsl.results.posterior.posterior import Posterior
from virdsl.runtime.families.kinds import is_gaussian

_MANY = 2.0
_SMALL_NOISE = 1000  # up to this size, each direction of the noise is simply tried
_MOST_SOLVES = 30
_MOST_WORK = 1e9


class _Reads:
    """How an expression depends on `names`: through 0, 1 or many of their elements if affinely, and else inf."""

    def __init__(self, graph: Graph, names: Collection[str]) -> None:
        self.graph, self.counts = graph, dict.fromkeys(names, 1.0)

    def variable(self, name: str) -> float:
        if name not in self.counts:
            variable = self.graph.variables[name]
            definitions = variable.statements if variable.role == "derived" else ()
            self.counts[name] = math.inf  # which it stays, if it reads itself
            self.counts[name] = max((self.node(operands(statement)[0]) for statement in definitions), default=0.0)
        return self.counts[name]

    def node(self, node: Node) -> float:
        parts = [self.node(operand) for operand in operands(node)]
        if not any(parts):
            return self.variable(node.name) if isinstance(node, Element) else 0.0
        match node:
            case Total():
                return _MANY * parts[0]
            case Apply("+" | "-" | "neg"):
                return sum(parts)
            case Apply("*") if not all(parts):
                return sum(parts)
            case Apply("/") if not parts[1]:
                return parts[0]
            case Apply("where") if not parts[0]:
                return max(parts)
        return math.inf


def affine_mean(posterior: Posterior, name: str) -> Array | None:
    """None unless the variable is derived, and affine in Gaussian factors."""
    at_means = _at_means(posterior, name)
    with np.errstate(all="ignore"):
        return None if at_means is None else np.array(at_means.array(name))


def affine_variance(posterior: Posterior, name: str) -> Array | None:
    """None also for many elements that each combine much of a very large block, which would take too long."""
    if (at_means := _at_means(posterior, name)) is None:
        return None
    graph, size = posterior.graph, posterior.size(name)
    with np.errstate(all="ignore"):
        mean = at_means.array(name)
        variance = np.zeros(mean.shape)
        for source in gaussian_sources(posterior.run.factors, posterior.inputs(name)):
            if _Reads(graph, source.factors).variable(name) <= 1:
                moved = {n: factor.mean + np.sqrt(factor.var) for n, factor in source.factors.items()}
                variance += (at_means.given(moved).array(name) - mean) ** 2
            elif source.noise_size > _SMALL_NOISE and size <= _MOST_SOLVES:
                for cell in np.ndindex(mean.shape):
                    variance[cell] += source.variance_of(_Slopes(at_means, source.factors).of(name, cell))
            elif source.noise_size * (source.noise_size + size) <= _MOST_WORK:
                variance += _variance_by_directions(at_means, name, source)
            else:
                return None
    return variance


def _at_means(posterior: Posterior, name: str) -> Interpreter | None:
    if not posterior.variational or posterior.variable(name).role != "derived":
        return None
    stored, imputed = posterior.plan(posterior.inputs(name))
    factors = posterior.run.factors
    if imputed or not all(is_gaussian(factors[n]) and n not in posterior.run.unread for n in stored):
        return None
    if _Reads(posterior.graph, stored).variable(name) == math.inf:
        return None
    return posterior.known.given({n: factors[n].mean for n in stored})


def _variance_by_directions(at_means: Interpreter, name: str, source: GaussianSource) -> Array:
    mean = at_means.array(name)
    variance, start, length = np.zeros(mean.shape), 0, 1
    while start < source.noise_size:
        moved = at_means.given(source.from_noise(np.eye(length, source.noise_size, start)))
        variance += ((moved.draws(name) - mean) ** 2).sum(axis=0)
        start += length
        length = min(max(CHUNK_ELEMENTS // max(moved.peak // length, source.noise_size), 1), source.noise_size - start)
    return variance


class _Slopes:
    """The coefficients of `names` in one element of an affine quantity, by one backward pass through the graph."""

    def __init__(self, interpreter: Interpreter, names: Collection[str]) -> None:
        self.interpreter, self.reads = interpreter, _Reads(interpreter.graph, names)
        variables = filter(self.reads.variable, interpreter.graph.variables)
        self.slopes = {name: np.zeros((1, *interpreter.shape(name))) for name in variables}

    def of(self, name: str, cell: tuple[int, ...]) -> Mapping[str, Array]:
        self.slopes[name][(0, *cell)] = 1.0
        for other, slope in reversed(self.slopes.items()):
            for statement in self.interpreter.graph.variables[other].statements if slope.any() else ():
                if isinstance(statement, Define):
                    scope = self.interpreter.scope(statement.loops)
                    weight = Field(slope[self.interpreter.cells(statement.target, scope)], (DRAWS, *scope))
                    self.pull(statement.value, scope, weight)
        return {other: slope[0] for other, slope in self.slopes.items()}

    def pull(self, node: Node, scope: Scope, weight: Field) -> None:
        if not self.reads.node(node):
            return
        value = self.interpreter.field
        match node:
            case Element():
                extent = (1, *(positions.array.size for positions in scope.values()))
                spread = np.broadcast_to(weight.along((DRAWS, *scope)), extent)
                cells = self.interpreter.cells(node, scope)
                np.add.at(self.slopes[node.name], cells, spread if node.indices else spread.sum())
            case Total():
                self.pull(node.body, {**scope, **self.interpreter.scope([node.loop])}, weight)
            case Apply("+" | "-" | "neg" as function, (*first, last)):
                for operand in first:
                    self.pull(operand, scope, weight)
                self.pull(last, scope, weight if function == "+" else combine(np.negative, weight))
            case Apply("*", (left, right)):
                moving, fixed = (left, right) if self.reads.node(left) else (right, left)
                self.pull(moving, scope, combine(np.multiply, weight, value(fixed, scope)))
            case Apply("/", (top, bottom)):
                self.pull(top, scope, combine(np.divide, weight, value(bottom, scope)))
            case Apply("where", (condition, if_true, if_false)):
                holds = value(condition, scope)
                self.pull(if_true, scope, combine(lambda w, c: w * (c != 0), weight, holds))
                self.pull(if_false, scope, combine(lambda w, c: w * (c == 0), weight, holds))
