"""A support and a set of statistics name a family, and the coefficients give its parameters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from virdsl.compiler.augment.joint import MINUS_INFINITY, Unknown
from virdsl.compiler.conjugacy.collect import coefficients
from virdsl.compiler.conjugacy.updates import Conditional, Contribution, Kind
from virdsl.language.algebra.build import is_positive
from virdsl.language.algebra.expr import INFINITY, ONE, ZERO, Expr

Natural = dict[Kind, Expr]


@dataclass(frozen=True)
class Match:
    family: str
    parameters: dict[str, Expr]
    support: tuple[Expr, Expr] = (ZERO, INFINITY)
    power: float = 1


def _normal(unknown: Unknown, natural: Natural) -> Match | None:
    if 2 not in natural or not natural.keys() <= {1, 2}:
        return None
    prec = -2 * natural[2]
    return Match("Normal", {"mean": natural.get(1, ZERO) / prec, "prec": prec}, (MINUS_INFINITY, INFINITY))


def _log_normal(unknown: Unknown, natural: Natural) -> Match | None:
    if "log_square" not in natural or not natural.keys() <= {"log", "log_square"} or unknown.upper != INFINITY:
        return None
    prec = -2 * natural["log_square"]
    parameters = {"meanlog": (natural.get("log", ZERO) + 1) / prec, "prec": prec}
    return Match("LogNormal", parameters) if unknown.lower == ZERO else None


def _beta(unknown: Unknown, natural: Natural) -> Match | None:
    if (unknown.lower, unknown.upper) != (ZERO, ONE) or not natural.keys() <= {"log", "log1m"}:
        return None
    return Match("Beta", {"a": natural.get("log", ZERO) + 1, "b": natural.get("log1m", ZERO) + 1}, (ZERO, ONE))


def _gamma_like(unknown: Unknown, natural: Natural) -> Match | None:
    """log x with x^k, x^-k or both. Matching up to the power k makes a prior on an sd a prior on its variance."""
    powers = [kind for kind in natural if not isinstance(kind, str)]
    positive = is_positive(unknown.element) or ("log" in natural and unknown.lower != MINUS_INFINITY)
    if not positive or len({abs(power) for power in powers}) != 1 or natural.keys() - {"log", *powers}:
        return None
    k = abs(powers[0])
    order = (natural.get("log", ZERO) + 1) / k
    if -k not in natural:
        return Match("Gamma", {"shape": order, "rate": -natural[k]}, power=k)
    if k not in natural:
        return Match("InvGamma", {"shape": -order, "scale": -natural[-k]}, power=k)
    return Match("GIG", {"p": order, "a": -2 * natural[k], "b": -2 * natural[-k]}, power=k)


def _polya_gamma(unknown: Unknown, natural: Natural) -> Match | None:
    if "polya_gamma" not in natural or not natural.keys() <= {1, "polya_gamma", "polya_gamma_shape"}:
        return None
    copies = natural["polya_gamma"]
    shape, square = natural.get("polya_gamma_shape", ZERO) / copies, -2 * natural.get(1, ZERO) / copies
    return Match("PolyaGamma", {"shape": shape, "tilt": square**0.5})


def _simplex(unknown: Unknown, natural: Natural) -> Match | None:
    alike = len({statement.distribution.name for statement in unknown.statements}) == 1
    if not alike or not natural.keys() <= {"log", "stick_base"}:
        return None
    return Match("StickBreaking" if "stick_base" in natural else "Dirichlet", {"alpha": natural.get("log", ZERO) + 1})


def _wishart(unknown: Unknown, natural: Natural) -> Match | None:
    size, order = unknown.ranges[-1].length, 2 * natural.get("logdet", ZERO)
    if natural.keys() - {"logdet"} == {1}:
        return Match("Wishart", {"df": order + size + 1, "rate": -2 * natural[1]})
    if natural.keys() - {"logdet"} == {"inverse"}:
        return Match("InvWishart", {"df": -order - size - 1, "scale": -2 * natural["inverse"]})
    return None


Matcher = Callable[[Unknown, Natural], Match | None]

_SCALAR: tuple[Matcher, ...] = (_polya_gamma, _normal, _log_normal, _beta, _gamma_like)
_BY_SUPPORT: dict[str, tuple[Matcher, ...]] = {
    "real": _SCALAR,
    "positive": _SCALAR,
    "unit": _SCALAR,
    "simplex": (_simplex,),
    "positive_definite": (_wishart,),
}


def _match(unknown: Unknown, natural: Natural) -> Match | None:
    matchers = _BY_SUPPORT.get(unknown.support, ())
    return next((found for matcher in matchers if (found := matcher(unknown, natural))), None)


def match_family(unknown: Unknown, contributions: Sequence[Contribution]) -> Conditional | None:
    if (found := _match(unknown, coefficients(contributions))) is None:
        return None
    truncated = not unknown.event and (unknown.lower, unknown.upper) != found.support
    return Conditional(unknown, found.family, found.parameters, tuple(contributions), found.power, truncated)


def read_parameters(update: Conditional, read: Callable[[Expr], Expr]) -> dict[str, Expr]:
    """The family's parameters once `read` has been applied to the natural ones, which is where expectations belong."""
    if update.unknown.finite:
        return {key: read(value) for key, value in update.parameters.items()}
    found = _match(update.unknown, {kind: read(value) for kind, value in coefficients(update.contributions).items()})
    assert found is not None
    return found.parameters
