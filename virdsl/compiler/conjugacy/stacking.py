"""Write `alpha + Z @ beta` as one design matrix times the stacked vector of a block."""

from __future__ import annotations

from collections.abc import Sequence

from virdsl.compiler.conjugacy.updates import Part
from virdsl.language.algebra.build import add, mul, split_number
from virdsl.language.algebra.expand import holds
from virdsl.language.algebra.expr import Add, Expr, Index, Named, Ref
from virdsl.language.algebra.indexed import open_sums, scatter, total, transform

DESIGN = "design"

# One term of a linear predictor: its summed indices, its coefficient, and its place in the stacked vector.
Column = tuple[Sequence[Index], Expr, Expr]


def design_matrix(columns: Sequence[Column], along: Index) -> Expr:
    """Element `along` of the coefficients, side by side."""
    body = add(*(scatter(summed, value, [position], [along]) for summed, value, position in columns))
    return Named(DESIGN, (*(index for index in body.free if index != along), along), body)


def stacked(expr: Expr, part: Part) -> Expr:
    names = [slot.unknown.name for slot in part.slots]

    def rule(node: Expr) -> Expr:
        if not isinstance(node, Add) or not holds(node, names):
            return node
        groups: dict[tuple[Expr, ...], dict[Expr, Column]] = {}
        for term in node.terms:
            if found := _column(term, part, names):
                groups.setdefault(found[0], {})[term] = found[1]
        for batch, columns in groups.items():
            if len(columns) > 1 and any(value.free for _, value, _ in columns.values()):
                sign = -1 if split_number(next(iter(columns)))[0] < 0 else 1
                along = part.row.fresh()
                design = design_matrix([(s, sign * value, place) for s, value, place in columns.values()], along)
                product = sign * total([along], design * Ref(part.name, (*batch, along), latent=True))
                node = add(*(term for term in node.children if term not in columns), product)
                if not isinstance(node, Add):
                    break
        return node

    return transform(expr, rule) if holds(expr, names) else expr


def _column(term: Expr, part: Part, names: list[str]) -> tuple[tuple[Expr, ...], Column] | None:
    summed, factors = open_sums(term, lambda factor: holds(factor, names))
    held = [factor for factor in factors if holds(factor, names)]
    if len(held) != 1 or not isinstance(ref := held[0], Ref) or (place := part.locate(ref)) is None:
        return None
    *batch, position = place
    others = [factor for factor in factors if factor is not ref]
    own = {*summed, *(index for element in batch for index in element.free)}
    # A lookup would make one-hot columns, and a random multiplier such as an inclusion indicator would stop the
    # design from being computed once.
    if set(position.free) != set(summed) or any(set(element.free) & set(summed) for element in batch):
        return None
    if any(factor.varies and own.issuperset(factor.free) for factor in others):
        return None
    return tuple(batch), (summed, mul(*others), position)
