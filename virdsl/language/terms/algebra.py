"""Multiply out the right side of a formula to a list of terms, by Wilkinson and Rogers's rules."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from virdsl.errors import ModelError
from virdsl.language.terms.notation import Column, Constant, Expression, Operation, Rest, spelt

Term = tuple[Expression, ...]  # the product of its factors

_MOST_TERMS = 20_000


def expand(expression: Expression, rest: Sequence[str] | None = None) -> tuple[list[Term], bool | None]:
    """The terms, main effects first; and whether it asks for an intercept, if it says. `.` stands for `rest`."""
    expander = _Expander(rest)
    terms = expander.terms(expression, outermost=True)
    in_order = [tuple(sorted(term, key=expander.order.__getitem__)) for term in terms]
    return sorted(in_order, key=len), expander.intercept


def term_text(term: Term) -> str:
    return spelt(Operation(":", term) if len(term) > 1 else term[0], within=4)


_Terms = list[frozenset[Expression]]


class _Expander:
    def __init__(self, rest: Sequence[str] | None) -> None:
        self.rest = rest
        self.intercept: bool | None = None
        self.order: dict[Expression, int] = {}

    def terms(self, expression: Expression, outermost: bool = False) -> _Terms:
        match expression:
            case Operation("+", operands):
                return self.sum(operands, outermost)
            case Operation("neg") | Constant():
                return self.sum([expression], outermost)
            case Operation("^", (base, Constant(float(power)))) if power.is_integer() and power >= 1:
                found = single = self.terms(base)
                if len(single) == 1 and power > 1:
                    raise ModelError(
                        f"In a formula, {spelt(expression)} crosses a term with itself, which changes nothing.",
                        suggestion=f"For a power, write I({spelt(expression)}).",
                    )
                for _ in range(min(int(power), len(single)) - 1):
                    found = _distinct([*found, *_products(found, single)])
                return found
            case Operation(":" | "*" | "/" | "%in%" as operator, operands):
                left, right = map(self.terms, operands)
                if operator == "/":
                    return _distinct([*left, *_products([frozenset[Expression]().union(*left)], right)])
                if operator == "%in%":
                    return _products(left, [frozenset[Expression]().union(*right)])
                return (
                    _distinct([*left, *right, *_products(left, right)]) if operator == "*" else _products(left, right)
                )
            case Operation("^" | "~"):
                raise _not_a_term(expression)
            case Rest():
                if self.rest is None:
                    raise ModelError("`.` cannot stand for the other columns here.", suggestion="Name them.")
                return [term for name in self.rest for term in self.terms(Column(name))]
        self.order.setdefault(expression, len(self.order))
        return [frozenset([expression])]

    def sum(self, operands: Iterable[Expression], outermost: bool) -> _Terms:
        found: _Terms = []
        for operand in operands:
            removed = isinstance(operand, Operation) and operand.operator == "neg"
            inner = operand.operands[0] if removed and isinstance(operand, Operation) else operand
            if isinstance(inner, Constant):
                if not outermost or inner.value not in (0, 1):
                    raise _not_a_term(inner)
                self.intercept = (inner.value == 1) != removed
            elif removed:
                gone = set(self.terms(inner))
                found = [term for term in found if term not in gone]
            else:
                found += self.terms(inner, outermost)
        return _distinct(found)


def _not_a_term(expression: Expression) -> ModelError:
    advice = "Arithmetic goes inside I(), as in I(x / 10), and a column's name with spaces between backquotes."
    return ModelError(f"{spelt(expression)} is not a term of a formula.", suggestion=advice)


def _products(left: _Terms, right: _Terms) -> _Terms:
    if len(left) * len(right) > 10 * _MOST_TERMS:
        raise _too_many()
    return _distinct([first | second for first in left for second in right])


def _distinct(terms: _Terms) -> _Terms:
    if len(found := list(dict.fromkeys(terms))) > _MOST_TERMS:
        raise _too_many()
    return found


def _too_many() -> ModelError:
    return ModelError(f"The formula has more than {_MOST_TERMS:,} terms.", suggestion="Cross fewer of them.")
