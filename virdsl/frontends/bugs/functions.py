"""The scalar functions and operators of BUGS, as .vir spells them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

from virdsl.frontends.bugs.tree import ONE, ZERO, Call, Expression, Number, call, shifted

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
TWO, MINUS_ONE = Number(2.0), Number(-1.0)


def truth(x: Expression) -> Expression:
    return x if isinstance(x, Call) and x.name in COMPARISONS else call("!=", x, ZERO)


def reciprocal(x: Expression) -> Expression:
    return ONE if x == ONE else call("/", ONE, x)


def root(x: Expression) -> Expression:
    return ONE if x == ONE else call("sqrt", x)


def _step(x: Expression) -> Expression:
    return call(">=", *x.arguments) if isinstance(x, Call) and x.name == "-" else call(">=", x, ZERO)


def _hyperbolic(sign: str, x: Expression) -> Expression:
    return call("/", call(sign, call("exp", x), call("exp", call("neg", x))), TWO)


def _area(sign: int, x: Expression) -> Expression:
    return call("log", call("+", x, call("sqrt", shifted(call("**", x, TWO), sign))))


def _normal_density(x: Expression, mean: Expression, precision: Expression) -> Expression:
    exponent = call("*", call("*", Number(-0.5), precision), call("**", call("-", x, mean), TWO))
    return call("*", call("sqrt", call("/", precision, Number(2 * math.pi))), call("exp", exponent))


def _log_mass(count: Expression, p: Expression) -> Expression:
    return call("*", count, call("log", call("where", call("==", count, ZERO), ONE, p)))


def _log_factorial(x: Expression) -> Expression:
    return call("lgamma", shifted(x, 1))


def _log_poisson(x: Expression, rate: Expression) -> Expression:
    return call("-", call("-", _log_mass(x, rate), rate), _log_factorial(x))


def _log_binomial(x: Expression, p: Expression, n: Expression) -> Expression:
    rest = call("-", n, x)
    ways = call("-", call("-", _log_factorial(n), _log_factorial(x)), _log_factorial(rest))
    return call("+", call("+", ways, _log_mass(x, p)), _log_mass(rest, call("-", ONE, p)))


def _log_normal(x: Expression, mean: Expression, precision: Expression) -> Expression:
    square = call("*", precision, call("**", call("-", x, mean), TWO))
    return call("/", call("-", call("log", call("/", precision, Number(2 * math.pi))), square), TWO)


_SAME = "exp log sqrt abs sin cos tanh logit cloglog icloglog"
_RENAMED = {"ilogit": "expit", "phi": "Phi", "loggam": "lgamma", "(-)": "neg"} | {name: name for name in _SAME.split()}
_BINARY = {"^": "**", "pow": "**", "equals": "=="} | {sign: sign for sign in ("+", "-", "*", "/", "**", *COMPARISONS)}

# Each with the number of its arguments.
ELEMENTWISE: dict[str, tuple[int, Callable[..., Expression]]] = {
    **{name: (1, partial(call, spelling)) for name, spelling in _RENAMED.items()},
    **{name: (2, partial(call, spelling)) for name, spelling in _BINARY.items()},
    "step": (1, _step),
    "!": (1, lambda x: call("==", x, ZERO)),
    "&&": (2, lambda a, b: call("*", truth(a), truth(b))),
    "||": (2, lambda a, b: call(">", call("+", truth(a), truth(b)), ZERO)),
    "ifelse": (3, lambda test, a, b: call("where", truth(test), a, b)),
    "logfact": (1, _log_factorial),
    "tan": (1, lambda x: call("/", call("sin", x), call("cos", x))),
    "sinh": (1, partial(_hyperbolic, "-")),
    "cosh": (1, partial(_hyperbolic, "+")),
    "round": (1, lambda x: call("floor", call("+", x, Number(0.5)))),
    "trunc": (1, lambda x: call("*", call("floor", call("abs", x)), call("where", call("<", x, ZERO), MINUS_ONE, ONE))),
    **dict.fromkeys(("arcsinh", "asinh"), (1, partial(_area, 1))),
    **dict.fromkeys(("arccosh", "acosh"), (1, partial(_area, -1))),
    **dict.fromkeys(("arctanh", "atanh"), (1, lambda x: call("/", call("logit", call("/", shifted(x, 1), TWO)), TWO))),
    "pnorm": (3, lambda x, mean, precision: call("Phi", call("*", call("-", x, mean), root(precision)))),
    "plogis": (3, lambda x, mean, rate: call("expit", call("*", call("-", x, mean), rate))),
    "pexp": (2, lambda x, rate: call("neg", call("expm1", call("*", call("neg", rate), call("max", x, ZERO))))),
    "dnorm": (3, _normal_density),
    "dpois": (2, lambda *given: call("exp", _log_poisson(*given))),
    "dbin": (3, lambda *given: call("exp", _log_binomial(*given))),
    "logdensity.norm": (3, _log_normal),
    "logdensity.pois": (2, _log_poisson),
    "logdensity.bin": (3, _log_binomial),
}
