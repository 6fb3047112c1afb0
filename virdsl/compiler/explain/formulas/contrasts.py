"""Find D'D in a precision: the square of a difference of elements, which the derivation has multiplied out."""

from __future__ import annotations

import math
from collections.abc import Hashable

from virdsl.compiler.explain.formulas.equivalence import form_of
from virdsl.compiler.explain.formulas.notation import CONTRAST
from virdsl.language.algebra.build import add, factors_of, mul, split_number, terms_of
from virdsl.language.algebra.expr import Delta, Expr, Index, Named, Range
from virdsl.language.algebra.indexed import at, open_sums, total

# A term, with its number and the deltas that place it in the row and in the column.
_Entry = tuple[Expr, float, Expr, Expr]


def with_contrasts(precision: Expr, row: Index, column: Index) -> Expr:
    alongs: dict[Range, Index] = {}
    groups: dict[Hashable, tuple[Index, Expr, list[_Entry]]] = {}
    kept = []
    for term in terms_of(precision):
        number, rest = split_number(term)
        summed, factors = open_sums(rest, lambda factor: row in factor.free)
        if len(summed) == 1:
            along = alongs.setdefault(summed[0].range, summed[0])
            factors = list(factors_of(at(mul(*factors), summed, [along])))
            left, right = (mul(*(factor for factor in factors if end in factor.free)) for end in (row, column))
            if isinstance(left, Delta) and isinstance(right, Delta) and left != right:
                weight = mul(*(factor for factor in factors if factor not in (left, right)))
                entries = groups.setdefault((along, form_of(weight)), (along, weight, []))[2]
                entries.append((term, number, left, at(right, [column], [row])))
                continue
        kept.append(term)
    for along, weight, entries in groups.values():
        if found := _square_root(entries):
            contrast = Named(CONTRAST, (along, row), found[1])
            kept.append(found[0] * total([along], weight * contrast * at(contrast, [row], [column])))
        else:
            kept += [entry[0] for entry in entries]
    return add(*kept)


def _square_root(entries: list[_Entry]) -> tuple[float, Expr] | None:
    """c and u such that the entries add up to c u u'."""
    table: dict[tuple[Expr, Expr], float] = {}
    for _, number, left, right in entries:
        table[left, right] = table.get((left, right), 0.0) + number
    deltas = list(dict.fromkeys(side for pair in table for side in pair))
    scale = table.get((deltas[0], deltas[0]), 0.0)
    if len(deltas) < 2 or not scale:
        return None
    u = {side: table.get((deltas[0], side), 0.0) / scale for side in deltas}
    if all(math.isclose(table.get((a, b), 0.0), scale * u[a] * u[b], rel_tol=1e-13) for a in u for b in u):
        return scale, add(*(value * side for side, value in u.items()))
    return None
