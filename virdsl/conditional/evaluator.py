"""Evaluate an indexed expression with numpy, directly and without regard for speed."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from typing import Any

import numpy as np
from scipy import special

from virdsl.compiler.augment.recursions import reads_earlier
from virdsl.language.algebra.build import COMPARISONS, factors_of
from virdsl.language.algebra.expr import (
    Add,
    Call,
    Delta,
    Expr,
    Index,
    Label,
    Matrix,
    Mul,
    Named,
    Num,
    Pow,
    Range,
    Recursion,
    Ref,
    Size,
    Sum,
)
from virdsl.language.algebra.indexed import log_sum_exp_of
from virdsl.runtime import log_tails, logs
from virdsl.runtime.recursions import linear_recursion
from virdsl.runtime.statistics import spline_basis

# The whole array of a variable, and the position of its first element along each axis.
Lookup = Callable[[Ref], tuple[Any, Sequence[int]]]

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "log1p", "expm1", "tanh", "sin", "cos", "abs", "clip")},
    **{name: getattr(special, name) for name in ("expit", "logit", "log_expit")},
    **{name: value for module in (logs, log_tails) for name, value in vars(module).items() if name.startswith("log_")},
    **COMPARISONS,
    "floor": np.floor,
    "min": np.minimum,
    "max": np.maximum,
    "Phi": special.ndtr,
    "log_Phi": special.log_ndtr,
    "lgamma": special.gammaln,
    "pi": lambda: np.pi,
    "log_stick_base": lambda x: -np.log(x),
    "where": lambda condition, chosen, other: np.where(condition != 0, chosen, other),
}


def _times(left: Any, right: Any) -> Any:
    """A zero wipes out what it multiplies, as the weight of a missing cell or of another component must."""
    return np.where((left == 0) | (right == 0), 0.0, left * right)


class Evaluator:
    """The value of an expression is an array with one axis for each of its free indices, in their order."""

    def __init__(self, lookup: Lookup, sizes: Mapping[str, int], labels: Mapping[str, Sequence[str]]) -> None:
        self.lookup, self.sizes, self.labels = lookup, sizes, labels

    def __call__(self, expr: Expr, indices: Sequence[Index] = ()) -> Any:
        """A new array over the whole of `indices`."""
        with np.errstate(all="ignore"):
            return np.array(np.broadcast_to(self._along(expr, indices), self.shape(indices)), dtype=float)

    def shape(self, indices: Sequence[Index]) -> tuple[int, ...]:
        return tuple(len(self._positions(index.range)) for index in indices)

    def _positions(self, positions: Range) -> Any:
        return np.arange(float(self._value(positions.first)), float(self._value(positions.last)) + 1)

    def _along(self, expr: Expr, indices: Sequence[Index]) -> Any:
        """An array that broadcasts against one over `indices`."""
        value = np.asarray(self._value(expr), dtype=float)
        value = value.transpose([expr.free.index(index) for index in indices if index in expr.free])
        return value[tuple(slice(None) if index in expr.free else None for index in indices)]

    def _value(self, expr: Expr) -> Any:
        def aligned(parts: Sequence[Expr]) -> list[Any]:
            return [self._along(part, expr.free) for part in parts]

        match expr:
            case Num(value):
                return value
            case Size(axis):
                return self.sizes[axis]
            case Label(axis, label):
                return list(self.labels[axis]).index(label) + 1
            case Index():
                return self._positions(expr.range)
            case Ref(indices=indices):
                return _take(*self.lookup(expr), aligned(indices))
            case Named(body=body):
                return np.broadcast_to(self._along(body, expr.free), self.shape(expr.free))
            case Add(terms):
                return sum(aligned(terms))
            case Mul(factors):
                return reduce(_times, aligned(factors))
            case Pow() | Delta():
                return (np.power if isinstance(expr, Pow) else np.equal)(*aligned(expr.children))
            case Sum():
                return self._sum(expr)
            case Recursion():
                return self._recursion(expr)
            case Matrix():
                return self._matrix(expr)
            case Call("spline_basis", (Ref() as knots, x, position)):
                basis = spline_basis(self._value(x), self.lookup(knots)[0])
                return _take(basis, [*self._firsts(x.free), 1], aligned([*x.free, position]))
        if found := log_sum_exp_of(expr):
            return logs.log_sum_exp(self(found[1], (*expr.free, *found[0])), len(found[0]))
        assert isinstance(expr, Call)
        arguments = [a.value if isinstance(a, Num) else self._along(a, expr.free) for a in expr.arguments]
        if expr.function == "log_multigamma":
            arguments[1] = int(np.ravel(arguments[1])[0])
        return _FUNCTIONS[expr.function](*arguments)

    def _firsts(self, indices: Sequence[Index]) -> list[int]:
        return [int(self._value(index.range.first)) for index in indices]

    def _sum(self, expr: Sum) -> Any:
        indices = (*expr.free, *expr.indices)
        factors = [(np.asarray(self._value(factor), dtype=float), factor.free) for factor in factors_of(expr.body)]
        if set(expr.indices) <= set(expr.body.free) and all(np.isfinite(value).all() for value, _ in factors):
            operands = [part for value, free in factors for part in (value, [indices.index(index) for index in free])]
            return np.einsum(*operands, list(range(len(expr.free))), optimize=True)
        return self(expr.body, indices).sum(tuple(range(len(expr.free), len(indices))))

    def _recursion(self, expr: Recursion) -> Any:
        axes = [*(index for index in expr.body.free if index not in expr.bound), expr.time]
        parts, count = expr.body.children, len(expr.states)
        if expr.lag:
            coefficients = [self(part, (*axes, expr.lag)) for part in parts[count:]]
            series = linear_recursion([self(part, axes) for part in parts[:count]], coefficients)
        else:
            series = np.ones((count, *self.shape(axes)))
            known = cache(lambda node: self(node, axes))

            def value(node: Expr, t: int) -> Any:
                if not reads_earlier(node):
                    return known(node)[..., t]
                values = [value(child, t) for child in node.children]
                if isinstance(node, Call) and node.function == "earlier":
                    return series[int(np.max(values[0])), ..., max(t - int(np.max(values[1])), 0)]
                if isinstance(node, Call):
                    return _FUNCTIONS[node.function.replace("choice", "where")](*values)
                return reduce(
                    np.add if isinstance(node, Add) else _times if isinstance(node, Mul) else np.power, values
                )

            for t, member in itertools.product(range(series.shape[-1]), range(count)):
                series[member, ..., t] = value(parts[member], t)
        positions = [self._along(position, expr.free) for position in (*axes[:-1], expr.indices[expr.place])]
        return _take(series[expr.member], self._firsts(axes), positions)

    def _matrix(self, expr: Matrix) -> Any:
        batch = [index for index in expr.body.free if index not in expr.bound]
        matrices = self(expr.body, (*batch, *expr.bound))
        if expr.function == "logdet":
            return np.linalg.slogdet(matrices)[1]
        positions = [self._along(position, expr.free) for position in (*batch, *expr.at)]
        return _take(np.linalg.inv(matrices), self._firsts((*batch, *expr.bound)), positions)


def _take(array: Any, firsts: Sequence[int], positions: Sequence[Any]) -> Any:
    """A position that is out of range or missing is only ever used with a weight of zero."""
    array = np.asarray(array)
    places = zip(positions, firsts, array.shape, strict=True)
    return array[tuple(np.clip(np.nan_to_num(at) - first, 0, size - 1).astype(int) for at, first, size in places)]
