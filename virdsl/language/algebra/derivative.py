"""Derivatives of indexed expressions."""

from __future__ import annotations

from collections.abc import Callable

from virdsl.language.algebra.build import COMPARISONS, LOG_TWO_PI, add, call, delta, exp, is_positive, log, mul
from virdsl.language.algebra.expr import ONE, ZERO, Add, Call, Expr, Index, Mul, Named, Pow, Ref, Sum
from virdsl.language.algebra.indexed import log_sum_exp_of, rebind, total


class NotSmooth(Exception):
    """An expression that has a kink or a jump, or that is a function of a whole matrix."""


def _normal_log_density(x: Expr) -> Expr:
    return -(x**2) / 2 - LOG_TWO_PI / 2


_SLOPES: dict[str, Callable[[Expr], Expr]] = {
    "exp": exp,
    "expm1": exp,
    "log": lambda x: 1 / x,
    "log1p": lambda x: 1 / (1 + x),
    "log_1m_exp": lambda x: -1 / call("expm1", -x),
    "logit": lambda x: 1 / (x * (1 - x)),
    "expit": lambda x: call("expit", x) * (1 - call("expit", x)),
    "log_expit": lambda x: 1 - call("expit", x),
    "Phi": lambda x: exp(_normal_log_density(x)),
    "log_Phi": lambda x: exp(_normal_log_density(x) - call("log_Phi", x)),
    "lgamma": lambda x: call("digamma", x),
    "log_gamma_capped": lambda x: call("digamma", x),
    "digamma": lambda x: call("trigamma", x),
    "tanh": lambda x: 1 - call("tanh", x) ** 2,
    "sin": lambda x: call("cos", x),
    "cos": lambda x: -call("sin", x),
}
_ROUGH = ("abs", "floor", "min", "max", "clip", "log_step", "spline_basis", "log_polya_gamma", *COMPARISONS)
_RELATIVE_STEP = 1e-4


def derivative(expr: Expr, element: Ref) -> Expr:
    """In one element of a variable. Other elements count where their indices equal its own."""
    done: dict[Expr, Expr] = {}

    def slope(node: Expr) -> Expr:
        if element.name not in node.latents:
            return ZERO
        if node not in done:
            done[node] = _slope(node, element, slope)
        return done[node]

    return slope(expr)


def _slope(node: Expr, element: Ref, slope: Callable[[Expr], Expr]) -> Expr:
    match node:
        case Ref(name=name, indices=indices) if name == element.name:
            pairs = zip(indices, element.indices, strict=True)
            return mul(*(delta(here, own, own.range) for here, own in pairs if isinstance(own, Index)))
        case Add(terms):
            return add(*map(slope, terms))
        case Mul(factors):
            return add(*(mul(*factors[:k], slope(f), *factors[k + 1 :]) for k, f in enumerate(factors)))
        case Pow(base, exponent) if slope(exponent) == ZERO:
            return exponent * base ** (exponent - 1) * slope(base)
        case Pow(base, exponent):
            return node * slope(exponent * log(base))
        case Sum():
            opened = rebind(node)
            return total(opened.bound, slope(opened.body))
        case Named(body=body):
            return slope(body)
        case Call("where", (condition, chosen, other)) if element.name not in condition.latents:
            return call("where", condition, slope(chosen), slope(other))
        case Call("where", (_, chosen, other)) if _are_one_function(chosen, other):
            return call("where", node.children[0], slope(chosen), slope(other))
        case Call("log", (Sum() as weights,)) if log_sum_exp_of(node):
            shares = rebind(weights)
            (logit,) = shares.body.children
            return total(shares.bound, exp(logit - node) * slope(logit))
        case Call(function, arguments) if function not in (*_ROUGH, "where"):
            return add(*(_partial(node, k) * inner for k, x in enumerate(arguments) if (inner := slope(x)) != ZERO))
    raise NotSmooth


def _are_one_function(first: Expr, second: Expr) -> bool:
    """Whether they are the mass of an interval, written from each side so that one of them keeps its digits."""
    return all(_is_interval_mass(side) for side in (first, second))


def _is_interval_mass(expr: Expr) -> bool:
    return any(isinstance(node, Call) and node.function == "log_diff_exp" for node in expr.walk())


def _partial(node: Call, place: int) -> Expr:
    x = node.arguments[place]
    if node.function in _SLOPES:
        return _SLOPES[node.function](x)
    if node.function == "log_add_exp":
        return call("expit", x - node.arguments[1 - place])
    if node.function == "log_diff_exp":
        return (1 - 2 * place) * exp(x - node)
    if node.function == "log_Phi_diff":
        return (1 - 2 * place) * exp(_normal_log_density(x) - node)
    if node.function == "log_rising":
        return call("digamma", add(*node.arguments)) - (ZERO if place else call("digamma", x))
    # A kernel with no rule here, such as a gamma tail in its shape, is differenced.
    step = _RELATIVE_STEP * (x if is_positive(x) else ONE)
    up, down = (
        call(node.function, *node.arguments[:place], x + h, *node.arguments[place + 1 :]) for h in (step, -step)
    )
    return (up - down) / (2 * step)
