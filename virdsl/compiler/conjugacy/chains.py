"""Find finite variables whose elements are coupled only to their neighbours along one axis."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from virdsl.compiler.augment.joint import Term, Unknown
from virdsl.compiler.conjugacy.coupling import summands
from virdsl.compiler.conjugacy.updates import Chain
from virdsl.language.algebra.build import add, call, delta, mul
from virdsl.language.algebra.expr import ONE, ZERO, Expr, Index, Range, Ref
from virdsl.language.algebra.indexed import inner_indices, refs_of, scatter, substitute, tidy_signs

BINARY = Range(ZERO, ONE)


def derive_chain(unknown: Unknown, terms: Sequence[Term], collapsed: bool) -> Chain | None:
    """None unless each term holds one element, or two that follow each other along the same axis."""
    values = unknown.categories or BINARY
    before, value = values.index("j"), values.index("k")
    logits, links, axes = [], [], set()
    for part in summands(terms, [unknown.name]):
        refs, inner = refs_of(part.body, [unknown.name]), inner_indices(part.body)
        if any(inner.intersection(ref.free) or any(index.latents for index in ref.indices) for ref in refs):
            return None
        if len(refs) == 1:
            table = _tabulated(part.body, {refs[0]: value})
            logits.append(scatter(part.summed, table, refs[0].indices, unknown.indices))
        elif found := neighbours(unknown, refs):
            axis, earlier, later = found
            table = _tabulated(part.body, {earlier: before, later: value})
            links.append(scatter(part.summed, table, later.indices, unknown.indices))
            axes.add(axis)
        else:
            return None
    if len(axes) != 1:
        return None
    tidied = (add(*map(tidy_signs, parts)) for parts in (logits, links))
    return Chain(unknown, axes.pop(), before, value, next(tidied), next(tidied), collapsed)


def neighbours(unknown: Unknown, refs: Sequence[Ref]) -> tuple[int, Ref, Ref] | None:
    """The axis, the earlier element and the later one, if these are two that follow each other."""
    for earlier, later in itertools.permutations(refs) if len(refs) == 2 else ():
        axis, *others = (k for k, (a, b) in enumerate(zip(earlier.indices, later.indices, strict=True)) if a != b)
        back, positions = later.indices[axis] - 1, unknown.ranges[axis]
        if not others and earlier.indices[axis] in (back, call("clip", back, positions.first, positions.last)):
            return axis, earlier, later
    return None


def _tabulated(body: Expr, values: dict[Ref, Index]) -> Expr:
    """`body` at these values. Binary ones are written out, so that a factor of 0 removes what it multiplies."""
    if all(index.range != BINARY for index in values.values()):
        return substitute(body, dict(values.items()))
    return add(
        *(
            mul(*(delta(index, each, BINARY) for index, each in zip(values.values(), case, strict=True)))
            * substitute(body, dict(zip(values, case, strict=True)))
            for case in itertools.product((ZERO, ONE), repeat=len(values))
        )
    )
