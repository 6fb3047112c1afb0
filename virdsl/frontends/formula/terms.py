"""Sort the right side of a formula into coefficients, offsets, smooths and group effects."""

from __future__ import annotations

from dataclasses import dataclass, field

from virdsl.errors import ModelError
from virdsl.language.terms.algebra import Term, expand, term_text
from virdsl.language.terms.notation import Call, Constant, Expression, Operation, columns_in, spelt
from virdsl.language.terms.source import source_of

_BASIS_SIZE = 10


@dataclass(frozen=True)
class GroupEffect:
    groups: Term
    slopes: list[Term]
    intercept: bool
    correlated: bool


@dataclass
class Terms:
    intercept: bool
    fixed: list[Term] = field(default_factory=list)
    offsets: list[Expression] = field(default_factory=list)
    smooths: list[tuple[Expression, int]] = field(default_factory=list)
    effects: list[GroupEffect] = field(default_factory=list)

    @property
    def vectors(self) -> list[Expression]:
        """What is data of its own, and not a column of a matrix."""
        groups = [factor for effect in self.effects for factor in effect.groups]
        return [*self.offsets, *(x for x, _ in self.smooths), *groups]


def read_terms(right: Expression, others: list[str]) -> Terms:
    """`.` stands for the `others`, less those that are groups, offsets or smooths."""
    apart = columns_in(*_sorted(right, []).vectors)
    return _sorted(right, [name for name in others if name not in apart])


def _sorted(right: Expression, rest: list[str]) -> Terms:
    found, intercept = expand(right, rest)
    terms = Terms(intercept is not False)
    for term in found:
        match term:
            case (Operation("|" | "||" as bar, (varying, groups)),):
                terms.effects += _effects(varying, groups, bar == "|")
            case (Call("offset", (value,), ()),):
                terms.offsets.append(checked(value))
            case (Call("s") as smooth,):
                terms.smooths.append(_smooth(smooth))
            case _:
                terms.fixed.append(_plain(term))
    return terms


def checked(expression: Expression, labels: bool = False) -> Expression:
    source_of([expression], matrix=False, labels=labels)
    return expression


def _plain(term: Term) -> Term:
    for factor in term:
        match factor:
            case Operation("|" | "||") | Call("s" | "offset"):
                raise ModelError(
                    f"{spelt(factor)} cannot be used as it is in {term_text(term)}.",
                    suggestion="Add it to the other terms by itself, as in y ~ x + s(z) + offset(log(t)) + (1 | g).",
                )
            case Call("poly" | "bs" | "ns"):
                raise ModelError(
                    f"{factor.function}() cannot be used in a term.",
                    suggestion="Write s(x) for a smooth curve, or x + I(x^2) for a polynomial.",
                )
        checked(factor)
    return term


def _effects(varying: Expression, groups: Expression, correlated: bool) -> list[GroupEffect]:
    slopes, intercept = expand(varying)
    groupings, constant = expand(groups)
    if constant is not None or not groupings or (not slopes and intercept is False):
        raise ModelError(
            f"({spelt(varying)} | {spelt(groups)}) has nothing to vary, or no groups to vary by.",
            suggestion="Write (1 | g) or (x | g).",
        )
    slopes = list(map(_plain, slopes))
    return [GroupEffect(_plain(each), slopes, intercept is not False, correlated) for each in groupings]


def _smooth(call: Call) -> tuple[Expression, int]:
    match call:
        case Call(_, (x,), ()):
            return checked(x), _BASIS_SIZE
        case Call(_, (x,), (("k", Constant(float(k))),)) if k.is_integer() and 4 <= k <= 1000:
            return checked(x), int(k)
    raise ModelError(
        f"{spelt(call)} cannot be read.",
        suggestion="Write s(x), or s(x, k=20) for that many basis functions, from 4 to 1,000.",
    )
