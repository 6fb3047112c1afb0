"""Recognise expressions that differ only in the names of their summed indices."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Hashable, Sequence

from virdsl.language.algebra.build import add, split_number, terms_of
from virdsl.language.algebra.expr import Add, Call, Delta, Expr, Index, Matrix, Mul, Named, Pow, Ref, Sum

# Each order of the indices of a sum is tried, up to this many indices.
_MOST_PERMUTED = 4


def form_of(expr: Expr, bound: Sequence[Index] = ()) -> Hashable:
    """Equal forms have equal values. The indices in `bound` count by their place alone."""

    def forms(parts: Sequence[Expr]) -> tuple[Hashable, ...]:
        return tuple(form_of(part, bound) for part in parts)

    match expr:
        case Index() if expr in bound:
            return len(bound) - list(bound)[::-1].index(expr)
        case Add() | Mul() | Delta() | Call("=="):
            return type(expr).__name__, frozenset(Counter(forms(expr.children)).items())
        case Sum(indices, body):
            orders = itertools.permutations(indices) if len(indices) <= _MOST_PERMUTED else [indices]
            return frozenset((tuple(i.range for i in order), form_of(body, (*bound, *order))) for order in orders)
        case Ref(name, indices, domain="positive_definite"):
            return name, forms(indices[:-2]), frozenset(forms(indices[-2:]))
        case Ref(name, indices):
            return name, forms(indices)
        case Matrix(function, row, column, body, at, symmetric):
            where = frozenset(forms(at)) if symmetric else forms(at)
            return Matrix, function, row.range, form_of(body, (*bound, row, column)), where
        case Call(label) | Named(label):
            return type(expr).__name__, label, forms(expr.children)
        case Pow():
            return Pow, forms(expr.children)
    return expr


def merged(expr: Expr) -> Expr:
    """Add up the terms that are alike, such as the two halves of a symmetric matrix."""
    first: dict[Hashable, Expr] = {}
    terms = [split_number(term) for term in terms_of(expr)]
    return add(*(coefficient * first.setdefault(form_of(rest), rest) for coefficient, rest in terms))
