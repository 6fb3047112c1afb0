"""Which elements of a variable share a term, and so cannot be updated at once."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass

from virdsl.compiler.augment.joint import Term
from virdsl.errors import Span
from virdsl.language.algebra.build import mul, terms_of
from virdsl.language.algebra.expand import holds
from virdsl.language.algebra.expr import Expr, Index, Num, Ref
from virdsl.language.algebra.indexed import inner_indices, open_sums, refs_of


@dataclass(frozen=True)
class Summand:
    """The sum of `body` over `summed`, where `body` is a product with no sum of the variables among its factors."""

    summed: tuple[Index, ...]
    body: Expr
    span: Span


def summands(terms: Iterable[Term], names: Collection[str]) -> list[Summand]:
    """The parts of the log joint that hold these variables."""
    found = []
    for term in terms:
        if term.bound_of not in names and holds(term.value, names):
            for part in terms_of(term.value):
                if holds(part, names):
                    summed, factors = open_sums(part, lambda factor: holds(factor, names))
                    found.append(Summand(tuple(summed), mul(*factors), term.span))
    return found


def reach(
    parts: Sequence[Summand], names: Collection[str], axes: int, indices_of: Callable[[Ref], Sequence[Expr]]
) -> list[int | None]:
    """For each axis, how far apart two elements in one term can be; None if there is no limit."""
    widest: list[int | None] = [0] * axes
    moving = [False] * axes
    for part in parts:
        inner = inner_indices(part.body)
        elements = [indices_of(ref) for ref in refs_of(part.body, names)]
        for axis in range(axes):
            gaps = [element[axis] - elements[0][axis] for element in elements]
            numbers = [gap.value for gap in gaps if isinstance(gap, Num)]
            so_far = widest[axis]
            if so_far is None or len(numbers) < len(gaps) or inner.intersection(elements[0][axis].free):
                widest[axis] = None
            elif span := int(max(numbers) - min(numbers)):
                widest[axis] = max(so_far, span)
                moving[axis] |= bool(elements[0][axis].free)
    # Fixed elements such as b[1] and b[2] make a short dense axis, not a band.
    return [None if span and not band else span for span, band in zip(widest, moving, strict=True)]


def own_reach(parts: Sequence[Summand], element: Ref) -> list[int | None]:
    return reach(parts, [element.name], len(element.indices), lambda ref: ref.indices)
