"""Constructors that simplify. Every rewrite here keeps the numeric value."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterable
from decimal import Decimal

from virdsl.language.algebra.expr import (
    ONE,
    OPERATORS,
    PI,
    ZERO,
    Add,
    Call,
    Delta,
    Expr,
    Mul,
    Named,
    Num,
    Pow,
    Range,
    Ref,
    Size,
)

COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def wrap(value: Expr | float) -> Expr:
    return value if isinstance(value, Expr) else Num(float(value) + 0.0)


def terms_of(expr: Expr) -> tuple[Expr, ...]:
    return expr.terms if isinstance(expr, Add) else () if expr == ZERO else (expr,)


def factors_of(expr: Expr) -> tuple[Expr, ...]:
    return expr.factors if isinstance(expr, Mul) else () if expr == ONE else (expr,)


def _product(coefficient: float, factors: Iterable[Expr]) -> Expr:
    parts = (*([wrap(coefficient)] if coefficient != 1 else []), *factors)
    return Mul(parts) if len(parts) > 1 else parts[0] if parts else ONE


def split_number(expr: Expr) -> tuple[float, Expr]:
    """The numeric coefficient, and the rest."""
    factors = factors_of(expr)
    if factors and isinstance(factors[0], Num):
        return factors[0].value, _product(1, factors[1:])
    return 1.0, expr


def split_power(expr: Expr) -> tuple[Expr, float]:
    if isinstance(expr, Pow) and isinstance(expr.exponent, Num):
        return expr.base, expr.exponent.value
    return expr, 1.0


def is_positive(expr: Expr) -> bool:
    """Whether it is known to be above zero. False only means that it is not known."""
    match expr:
        case Num(value):
            return value > 0
        case Ref(domain=domain):
            return domain in ("positive", "unit", "simplex", "category")
        case Call(function):
            return function in ("exp", "expit", "Phi", "pi")
        case Pow(base) | Named(body=base):
            return is_positive(base)
        case Add() | Mul():
            return all(map(is_positive, expr.children))
    return isinstance(expr, Size)


def is_indicator(expr: Expr) -> bool:
    """Whether it is 0 or 1."""
    match expr:
        case Call(function):
            return function in COMPARISONS
        case Ref(domain=domain):
            return domain == "binary"
        case Mul(factors):
            return all(map(is_indicator, factors))
    return isinstance(expr, Delta)


def _exact_sum(a: float, b: float) -> float:
    """Add as decimals, so that (0.1 - 1) + 1 is the 0.1 that the user typed."""
    return float(Decimal(repr(a)) + Decimal(repr(b)))


def _may_distribute(number: float, terms: Add) -> bool:
    """Not a huge number over 1 - x, as in a narrow spike's precision: where x is 1 it would swamp the other terms."""
    return abs(number) < 1e8 or complement_of(terms) is None


def add(*operands: Expr | float) -> Expr:
    collected: dict[Expr, float] = {}

    def collect(expr: Expr, scale: float) -> None:
        coefficient, rest = split_number(expr)
        if isinstance(rest, Add) and _may_distribute(scale * coefficient, rest):
            for term in rest.terms:
                collect(term, scale * coefficient)
        else:
            collected[rest] = (
                _exact_sum(collected[rest], scale * coefficient) if rest in collected else scale * coefficient
            )

    for operand in operands:
        collect(wrap(operand), 1.0)
    terms = tuple(_product(scale, factors_of(rest)) for rest, scale in collected.items() if scale != 0)
    return Add(terms) if len(terms) > 1 else terms[0] if terms else ZERO


def mul(*operands: Expr | float) -> Expr:
    coefficient = 1.0
    exponents: dict[Expr, float] = {}
    for operand in operands:
        for factor in factors_of(wrap(operand)):
            if isinstance(factor, Num):
                if factor.value == 0:
                    return ZERO
                coefficient *= factor.value
            else:
                base, exponent = split_power(factor)
                exponents[base] = exponents.get(base, 0.0) + exponent
    factors = [base if exponent == 1 else power(base, exponent) for base, exponent in exponents.items() if exponent]
    if any(isinstance(factor, Mul | Num) for factor in factors):
        return mul(coefficient, *factors)
    if (
        len(factors) == 1
        and isinstance(factors[0], Add)
        and coefficient != 1
        and _may_distribute(coefficient, factors[0])
    ):
        return add(*(mul(coefficient, term) for term in factors[0].terms))
    return _product(coefficient, factors)


def _split_positive(product: Mul) -> tuple[list[Expr], Expr]:
    positive = [factor for factor in product.factors if is_positive(factor)]
    return positive, mul(*(factor for factor in product.factors if not is_positive(factor)))


def power(base: Expr | float, exponent: Expr | float) -> Expr:
    """Raises ArithmeticError for a number that is not defined, such as 1 / 0."""
    base, exponent = wrap(base), wrap(exponent)
    if exponent == ZERO or base == ONE:
        return ONE
    if exponent == ONE:
        return base
    if not isinstance(exponent, Num):
        return Pow(base, exponent)
    k = exponent.value
    if isinstance(base, Num):
        if base.value < 0 and not k.is_integer():
            raise ArithmeticError("a fractional power of a negative number")
        return wrap(base.value**k)
    if k > 0 and is_indicator(base):
        return base
    if is_indicator(base) and not base.latents:  # its only defined value; as a power it would cancel a mask
        return ONE
    if isinstance(base, Mul):
        if k.is_integer():
            return mul(*(power(factor, k) for factor in base.factors))
        positive, rest = _split_positive(base)
        if positive:
            return mul(*(power(factor, k) for factor in positive), power(rest, k))
    inner, j = split_power(base)
    # (x^2)^(1/2) is |x|, so even powers of a variable that may be negative stay as they are.
    if j != 1 and (k.is_integer() or is_positive(inner) or j % 2 != 0):
        return power(inner, j * k)
    return Pow(base, exponent)


def complement_of(expr: Expr) -> Expr | None:
    """The x of `1 - x`."""
    if isinstance(expr, Add) and len(expr.terms) == 2 and ONE in expr.terms:
        rest = 1 - expr
        return rest if split_number(rest)[0] == 1 else None
    return None


def log(argument: Expr | float) -> Expr:
    x = wrap(argument)
    if x == ONE:
        return ZERO
    if isinstance(x, Mul) and (split := _split_positive(x))[0]:
        return add(*map(log, split[0]), log(split[1]))
    if isinstance(x, Pow) and (is_positive(x.base) or (isinstance(x.exponent, Num) and x.exponent.value % 2 != 0)):
        return x.exponent * log(x.base)
    if isinstance(x, Call) and x.function == "exp":
        return x.arguments[0]
    for sign, link in ((1, x), (-1, complement_of(x))):
        if isinstance(link, Call) and link.function in ("expit", "Phi"):
            return Call("log_" + link.function, (sign * link.arguments[0],))
    if isinstance(rest := complement_of(x), Call) and rest.function == "exp":
        return Call("log_1m_exp", rest.arguments)
    return Call("log", (x,))


def call(function: str, *operands: Expr | float) -> Expr:
    arguments = tuple(map(wrap, operands))
    numbers = [argument.value for argument in arguments if isinstance(argument, Num)]
    known = len(numbers) == len(arguments)
    match function:
        case "log":
            return log(arguments[0])
        case "sqrt":
            return power(arguments[0], 0.5)
        case "exp" if arguments[0] == ZERO:
            return ONE
        case "exp" if isinstance(arguments[0], Call) and arguments[0].function == "log":
            return arguments[0].arguments[0]
        case "logit" if isinstance(arguments[0], Call) and arguments[0].function == "expit":
            return arguments[0].arguments[0]
        case "abs" if is_positive(arguments[0]):
            return arguments[0]
        case "lgamma" if known and numbers[0] in (1, 2):
            return ZERO
        case "where" if isinstance(arguments[0], Num):
            return arguments[1] if arguments[0].value else arguments[2]
        case "where" if arguments[1] == arguments[2]:
            return arguments[1]
        case "min" | "max" if known:
            return Num((min if function == "min" else max)(numbers))
        case "min" | "max" if (neutral := Num(math.inf if function == "min" else -math.inf)) in arguments:
            return arguments[1] if arguments[0] == neutral else arguments[0]
        case "clip" if known:
            return Num(min(max(numbers[0], numbers[1]), numbers[2]))
    if function in COMPARISONS and known:
        return wrap(COMPARISONS[function](*numbers))
    return Call(function, arguments)


def delta(left: Expr, right: Expr, positions: Range) -> Expr:
    gap = left - right
    if isinstance(gap, Num):
        return wrap(gap.value == 0)
    return Delta(left, right, positions)


def lgamma(argument: Expr | float) -> Expr:
    return call("lgamma", argument)


def exp(argument: Expr | float) -> Expr:
    return call("exp", argument)


LOG_TWO_PI = Call("log", (Mul((Num(2.0), PI)),))


OPERATORS.update(add=add, mul=mul, power=power)
