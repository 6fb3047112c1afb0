"""What is known of a position from the ranges of the indices and labels in it. Every size is at least 1."""

from __future__ import annotations

import itertools
import math

from virdsl.compiler.explain.formulas.notation import Notation
from virdsl.language.algebra.build import add, factors_of, mul, split_number, split_power, terms_of, wrap
from virdsl.language.algebra.expr import Expr, Index, Label, Range, Ref, Size, unique


def _multiplied_out(expr: Expr) -> Expr:
    def parts(factor: Expr) -> tuple[Expr, ...]:
        return terms_of(_multiplied_out(factor)) if len(terms_of(factor)) > 1 else (factor,)

    choices = (itertools.product(*map(parts, factors_of(term))) for term in terms_of(expr))
    return add(*(mul(*choice) for choice in itertools.chain(*choices)))


def _is_size(factor: Expr) -> bool:
    base, exponent = split_power(factor)
    return isinstance(base, Size) and exponent > 0 and float(exponent).is_integer()


def _unsized(term: Expr) -> list[Expr]:
    return [factor for factor in factors_of(split_number(term)[1]) if not _is_size(factor)]


class Positions:
    def __init__(self, notation: Notation) -> None:
        self.notation = notation

    def _range_of(self, atom: Expr) -> Range | None:
        if isinstance(atom, Index):
            return atom.range
        if isinstance(atom, Label):
            return self.notation.translator.axis(atom.axis)
        return self.notation.values_of(atom) if isinstance(atom, Ref) else None

    def is_whole(self, expr: Expr) -> bool:
        """Whether it is a whole number that is linear in indices and labels."""
        if any(isinstance(node, Ref) and not self._range_of(node) for node in expr.walk()):
            return False
        return all(
            float(split_number(term)[0]).is_integer()
            and len(atoms := _unsized(term)) <= 1
            and all(map(self._range_of, atoms))
            for term in terms_of(_multiplied_out(expr))
        )

    def least(self, expr: Expr) -> float:
        """A lower bound of a whole number."""
        ends = []
        for term in terms_of(_multiplied_out(expr)):
            for atom in _unsized(term):
                positions = self._range_of(atom)
                assert positions is not None
                term = term / atom * (positions.first if split_number(term)[0] > 0 else positions.last)
            ends.append(term)
        terms = terms_of(_multiplied_out(add(*ends)))
        if any(
            _unsized(term) or (scale < 0 and factors_of(rest)) for term in terms for scale, rest in [split_number(term)]
        ):
            return -math.inf
        return sum(split_number(term)[0] for term in terms)

    def digits(self, gap: Expr) -> tuple[Expr, Expr] | None:
        """A gap between two cells of a flattened matrix is zero just when those between their rows and columns are."""
        terms = terms_of(_multiplied_out(gap))
        moving = [term for term in terms if _unsized(term)]
        strides = [factor for term in moving for factor in factors_of(term) if isinstance(factor, Size)]
        strides_of_numbers = [wrap(scale) for term in moving if (scale := abs(split_number(term)[0])) > 1]
        for stride in unique([*strides, *strides_of_numbers]):
            rows = add(*(term / stride for term in terms if self.is_whole(term / stride)))
            columns = _multiplied_out(gap - stride * rows)
            if rows.free and columns.free and min(self.least(stride + columns), self.least(stride - columns)) > 0:
                return rows, columns
        return None
