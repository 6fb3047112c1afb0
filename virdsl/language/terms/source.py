"""What `from` says of a data variable, and the functions that it may use."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from virdsl.errors import ModelError
from virdsl.language.terms.algebra import Term, expand
from virdsl.language.terms.notation import (
    Call,
    Column,
    Constant,
    Expression,
    Operation,
    Rest,
    children,
    columns_in,
    joined_by,
    spelt,
)

FACTORS = ("C", "factor", "as.factor", "ordered", "relevel")
_OF_ONE = ("I", "log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "sin", "cos", "tanh", "floor")
ARITY = dict.fromkeys((*_OF_ONE, "scale", "center"), 1) | {"pmin": 2, "pmax": 2, "ifelse": 3}


@dataclass(frozen=True)
class Source:
    """A vector has one term. A matrix with `intercept` true has a column of ones; with None, the model has its own."""

    terms: tuple[Term, ...]
    intercept: bool | None = None

    @cached_property
    def columns(self) -> list[str]:
        return columns_in(*(factor for term in self.terms for factor in term))

    @property
    def is_plain(self) -> bool:
        """Whether it only names columns."""
        return not self.intercept and all(len(term) == 1 and isinstance(term[0], Column) for term in self.terms)

    @property
    def is_one_column(self) -> bool:
        """Whether it is a column's own values or labels."""
        return len(self.columns) == 1 and (self.is_plain or bool(self.labelled))

    @property
    def labelled(self) -> list[str]:
        """The columns that it takes as labels, whatever they hold."""
        factors = filter(None, map(factor_of, (factor for term in self.terms for factor in term)))
        return [factor.value.name for factor in factors if isinstance(factor.value, Column)]


@dataclass(frozen=True)
class Factor:
    """A value that is taken as labels, with all their `levels` in order, or just the `first`."""

    value: Expression
    levels: tuple[float | str, ...]
    first: float | str | None
    ordered: bool


def source_of(expressions: Sequence[Expression], matrix: bool, labels: bool) -> Source:
    """The columns of a matrix are terms. A vector is arithmetic, or labels that `:` may combine."""
    if matrix:
        terms, intercept = expand(Operation("+", tuple(part for each in expressions for part in _summands(each))))
    elif len(expressions) > 1:
        raise ModelError("A vector comes from one column, or one expression.")
    else:
        terms, intercept = [tuple(joined_by(":", expressions[0])) if labels else (expressions[0],)], None
    for factor in (factor for term in terms for factor in term):
        found = factor_of(factor)
        _check_arithmetic(found.value if found else factor)
        if not columns_in(factor):
            raise ModelError(f"{spelt(factor)} names no column.", suggestion="Put a column's name between backquotes.")
    if not terms:
        raise ModelError("These terms name no column.")
    return Source(tuple(terms), intercept)


def _summands(expression: Expression) -> tuple[Expression, ...]:
    return expression.operands if isinstance(expression, Operation) and expression.operator == "+" else (expression,)


def factor_of(expression: Expression) -> Factor | None:
    if not isinstance(expression, Call) or expression.function not in FACTORS:
        return None
    second = "ref" if expression.function == "relevel" else "levels"
    given = dict(zip(("x", second), expression.arguments, strict=False)) | dict(expression.keywords)
    levels, first = constants_in(given.get("levels", Call("c", ()))), constants_in(given.get("ref", Call("c", ())))
    known = "x" in given and len(expression.arguments) <= 2 and given.keys() <= {"x", "levels", "ref", "ordered"}
    if not known or levels is None or first is None or len(first) > 1 or len(set(levels)) < len(levels):
        raise ModelError(
            f"{spelt(expression)} is not a factor that can be read.",
            suggestion="Write C(x), C(x, ref='control') or C(x, levels=c('low', 'high')).",
        )
    inner = factor_of(given["x"]) or Factor(given["x"], (), None, False)
    ordered = expression.function == "ordered" or bool(levels) or inner.ordered
    return Factor(inner.value, levels or inner.levels, first[0] if first else inner.first, ordered)


def constants_in(expression: Expression) -> tuple[float | str, ...] | None:
    """Those of `c(1, 2)`, or one alone. None if it is anything else."""
    values: list[float | str] = []
    for each in expression.arguments if isinstance(expression, Call) and expression.function == "c" else (expression,):
        match each:
            case Constant(value):
                values.append(value)
            case Operation("neg", (Constant(float(value)),)):
                values.append(-value)
            case _:
                return None
    return tuple(values)


def _has_labels(expression: Expression) -> bool:
    factor = factor_of(expression)
    return isinstance(factor.value if factor else expression, Column)


def _check_arithmetic(expression: Expression) -> None:
    match expression:
        case Operation("==" | "!=", (own, Constant(str())) | (Constant(str()), own)) if _has_labels(own):
            return
        case Operation("%in%", (own, values)) if _has_labels(own) and constants_in(values):
            return
        case Call(function) if function not in ARITY:
            close = difflib.get_close_matches(function, [*ARITY, *FACTORS], 1)
            if close == [function]:
                raise ModelError(f"{spelt(expression)} gives labels, so it cannot be part of arithmetic.")
            raise ModelError(
                f"{function}() cannot be used in a term.{''.join(f' Did you mean {name}?' for name in close)}",
                suggestion=f"The functions are C, {', '.join(ARITY)}. For any other, add a column to the table.",
            )
        case Call(function, arguments, keywords) if keywords or len(arguments) != ARITY[function]:
            count = "1 argument" if ARITY[function] == 1 else f"{ARITY[function]} arguments"
            raise ModelError(f"{function}() takes {count} and no options, so {spelt(expression)} cannot be read.")
        case Operation(":" | "~" | "%in%" | "||") | Rest() | Constant(str()):
            raise ModelError(
                f"{spelt(expression)} is not arithmetic on columns.",
                suggestion="A label can only be compared with a column, as in sex == 'male'.",
            )
    for child in children(expression):
        _check_arithmetic(child)
