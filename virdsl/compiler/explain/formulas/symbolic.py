"""Build sympy expressions node by node. No text is ever parsed, and sympy is imported nowhere else."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import sympy

from virdsl.compiler.conjugacy.updates import Block
from virdsl.compiler.explain.formulas.grouping import as_ratio
from virdsl.compiler.explain.formulas.notation import Notation, Scope
from virdsl.compiler.explain.formulas.sections import stretches
from virdsl.compiler.explain.formulas.tidy import Tidier, relation_of
from virdsl.language.algebra.build import delta
from virdsl.language.algebra.expr import (
    Add,
    Call,
    Expr,
    Index,
    Label,
    Matrix,
    Mul,
    Named,
    Num,
    Pow,
    Recursion,
    Ref,
    Size,
    Sum,
)
from virdsl.language.algebra.indexed import at, total


def _expit(x: Any) -> Any:
    return 1 / (1 + sympy.exp(-x))


def _normal_cdf(x: Any) -> Any:
    return sympy.erfc(-x / sympy.sqrt(2)) / 2


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": sympy.exp,
    "log": sympy.log,
    "log_exposure": sympy.log,
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    "lgamma": sympy.loggamma,
    "log_gamma_capped": sympy.loggamma,
    "expit": _expit,
    "Phi": _normal_cdf,
    "pi": lambda: sympy.pi,
    "log1p": lambda x: sympy.log(1 + x),
    "expm1": lambda x: sympy.exp(x) - 1,
    **{name: getattr(sympy, name) for name in ("tanh", "sin", "cos", "floor")},
    "log_1m_exp": lambda x: sympy.log(1 - sympy.exp(x)),
    "log_Phi_diff": lambda a, b: sympy.log(_normal_cdf(a) - _normal_cdf(b)),
    "logit": lambda x: sympy.log(x / (1 - x)),
    "log_expit": lambda x: sympy.log(_expit(x)),
    "log_Phi": lambda x: sympy.log(_normal_cdf(x)),
    "clip": lambda x, first, last: sympy.Min(sympy.Max(x, first), last),
}


class Sympifier:
    """Scalars and sizes are plain symbols, and arrays are IndexedBase objects whose positions count from 1."""

    def __init__(self, notation: Notation) -> None:
        self.notation, self.tidy = notation, Tidier(notation)

    def __call__(self, expr: Expr, indices: Sequence[Index]) -> Any:
        return self._convert(self.tidy(expr), self.notation.extend({}, indices))

    def variable(self, name: str, power: float) -> Any:
        return sympy.Symbol(name) ** self._convert(Num(float(power)), {})

    def gaussian(self, block: Block) -> dict[str, Any]:
        """Matrix expressions over the coupled elements of the block's one variable, in row-major order."""
        bulk = block.bulk
        outer = list(bulk.batch[:-1] if block.lag else bulk.batch)
        rows = [*bulk.batch[len(outer) :], *(here := stretches(bulk, bulk.batch)[0]).indices]
        times = [index.fresh() for index in bulk.batch[len(outer) :]]
        columns = [*times, *(there := stretches(bulk, bulk.batch)[0]).indices]
        precision = at(block.precision, [bulk.row, bulk.column], [here.position, there.position])
        if block.lag:
            now, then, lag = rows[0], times[0], block.lag
            mirrored = at(block.precision, [now, bulk.row, bulk.column], [then, there.position, here.position])
            precision = total([lag], precision * delta(then, now - lag + 1, now.range))
            precision += total([lag], mirrored * delta(now, then - lag + 1, now.range) * Call(">", (lag, Num(1.0))))
        scope = self.notation.extend({}, [*outer, *rows, *columns])
        matrix = self._matrix(self.tidy(precision), rows, columns, scope)
        linear = self._matrix(self.tidy(at(block.linear, [bulk.row], [here.position])), rows, [], scope)
        return {"mean": sympy.MatMul(sympy.Inverse(matrix), linear), "prec": matrix}

    def _matrix(self, body: Expr, rows: Sequence[Index], columns: Sequence[Index], scope: Scope) -> Any:
        places, shape, positions = sympy.symbols("row column", cls=sympy.Dummy, integer=True), [], {}
        for place, indices in zip(places, (rows, columns), strict=True):
            stride = sympy.Integer(1)
            for index in reversed(indices):
                first, length = (self._convert(part, scope) for part in (index.range.first, index.range.length))
                steps = sympy.floor(place / stride)
                positions[self._convert(index, scope)] = first + (steps if index == indices[0] else steps % length)
                stride *= length
            shape.append(stride)
        return sympy.FunctionMatrix(*shape, sympy.Lambda(places, self._convert(body, scope).xreplace(positions)))

    def _condition(self, expr: Expr, scope: Scope) -> Any:
        operator, left, right = relation_of(expr) or ("!=", expr, Num(0.0))
        return sympy.Rel(self._convert(left, scope), self._convert(right, scope), operator)

    def _convert(self, expr: Expr, scope: Scope) -> Any:
        def each(parts: Sequence[Expr]) -> list[Any]:
            return [self._convert(part, scope) for part in parts]

        if relation_of(expr):
            return sympy.Piecewise((1, self._condition(expr, scope)), (0, True))
        match expr:
            case Num(value):
                return _number(value)
            case Size(axis):
                return sympy.Symbol(axis)
            case Label(axis, label):
                return sympy.Symbol(f'{axis}["{label}"]')
            case Index():
                return sympy.Symbol(scope[expr].name)
            case Ref(name, indices):
                return sympy.IndexedBase(sympy.Symbol(name))[tuple(each(indices))] if indices else sympy.Symbol(name)
            case Recursion(states, member):
                return self._convert(Ref(states[member], expr.indices), scope)
            case Named(body=body):
                return self._convert(body, scope)
            case Add() | Mul() | Pow():
                kind = sympy.Add if isinstance(expr, Add) else sympy.Mul if isinstance(expr, Mul) else sympy.Pow
                return kind(*each(expr.children))
            case Sum(indices, body):
                inner = self.notation.extend(scope, indices)
                limits = [(self._convert(i, inner), *each([i.range.first, i.range.last])) for i in indices]
                return sympy.Sum(self._convert(body, inner), *limits)
            case Matrix(function, row, column, body, element):
                matrix = self._matrix(body, [row], [column], self.notation.extend(scope, [row, column]))
                if function == "logdet":
                    return sympy.log(sympy.Determinant(matrix))
                places = each([position - row.range.first for position in element])
                return sympy.matrices.expressions.matexpr.MatrixElement(sympy.Inverse(matrix), *places)
            case Call("where", (condition, *branches)):
                chosen, other = each(branches)
                return sympy.Piecewise((chosen, self._condition(condition, scope)), (other, True))
        assert isinstance(expr, Call)
        return (_FUNCTIONS.get(expr.function) or sympy.Function(expr.function))(*each(expr.arguments))


def _number(value: float) -> Any:
    if math.isinf(value):
        return sympy.oo if value > 0 else -sympy.oo
    numerator, denominator = as_ratio(abs(value))
    if not float(numerator).is_integer():
        return sympy.Float(value)
    return sympy.Rational(int(math.copysign(numerator, value)), denominator)
