"""Collect the coefficient of each statistic of one variable."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from virdsl.compiler.augment.joint import Unknown
from virdsl.compiler.conjugacy.coupling import Summand
from virdsl.compiler.conjugacy.updates import Contribution, Kind
from virdsl.errors import Span
from virdsl.language.algebra.build import add, complement_of, factors_of, split_power
from virdsl.language.algebra.expand import Monomial, expand
from virdsl.language.algebra.expr import ONE, ZERO, Call, Expr, Index, Matrix, Ref
from virdsl.language.algebra.indexed import refs_of, scatter, substitute, tidy_signs


@dataclass(frozen=True)
class Obstacle:
    """Why a variable has no closed form."""

    span: Span
    reason: str


def classify(statistic: Expr) -> tuple[Kind, tuple[Expr, ...]] | None:
    """The kind of a statistic of one element, and that element's indices."""
    base, exponent = split_power(statistic)
    match base, exponent:
        case Ref(indices=indices), _:
            return exponent, indices
        case Call("log", (Ref(indices=indices),)), 1 | 2:
            return "log" if exponent == 1 else "log_square", indices
        case Call("log", (argument,)), 1 if isinstance(other := complement_of(argument), Ref):
            return "log1m", other.indices
        case Call("log_polya_gamma", (Ref(indices=indices), shape)), 1 if statistic.latents[0] not in shape.latents:
            return "polya_gamma", indices
        case Call("log_stick_base"), 1:
            return "stick_base", ()
        case Matrix(body=Ref(indices=indices)), 1 if isinstance(base, Matrix) and indices[-2:] in (
            base.bound,
            base.bound[::-1],
        ):
            return base.function, (*indices[:-2], *base.at)
    return None


def collect(unknown: Unknown, parts: Sequence[Summand]) -> list[Contribution] | Obstacle:
    name = unknown.name
    found = []
    for part in parts:
        for monomial in expand(part.body, [name]):
            if monomial.statistic == ONE:
                continue
            if len(factors_of(monomial.statistic)) > 1 and len(refs_of(monomial.statistic, [name])) > 1:
                return Obstacle(part.span, f"it ties elements of {name} to each other")
            if (kind := classify(monomial.statistic)) is None or not _is_about(monomial.statistic, name):
                return Obstacle(part.span, f"{name} enters it through a function that no family has as a statistic")
            found += _contributions(unknown, part, monomial, *kind)
    return found


def _is_about(statistic: Expr, name: str) -> bool:
    """Whether the statistic is of this variable, and not of another that it merely indexes or parameterises."""
    return next(node for node in statistic.walk() if isinstance(node, Ref) and node.latent).name == name


def _contributions(
    unknown: Unknown, part: Summand, monomial: Monomial, kind: Kind, positions: tuple[Expr, ...]
) -> list[Contribution]:
    if kind == "stick_base":
        return [Contribution(kind, ONE, part.span)]
    values: dict[Kind, Expr] = {kind: monomial.coefficient}
    if kind == "polya_gamma":
        values["polya_gamma_shape"] = monomial.coefficient * monomial.statistic.children[1]
    summed, out = part.summed + monomial.summed, unknown.indices[: len(positions)]
    return [Contribution(key, scatter(summed, value, positions, out), part.span) for key, value in values.items()]


def collect_finite(unknown: Unknown, parts: Sequence[Summand], category: Index | None) -> list[Contribution]:
    """The log probability of each value; for a binary variable, that of 1 less that of 0. Elements are independent."""
    found = []
    for part in parts:
        (ref,) = refs_of(part.body, [unknown.name])
        value = substitute(part.body, {ref: category or ONE})
        if category is None:
            value -= substitute(part.body, {ref: ZERO})
        found.append(Contribution("indicator", scatter(part.summed, value, ref.indices, unknown.indices), part.span))
    return found


def coefficients(contributions: Sequence[Contribution]) -> dict[Kind, Expr]:
    """The natural parameters. A statistic whose terms cancel is left out."""
    grouped: dict[Kind, list[Expr]] = {}
    for contribution in contributions:
        grouped.setdefault(contribution.statistic, []).append(contribution.value)
    totals = {kind: add(*map(tidy_signs, values)) for kind, values in grouped.items()}
    return {kind: value for kind, value in totals.items() if value != ZERO}
